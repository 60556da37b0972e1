"""Where a fit may go."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.chain import FINITE_VARIANCE
from hpchomog.inverse.problem import Problem
from hpchomog.model.closure import COORDINATION, coordination_range
from hpchomog.model.laws import FAMILIES
from hpchomog.model.laws.base import Law
from hpchomog.model.laws.properties import contrast, scale_parameter
from hpchomog.model.medium import CORRELATION, SHORTEST_CORRELATION
from hpchomog.model.transport import FLOW

ANY_SCALE = (1e-50, 1e50)  # its fourth power stays within a double
CHAIN_MARGIN = 1e-3  # keeps the chain estimator clear of the tail index at which it fails
LARGE_TAIL_INDEX = 1e3  # stands for infinity
BISECTIONS = 30  # leave a billionth of the range


class Bounds(NamedTuple):
    """In logarithms."""

    low: Array
    high: Array

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.low, self.high)


def bounds(problem: Problem, x: Array, for_chain: bool = False) -> Bounds:
    """The chain estimator also needs 1/a to have a variance."""
    ends = []
    for name in problem.unknowns:
        low, high = np.log(_range(problem, name))
        if for_chain and name != problem.scale:
            low, high = _with_finite_variance(problem, x, name, low, high)
        ends.append((low, high))
    return Bounds(*np.transpose(ends))


def crossing(f: Callable[[float], float], low: float, high: float) -> float:
    """Just above zero where a monotone f changes sign, or else the end that comes nearest.

    By bisection, since importing SciPy's root finders takes longer than most small fits do.
    """
    at_low = f(low)
    at_high = f(high)
    if (at_low > 0) == (at_high > 0):
        return low if abs(at_low) <= abs(at_high) else high
    negative, positive = (low, high) if at_high > 0 else (high, low)
    for _ in range(BISECTIONS):
        middle = (negative + positive) / 2
        if f(middle) > 0:
            positive = middle
        else:
            negative = middle
    return positive


def _range(problem: Problem, name: str) -> tuple[float, float]:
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
    return law.search_range(
        plain, [each for each in law.parameters if medium.name_along(each, axis) in problem.unknowns]
    )


def _width_range(law: Law, name: str, factor: float) -> tuple[float, float]:
    """A family's bounds suit radii. A law of conductances has to be `factor` times as wide for the same contrast."""
    low, high = law.bounds[name]
    if factor == 1:
        return low, high
    at_low, at_high = (contrast(law.with_parameters(**{name: end})) for end in (low, high))
    return (low / factor, high) if at_low > at_high else (low, high * factor)


def _with_finite_variance(problem: Problem, x: Array, name: str, low: float, high: float) -> tuple[float, float]:
    def spare(log_value: float) -> float:
        index = min(problem.varied(x, name, log_value).tail_index(0), LARGE_TAIL_INDEX)
        return index - (FINITE_VARIANCE + CHAIN_MARGIN)

    if spare(low) <= 0 < spare(high):
        return crossing(spare, low, high), high
    if spare(high) <= 0 < spare(low):
        return low, crossing(spare, low, high)
    return low, high
