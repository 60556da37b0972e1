"""What the commands return. The fields are the keys of `--json`, in SI or lattice units."""

import dataclasses
import math
import types
import typing
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Value:
    """`stderr` is the Monte Carlo error."""

    value: float
    stderr: float


@dataclass(frozen=True)
class Parameter:
    """An end of `interval95` that the data leave open is 0 or infinity. A fit that has not converged has none."""

    value: float
    stderr: float
    interval95: tuple[float, float] | None


@dataclass(frozen=True)
class Observed:
    mean: float | None
    relvar: float | None
    count: int | None
    formation_factor: float | None


@dataclass(frozen=True)
class Match:
    """One observation beside what a law predicts."""

    size: str
    name: str
    observed: float
    predicted: Value


@dataclass(frozen=True)
class Step:
    """A point that the optimiser accepted; `objective` is the paper's F."""

    parameters: dict[str, float]
    objective: float
    realizations: int


@dataclass(frozen=True)
class Guess:
    """The law from radii or a mercury curve, and what it predicts before any correction."""

    law: str
    quality: str
    matches: tuple[Match, ...]


@dataclass(frozen=True)
class Goodness:
    chi2: float
    freedom: int
    p_value: float


@dataclass(frozen=True)
class Reduction:
    """The relative change of each prediction from `check_size` to `compute_size`: the error of not using `size`."""

    size: str
    compute_size: str
    check_size: str
    errors: dict[str, Value]


@dataclass(frozen=True)
class Timing:
    """`phases` are seconds summed over ranks; `imbalance` is the busiest rank's work over the mean, less 1."""

    phases: dict[str, float]
    imbalance: float
    core_hours: float


@dataclass(frozen=True, kw_only=True)
class Result:
    size: str
    boundary: str
    spacing: float | None
    solver: str
    ranks: int
    seconds: float
    arrays: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return _plain(self)

    def __str__(self) -> str:
        from hpchomog.reporting.summary import summarize

        return summarize(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


@dataclass(frozen=True, kw_only=True)
class SolveResult(Result):
    permeability: float
    matrix: tuple[tuple[float, ...], ...] | None
    iterations: int


@dataclass(frozen=True, kw_only=True)
class SampledResult(Result):
    """`complete` is false in the checkpoint of a run that has not ended."""

    complete: bool
    law: str
    correlation: float | None
    seed: int
    realizations: int
    solves: int
    estimator: str
    timing: Timing
    sources: tuple[str, ...]
    warnings: tuple[str, ...]
    reductions: tuple[Reduction, ...]


@dataclass(frozen=True, kw_only=True)
class ForwardResult(SampledResult):
    mean: Value | None
    relvar: Value | None
    formation_factor: Value | None


@dataclass(frozen=True, kw_only=True)
class FitResult(SampledResult):
    converged: bool
    reason: str
    method: str
    iterations: int
    observed: Observed
    parameters: dict[str, Parameter]
    parameter_correlation: tuple[tuple[float, ...], ...] | None = None
    radius: dict[str, Parameter] | None = None
    samples_to_halve: int | None = None
    goodness: Goodness | None = None
    guess: Guess | None = None
    matches: tuple[Match, ...] = ()
    history: tuple[Step, ...] = ()


KINDS = {"solve": SolveResult, "forward": ForwardResult, "fit": FitResult}


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value) if f.compare}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no infinity


def rebuild(kind: Any, plain: Any) -> Any:
    """The inverse of `to_dict`, for the type `kind`."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if plain is None:
        return math.inf if kind is float else None
    if origin is types.UnionType:
        return rebuild(inner[0], plain)
    if origin is tuple:
        return tuple(rebuild(inner[0], item) for item in plain)
    if origin is dict:
        return {key: rebuild(inner[1], item) for key, item in plain.items()}
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        hints = typing.get_type_hints(kind)
        return kind(**{name: rebuild(hints[name], item) for name, item in plain.items() if name in hints})
    return plain
