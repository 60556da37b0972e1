"""The search for the parameters, in stages of growing effort.

A few realizations find the neighbourhood, a first batch measures the noise, and the last stages have as many as the
precision needs. Two things spare a large lattice most of its solves:

- A small *stand-in* serves wherever the model is needed only roughly. With independent radii, the mean hardly depends
  on the size, and the relative variance falls as one over the volume.
- The *shortcut* rests on the Jacobian needing far fewer realizations than the residual. A pilot finds the root roughly.
  The whole sample is evaluated there once, without derivatives, and one Newton step with the pilot's Jacobian corrects
  the root. The error of that step is of second order, and is counted in the standard errors.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.coupled import COUPLED
from hpchomog.estimators.quantiles import NoEstimate
from hpchomog.estimators.sample import CHAIN
from hpchomog.estimators.sampling import Plan, Sampling, realizations, with_realizations
from hpchomog.inverse.diagnosis import confounded
from hpchomog.inverse.gauss_newton import GaussNewton
from hpchomog.inverse.intervals import linear_half_widths
from hpchomog.inverse.problem import Prediction, predict
from hpchomog.inverse.stage import Fitting, Optimum, State, Tolerance, run_stage, visit
from hpchomog.model.medium import Medium

# Tolerances are on the next step, in the logarithms of the parameters.
SCOUT_TOLERANCE = 0.1
SCOUT_ITERATIONS = 15
FIXED_SAMPLE_TOLERANCE = 1e-4  # leaves an error of about 1e-8, the solver's own
LONGEST_LAST_STEP = 0.05  # a longer one is that of a misfit that cannot vanish, and is not taken unchecked

# The precision.
COSTLY_PRECISION = 0.02
UNNOTICED = 0.1  # of the interval's half-width; such a Monte Carlo error widens the interval by 2 %
ROUGHEST = 0.1  # a larger error would leave the range in which the model is linear
NEGLIGIBLE_SHARE = 0.02  # of the precision: the error that the last step may leave
TOLERATED_SHARE = 0.3  # the same, of the standard error, where another evaluation is costly
NEAR = 0.02  # a step this short is near enough to measure the noise at the solution
NOISE_LEVEL = 3  # standard errors; a smaller misfit may be noise alone
UNDETERMINED = 1  # a standard error in the logarithm of an unknown
UNDETERMINED_GROWTH = 3  # as if the error were this many times the precision

# The shortcut.
PILOT_PATCHES = 1 << 17  # over a pilot's realizations; `coupled` then gives a relative variance to a few per cent
PILOT_SHARE = 0.1  # of the precision: the square of the pilot's error, which is about the error of the last step
CURVATURE = 1.0  # the Jacobian's relative change per unit of x is of this order
MOST_STEP_ERROR = 0.5  # of the goal; beyond this, the Jacobian is computed afresh

# The stand-in.
SIDE = {2: 64, 3: 16}  # by dimension; the relative variance times the volume is then right to about a tenth
WORTHWHILE = 24  # times the stand-in's sites; it needs more realizations than the large lattice


class Goal:
    """The standard error to reach, in the logarithms of the unknowns."""

    def __init__(self, fitting: Fitting, plan: Plan) -> None:
        simulator = fitting.simulator
        self._problem = fitting.problem
        self._economizes = simulator.economizes
        self._follows_intervals = (
            simulator.economizes and not simulator.settings.precision and fitting.problem.has_spreads
        )
        self.precision = simulator.precision(plan, fitting.problem.is_correlated, COSTLY_PRECISION)

    def at(self, state: State) -> float:
        """For the largest error. Unless the user set the precision, it is looser where the intervals are wide."""
        errors = state.objective.stderrs(state.at)
        if not self._follows_intervals or not errors.any():
            return self.precision
        half_widths = linear_half_widths(self._problem, state.objective, state.at)
        allowed = np.clip(UNNOTICED * half_widths, self.precision, ROUGHEST)
        return float(errors.max() / (errors / allowed).max())

    def tolerance(self, state: State) -> float:
        """On the last step, which is taken unchecked. If the misfit can vanish, it leaves about its square."""
        if not self._problem.is_square:
            return self.precision / 3
        if self._economizes:
            return min(math.sqrt(TOLERATED_SHARE * state.largest_error), ROUGHEST)
        return min(math.sqrt(NEGLIGIBLE_SHARE * self.precision), NEAR)


def search(fitting: Fitting, start: Array) -> Optimum:
    problem = fitting.problem
    simulator = fitting.simulator
    so_far: State | Array = start

    first = simulator.first_plan(problem.medium_at(start))
    if problem.nonlinear and any(sampling.estimator is not CHAIN for sampling in first):
        so_far = scouted = _scout(fitting, start, first)
        first = simulator.first_plan(problem.medium_at(scouted.at.x))
        if _has_shortcut(fitting, first):
            with contextlib.suppress(NoEstimate):  # the pilot was too small
                if optimum := _by_shortcut(fitting, scouted, first):
                    return optimum

    if count := simulator.settings.realizations:
        state = _on_fixed_sample(fitting, so_far, first, count)
        longest = LONGEST_LAST_STEP
    else:
        goal = Goal(fitting, first)
        state = _to_precision(fitting, so_far, first, goal.at, goal.tolerance)
        longest = max(LONGEST_LAST_STEP, goal.tolerance(state))
    step = fitting.optimiser.next_step(state.objective, state.at)
    x = state.at.x + step if np.abs(step).max() < longest else state.at.x
    return Optimum(state, x, _rough_model(fitting, state, first))


def _on_fixed_sample(fitting: Fitting, so_far: State | Array, first: Plan, count: int) -> State:
    plan = with_realizations(first, count)
    if plan != first:
        so_far = run_stage(fitting, so_far, first, NEAR, fitting.max_iterations)
    state = run_stage(fitting, so_far, plan, FIXED_SAMPLE_TOLERANCE, fitting.max_iterations)
    if not _has_failed(fitting, state) and state.largest_error > UNDETERMINED:
        raise confounded(fitting.problem, state.at)
    return state


def _to_precision(
    fitting: Fitting, so_far: State | Array, first: Plan, goal: Callable[[State], float], tolerance: Tolerance
) -> State:
    """Fit on the `first` sample, and on larger ones until the largest error meets the goal."""
    plan = first
    while True:
        so_far = state = run_stage(fitting, so_far, plan, tolerance, fitting.max_iterations)
        if _has_failed(fitting, state):
            return state
        error = state.largest_error
        precision = goal(state)
        if error > UNDETERMINED:
            if plan != first:  # more realizations have not helped
                raise confounded(fitting.problem, state.at)
            error = UNDETERMINED_GROWTH * precision
        if error <= precision or fitting.simulator.is_spent(plan):
            return dataclasses.replace(state, is_cut_short=error > precision)
        plan = fitting.simulator.grown(plan, error, precision)


def _has_failed(fitting: Fitting, state: State) -> bool:
    """Whether more realizations are of no use. A failure that noise alone may have caused is not yet final."""
    if state.iterations >= fitting.max_iterations:
        return True
    within_noise = np.all(np.abs(state.at.values - fitting.problem.target) < NOISE_LEVEL * state.at.stderrs)
    return not (state.verdict.converged or within_noise)


def _scout(fitting: Fitting, start: Array, first: Plan) -> State:
    last_iteration = min(SCOUT_ITERATIONS, fitting.max_iterations // 2)
    small = _stand_in(fitting, first, start)
    state = run_stage(fitting, start, tuple(map(_thinned, small or first)), SCOUT_TOLERANCE, last_iteration)
    if small := _stand_in(fitting, first, state.at.x):
        with contextlib.suppress(NoEstimate):  # the large lattice may still give one
            return run_stage(fitting, state, small, NEAR, last_iteration)
    return state


def _thinned(sampling: Sampling) -> Sampling:
    """A quarter of the first batch, with the random node alone, which cannot give a negative variance."""
    count = min(sampling.realizations, max(3, sampling.realizations // 4))
    return dataclasses.replace(sampling, nodes=0, realizations=count)


def _stand_in(fitting: Fitting, first: Plan, x: Array) -> Plan | None:
    """A plan on a small lattice, if that saves time and can be trusted. Closed channels make one too different."""
    problem = fitting.problem
    medium = problem.medium_at(x)
    if not fitting.simulator.economizes or len(first) > 1 or problem.is_correlated or not medium.is_smooth:
        return None
    lattice = first[0].lattice
    side = SIDE.get(lattice.extended_axes)
    if side is None or fitting.simulator.settings.solving.split:
        return None
    small = lattice.resized(min(sites, side) for sites in lattice.shape)
    if lattice.sites < WORTHWHILE * small.sites:
        return None
    return (fitting.simulator.first_sampling(small, medium),)


def _rough_model(fitting: Fitting, state: State, plan: Plan) -> Callable[[Array], Prediction]:
    small = _stand_in(fitting, plan, state.at.x)
    model = partial(predict, fitting.problem, fitting.simulator, plan=small or plan)
    return _matched(model, state.at) if small else model


def _matched(model: Callable[[Array], Prediction], at: Prediction) -> Callable[[Array], Prediction]:
    """The stand-in's `model`, tilted to the values and slopes of `at`. So only its curvature counts."""

    @cache
    def gaps() -> Prediction:
        logs = [true - own for true, own in zip(at.logs, model(at.x).logs, strict=True)]
        return dataclasses.replace(at, logs=logs)

    def tilted(x: Array) -> Prediction:
        there = model(x)
        parts = zip(there.logs, gaps().logs, gaps().extrapolated(x), strict=True)
        return dataclasses.replace(there, logs=[own + gap.change() + offset for own, gap, offset in parts])

    return tilted


