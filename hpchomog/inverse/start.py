"""Where a fit starts. Unknowns that were given no start take theirs from formulas for weak contrast."""

import math
from functools import partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.inverse.bounds import bounds, crossing
from hpchomog.inverse.problem import Observation, Problem
from hpchomog.model.laws.properties import contrast, median
from hpchomog.model.medium import CORRELATION
from hpchomog.model.transport import FLOW

FIRST_CORRELATION = 1.0  # spacings; also the shortest that a start is given, since the formula is flat below it
HIGHEST_FIRST_CONTRAST = 4  # beyond this the formula means nothing, and solves are slow


def starting_point(problem: Problem) -> Array:
    medium = problem.model.medium
    given = medium.parameters | {CORRELATION: medium.correlation or FIRST_CORRELATION}
    x = np.log([given[name] for name in problem.unknowns])
    low, high = bounds(problem, x)
    x = np.clip(x, low, high)

    lengths = [name for name in problem.unstarted if name in medium.law.lengths]
    widths = [name for name in problem.unstarted if name not in lengths]
    if spread := next((each for each in problem.observations if each.observable.name == "relvar"), None):
        for name in [CORRELATION] if CORRELATION in widths else widths:
            i = problem.unknowns.index(name)
            lowest = max(low[i], math.log(FIRST_CORRELATION)) if name == CORRELATION else low[i]
            x[i] = crossing(partial(_excess_contrast, problem, spread, x, name), lowest, high[i])
    if level := next((each for each in problem.observations if each.observable.is_permeability), None):
        for name in lengths:
            i = problem.unknowns.index(name)
            x[i] = crossing(partial(_excess_radius, problem, level, x, name), low[i], high[i])
    return x


def _excess_contrast(problem: Problem, spread: Observation, x: Array, name: str, log_value: float) -> float:
    """At weak contrast, the relative variance is Var(ln a) over the number of independent patches."""
    medium = problem.varied(x, name, log_value)
    needed = math.sqrt(spread.value * medium.patches(spread.measurements.lattice))
    if name != CORRELATION:
        needed = min(needed, HIGHEST_FIRST_CONTRAST)
    return contrast(medium.law) - needed


def _excess_radius(problem: Problem, level: Observation, x: Array, name: str, log_value: float) -> float:
    """K is near the median of a. The difference is taken in logarithms."""
    needed = (level.value / FLOW.factor(problem.model.spacing)) ** (1 / FLOW)
    return math.log(median(problem.varied(x, name, log_value).law) / needed)
