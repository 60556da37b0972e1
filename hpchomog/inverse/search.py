"""The search for the parameters that give the moments, in stages of growing effort.

A *stage* runs an optimiser on a fixed sample, where the misfit is a smooth function of the unknowns. A few realizations
find the neighbourhood, a first batch measures the noise, and the last stages have as many as the precision needs. Two
things spare a large lattice most of its solves:

- A small *stand-in* serves wherever the model is needed only roughly. With independent radii, the mean hardly depends
  on the size, and the relative variance falls as one over the volume.
- The *shortcut* rests on the Jacobian needing far fewer realizations than the residual. A pilot finds the root roughly.
  The whole sample is evaluated there once, without derivatives, and one Newton step with the pilot's Jacobian corrects
  the root. The error of that step is of second order, and is counted in the standard errors.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.coupled import COUPLED
from hpchomog.estimators.quantiles import NoEstimate
from hpchomog.estimators.sample import CHAIN
from hpchomog.estimators.sampling import Plan, Sampling, realizations, with_realizations
from hpchomog.estimators.simulator import Simulator
from hpchomog.inverse import diagnosis
from hpchomog.inverse.bounds import bounds
from hpchomog.inverse.diagnosis import CONVERGED, UNFINISHED, Verdict
from hpchomog.inverse.newton import GaussNewton, Newton
from hpchomog.inverse.objective import Objective, observation_weights, sampling_errors
from hpchomog.inverse.outcome import ENDS, Visit
from hpchomog.inverse.problem import InverseProblem, Prediction, predict, stand_in
from hpchomog.model.medium import Medium

# Tolerances are on the next step, in the logarithms of the parameters.
SCOUT_TOLERANCE = 0.1
SCOUT_ITERATIONS = 15
FIXED_SAMPLE_TOLERANCE = 1e-4  # leaves an error of about 1e-8, the solver's own
LONGEST_LAST_STEP = 0.05  # a longer one is that of a misfit that cannot vanish, and is not taken unchecked
NEARLY_AT_REST = 0.05  # with a step this short, an unknown that rests on a bound will stay there
STALL_ALLOWANCE = 10  # the solver's error can stall a search within this factor of a tight tolerance
LONGEST_STALL = 0.2  # but it cannot explain a longer step than this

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


@dataclass(frozen=True)
class State:
    """A search after its last accepted point."""

    at: Prediction
    objective: Objective
    history: tuple[Visit, ...] = ()
    iterations: int = 0
    verdict: Verdict = UNFINISHED
    is_cut_short: bool = False  # whether the default effort has ended before the precision was reached

    @property
    def largest_error(self) -> float:
        """Of the logarithm of any unknown."""
        return float(self.objective.stderrs(self.at).max())

    def moved(self, at: Prediction, iterations: int = 1) -> "State":
        visit = Visit(at.x, float(self.objective.relative_misfit(at)), realizations(at.plan))
        return replace(self, at=at, history=(*self.history, visit), iterations=self.iterations + iterations)


class Optimum(NamedTuple):
    """Where the last stage has ended."""

    state: State
    x: Array  # the solution: one more step from the state
    rough: Plan  # cheap, and enough for a look at other parameters


@dataclass(frozen=True)
class Search:
    problem: InverseProblem
    simulator: Simulator
    optimiser: GaussNewton | Newton
    max_iterations: int
    on_progress: Callable[[State], None]  # hears of every accepted point

    def run(self, start: Array) -> Optimum:
        so_far: State | Array = start
        first = self.simulator.first_plan(self.problem.medium_at(start))
        if self.problem.nonlinear and any(sampling.estimator is not CHAIN for sampling in first):
            so_far = scouted = self._scout(start, first)
            first = self.simulator.first_plan(self.problem.medium_at(scouted.at.x))
            with contextlib.suppress(NoEstimate):  # the pilot was too small
                if optimum := self._by_shortcut(scouted, first):
                    return optimum

        longest = LONGEST_LAST_STEP
        if count := self.simulator.settings.realizations:
            state = self._on_fixed_sample(so_far, first, count)
        else:
            precision = self._precision(first)
            state = self._to_goal(so_far, first, precision, partial(self._goal, precision))
            longest = max(longest, self._tolerance(precision, state))
        step = self.optimiser.next_step(state.objective, state.at)
        x = state.at.x + step if np.abs(step).max() < longest else state.at.x
        return Optimum(state, x, self._stand_in(first, state.at.x) or first)

    # One stage

    def _stage(
        self, before: State | Array, plan: Plan, tolerance: float | Callable[[State], float], last_iteration: int
    ) -> State:
        """Go on from an earlier stage, or from a starting point, until the next step is shorter than `tolerance`."""
        state = self._first_state(before, plan)
        points = self.optimiser.points(state.objective, state.at)
        # Where the misfit can vanish, the Gauss-Newton step is the distance to the solution for either optimiser.
        judge = GaussNewton() if self.problem.is_square else self.optimiser
        while True:
            self.on_progress(state)
            step = float(np.abs(judge.next_step(state.objective, state.at)).max())
            short = tolerance(state) if callable(tolerance) else tolerance
            is_interrupted = step >= short and state.iterations >= last_iteration
            if step < short or is_interrupted or not (at := next(points, None)):
                return replace(state, verdict=self._verdict(state, step, short, is_interrupted))
            state = state.moved(at)

    def _first_state(self, before: State | Array, plan: Plan) -> State:
        problem = self.problem
        x = before.at.x if isinstance(before, State) else before
        limits = bounds(problem, x, plan)
        model = partial(predict, problem, self.simulator, plan=plan, order=self.optimiser.order)
        at = model(limits.clip(x))
        diagnosis.require_regular(problem, at)
        linear = np.array([name == problem.scale for name in problem.unknowns])
        objective = Objective(model, problem.target, observation_weights(problem, at), limits, linear)
        history, iterations = (before.history, before.iterations) if isinstance(before, State) else ((), 0)
        return State(at, objective, history, iterations).moved(at, iterations=0)

    def _verdict(self, state: State, step: float, tolerance: float, is_interrupted: bool) -> Verdict:
        """Gauss-Newton can go no further only at a minimum. The paper's F also flattens out far from the solution."""
        is_paper = isinstance(self.optimiser, Newton)
        at_rest = step < tolerance or not (is_interrupted or is_paper)
        is_held = state.objective.gauss_newton_step(state.at).held.any()
        advice = f"--method {GaussNewton.name}" if is_paper else ""
        if is_held and (at_rest or step < NEARLY_AT_REST):
            return diagnosis.unreachable(self.problem, state.objective, state.at)
        if is_interrupted:
            return diagnosis.out_of_iterations(state.iterations, advice)
        if step < max(tolerance, min(STALL_ALLOWANCE * tolerance, LONGEST_STALL)):
            return CONVERGED
        if not at_rest:
            return diagnosis.not_converged("no step lowers the misfit", advice)
        # A minimum at which the misfit remains.
        return diagnosis.unreachable(self.problem, state.objective, state.at) if self.problem.is_square else CONVERGED

    # The effort

    def _precision(self, plan: Plan) -> float:
        return self.simulator.precision(plan, self.problem.is_correlated, COSTLY_PRECISION)

    def _goal(self, precision: float, state: State) -> float:
        """For the largest error. Unless the user set the precision, it is looser where the intervals are wide."""
        errors = state.objective.stderrs(state.at)
        is_free = self.simulator.economizes and not self.simulator.settings.precision
        if not (is_free and self.problem.has_spreads and errors.any()):
            return precision
        shifts = sampling_errors(self.problem, state.at, np.random.default_rng(0)) @ state.objective.gain(state.at).T
        low, high = np.quantile(shifts, ENDS, axis=0)
        allowed = np.clip(UNNOTICED * (high - low) / 2, precision, ROUGHEST)
        return float(errors.max() / (errors / allowed).max())

    def _tolerance(self, precision: float, state: State) -> float:
        """On the last step, which is taken unchecked. If the misfit can vanish, it leaves about its square."""
        if not self.problem.is_square:
            return precision / 3
        if self.simulator.economizes:
            return min(math.sqrt(TOLERATED_SHARE * state.largest_error), ROUGHEST)
        return min(math.sqrt(NEGLIGIBLE_SHARE * precision), NEAR)

    def _on_fixed_sample(self, so_far: State | Array, first: Plan, count: int) -> State:
        plan = with_realizations(first, count)
        if plan != first:
            so_far = self._stage(so_far, first, NEAR, self.max_iterations)
        state = self._stage(so_far, plan, FIXED_SAMPLE_TOLERANCE, self.max_iterations)
        if not self._has_failed(state) and state.largest_error > UNDETERMINED:
            raise diagnosis.confounded(self.problem, state.at)
        return state

    def _to_goal(self, so_far: State | Array, first: Plan, precision: float, goal: Callable[[State], float]) -> State:
        """Fit on the `first` sample, and on larger ones until the largest error meets the goal."""
        plan = first
        while True:
            so_far = state = self._stage(so_far, plan, partial(self._tolerance, precision), self.max_iterations)
            if self._has_failed(state):
                return state
            error = state.largest_error
            allowed = goal(state)
            if error > UNDETERMINED:
                if plan != first:  # more realizations have not helped
                    raise diagnosis.confounded(self.problem, state.at)
                error = UNDETERMINED_GROWTH * allowed
            if error <= allowed or self.simulator.is_spent(plan):
                return replace(state, is_cut_short=error > allowed)
            plan = self.simulator.grown(plan, error, allowed)

    def _has_failed(self, state: State) -> bool:
        """Whether more realizations are of no use. A failure that noise alone may have caused is not yet final."""
        within_noise = np.all(np.abs(state.at.values - self.problem.target) < NOISE_LEVEL * state.at.stderrs)
        return state.iterations >= self.max_iterations or not (state.verdict.converged or within_noise)

    # The scouts and the stand-in

    def _scout(self, start: Array, first: Plan) -> State:
        last_iteration = min(SCOUT_ITERATIONS, self.max_iterations // 2)
        few = tuple(map(_thinned, self._stand_in(first, start) or first))
        state = self._stage(start, few, SCOUT_TOLERANCE, last_iteration)
        if small := self._stand_in(first, state.at.x):
            with contextlib.suppress(NoEstimate):  # the large lattice may still give one
                return self._stage(state, small, NEAR, last_iteration)
        return state

    def _stand_in(self, first: Plan, x: Array) -> Plan | None:
        """A plan on a small lattice, if that saves time and can be trusted. Closed channels make one too different."""
        medium = self.problem.medium_at(x)
        lattice = first[0].lattice
        small = stand_in(lattice, SIDE)
        is_alike = medium.is_smooth and not self.problem.is_correlated and not self.simulator.settings.solving.split
        saves_time = self.simulator.economizes and lattice.sites >= WORTHWHILE * small.sites
        return (self.simulator.first_sampling(small, medium),) if len(first) == 1 and is_alike and saves_time else None

    # The shortcut

    def _by_shortcut(self, scouted: State, first: Plan) -> Optimum | None:
        """None if it is not needed, or does not lead to a solution. Only the whole sample may say why.

        Only `coupled` needs solves for a Jacobian, and only a misfit that can vanish has a root.
        """
        has_root = self.problem.is_square and isinstance(self.optimiser, GaussNewton)
        if not (self.simulator.economizes and has_root and all(each.estimator is COUPLED for each in first)):
            return None
        precision = self._precision(first)
        goal = partial(self._goal, precision)
        few = tuple(_pilot_sampling(sampling, self.problem.medium_at(scouted.at.x)) for sampling in first)
        pilot = self._to_goal(scouted, few, precision, lambda state: math.sqrt(PILOT_SHARE * goal(state)))
        is_enough = few == first and pilot.largest_error <= goal(pilot)
        if is_enough or not pilot.verdict.converged or pilot.iterations >= self.max_iterations:
            return None
        if not (state := self.correct_pilot(pilot, first, goal)):
            return None
        x = state.at.x + state.objective.gauss_newton_step(state.at).change
        return Optimum(state, x, self._stand_in(few, state.at.x) or few)

    def correct_pilot(self, pilot: State, first: Plan, goal: Callable[[State], float]) -> State | None:
        """The state from which the last step is taken. None if that step cannot be trusted."""
        objective = pilot.objective
        x = pilot.at.x + objective.gauss_newton_step(pilot.at).change
        plan = max(first, pilot.at.plan, key=realizations)
        while True:
            at = predict(self.problem, self.simulator, x, plan, order=0)
            at = replace(at, logs=[jet.change() + value for jet, value in zip(pilot.at.logs, at.values, strict=True)])
            step = objective.gauss_newton_step(at).change
            if objective.bounds.resting(x + step).any():
                return None
            allowed = goal(pilot.moved(at))
            doubt = np.diag(_step_errors(pilot, at, step) ** 2)
            if objective.stderrs(replace(at, covariance=doubt)).max() > MOST_STEP_ERROR * allowed:
                return None
            state = pilot.moved(replace(at, covariance=at.covariance + doubt))
            self.on_progress(state)
            if state.largest_error <= allowed or self.simulator.is_spent(plan):
                return replace(state, is_cut_short=state.largest_error > allowed)
            plan = self.simulator.grown(plan, state.largest_error, allowed)


def _thinned(sampling: Sampling) -> Sampling:
    """A quarter of the first batch, with the random node alone, which cannot give a negative variance."""
    return replace(sampling, nodes=0, realizations=min(sampling.realizations, max(3, sampling.realizations // 4)))


def _pilot_sampling(first: Sampling, medium: Medium) -> Sampling:
    """Fewer realizations than give a trusted error bar, where each averages over many edges."""
    if not medium.is_smooth:
        return first
    count = max(COUPLED.fewest_realizations, PILOT_PATCHES / medium.patches(first.lattice))
    return first.with_realizations(min(count, first.realizations))


def _step_errors(pilot: State, at: Prediction, step: Array) -> Array:
    """Of each observation. A slope is as noisy as the pilot's values are, and belongs to another point."""
    curved = ~pilot.objective.linear
    noise = at.stderrs * math.sqrt(realizations(at.plan) / realizations(pilot.at.plan))
    distance = np.abs(curved * (at.x + step / 2 - pilot.at.x)).max()
    return (noise + CURVATURE * distance) * (np.abs(at.jacobian) @ np.abs(curved * step))
