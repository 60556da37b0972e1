"""How much is computed for each set of samples, and how that grows until a precision is met."""

import dataclasses
import math
from dataclasses import dataclass

from hpchomog.errors import InputError
from hpchomog.estimators.base import Estimator
from hpchomog.model.lattice import Lattice

MOST_REALIZATIONS = 50_000_000  # rank 0 keeps a row for each
MARGIN = 1.1  # over the realizations that seem to be needed, so that one more try is rare
LEAST_GROWTH = 1.2
MOST_GROWTH = 12  # an error from few realizations is too rough to go further on


@dataclass(frozen=True)
class Sampling:
    """How one set of samples is simulated."""

    lattice: Lattice
    estimator: Estimator
    nodes: int
    realizations: int

    def with_realizations(self, count: float) -> "Sampling":
        return dataclasses.replace(self, realizations=math.ceil(count))


Plan = tuple[Sampling, ...]  # one for each set of samples


def realizations(plan: Plan) -> int:
    return max(sampling.realizations for sampling in plan)


def with_realizations(plan: Plan, count: int) -> Plan:
    return tuple(sampling.with_realizations(count) for sampling in plan)


def grown(plan: Plan, error: float, target: float) -> Plan:
    """The plan for the next try at the relative error `target`, given the `error` that this one left."""
    growth = (error / target) ** 2
    needed = growth * realizations(plan)
    if needed > MOST_REALIZATIONS:
        raise InputError(
            f"a precision of {target:g} would take about {needed:.1g} realizations; give a larger --precision"
        )
    growth = min(max(MARGIN * growth, LEAST_GROWTH), MOST_GROWTH)
    return tuple(sampling.with_realizations(sampling.realizations * growth) for sampling in plan)
