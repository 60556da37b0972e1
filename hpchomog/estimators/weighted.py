"""`sample` with importance sampling, for correlated radii.

A lattice of few patches owes its rare large K, which rule the variance, to a high mean of g. That mean is set by one
standard normal number z. Here z is drawn higher and wider, and each realization is weighted by the ratio of the true
density of its z to the one that it was drawn from. The weights do not depend on the parameters.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.sample import Sample, estimates_of
from hpchomog.estimators.statistic import Estimates
from hpchomog.estimators.task import Task
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.response import Response

# The mean and standard deviation of z as drawn. No weight exceeds 1.9, which bounds the loss where z hardly matters.
SHIFT = 0.7
WIDTH = 1.3


class Weighted(Sample):
    name = "weighted"

    def quantities(self, responses: Sequence[Response]) -> list[str]:
        return [*super().quantities(responses), "weight"]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        white = realizer.fields.white(members)
        weights = _tilt(white[:, -1])
        measured = self.solve(realizer, realizer.fields.coloured(white))
        return measured | {"weight": realizer.as_columns(Jet.constant(weights, realizer.task.order))}

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Estimates:
        weights = columns["weight"].value
        return estimates_of(task, columns, weights / weights.mean())

    def refusal(self, lattice: Lattice, medium: Medium) -> str | None:
        return None if medium.correlation else "needs correlated radii; give --correlation"


def _tilt(shared: Array) -> Array:
    """Moves the mean of each realization's `shared` white noise. Returns their weights."""
    root = math.sqrt(shared[0].size)
    z = np.array([noise.sum() for noise in shared]) / root
    drawn = SHIFT + WIDTH * z
    shared += ((drawn - z) / root)[:, None, None]
    return WIDTH * np.exp((z * z - drawn * drawn) / 2)


WEIGHTED = Weighted()
