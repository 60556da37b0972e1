"""The three estimators, as rank 0 sees them: which is valid, and statistics from the rows of `measure.py`.

Rows have the shape (realization, quantity, derivative).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.estimators.task import Task
from hpchomog.model import laws
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice

ESTIMATORS = ("auto", "sample", "coupled", "chain")


def quantities(task: Task) -> list[str]:
    """The names of a row's quantities. A digit is the power of the radius; K4 and K2 are physical samples."""
    if task.estimator == "sample":
        return [f"K{p}" for p in task.powers]
    if task.estimator == "chain":
        return (
            [f"moment{p}" for p in (2, 4, 6, 8, 10, 12, 16)]
            if len(task.powers) > 1
            else [f"moment{p}" for p in (4, 8, 12, 16)]
        )
    pairs = [f"covariance{p}{q}" for p in task.powers for q in task.powers if p >= q]
    return [f"{name}{p}" for p in task.powers for name in ("K", "mean", "gain")] + ["control", *pairs]


@dataclass(frozen=True)
class Estimate:
    values: list[Jet]  # E K, S and, with the second power, E K2
    covariance: Array  # of their Monte Carlo errors
    samples: Array  # K of each realization
    scatter: Array  # the covariance matrix of (K, K2) from one sample to the next
    freedom: float  # degrees of freedom of `covariance`


def estimate(task: Task, rows: Array) -> Estimate:
    jets = {
        name: Jet(dict(zip(task.indices, np.ascontiguousarray(rows[:, q].T), strict=True)), task.order)
        for q, name in enumerate(quantities(task))
    }
    if task.estimator == "chain":
        return _chain(task, jets)
    count, samples = len(rows), jets["K4"].value
    if task.estimator == "sample":
        terms = {p: jets[f"K{p}"] for p in task.powers}
        centred = {p: term - term.map(np.mean) for p, term in terms.items()}
        products = {(p, q): centred[p] * centred[q] for p in task.powers for q in task.powers}
    else:
        # The mean of g has expectation zero, and by Stein's lemma K follows it with the slope E Σ D.
        terms = {p: jets[f"mean{p}"] - jets[f"gain{p}"].map(np.mean) * jets["control"] for p in task.powers}
        products = {(p, q): jets[f"covariance{max(p, q)}{min(p, q)}"] for p in task.powers for q in task.powers}
    mean, *others = (term.map(np.mean) for term in terms.values())
    unit = mean if mean.value else mean + 1  # nothing flows in any sample
    relvar = products[4, 4].map(np.mean) / unit / unit
    # First-order influence of each realization on each statistic.
    influence = [term.value for term in terms.values()]
    influence.insert(1, (products[4, 4].value / unit.value - 2 * relvar.value * terms[4].value) / unit.value)
    covariance = np.cov(influence) / count
    if task.estimator == "sample":
        covariance[1, 1] += 2 * relvar.value**2 / (count * (count - 1))  # the second-order term of a variance's error
    scatter = np.array([[products[p, q].value.mean() for q in task.powers] for p in task.powers])
    return Estimate([mean, relvar, *others], covariance, samples, scatter, count - 1)


def _chain(task: Task, jets: dict[str, Jet]) -> Estimate:
    """The paper's estimator: with w = 1/a, K = 1/<w> and S = (<w²>/<w>² − 1)/N."""
    sites, samples = task.lattice.sites, 1 / jets["moment4"].value
    m = {int(name[6:]): jet.map(np.mean) for name, jet in jets.items()}
    relvar = (m[8] / m[4] / m[4] - 1) / sites
    used = [4, 8, 2][: 1 + len(task.powers)]
    per_edge = np.array([[m[p + q].value / m[p].value / m[q].value - 1 for q in used] for p in used])
    values = [m[4] ** -1, relvar, *([m[2] ** -1] if 2 in used else [])]
    slopes = np.diag([-values[0].value, relvar.value + 1 / sites, -values[-1].value][: len(used)])
    slopes[1, 0] = -2 * slopes[1, 1]
    edges = sites * samples.size
    scatter = (slopes @ per_edge @ slopes.T)[::2, ::2] / sites
    return Estimate(values, slopes @ per_edge @ slopes.T / edges, samples, scatter, edges - 1)


def tail_index(law: laws.Law) -> float:
    """Moments of 1/a are finite below this order: shape/4 for a Weibull law."""
    g = np.array([-7.0, -6.0])
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.diff(special.log_ndtr(g))[0] / np.diff(4 * np.log(law.radius(g)))[0]))


def cells(lattice: Lattice, correlation: float) -> float:
    """About how many independent patches the lattice holds."""
    return math.prod(max(1.0, n / max(1.0, math.sqrt(2 * math.pi) * correlation)) for n in lattice.shape)


def choose(asked: str, lattice: Lattice, law: laws.Law, correlation: float) -> str:
    """The estimator that was asked for, if it is valid; for `auto`, the cheapest that is."""
    chain = lattice.dim == 1 and not correlation
    if asked in ("coupled", "chain") and not law._continuous:
        raise InputError(f"the {asked} estimator needs a continuous law; only --estimator sample can serve {law.name}")
    if asked == "chain" and not (chain and lattice.sites > 1):
        raise InputError("the chain estimator needs a 1D lattice of several independent radii; use coupled or sample")
    if asked == "chain" and tail_index(law) <= 2 + 1e-6:
        raise InputError("the chain estimator needs 1/a to have a variance (Weibull: shape > 8); use coupled or sample")
    if asked != "auto":
        return asked
    if not law._continuous:
        return "sample"
    if chain and lattice.sites >= 100_000 and tail_index(law) > 3:  # its bias is of order 1/N
        return "chain"
    # Solves saved by `coupled`, fitted to measurements. The weakest edge rules a chain once 1/a has no variance.
    saving = 0.5 * cells(lattice, correlation) / max(laws.contrast(law), 1e-3) ** 2.75
    weakest_rules = lattice.in_series and lattice.shape[0] > 1 and tail_index(law) < 2
    return "coupled" if saving > 3 and not weakest_rules else "sample"


def node_count(lattice: Lattice, law: laws.Law, correlation: float) -> int:
    """Enough fixed nodes that the random one adds less noise than the field does. Any number is unbiased."""
    sigma = laws.contrast(law) * (4 if lattice.in_series else 1)  # a chain feels the tail of 1/a
    # The random node's noise over the field's, fitted to measurements; each fixed node multiplies it by `decay`.
    ratio, decay = 0.08 * (1 + sigma / 1.5) * math.sqrt(cells(lattice, correlation)), sigma / (sigma + 5)
    fewest = 2 if sigma > 1.5 else 0  # one fixed node then adds more noise than it takes away
    return next((q for q in range(fewest, 8) if ratio * decay**q < 0.6), 8)


def first_batch(estimator: str, lattice: Lattice, law: laws.Law, correlation: float) -> int:
    """The fewest realizations whose standard error can be trusted."""
    if estimator == "chain":
        return -(-100_000 // lattice.sites)
    sigma = min(laws.contrast(law), 10)
    cheap = min(1024, 8e6 * (1 + sigma**2) / lattice.sites**2)
    return math.ceil(max(64 if estimator == "sample" else 32 if correlation else 8, cheap, 2 * sigma**2))
