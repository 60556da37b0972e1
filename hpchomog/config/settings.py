"""From options as they were typed to a checked description of the job."""

import dataclasses
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpchomog.commands.guess import guess_law
from hpchomog.config import observations
from hpchomog.config import options as opt
from hpchomog.config.case import read_case
from hpchomog.errors import InputError
from hpchomog.estimators.estimators import ESTIMATORS
from hpchomog.estimators.task import CORRELATION
from hpchomog.inverse.newton import METHODS
from hpchomog.inverse.problem import SampleSet
from hpchomog.labdata import readers
from hpchomog.model import laws, units
from hpchomog.model.catalogue import parse_law
from hpchomog.solvers.choice import SOLVERS


@dataclass(frozen=True)
class Resources:
    """What every rank needs to know. None of it changes a result beyond solver accuracy."""

    solver: str
    petsc_options: str
    ranks_per_solve: int
    output: Path | None
    checkpoint_every: float
    time_limit: float
    progress: bool

    @property
    def assembles(self) -> bool:
        """Whether the user names a preconditioner, which then needs a matrix."""
        return "pc_type" in self.petsc_options + os.environ.get("PETSC_OPTIONS", "")

    @property
    def needs_petsc(self) -> str:
        return "--ranks-per-solve" if self.ranks_per_solve > 1 else "--petsc-options" if self.petsc_options else ""


@dataclass(frozen=True)
class Settings:
    command: str
    resources: Resources
    sets: list[SampleSet]
    spacing: float | None
    law: laws.Law
    correlation: float  # in spacings; 0 for independent radii
    powers: tuple[int, ...]
    estimator: str
    seed: int
    realizations: int | None
    precision: float | None
    compute_size: int | None
    sources: list[str]
    unknowns: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()  # unknowns that were given no start
    method: str = METHODS[0]
    line_search: bool = True
    max_iterations: int = 100
    guess: Any = None

    def inputs(self) -> dict[str, Any]:
        """All that decides the numbers, apart from the effort. A checkpoint serves only the same inputs."""
        law, kept = self.law, ("command", "spacing", "correlation", "powers", "estimator", "seed", "compute_size")
        described = {name: getattr(self, name) for name in (*kept, "unknowns", "missing", "method", "line_search")}
        # Quantiles tell apart two laws of one name. They are rounded, since machines differ in their last digits.
        radii = [*law.radius(np.linspace(-3, 3, 7)), *laws.moments(law)]
        described["law"] = [laws.describe(law, False), *(float(f"{r:.8g}") for r in radii)]
        described["size"] = [samples.lattice.shape for samples in self.sets]
        described["boundary"] = [samples.lattice.boundary for samples in self.sets]
        described["observations"] = [
            {name: float(f"{value:.12g}") for name, value in s.measured.items()}
            | {"count": s.count, "weight": s.weight, "fitted": s.fitted}
            for s in self.sets
        ]
        return described


