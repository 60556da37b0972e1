"""The source paper's estimator: the mean and variance (divisor M) of K over M realizations.

It serves every medium. The relative error of the variance is about √(2/M), however large the lattice.
"""

import math

from numpy import ndarray as Array

from hpchomog.estimators.base import Estimator, batch_for_contrast
from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.statistic import Estimates, average, relative_to_square
from hpchomog.estimators.task import Task
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.transport import FLOW

FIRST_BATCH = 64  # the error of a variance needs a fourth moment


class Sample(Estimator):
    name = "sample"

    def quantities(self, task: Task) -> list[str]:
        return [f"K{power}" for power in task.transports]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        fields = realizer.fields
        g = fields.gaussian(members)
        return {f"K{power}": realizer.solve(fields.conductances(power, g)) for power in realizer.task.transports}

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Estimates:
        samples = {power: columns[f"K{power}"] for power in task.transports}
        means = {power: average(k) for power, k in samples.items()}
        deviations = {power: k - means[power].jet for power, k in samples.items()}
        count = samples[FLOW].value.size

        relative_variance = relative_to_square(average(deviations[FLOW] * deviations[FLOW]), means[FLOW])
        second_order_error = relative_variance.value * math.sqrt(2 / (count * (count - 1)))
        relative_variance.errors[-1] = second_order_error

        covariances = {
            (p, q): float(deviations[p].value @ deviations[q].value) / count for p in samples for q in samples
        }
        return Estimates(means, relative_variance, covariances, samples, freedom=count - 1)

    def first_batch(self, lattice: Lattice, medium: Medium) -> int:
        return batch_for_contrast(lattice, medium, FIRST_BATCH)


SAMPLE = Sample()