def _has_shortcut(fitting: Fitting, first: Plan) -> bool:
    """Only `coupled` needs solves for a Jacobian, and only a misfit that can vanish has a root."""
    is_newton_step = fitting.problem.is_square and isinstance(fitting.optimiser, GaussNewton)
    return fitting.simulator.economizes and is_newton_step and all(each.estimator is COUPLED for each in first)


def _by_shortcut(fitting: Fitting, scouted: State, first: Plan) -> Optimum | None:
    """None if it is not needed, or does not lead to a solution. Only the whole sample may say why."""
    goal = Goal(fitting, first)
    medium = fitting.problem.medium_at(scouted.at.x)
    few = tuple(_pilot_sampling(sampling, medium) for sampling in first)
    pilot = _to_precision(fitting, scouted, few, lambda state: math.sqrt(PILOT_SHARE * goal.at(state)), goal.tolerance)
    if not pilot.verdict.converged or pilot.iterations >= fitting.max_iterations:
        return None
    if few == first and pilot.largest_error <= goal.at(pilot):
        return None
    state = correct_pilot(fitting, pilot, first, goal)
    if state is None:
        return None
    x = state.at.x + state.objective.gauss_newton_step(state.at).change
    return Optimum(state, x, _rough_model(fitting, state, few))


def _pilot_sampling(first: Sampling, medium: Medium) -> Sampling:
    """Fewer realizations than give a trusted error bar, where each averages over many edges."""
    if not medium.is_smooth:
        return first
    count = max(COUPLED.fewest_realizations, PILOT_PATCHES / medium.patches(first.lattice))
    return first.with_realizations(min(count, first.realizations))


