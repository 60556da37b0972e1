"""The formation factor F: the brine's electrical conductivity over that of the brine-filled rock.

It is the conductivity 1/F that averages from sample to sample, as the permeability does.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hpchomog.model.transport import CURRENT
from hpchomog.observables.base import Observable

if TYPE_CHECKING:
    from numpy import ndarray as Array

    from hpchomog.estimators.statistic import Statistic
    from hpchomog.observables.experiments import Experiments
    from hpchomog.observables.samples import Measurements, Scatter
    from hpchomog.observables.simulated import SimulatedSamples


class FormationFactor(Observable):
    name = "formation_factor"
    label = "formation factor"
    is_permeability = False
    transport = CURRENT
    fitted_by_default = True

    def measure(self, values: Array) -> Array:
        return 1 / values.mean(axis=-1)

    def predict(self, samples: SimulatedSamples) -> Statistic:
        return samples.mean(CURRENT).reciprocal()

    def sampling_error(self, measurements: Measurements, scatter: Scatter) -> float:
        conductivities = measurements.values.get(CURRENT)
        if conductivities is not None and conductivities.min() < conductivities.max():
            return float(conductivities.std(ddof=1) / conductivities.mean()) / math.sqrt(conductivities.size)
        return measurements.error_of_mean(scatter) * math.sqrt(scatter.conductivity_relvar / scatter.relvar)

    def draw_errors(self, experiments: Experiments) -> Array:
        """The mean conductivity errs with the mean permeability, as far as the two are correlated."""
        measurements = experiments.measurements
        scatter = experiments.scatter
        shared = scatter.correlation * experiments.errors_of(lambda values: values.mean(axis=-1))
        own = math.sqrt(1 - scatter.correlation**2) * experiments.independent_errors
        ratio = self.sampling_error(measurements, scatter) / measurements.error_of_mean(scatter)
        return -ratio * (shared + own)
