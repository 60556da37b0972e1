"""Where a fit may go, and where it starts.

An unknown that was given no start takes one from the formulas of weak contrast: K is the median of a, and the relative
variance is Var(ln a) over the number of independent patches.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.observables import Observable
from hpchomog.estimators.sample import CHAIN, FINITE_VARIANCE
from hpchomog.estimators.sampling import Plan
from hpchomog.inverse.problem import InverseProblem, Observation
from hpchomog.model.law_properties import contrast, median, scale_parameter, width_parameter
from hpchomog.model.laws import FAMILIES, Law
from hpchomog.model.medium import (
    COORDINATION,
    CORRELATION,
    CORRELATIONS,
    SHORTEST_CORRELATION,
    Medium,
    coordination_range,
)
from hpchomog.model.transport import FLOW

ANY_SCALE = (1e-50, 1e50)  # its fourth power stays within a double
CHAIN_MARGIN = 1e-3  # keeps the chain estimator clear of the tail index at which it fails
LARGE_TAIL_INDEX = 1e3  # stands for infinity
BISECTIONS = 30  # leave a billionth of the range
ON_BOUND = 1e-9  # an unknown that is nearer to a bound rests on it

FIRST_CORRELATION = 1.0  # spacings; also the shortest that a start is given, since the formula is flat below it
HIGHEST_FIRST_CONTRAST = 4  # beyond this the formula means nothing, and solves are slow
HIGHEST_FIRST_RELVAR = 2  # beyond this it gives far too long a correlation, where a few realizations mislead the search


class Bounds(NamedTuple):
    """In logarithms."""

    low: Array
    high: Array

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.low, self.high)

    def resting(self, x: Array) -> Array:
        """−1 for an unknown on its lower bound, 1 for one on its upper, and otherwise 0."""
        return 1 * (x > self.high - ON_BOUND) - (x < self.low + ON_BOUND)

    def first(self, count: int) -> "Bounds":
        return Bounds(self.low[:count], self.high[:count])


def bounds(problem: InverseProblem, x: Array, plan: Plan = ()) -> Bounds:
    """A `plan` with the chain estimator also needs 1/a to have a variance."""
    has_chain = any(sampling.estimator is CHAIN for sampling in plan)
    ends = []
    for name in problem.unknowns:
        low, high = np.log(_range(problem, name))
        if has_chain and name != problem.scale:
            low, high = _with_finite_variance(problem, x, name, low, high)
        ends.append((low, high))
    return Bounds(*np.transpose(ends))


def starting_point(problem: InverseProblem) -> Array:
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


def crossing(f: Callable[[float], float], low: float, high: float, bisections: int = BISECTIONS) -> float:
    """Just above zero where a monotone f changes sign, or else the end that comes nearest.

    By bisection, since importing SciPy's root finders takes longer than most small fits do.
    """
    at_low = f(low)
    at_high = f(high)
    if (at_low > 0) == (at_high > 0):
        return low if abs(at_low) <= abs(at_high) else high
    negative, positive = (low, high) if at_high > 0 else (high, low)
    for _ in range(bisections):
        middle = (negative + positive) / 2
        if f(middle) > 0:
            positive = middle
        else:
            negative = middle
    return positive


def with_contrast(law: Law, wanted: float, power: float = FLOW, slack: float = 0) -> Law:
    """The law with the width that comes nearest to this contrast of the `power` of its quantity.

    The logarithm of the width may leave the range of a fit by the `slack`.
    """
    width = str(width_parameter(law))

    def resized(log_width: float) -> Law:
        return law.with_parameters(**{width: math.exp(log_width)})

    low, high = np.log(_width_range(law, width, FLOW / power))
    return resized(crossing(lambda log_width: contrast(resized(log_width), power) - wanted, low - slack, high + slack))


def _range(problem: InverseProblem, name: str) -> tuple[float, float]:
    medium = problem.model.medium
    plain, axis = medium.locate(name)
    if plain == CORRELATION:
        longest_side = max(max(measurements.lattice.shape) for measurements in problem.sets)
        return SHORTEST_CORRELATION, max(1.0, longest_side / 2)
    if name == COORDINATION:
        return coordination_range([measurements.lattice.dim for measurements in problem.sets])
    law = medium.law_along(axis)
    if plain == scale_parameter(law):
        return ANY_SCALE
    if plain in law.bounds and type(law) in FAMILIES:
        return _width_range(law, plain, FLOW / medium.quantity.exponent())
    unknowns_of_law = [each for each in law.parameters if medium.name_along(each, axis) in problem.unknowns]
    return law.search_range(plain, unknowns_of_law)


def _width_range(law: Law, name: str, factor: float) -> tuple[float, float]:
    """A family's bounds suit radii. A law of conductances has to be `factor` times as wide for the same contrast."""
    low, high = law.bounds[name]
    at_low, at_high = (contrast(law.with_parameters(**{name: end})) for end in (low, high))
    return (low / factor, high) if at_low > at_high else (low, high * factor)


def _with_finite_variance(problem: InverseProblem, x: Array, name: str, low: float, high: float) -> tuple[float, float]:
    def spare(log_value: float) -> float:
        index = min(problem.varied(x, name, log_value).tail_index(0), LARGE_TAIL_INDEX)
        return index - (FINITE_VARIANCE + CHAIN_MARGIN)

    if spare(low) <= 0 < spare(high):
        return crossing(spare, low, high), high
    if spare(high) <= 0 < spare(low):
        return low, crossing(spare, low, high)
    return low, high


def _is_length(medium: Medium, name: str) -> bool:
    plain, axis = medium.locate(name)
    return plain in medium.law_along(axis).lengths


def _observation_for(problem: InverseProblem, name: str, suits: Callable[[Observable], bool]) -> Observation | None:
    """The first that suits, and if possible one along the parameter's own axis."""
    _, axis = problem.model.medium.locate(name)
    suitable = [each for each in problem.observations if suits(each.observable)]
    return min(suitable, key=lambda each: each.measurements.lattice.axis != axis, default=None)


def _excess_contrast(
    problem: InverseProblem, spread: Observation, x: Array, names: list[str], log_value: float
) -> float:
    """The law's contrast, less that which would give the measured spread."""
    medium = problem.medium_at(x).with_parameters(dict.fromkeys(names, math.exp(log_value)))
    plain, axis = medium.locate(names[0])
    patches = medium.patches(spread.measurements.lattice)
    if plain == CORRELATION:
        needed = math.sqrt(min(spread.value, HIGHEST_FIRST_RELVAR) * patches)
    else:
        needed = min(math.sqrt(spread.value * patches), HIGHEST_FIRST_CONTRAST)
    return contrast(medium.law_along(axis), medium.quantity.exponent()) - needed


def _excess_median(problem: InverseProblem, level: Observation, x: Array, name: str, log_value: float) -> float:
    """ln of the law's median, over that which would give the measured permeability."""
    medium = problem.varied(x, name, log_value)
    _, axis = medium.locate(name)
    needed = (level.value / medium.geometry.factor(FLOW, problem.model.spacing)) ** (1 / medium.quantity.exponent())
    return math.log(median(medium.law_along(axis)) / needed)
