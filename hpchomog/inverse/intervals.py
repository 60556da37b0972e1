"""What a search for the moments concludes: 95 % intervals for the unknowns, the goodness of the fit, and warnings.

Each simulated experiment (estimators/observables.py) gives true values that could have led to the measured ones.
Monte Carlo errors are added, and the unknowns are fitted to the outcome. The quantiles of these fits are the interval.

These thousands of fits are made at once, on a cheap *surrogate* of the model: Hermite's cubic through a few *anchors*
along the least certain direction, and linear across it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.observables import DRAWS
from hpchomog.estimators.quantiles import NoEstimate
from hpchomog.estimators.statistic import student_95, tail_doubts
from hpchomog.estimators.values import Parameter, Value
from hpchomog.inverse.objective import Objective, sampling_errors
from hpchomog.inverse.outcome import (
    ENDS,
    NORMAL_HALF_WIDTH,
    Match,
    Outcome,
    goodness_of,
    open_ends,
    samples_to_halve,
    slopes_of,
)
from hpchomog.inverse.problem import InverseProblem, Prediction, predict
from hpchomog.inverse.search import Optimum, Search, State
from hpchomog.model.lattice import AXES
from hpchomog.model.medium import Medium

SIGNIFICANT = 0.01  # a p-value below which the model is said not to fit
THINNING = 40  # every fortieth draw, taken in order, keeps the quantiles
WIDE_RELVAR = 1
UNCHECKED = (
    "a few samples make up the moments of so wide a spread, and the law may be far from the rest: give them as --data"
)
NO_SPREAD = (
    "with no measured spread there is no interval: +/- is only the error of the computation, and takes the "
    "measurements as exact. Give --relvar and --count, or the samples as --data"
)

# The surrogate. Positions are distances along the least certain direction, in the logarithms of the parameters.
SPANNED = (0.02, 0.98)  # the quantiles of the fits that the anchors must reach: a little beyond the interval
WIDEST_GAP = 0.8  # between anchors; a cubic follows the model over this distance
NARROWEST_GAP = 0.08  # a nearer anchor would add nothing to the last one's tangent
MOST_ROUNDS = 8
MOST_ITERATIONS = 25
LONGEST_STEP = 1.0
SETTLED_STEP = 1e-7
SETTLED_SHARE = 0.995  # of the fits; the few others lie far outside the interval
DAMPING = 1e-13  # of the normal matrix; lets an unknown that is held on its bound drop out


def outcome_at(problem: InverseProblem, state: State, x: Array) -> Outcome:
    """Without intervals, as a checkpoint needs it. x is near the state's point."""
    at = state.at
    found = zip(problem.named(x).items(), state.objective.stderrs(at.with_remaining).tolist(), strict=True)
    # A mean needs far fewer of the rare samples than a relative variance does.
    tails = [at.scatters[each.set_number].tail for each in problem.observations if each.observable.name == "relvar"]
    warnings = [*tail_doubts(max(tails, default=0.0))]
    if any(not each.values and each.measured.get("relvar", 0) > WIDE_RELVAR for each in problem.sets):
        warnings.append(UNCHECKED)
    return Outcome(
        x=x,
        plan=at.plan,
        verdict=state.verdict,
        history=state.history,
        iterations=state.iterations,
        is_cut_short=state.is_cut_short,
        parameters={name: Parameter(value, value * error, None) for (name, value), error in found},
        matches=matches_of(problem, at, x),
        simulated=at.simulated,
        permeabilities=[scatter.permeabilities for scatter in at.scatters],
        warnings=warnings,
    )


def matches_of(problem: InverseProblem, at: Prediction, x: Array) -> tuple[Match, ...]:
    """Each observation beside its prediction at x, which is near the evaluation `at`."""
    values = np.exp(at.extrapolated(x))
    predictions = map(Value, values.tolist(), (values * at.with_remaining.stderrs).tolist())
    found = []
    for observation, predicted in zip(problem.observations, predictions, strict=True):
        lattice = observation.measurements.lattice
        found.append(Match(str(lattice), observation.observable.name, observation.value, predicted, AXES[lattice.axis]))
    return tuple(found)


