"""Where a fit starts. Unknowns that were given no start take theirs from formulas for weak contrast."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.inverse.bounds import bounds, crossing
from hpchomog.inverse.problem import Observation, Problem
from hpchomog.model.laws.properties import contrast, median
from hpchomog.model.medium import CORRELATION, CORRELATIONS, Medium
from hpchomog.model.transport import FLOW
from hpchomog.observables.base import Observable

FIRST_CORRELATION = 1.0  # spacings; also the shortest that a start is given, since the formula is flat below it
HIGHEST_FIRST_CONTRAST = 4  # beyond this the formula means nothing, and solves are slow
HIGHEST_FIRST_RELVAR = 2  # beyond this it gives far too long a correlation, where a few realizations mislead the search


def starting_point(problem: Problem) -> Array:
    medium = problem.model.medium
    x = np.log([medium.parameters[name] or FIRST_CORRELATION for name in problem.unknowns])  # no other can be 0
    low, high = bounds(problem, x)
    x = np.clip(x, low, high)

    lengths = [name for name in problem.unstarted if _is_length(medium, name)]
    correlations = [name for name in problem.unstarted if name in CORRELATIONS]
    widths = [name for name in problem.unstarted if name not in lengths]
    for name in correlations[:1] or widths:
        if spread := _observation_for(problem, name, lambda observable: observable.name == "relvar"):
            i = problem.unknowns.index(name)
            lowest = max(low[i], math.log(FIRST_CORRELATION)) if correlations else low[i]
            together = correlations or [name]
            found = crossing(partial(_excess_contrast, problem, spread, x, together), lowest, high[i])
            x[[problem.unknowns.index(each) for each in together]] = found
    for name in lengths:
        if level := _observation_for(problem, name, lambda observable: observable.is_permeability):
            i = problem.unknowns.index(name)
            x[i] = crossing(partial(_excess_median, problem, level, x, name), low[i], high[i])
    return x


def _is_length(medium: Medium, name: str) -> bool:
    plain, axis = medium.locate(name)
    return plain in medium.law_along(axis).lengths


def _observation_for(problem: Problem, name: str, suits: Callable[[Observable], bool]) -> Observation | None:
    """The first that suits, and if possible one along the parameter's own axis."""
    _, axis = problem.model.medium.locate(name)
    suitable = [each for each in problem.observations if suits(each.observable)]
    return min(suitable, key=lambda each: each.measurements.lattice.axis != axis, default=None)


def _excess_contrast(problem: Problem, spread: Observation, x: Array, names: list[str], log_value: float) -> float:
    """At weak contrast, the relative variance is Var(ln a) over the number of independent patches."""
    medium = problem.medium_at(x).with_parameters(dict.fromkeys(names, math.exp(log_value)))
    plain, axis = medium.locate(names[0])
    patches = medium.patches(spread.measurements.lattice)
    if plain == CORRELATION:
        needed = math.sqrt(min(spread.value, HIGHEST_FIRST_RELVAR) * patches)
    else:
        needed = min(math.sqrt(spread.value * patches), HIGHEST_FIRST_CONTRAST)
    return contrast(medium.law_along(axis), medium.quantity.exponent()) - needed


def _excess_median(problem: Problem, level: Observation, x: Array, name: str, log_value: float) -> float:
    """K is near the median of a. The difference is taken in logarithms."""
    medium = problem.varied(x, name, log_value)
    _, axis = medium.locate(name)
    needed = (level.value / medium.geometry.factor(FLOW, problem.model.spacing)) ** (1 / medium.quantity.exponent())
    return math.log(median(medium.law_along(axis)) / needed)