def correct_pilot(fitting: Fitting, pilot: State, first: Plan, goal: Goal) -> State | None:
    """The state from which the last step is taken. None if that step cannot be trusted."""
    objective = pilot.objective
    x = pilot.at.x + objective.gauss_newton_step(pilot.at).change
    plan = max(first, pilot.plan, key=realizations)
    while True:
        at = predict(fitting.problem, fitting.simulator, x, plan, order=0)
        with_pilots_slopes = [jet.change() + value for jet, value in zip(pilot.at.logs, at.values, strict=True)]
        at = dataclasses.replace(at, logs=with_pilots_slopes)
        step = objective.gauss_newton_step(at).change
        if np.any((x + step <= objective.bounds.low) | (x + step >= objective.bounds.high)):
            return None
        state = dataclasses.replace(pilot, at=at, plan=plan, history=(*pilot.history, visit(objective, at, plan)))
        precision = goal.at(state)

        doubt = np.diag(_step_errors(pilot, state, step) ** 2)
        if objective.stderrs(dataclasses.replace(at, covariance=doubt)).max() > MOST_STEP_ERROR * precision:
            return None
        at = dataclasses.replace(at, covariance=at.covariance + doubt)
        state = dataclasses.replace(state, at=at, iterations=pilot.iterations + 1)
        fitting.on_progress(state)
        if state.largest_error <= precision or fitting.simulator.is_spent(plan):
            return dataclasses.replace(state, is_cut_short=state.largest_error > precision)
        plan = fitting.simulator.grown(plan, state.largest_error, precision)


def _step_errors(pilot: State, state: State, step: Array) -> Array:
    """Of each observation. A slope is as noisy as the pilot's values are, and belongs to another point."""
    curved = ~state.objective.linear
    noise = state.at.stderrs * math.sqrt(realizations(state.plan) / realizations(pilot.plan))
    distance = np.abs(curved * (state.at.x + step / 2 - pilot.at.x)).max()
    return (noise + CURVATURE * distance) * (np.abs(state.at.jacobian) @ np.abs(curved * step))
