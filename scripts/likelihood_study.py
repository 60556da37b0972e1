"""The errors, the coverage and the false verdicts of the likelihood fit, on made-up measurements.

    python scripts/likelihood_study.py --fits 400
    mpiexec -n 2 python scripts/likelihood_study.py --fits 100 floor pairs

Every fit has seeds of its own for the data and for the fit. Measurements are realizations of `forward`. Dependent ones
are its quantiles at correlated normal numbers. Ranks share the fits.
"""

import argparse
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from markdown_table import header, row
from mpi4py import MPI
from scipy import special

import hpchomog

CUBE = {"size": "4x4x4", "boundary": "reservoir"}
POOL = 200_000  # realizations behind the quantiles
FIT_SEEDS = 1 << 32  # added to the data's seed
ALONE: dict[str, Any] = {"comm": MPI.COMM_SELF}
PAIRED = 0.8  # the correlation within a pair; Volve's is 0.9
IN_DEPTH = 0.5  # between neighbours, as on Capelle and Volve


@dataclass(frozen=True)
class Case:
    label: str
    count: int
    truth: dict[str, float]
    lattice: dict[str, Any] = field(default_factory=lambda: CUBE)
    fit: dict[str, Any] = field(default_factory=dict)
    measure: Callable[["Case", int, Path], dict[str, Any]] | None = None

    @property
    def rock(self) -> dict[str, Any]:
        truth = {"scale": 1, "shape": 1.5} | self.truth
        own_z = {"law_z": f"weibull:scale={truth['scale_z']}"} if "scale_z" in truth else {}
        rest = {name: truth[name] for name in ("correlation", "coordination") if name in truth}
        return {"law": f"weibull:scale={truth['scale']},shape={truth['shape']}", **own_z, **rest, **self.lattice}

    def samples(self, seed: int, count: int | None = None, axis: str = "x") -> np.ndarray:
        rock = hpchomog.forward(
            **self.rock, **ALONE, realizations=count or self.count, estimator="sample", seed=seed, axis=axis
        )
        return rock.arrays["permeabilities"]


@cache
def pool(name: str, axis: str) -> np.ndarray:
    return np.sort(CASES[name].samples(FIT_SEEDS - 1, POOL, axis))


def quantiles(name: str, scores: np.ndarray, axis: str = "x") -> np.ndarray:
    return pool(name, axis)[(special.ndtr(scores) * POOL).astype(int)]


def at_floor(case: Case, seed: int, table: Path) -> dict[str, Any]:
    k = case.samples(seed)
    return {"data": np.maximum(k, np.quantile(k, 0.3))}


def noisy(case: Case, seed: int, table: Path) -> dict[str, Any]:
    return {"data": case.samples(seed) * np.random.default_rng(seed).lognormal(0, 0.4, case.count)}


def pairs(case: Case, seed: int, table: Path) -> dict[str, Any]:
    scores = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, PAIRED], [PAIRED, 1]], case.count)
    columns = np.transpose([quantiles("pairs", scores[:, 0]), quantiles("pairs", scores[:, 1], "z")])
    np.savetxt(table, columns, delimiter=",", header="kh,kv", comments="")
    return {"samples": [{"data": table, "column": "kh"}, {"data": table, "column": "kv", "axis": "z"}]}


def in_depth(case: Case, seed: int, table: Path) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal(case.count)
    for i in range(1, case.count):
        scores[i] = IN_DEPTH * scores[i - 1] + math.sqrt(1 - IN_DEPTH**2) * scores[i]
    rows = np.transpose([2000 + 0.3 * np.arange(case.count), quantiles("depth", scores)])
    np.savetxt(table, rng.permutation(rows), delimiter=",", header="depth,permeability", comments="")
    return {"data": table}


def two_types(case: Case, seed: int, table: Path) -> dict[str, Any]:
    is_coarse = np.random.default_rng(seed).random(case.count) < 0.6
    return {"data": case.samples(seed) * np.where(is_coarse, 1.5**4, 1)}


def weibull(shape: float, **more: float) -> dict[str, float]:
    return {"scale": 1, "shape": shape, **more}


CASES = {
    "wide": Case("shape 0.7", 150, weibull(0.7)),
    "mild": Case("shape 15", 150, weibull(15)),
    "moments": Case("the same, by the moments", 150, weibull(15), fit={"objective": "moments"}),
    "few": Case("shape 1.5", 30, weibull(1.5)),
    "floor": Case("shape 1, 30 % at a floor", 150, weibull(1), measure=at_floor),
    "floor2": Case("shape 1.5, 30 % at a floor", 150, weibull(1.5), measure=at_floor),
    "noise": Case("shape 1, noise 0.4", 150, weibull(1), fit={"noise": 0.4}, measure=noisy),
    "closed": Case("shape 1.5, coordination 2.5", 150, weibull(1.5), CUBE | {"coordination": 2.5}),
    "coordination": Case(
        "coordination 2.5 as an unknown", 60, {"scale": 1, "coordination": 2.5}, fit={"law": "weibull:shape=1.5"}
    ),
    "correlation": Case(
        "96², correlation 6, `--compute-size 32`",
        30,
        {"scale": 1, "correlation": 6},
        {"size": "96x96"},
        {"law": "weibull:shape=1.5", "compute_size": 32},
    ),
    "pairs": Case("pairs along x and z", 60, weibull(1.5, scale_z=0.9), measure=pairs),
    "depth": Case("neighbours in depth", 150, weibull(1.5), measure=in_depth),
    "types": Case("two rock types", 150, weibull(1.5), fit={"rock_types": 2}, measure=two_types),
}


def outcome(case: Case, seed: int, table: Path) -> list[float]:
    """The error of the second unknown's logarithm, whether the law was inadequate, and whether each interval held."""
    data = case.measure(case, seed, table) if case.measure else {"data": case.samples(seed)}
    options = {"unknowns": ",".join(case.truth), "seed": FIT_SEEDS + seed, **case.lattice, **case.fit, **data, **ALONE}
    found = hpchomog.fit(**options)
    held = []
    for name, truth in case.truth.items():
        low, high = found.parameters[name].interval95 or (0, 0)
        held.append(low <= truth <= high)
    name = list(case.truth)[1]
    return [math.log(found.parameters[name].value / case.truth[name]), not found.converged, *held]


def figures(case: Case, seeds: range, table: Path) -> list[str]:
    world = MPI.COMM_WORLD
    own = [outcome(case, seed, table) for seed in seeds[world.rank :: world.size]]
    errors, refused, *held = np.transpose(world.allreduce(own))
    return [
        case.label,
        str(case.count),
        f"{np.sqrt(np.mean(errors**2)):.3f}",
        f"{errors.mean():+.3f}",
        ", ".join(f"{100 * each.mean():.1f}" for each in held),
        f"{refused.sum():.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--fits", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0, help="of the first data set")
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.fits)
    header("Case", "Samples", "rms error", "Bias", "Coverage, %", "No fit")
    with tempfile.TemporaryDirectory() as folder:
        for name in given.cases:
            row(*figures(CASES[name], seeds, Path(folder) / "plugs.csv"))


if __name__ == "__main__":
    main()
