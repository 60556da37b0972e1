"""The search for the parameters, in stages of growing effort.

A few realizations find the neighbourhood, a first batch measures the noise, and the last stages have as many as the
precision needs.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.chain import CHAIN
from hpchomog.inverse.identifiability import confounded
from hpchomog.inverse.stage import Fitting, State, run_stage
from hpchomog.simulation.sampling import Plan, Sampling, grown, with_realizations

# Tolerances are on the next step, in the logarithms of the parameters.
SCOUT_TOLERANCE = 0.1
SCOUT_ITERATIONS = 15
PILOT_TOLERANCE = 0.02  # near enough to measure the noise at the solution
FIXED_SAMPLE_TOLERANCE = 1e-4  # leaves an error of about 1e-8, the solver's own
NEGLIGIBLE_SHARE = 0.02  # of the precision: the error that the last step may leave
COSTLY_PRECISION = 0.02
NOISE_LEVEL = 3  # standard errors; a smaller misfit may be noise alone
UNDETERMINED = 1  # a standard error in the logarithm of an unknown
UNDETERMINED_GROWTH = 3  # as if the error were this many times the precision


class Searched(NamedTuple):
    state: State
    pilot: Plan  # the first batch near the solution: enough for a rough look at other parameters


def search(fitting: Fitting, start: Array) -> Searched:
    problem = fitting.problem
    simulator = fitting.simulator
    so_far: State | Array = start

    pilot = simulator.first_plan(problem.medium_at(start))
    if problem.nonlinear and any(sampling.estimator is not CHAIN for sampling in pilot):
        last_iteration = min(SCOUT_ITERATIONS, fitting.max_iterations // 2)
        so_far = run_stage(fitting, start, tuple(map(_scout, pilot)), SCOUT_TOLERANCE, last_iteration)
        pilot = simulator.first_plan(problem.medium_at(so_far.at.x))

    if count := simulator.settings.realizations:
        return Searched(_on_fixed_sample(fitting, so_far, pilot, count), pilot)
    return Searched(_to_precision(fitting, so_far, pilot), pilot)


def _scout(sampling: Sampling) -> Sampling:
    """A quarter of the first batch, with the random node alone, which cannot give a negative variance."""
    count = min(sampling.realizations, max(3, sampling.realizations // 4))
    return dataclasses.replace(sampling, nodes=0, realizations=count)


def _on_fixed_sample(fitting: Fitting, so_far: State | Array, pilot: Plan, count: int) -> State:
    plan = with_realizations(pilot, count)
    if plan != pilot:
        so_far = run_stage(fitting, so_far, pilot, PILOT_TOLERANCE, fitting.max_iterations)
    state = run_stage(fitting, so_far, plan, FIXED_SAMPLE_TOLERANCE, fitting.max_iterations)
    if not _has_failed(fitting, state) and _largest_error(state) > UNDETERMINED:
        raise confounded(fitting.problem, state.at)
    return state


def _to_precision(fitting: Fitting, so_far: State | Array, pilot: Plan) -> State:
    precision = fitting.simulator.precision(pilot, fitting.problem.is_correlated, COSTLY_PRECISION)
    tolerance = _tolerance(fitting, precision)
    plan = pilot
    while True:
        so_far = state = run_stage(fitting, so_far, plan, tolerance, fitting.max_iterations)
        if _has_failed(fitting, state):
            return state
        error = _largest_error(state)
        if error > UNDETERMINED:
            if plan != pilot:  # more realizations have not helped
                raise confounded(fitting.problem, state.at)
            error = UNDETERMINED_GROWTH * precision
        if error <= precision:
            return state
        plan = grown(plan, error, precision)


def _tolerance(fitting: Fitting, precision: float) -> float:
    """The last step is taken unchecked. If the misfit can vanish, it leaves an error of about its square."""
    if fitting.problem.is_square:
        return min(math.sqrt(NEGLIGIBLE_SHARE * precision), PILOT_TOLERANCE)
    return precision / 3


def _has_failed(fitting: Fitting, state: State) -> bool:
    """Whether more realizations are of no use. A failure that noise alone may have caused is not yet final."""
    if state.iterations >= fitting.max_iterations:
        return True
    within_noise = np.all(np.abs(state.at.values - fitting.problem.target) < NOISE_LEVEL * state.at.stderrs)
    return not (state.verdict.converged or within_noise)


def _largest_error(state: State) -> float:
    return float(state.objective.stderrs(state.at).max())
