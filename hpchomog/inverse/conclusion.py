"""From a search that has converged to the solution, its uncertainty, and what the user must be warned of."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.inverse import intervals
from hpchomog.inverse.intervals import Uncertainty
from hpchomog.inverse.problem import Problem
from hpchomog.inverse.search import Searched
from hpchomog.inverse.stage import Fitting, State
from hpchomog.model.laws.properties import moments
from hpchomog.results.parts import Parameter, SizeError
from hpchomog.simulation.simulator import Derivatives
from hpchomog.simulation.size_error import size_errors

SIGNIFICANT = 0.01  # a p-value below which the model is said not to fit
DIFFERENCE_STEP = 1e-6
THINNING = 40  # every fortieth draw, taken in order, keeps the quantiles


@dataclass(frozen=True)
class Conclusion:
    x: Array
    uncertainty: Uncertainty
    radius: dict[str, Parameter]  # the mean and standard deviation of the fitted radii
    size_errors: tuple[SizeError, ...]
    warnings: tuple[str, ...]


def conclude(fitting: Fitting, searched: Searched) -> Conclusion:
    problem = fitting.problem
    state = searched.state
    at = state.at

    derivatives = Derivatives(problem.unknowns, searched.order)
    by_set = size_errors(fitting.simulator, problem.medium_at(at.x), state.plan, derivatives)
    by_observation = [
        by_set[number].errors[observable.name].value if number in by_set else 0.0
        for number, _, observable in problem.observations
    ]

    x = searched.x
    uncertainty = intervals.assess(problem, state.objective, at, x, searched.rough_model, np.array(by_observation))
    return Conclusion(
        x=x,
        uncertainty=uncertainty,
        radius=_radius_moments(problem, state, x, uncertainty.draws),
        size_errors=tuple(by_set.values()),
        warnings=tuple(_warnings(problem, state, uncertainty)),
    )


def _radius_moments(problem: Problem, state: State, x: Array, draws: Array) -> dict[str, Parameter]:
    def moments_at(points: Array) -> Array:
        return np.array([moments(problem.medium_at(point).law) for point in points])

    (centre,) = moments_at(x[None])
    slopes = (moments_at(x + DIFFERENCE_STEP * np.eye(x.size)) - centre).T / DIFFERENCE_STEP
    stderrs = state.objective.stderrs(state.at, slopes)
    found = {}
    for i, name in enumerate(("mean", "sd")):
        in_order = draws[np.argsort(draws @ slopes[i])]
        thinned = moments_at(in_order[THINNING // 2 :: THINNING])[:, i]
        low, high = np.quantile(thinned, intervals.ENDS, method="hazen")
        found[name] = Parameter(float(centre[i]), float(stderrs[i]), (float(low), float(high)))
    return found


def _warnings(problem: Problem, state: State, uncertainty: Uncertainty) -> list[str]:
    warnings = []
    if not all(measurements.count for measurements in problem.sets):
        warnings.append("without --count, the intervals leave out the error of having measured few samples")
    for i, name in enumerate(problem.unknowns):
        for side, ends, limits in zip(("below", "above"), uncertainty.intervals, state.objective.bounds, strict=True):
            if np.isinf(ends[i]):
                warnings.append(
                    f"the data do not bound {name} from {side}: it may lie beyond {problem.show(name, limits[i])}, "
                    "where the search ends, and the other intervals hold only up to there"
                )
    if uncertainty.goodness and uncertainty.goodness.p_value < SIGNIFICANT:
        warnings.append("the observations disagree under this model, so the intervals are too narrow")
    return warnings
