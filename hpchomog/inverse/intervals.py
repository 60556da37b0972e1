"""What a converged search concludes: 95 % intervals for the unknowns, the goodness of the fit, and warnings.

Each simulated experiment (estimators/observables.py) gives true values that could have led to the measured ones.
Monte Carlo errors are added, and the unknowns are fitted to the outcome. The quantiles of these fits are the interval.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.observables import DRAWS, Experiments, observables
from hpchomog.estimators.statistic import student_95
from hpchomog.estimators.values import Parameter
from hpchomog.inverse.objective import Objective
from hpchomog.inverse.problem import InverseProblem, Prediction
from hpchomog.inverse.stage import Fitting, Optimum, State
from hpchomog.inverse.surrogate import fit_all
from hpchomog.model.medium import Medium

ENDS = (0.025, 0.975)
NORMAL_HALF_WIDTH = float(special.ndtri(ENDS[1]))  # 1.96 standard errors

SIGNIFICANT = 0.01  # a p-value below which the model is said not to fit
DIFFERENCE_STEP = 1e-6
THINNING = 40  # every fortieth draw, taken in order, keeps the quantiles
NO_SPREAD = (
    "with no measured spread there is no interval: +/- is only the error of the computation, and takes the "
    "measurements as exact. Give --relvar and --count, or the samples as --data"
)


@dataclass(frozen=True)
class Goodness:
    chi2: float
    freedom: int
    p_value: float


@dataclass(frozen=True)
class Uncertainty:
    draws: Array  # of x
    intervals: Array  # (end, unknown) in x; infinite where the data set no bound
    samples_to_halve: int | None
    goodness: Goodness | None


@dataclass(frozen=True)
class Conclusion:
    x: Array
    uncertainty: Uncertainty | None  # None without a measured spread
    warnings: tuple[str, ...]


def conclude(fitting: Fitting, optimum: Optimum) -> Conclusion:
    problem = fitting.problem
    state = optimum.state
    x = optimum.x
    if not problem.has_spreads:
        return Conclusion(x, None, (NO_SPREAD,))
    uncertainty = _uncertainty(problem, state.objective, state.at, x, optimum.rough_model)
    return Conclusion(x, uncertainty, tuple(_warnings(problem, state, uncertainty)))


def linear_half_widths(problem: InverseProblem, objective: Objective, at: Prediction) -> Array:
    """Of the intervals in x that the few samples alone would leave, if the model were linear."""
    shifts = _sampling_errors(problem, at, np.random.default_rng(0)) @ objective.gain(at).T
    low, high = np.quantile(shifts, ENDS, axis=0)
    return (high - low) / 2


def _uncertainty(
    problem: InverseProblem, objective: Objective, at: Prediction, x: Array, pilot: Callable[[Array], Prediction]
) -> Uncertainty:
    """`at` is the last evaluation and `x` the solution."""
    rng = np.random.default_rng(0)
    sampling_errors = _sampling_errors(problem, at, rng)
    student = student_95(at.freedom) / NORMAL_HALF_WIDTH  # the covariance is itself an estimate
    numerical = at.covariance * student**2 + at.remaining
    noise = rng.multivariate_normal(np.zeros(len(numerical)), numerical, DRAWS, check_valid="ignore", method="eigh")

    fitted = at.extrapolated(x)
    total_covariance = np.atleast_2d(np.cov(sampling_errors.T)) + numerical
    goodness = goodness_of(problem.target - fitted, at.jacobian, total_covariance)

    gain = objective.gain(at)
    draws = x + (sampling_errors + noise) @ gain.T
    numerical_half_width = NORMAL_HALF_WIDTH * np.sqrt(np.abs(np.diag(gain @ numerical @ gain.T)))
    if not sampling_errors.any():
        return Uncertainty(draws, np.array([x - numerical_half_width, x + numerical_half_width]), None, goodness)

    if problem.nonlinear:
        draws = fit_all(objective, at, pilot, fitted + sampling_errors + noise, objective.bounds.clip(draws))
    low, high = np.quantile(draws, ENDS, axis=0)
    to_halve = samples_to_halve(problem, (high - low) / 2, numerical_half_width)
    low[low <= objective.bounds.low] = -np.inf
    high[high >= objective.bounds.high] = np.inf
    return Uncertainty(draws, np.array([low, high]), to_halve, goodness)


def _sampling_errors(problem: InverseProblem, at: Prediction, rng: np.random.Generator) -> Array:
    """ln(true / measured), with the shape (experiment, observation). Zero for a set whose count is not known."""
    columns = []
    for measurements, scatter in zip(problem.sets, at.scatters, strict=True):
        if measurements.count:
            experiments = Experiments(measurements, scatter, measurements.count, rng)
            columns += [observables()[name].draw_errors(experiments) for name in measurements.fitted]
        else:
            columns += [np.zeros(DRAWS) for _ in measurements.fitted]
    return np.transpose(columns)


def samples_to_halve(problem: InverseProblem, half_width: Array, numerical: Array) -> int | None:
    """The sampling part of a width falls as 1/√n, and the numerical part stays. None if that part is too large."""
    if not np.all(half_width > 2 * numerical):
        return None
    growth = (half_width**2 - numerical**2) / (half_width**2 / 4 - numerical**2)
    return math.ceil(growth.max() * sum(measurements.count or 0 for measurements in problem.sets))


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


def of_medium(
    problem: InverseProblem, state: State, conclusion: Conclusion, quantity: Callable[[Medium], float]
) -> Parameter:
    """Any function of the fitted medium."""

    def values_at(points: Array) -> Array:
        return np.array([quantity(problem.medium_at(point)) for point in points])

    x = conclusion.x
    (centre,) = values_at(x[None])
    slopes = (values_at(x + DIFFERENCE_STEP * np.eye(x.size)) - centre) / DIFFERENCE_STEP
    (stderr,) = state.objective.stderrs(state.at.with_remaining, slopes[None])
    if conclusion.uncertainty is None:
        return Parameter(float(centre), float(stderr), None)
    draws = conclusion.uncertainty.draws
    in_order = draws[np.argsort(draws @ slopes)]
    low, high = np.quantile(values_at(in_order[THINNING // 2 :: THINNING]), ENDS, method="hazen")
    return Parameter(float(centre), float(stderr), (float(low), float(high)))


def _warnings(problem: InverseProblem, state: State, uncertainty: Uncertainty) -> list[str]:
    warnings = []
    if not all(measurements.count for measurements in problem.sets):
        warnings.append("without --count, the intervals leave out the error of having measured few samples")
    for i, name in enumerate(problem.unknowns):
        for side, ends, limits in zip(("below", "above"), uncertainty.intervals, state.objective.bounds, strict=True):
            if np.isinf(ends[i]):
                warnings.append(problem.open_end(name, side, limits[i]))
    if uncertainty.goodness and uncertainty.goodness.p_value < SIGNIFICANT:
        warnings.append("the observations disagree under this model, so the intervals are too narrow")
    return warnings