def conclude(search: Search, optimum: Optimum) -> Outcome:
    problem = search.problem
    state, x, _ = optimum
    if not state.verdict.converged:
        return outcome_at(problem, state, state.at.x)
    outcome = outcome_at(problem, state, x)
    draws = None
    if problem.has_spreads:
        draws = _add_intervals(outcome, search, optimum)
    else:
        outcome.warnings.insert(0, NO_SPREAD)
    outcome.estimate = partial(_estimate, problem, optimum, draws)
    return outcome


def _add_intervals(outcome: Outcome, search: Search, optimum: Optimum) -> Array:
    """Returns the draws of x behind them."""
    problem = search.problem
    state, x, _ = optimum
    at = state.at
    limits = state.objective.bounds
    rng = np.random.default_rng(0)
    of_samples = sampling_errors(problem, at, rng)
    freedom = min(samples.moments.freedom for samples in at.simulated)
    student = student_95(freedom) / NORMAL_HALF_WIDTH  # the covariance is itself an estimate
    numerical = at.covariance * student**2 + at.remaining
    noise = rng.multivariate_normal(np.zeros(len(numerical)), numerical, DRAWS, check_valid="ignore", method="eigh")

    fitted = at.extrapolated(x)
    gain = state.objective.gain(at)
    draws = x + (of_samples + noise) @ gain.T
    numerical_half_width = NORMAL_HALF_WIDTH * np.sqrt(np.abs(np.diag(gain @ numerical @ gain.T)))
    low, high = x - numerical_half_width, x + numerical_half_width
    if of_samples.any():
        if problem.nonlinear:
            draws = _fit_all(search, optimum, fitted + of_samples + noise, limits.clip(draws))
        low, high = np.quantile(draws, ENDS, axis=0)
        outcome.samples_to_halve = samples_to_halve(problem, (high - low) / 2, numerical_half_width)
        low[low <= limits.low] = -np.inf
        high[high >= limits.high] = np.inf

    for name, *ends in zip(problem.unknowns, *problem.values_at(np.array([low, high])).tolist(), strict=True):
        outcome.parameters[name] = replace(outcome.parameters[name], interval95=tuple(ends))
    outcome.arrays["draws"] = problem.values_at(draws)
    outcome.correlation = np.atleast_2d(np.corrcoef(draws.T))
    outcome.goodness = goodness_of(problem.target - fitted, at.jacobian, np.cov(of_samples.T) + numerical)

    warnings = open_ends(problem, problem.unknowns, np.transpose([low, high]), limits)
    if not all(problem.counts):
        warnings.insert(0, "without --count, the intervals leave out the error of having measured few samples")
    if outcome.goodness and outcome.goodness.p_value < SIGNIFICANT:
        warnings.append("the observations disagree under this model, so the intervals are too narrow")
    outcome.warnings[:0] = warnings
    return draws


