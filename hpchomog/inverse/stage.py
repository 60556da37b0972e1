"""One stage of a fit: an optimiser on a fixed sample, where the misfit is a smooth function of the unknowns."""

import dataclasses
import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.sample import CHAIN
from hpchomog.estimators.sampling import Plan, realizations
from hpchomog.estimators.simulator import Simulator
from hpchomog.inverse import diagnosis
from hpchomog.inverse.bounds import bounds
from hpchomog.inverse.diagnosis import CONVERGED, UNFINISHED, Stop, Verdict, require_regular
from hpchomog.inverse.gauss_newton import GaussNewton
from hpchomog.inverse.objective import Objective, observation_weights
from hpchomog.inverse.problem import InverseProblem, Prediction, predict

NEARLY_AT_REST = 0.05  # with a step this short, an unknown that rests on a bound will stay there
STALL_ALLOWANCE = 10  # the solver's error can stall a search within this factor of a tight tolerance
LONGEST_STALL = 0.2  # but it cannot explain a longer step than this


class Optimiser(Protocol):
    name: str
    order: int  # of the derivatives that it needs
    stalls_at_minimum: bool  # whether it can go no further only at a minimum of the misfit

    def points(self, objective: Objective, at: Prediction) -> Iterator[Prediction]:
        """The points that it accepts after `at`. The caller says when one is close enough."""

    def next_step(self, objective: Objective, at: Prediction) -> Array:
        """The whole step that it would try from `at`."""


@dataclass(frozen=True)
class Fitting:
    """What stays the same throughout a fit."""

    problem: InverseProblem
    simulator: Simulator
    optimiser: Optimiser
    max_iterations: int
    on_progress: Callable[["State"], None]  # hears of every accepted point


class Visit(NamedTuple):
    """A point that the optimiser accepted."""

    x: Array
    objective: float
    realizations: int


@dataclass(frozen=True)
class State:
    """A fit after its last accepted point."""

    at: Prediction
    objective: Objective
    plan: Plan
    history: tuple[Visit, ...]
    iterations: int
    verdict: Verdict = UNFINISHED
    is_cut_short: bool = False  # whether the default effort has ended before the precision was reached

    @property
    def largest_error(self) -> float:
        """Of the logarithm of any unknown."""
        return float(self.objective.stderrs(self.at).max())


class Optimum(NamedTuple):
    """Where the last stage has ended."""

    state: State
    x: Array  # the solution: one more step from the state
    rough_model: Callable[[Array], Prediction]  # cheap, and enough for a look at other parameters


class Ending(enum.Enum):
    SHORT_STEP = enum.auto()
    AT_MINIMUM = enum.auto()
    STALLED = enum.auto()
    OUT_OF_ITERATIONS = enum.auto()


Tolerance = float | Callable[[State], float]  # on the next step


def run_stage(fitting: Fitting, before: State | Array, plan: Plan, tolerance: Tolerance, last_iteration: int) -> State:
    """Go on from an earlier stage, or from a starting point, until the next step is shorter than `tolerance`."""
    state = _first_state(fitting, before, plan)
    points = fitting.optimiser.points(state.objective, state.at)
    while True:
        fitting.on_progress(state)
        step_size = _step_size(fitting, state)
        short = tolerance(state) if callable(tolerance) else tolerance
        if step_size < short:
            ending = Ending.SHORT_STEP
        elif state.iterations >= last_iteration:
            ending = Ending.OUT_OF_ITERATIONS
        elif at := next(points, None):
            history = (*state.history, visit(state.objective, at, plan))
            state = dataclasses.replace(state, at=at, history=history, iterations=state.iterations + 1)
            continue
        else:
            ending = Ending.AT_MINIMUM if fitting.optimiser.stalls_at_minimum else Ending.STALLED
        return dataclasses.replace(state, verdict=_verdict(fitting, state, ending, step_size, short))


def _first_state(fitting: Fitting, before: State | Array, plan: Plan) -> State:
    problem = fitting.problem
    x = before.at.x if isinstance(before, State) else before
    limits = bounds(problem, x, for_chain=any(sampling.estimator is CHAIN for sampling in plan))
    model = partial(predict, problem, fitting.simulator, plan=plan, order=fitting.optimiser.order)
    at = model(limits.clip(x))
    require_regular(problem, at)

    linear = np.array([name == problem.scale for name in problem.unknowns])
    objective = Objective(model, problem.target, observation_weights(problem, at), limits, linear)
    first = visit(objective, at, plan)
    if isinstance(before, State):
        return State(at, objective, plan, (*before.history, first), before.iterations)
    return State(at, objective, plan, (first,), iterations=0)


def visit(objective: Objective, at: Prediction, plan: Plan) -> Visit:
    return Visit(at.x, float(objective.relative_misfit(at)), realizations(plan))


def _step_size(fitting: Fitting, state: State) -> float:
    """Where the misfit can vanish, the Gauss-Newton step is the distance to the solution for either optimiser."""
    optimiser = GaussNewton() if fitting.problem.is_square else fitting.optimiser
    return float(np.abs(optimiser.next_step(state.objective, state.at)).max())


def _verdict(fitting: Fitting, state: State, ending: Ending, step_size: float, tolerance: float) -> Verdict:
    held = state.objective.gauss_newton_step(state.at).held
    unreachable = partial(diagnosis.unreachable, fitting.problem, state.objective, state.at, state.plan, held)
    at_rest = ending in (Ending.SHORT_STEP, Ending.AT_MINIMUM)

    if held.any() and (at_rest or step_size < NEARLY_AT_REST):
        return unreachable()
    if ending is Ending.OUT_OF_ITERATIONS:
        return _not_converged(fitting, f"{state.iterations} iterations were not enough")
    if step_size < max(tolerance, min(STALL_ALLOWANCE * tolerance, LONGEST_STALL)):
        return CONVERGED
    if ending is Ending.STALLED:
        return _not_converged(fitting, "no step lowers the misfit")
    return unreachable() if fitting.problem.is_square else CONVERGED  # a minimum at which the misfit remains


def _not_converged(fitting: Fitting, cause: str) -> Verdict:
    is_default = fitting.optimiser.name == GaussNewton.name
    advice = f"--max-iterations {2 * fitting.max_iterations}" if is_default else f"--method {GaussNewton.name}"
    return Verdict(Stop.NOT_CONVERGED, f"{cause}; try another start, or {advice}")
