"""The source paper's estimator: the mean and variance (divisor M) of K over M realizations.

It serves every medium. The relative error of the variance is about √(2/M), however large the lattice.
"""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.base import Estimator, batch_for_contrast
from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.statistic import Estimates, average, relative_to_square
from hpchomog.estimators.task import Task
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.transport import FLOW, Transport

FIRST_BATCH = 64  # the error of a variance needs a fourth moment


class Sample(Estimator):
    name = "sample"

    def quantities(self, transports: tuple[Transport, ...]) -> list[str]:
        return [f"K{power}" for power in transports]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        return self.solve(realizer, realizer.fields.gaussian(members))

    def solve(self, realizer: Realizer, g: Jet) -> dict[str, Array]:
        conductances = realizer.fields.conductances
        return {f"K{power}": realizer.solve(conductances(power, g)) for power in realizer.task.transports}

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Estimates:
        return estimates_of(task, columns)

    def first_batch(self, lattice: Lattice, medium: Medium) -> int:
        return batch_for_contrast(lattice, medium, FIRST_BATCH)


def estimates_of(task: Task, columns: dict[str, Jet], weights: Array | None = None) -> Estimates:
    """The moments of the realizations. Their `weights` have the mean 1."""
    samples = {power: columns[f"K{power}"] for power in task.transports}
    means = {power: average(k, weights) for power, k in samples.items()}
    deviations = {power: k - means[power].jet for power, k in samples.items()}
    count = samples[FLOW].value.size

    relative_variance = relative_to_square(average(deviations[FLOW] * deviations[FLOW], weights), means[FLOW])
    second_order_error = relative_variance.value * math.sqrt(2 / (count * (count - 1)))
    relative_variance.errors[-1] = second_order_error

    covariances = {
        (p, q): float(np.average(deviations[p].value * deviations[q].value, weights=weights))
        for p in samples
        for q in samples
    }
    return Estimates(means, relative_variance, covariances, samples, freedom=count - 1, weights=weights)


SAMPLE = Sample()
