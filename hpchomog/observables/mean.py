"""The arithmetic mean of the samples' permeabilities."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hpchomog.observables.base import Observable

if TYPE_CHECKING:
    from numpy import ndarray as Array

    from hpchomog.estimators.statistic import Statistic
    from hpchomog.observables.simulated import SimulatedSamples


class Mean(Observable):
    name = "mean"
    label = "mean permeability"
    fitted_by_default = True

    def measure(self, values: Array) -> Array:
        return values.mean(axis=-1)

    def predict(self, samples: SimulatedSamples) -> Statistic:
        return samples.mean()