def path_of(value: Any, what: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not Path(value).name or "\0" in str(value):
        raise InputError(f"{what} must be the path of a file, not {value!r}")
    return Path(value)


def spacing_of(given: dict[str, Any]) -> float | None:
    return units.quantity(given["spacing"], "--spacing", units.LENGTH) if "spacing" in given else None


def resources_of(given: dict[str, Any], ranks: int) -> Resources:
    share = opt.integer(given, "ranks_per_solve", 1, 1)
    if ranks % share:
        raise InputError(f"--ranks-per-solve {share} must divide the number of ranks, which is {ranks}")
    for name in ("time_limit", "checkpoint_every"):
        if name in given and "output" not in given:
            raise InputError(f"{opt.flag(name)} needs --output, the file to save to")
    return Resources(
        solver=opt.choice(given, "solver", SOLVERS),
        petsc_options=str(given.get("petsc_options", "")).strip(),
        ranks_per_solve=share,
        output=Path(os.path.realpath(path_of(given["output"], "--output"))) if "output" in given else None,
        checkpoint_every=units.seconds(given.get("checkpoint_every", 60), "--checkpoint-every"),
        time_limit=units.seconds(given["time_limit"], "--time-limit") if "time_limit" in given else math.inf,
        progress=opt.switch(given, "progress", False),
    )


def settings_of(command: str, case: Any, keywords: dict[str, Any], ranks: int) -> Settings:
    given = opt.known(keywords, opt.names(command))
    if case is not None:
        given = opt.override(read_case(path_of(case, "the case file"), command), given)
    for name in {"radii", "mercury"} & given.keys():
        given[name] = path_of(given[name], opt.flag(name))
    spacing, sources = spacing_of(given), list[str]()
    if command == "fit":
        sets = observations.sample_sets(given, spacing is not None, sources)
        current = any("formation_factor" in samples.fitted for samples in sets)
    else:
        sets, current = [SampleSet(observations.lattice_of(given))], opt.switch(given, "formation_factor", False)
    law, missing = _law(command, given, spacing is not None, sources)
    settings = Settings(
        command=command,
        resources=resources_of(given, ranks),
        sets=sets,
        spacing=spacing,
        law=law,
        correlation=_correlation(given, spacing, sets),
        powers=(4, 2) if current else (4,),
        estimator=opt.choice(given, "estimator", ESTIMATORS),
        seed=opt.integer(given, "seed", 0, 0),
        realizations=opt.integer(given, "realizations", 1),
        precision=units.number(given["precision"], "--precision") if "precision" in given else None,
        compute_size=opt.integer(given, "compute_size", 16),
        sources=sources,
        missing=missing,
    )
    if command == "fit":
        settings = _for_fit(settings, given)
    if absent := [name for name in settings.missing if name not in settings.unknowns]:
        raise InputError(
            f"the law needs a value for {' and '.join(absent)}, as in --law {laws.describe(law, bool(spacing))}"
        )
    if settings.resources.ranks_per_solve > 1 and (settings.correlation or CORRELATION in settings.unknowns):
        raise InputError(
            "a correlated field cannot be split with --ranks-per-solve; use --compute-size for a large sample"
        )
    return settings


def _law(command: str, given: dict[str, Any], physical: bool, sources: list[str]) -> tuple[laws.Law, tuple[str, ...]]:
    if command == "forward" and ("radii" in given) == ("law" in given):
        raise InputError("give either --law, such as weibull:scale=1,shape=15, or a list of --radii")
    if command == "forward" and "radii" in given:
        radii = readers.read_radii(given["radii"], physical, given)
        sources.append(radii.summary)
        return laws.Discrete("measured radii", radii.values, np.ones(radii.values.size)), ()
    return parse_law(given.get("law", "weibull"), physical)


def _correlation(given: dict[str, Any], spacing: float | None, sets: list[SampleSet]) -> float:
    text = given.get(CORRELATION, 0)
    if spacing and units.split(text, "--correlation")[1]:
        length = units.quantity(text, "--correlation", units.LENGTH, zero=True) / spacing
    else:
        length = units.number(text, "--correlation", zero=True)
    if length and not 0.05 <= length <= 10 * max(max(samples.lattice.shape) for samples in sets):
        raise InputError(
            f"--correlation is {length:.3g} spacings; it must be 0, or from 0.05 up to ten times the lattice"
        )
    return length


def _for_fit(settings: Settings, given: dict[str, Any]) -> Settings:
    law, missing, guess = settings.law, settings.missing, None
    if not law._continuous:
        raise InputError(f"a fit needs a continuous law; {law.name} serves only `forward`")
    unknowns = tuple(name for name in law.parameters if name not in law._fixed)
    if "unknowns" in given:
        unknowns = opt.listed(given, "unknowns", [*law.parameters, CORRELATION], "parameter in --unknowns")
    if "mercury" in given and not settings.spacing:
        raise InputError("a mercury curve gives radii in metres, so the fit needs --spacing")
    if "radii" in given or "mercury" in given:
        guess, source, _ = guess_law(law, given, bool(settings.spacing))
        settings.sources.append(source)
        taken = missing if isinstance(given.get("law", ""), str) else unknowns
        law, missing = law._replace(**{n: v for n, v in guess.law.parameters.items() if n in taken}), ()
    for name in unknowns:
        if law.parameters.get(name, 1) <= 0:
            raise InputError(
                f"only positive parameters can be fitted, and {name} is {law.parameters[name]:g}; see --unknowns"
            )
    if CORRELATION in unknowns and not settings.correlation:
        missing += (CORRELATION,)
    observations.require_identifiable(settings.sets, law, unknowns)
    return dataclasses.replace(
        settings,
        law=law,
        missing=missing,
        unknowns=unknowns,
        guess=guess,
        method=opt.choice(given, "method", METHODS),
        line_search=opt.switch(given, "line_search", True),
        max_iterations=opt.integer(given, "max_iterations", 1, 100),
    )