def _estimate(
    problem: InverseProblem, optimum: Optimum, draws: Array | None, quantity: Callable[[Medium], float]
) -> Parameter:
    """Any function of the fitted medium."""
    state, x, _ = optimum

    def value_at(point: Array) -> float:
        return float(quantity(problem.medium_at(point)))

    slopes = slopes_of(value_at, x)
    (stderr,) = state.objective.stderrs(state.at.with_remaining, slopes[None]).tolist()
    if draws is None:
        return Parameter(value_at(x), stderr, None)
    in_order = draws[np.argsort(draws @ slopes)]
    low, high = np.quantile([*map(value_at, in_order[THINNING // 2 :: THINNING])], ENDS, method="hazen").tolist()
    return Parameter(value_at(x), stderr, (low, high))


class Surrogate:
    def __init__(self, at: Prediction, direction: Array) -> None:
        self.origin = at.x
        self.direction = direction
        self.anchors = {0.0: (at.values, at.jacobian)}  # by position

    def position(self, x: Array) -> Array:
        return (x - self.origin) @ self.direction

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """The values and the Jacobian at each row of x."""
        places = np.array(sorted(self.anchors))
        values, jacobians = map(np.array, zip(*(self.anchors[place] for place in places), strict=True))
        slopes = jacobians @ self.direction

        position = np.clip(self.position(x), places[0], places[-1])
        right = np.minimum(np.searchsorted(places, position), places.size - 1)
        left = np.maximum(right - 1, 0)
        gap = (places[right] - places[left])[:, None]
        s = (position - places[left])[:, None] / np.where(gap, gap, 1)

        # Hermite's cubic, as the chord plus a bulge.
        rise = values[right] - values[left]
        bulge = (1 - s) * (gap * slopes[left] - rise) - s * (gap * slopes[right] - rise)
        along = values[left] + s * rise + s * (1 - s) * bulge
        jacobian = jacobians[left] + s[:, :, None] * (jacobians[right] - jacobians[left])
        across = x - self.origin - position[:, None] * self.direction
        return along + np.einsum("bij,bj->bi", jacobian, across), jacobian

    def fit(self, objective: Objective, targets: Array, x: Array) -> Array:
        """Gauss-Newton for each row of `targets`, from the same row of x."""
        for _ in range(MOST_ITERATIONS):
            values, jacobian = self.evaluate(x)
            jacobian = jacobian * objective.weights[:, None]
            residual = (targets - values) * objective.weights
            step = _least_squares(jacobian, residual)
            if (held := objective.bounds.resting(x) * step > 0).any():
                step = _least_squares(jacobian * ~held[:, None, :], residual)
            x = objective.bounds.clip(x + step.clip(-LONGEST_STEP, LONGEST_STEP))
            if np.quantile(np.abs(step), SETTLED_SHARE) < SETTLED_STEP:
                break
        return x


def _fit_all(search: Search, optimum: Optimum, targets: Array, x: Array) -> Array:
    """Fit each row of `targets`, from the same row of x, adding anchors until they span the fits."""
    at = optimum.state.at
    objective = optimum.state.objective
    shifts = (x - at.x) * ~objective.linear
    direction = np.linalg.eigh(shifts.T @ shifts)[1][:, -1]
    moving = np.abs(direction) > 1e-12
    to_bounds = (np.array(objective.bounds) - at.x)[:, moving] / direction[moving]
    lowest, highest = to_bounds.min(axis=0).max(), to_bounds.max(axis=0).min()

    @cache
    def rough(place: float) -> Prediction:
        return predict(search.problem, search.simulator, at.x + place * direction, optimum.rough)

    def anchor(place: float) -> tuple[Array, Array]:
        """The rough plan's noise is nearly the same everywhere, so it is shifted to agree with `at`."""
        is_stand_in = optimum.rough[0].lattice != at.plan[0].lattice  # then it is tilted too, and only lends curvature
        tilt = is_stand_in * (at.jacobian - rough(0).jacobian)
        shift = at.values - rough(0).values + place * tilt @ direction
        return rough(place).values + shift, rough(place).jacobian + tilt

    surrogate = Surrogate(at, direction)
    for _ in range(MOST_ROUNDS):
        x = surrogate.fit(objective, targets, x)
        first, last = min(surrogate.anchors), max(surrogate.anchors)
        wanted = np.quantile(surrogate.position(x), SPANNED)
        wanted = wanted.clip(max(first - WIDEST_GAP, lowest), min(last + WIDEST_GAP, highest))
        new = [place for place in wanted if not first - NARROWEST_GAP < place < last + NARROWEST_GAP]
        if not new:
            break
        for place in new:
            try:
                surrogate.anchors[place] = anchor(place)
            except NoEstimate:  # the last tangent has to serve on that side
                lowest, highest = (lowest, last) if place > 0 else (first, highest)
    return x


def _least_squares(jacobians: Array, residuals: Array) -> Array:
    transposed = jacobians.swapaxes(1, 2)
    normal = transposed @ jacobians
    normal += (DAMPING * normal.max(axis=(1, 2), keepdims=True) + 1e-300) * np.eye(normal.shape[1])
    return np.linalg.solve(normal, transposed @ residuals[:, :, None])[:, :, 0]
