"""What a fit has found, by either objective, and the statistics that both use to say how sure that is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.sampling import Plan
from hpchomog.estimators.statistic import SimulatedSamples
from hpchomog.estimators.values import Parameter, Value
from hpchomog.inverse.bounds import Bounds
from hpchomog.inverse.diagnosis import UNFINISHED, Verdict
from hpchomog.inverse.problem import InverseProblem
from hpchomog.model.medium import Medium

ENDS = (0.025, 0.975)
NORMAL_HALF_WIDTH = float(special.ndtri(ENDS[1]))  # 1.96 standard errors
DIFFERENCE_STEP = 1e-6  # leaves errors of rounding and of curvature that are both far below any that matters

Estimate = Callable[[Callable[[Medium], float]], Parameter]  # of any function of the fitted medium


class Visit(NamedTuple):
    """A point that the optimiser accepted."""

    x: Array
    objective: float
    realizations: int


@dataclass(frozen=True)
class Match:
    """One observation beside what a law predicts."""

    size: str
    name: str
    observed: float
    predicted: Value
    axis: str = "x"


@dataclass(frozen=True)
class Goodness:
    chi2: float
    freedom: int
    p_value: float


@dataclass
class Outcome:
    """It is filled in as far as the fit has come. Without a `history`, nothing has been simulated."""

    x: Array
    plan: Plan
    verdict: Verdict = UNFINISHED
    history: Sequence[Visit] = ()
    iterations: int = 0
    is_cut_short: bool = False  # whether the default effort has ended before the precision was reached
    parameters: dict[str, Parameter] = field(default_factory=dict)
    matches: tuple[Match, ...] = ()
    simulated: Sequence[SimulatedSamples] = ()  # of each set
    permeabilities: Sequence[Array] = ()  # of their realizations
    warnings: list[str] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)
    # Once the search has settled:
    estimate: Estimate | None = None
    correlation: Array | None = None  # between the errors of the parameters
    goodness: Goodness | None = None
    samples_to_halve: int | None = None
    # By the likelihood alone:
    log_likelihood: float | None = None
    rock_types: tuple[dict[str, Parameter], ...] = ()
    assumptions: tuple[str, ...] = ()


def slopes_of(function: Callable[[Array], float], x: Array) -> Array:
    rises = [function(x + step) - function(x - step) for step in DIFFERENCE_STEP * np.eye(x.size)]
    return np.array(rises) / (2 * DIFFERENCE_STEP)


def samples_to_halve(problem: InverseProblem, half_width: Array, numerical: Array) -> int | None:
    """The sampling part of a width falls as 1/√n, and the numerical part stays. None if that part is too large."""
    if not np.all(half_width > 2 * numerical):
        return None
    growth = (half_width**2 - numerical**2) / (half_width**2 / 4 - numerical**2)
    return math.ceil(growth.max() * sum(problem.counts))


def goodness_of(residual: Array, jacobian: Array, covariance: Array) -> Goodness | None:
    """χ² of the part of the residual that no change of the unknowns can remove."""
    observations, unknowns = jacobian.shape
    if observations <= unknowns:
        return None
    errors = np.sqrt(np.diag(covariance))[:, None]
    directions, *_ = np.linalg.svd(jacobian / errors)
    unexplained = directions[:, unknowns:] / errors
    rest = unexplained.T @ residual
    chi2 = float(rest @ np.linalg.pinv(unexplained.T @ covariance @ unexplained) @ rest)
    freedom = observations - unknowns
    return Goodness(chi2, freedom, float(special.chdtrc(freedom, chi2)))


def open_ends(problem: InverseProblem, names: Sequence[str], intervals: Array, bounds: Bounds) -> list[str]:
    """A warning for each infinite end of the `intervals`, which have one row for each name."""
    return [
        f"the data do not bound {names[i]} from {('below', 'above')[end]}: it may lie beyond "
        f"{problem.show(names[i], bounds[end][i])}, where the search ends, "
        "and the other intervals hold only up to there"
        for i, end in np.argwhere(np.isinf(intervals))
    ]
