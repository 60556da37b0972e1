"""What a fit is given, and what it asks of the forward model.

The unknowns x are the logarithms of the parameters, and the model predicts the logarithms of the observations. In
these terms the problem is almost linear.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.observables import Measurements, Observable, observables
from hpchomog.estimators.quantiles import NoEstimate
from hpchomog.estimators.sampling import Plan
from hpchomog.estimators.simulator import Derivatives, Simulator
from hpchomog.estimators.statistic import Scatter, SimulatedSamples
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import CORRELATION, Medium
from hpchomog.model.rock import Model


class Observation(NamedTuple):
    """One number to be matched."""

    set_number: int
    measurements: Measurements
    observable: Observable

    @property
    def value(self) -> float:
        return self.measurements.measured[self.observable.name]


@dataclass(frozen=True)
class InverseProblem:
    sets: tuple[Measurements, ...]
    model: Model  # holds the fixed parameters, and the start of the others
    unknowns: tuple[str, ...]
    unstarted: tuple[str, ...] = ()  # unknowns that were given no start

    @cached_property
    def observations(self) -> list[Observation]:
        """Set by set. Every vector over the observations has this order."""
        return [
            Observation(number, measurements, observables()[name])
            for number, measurements in enumerate(self.sets)
            for name in measurements.fitted
        ]

    @cached_property
    def target(self) -> Array:
        return np.log([observation.value for observation in self.observations])

    @property
    def counts(self) -> list[int]:
        """Of each set's samples; 0 where that is not known."""
        return [measurements.count or 0 for measurements in self.sets]

    @cached_property
    def scale(self) -> str | None:
        """The parameter that only multiplies all radii. The predictions are linear in its logarithm."""
        return self.model.medium.scale

    @property
    def nonlinear(self) -> tuple[str, ...]:
        """The unknowns that need solves."""
        return tuple(name for name in self.unknowns if name != self.scale)

    @property
    def fits_all_scales(self) -> bool:
        """Whether the unknowns can multiply every law alike, as rock types need."""
        scales = self.model.medium.scales
        return bool(scales) and scales <= {*self.unknowns}

    @property
    def is_square(self) -> bool:
        """Whether there are just as many observations as unknowns, so that the misfit can vanish."""
        return len(self.observations) == len(self.unknowns)

    @property
    def has_spreads(self) -> bool:
        """Whether it is known how the samples of every set scatter. The model's own is far too little for real rock."""
        return all("relvar" in measurements.measured for measurements in self.sets)

    @property
    def is_correlated(self) -> bool:
        return bool(self.model.medium.correlation) or CORRELATION in self.unknowns

    def medium_at(self, x: Array) -> Medium:
        return self.model.medium.with_parameters(dict(zip(self.unknowns, np.exp(x).tolist(), strict=True)))

    def model_at(self, x: Array) -> Model:
        return dataclasses.replace(self.model, medium=self.medium_at(x))

    def varied(self, x: Array, name: str, log_value: float) -> Medium:
        """The medium at x, with one parameter changed."""
        return self.medium_at(x).with_parameters({name: math.exp(log_value)})

    def values_at(self, x: Array) -> Array:
        """The unknowns in SI or lattice units. They run along the last axis."""
        return np.exp(x) * [self.model.to_si(name) for name in self.unknowns]

    def named(self, x: Array) -> dict[str, float]:
        return dict(zip(self.unknowns, self.values_at(x).tolist(), strict=True))

    def show(self, name: str, log_value: float) -> str:
        """A value of a parameter, with its unit."""
        return self.model.unit_of(name).show(math.exp(log_value) * self.model.to_si(name), digits=3)

    def simulate(self, simulator: Simulator, x: Array, plan: Plan, order: int) -> list[SimulatedSamples]:
        """Every set, with derivatives up to this `order`."""
        medium = self.medium_at(x)
        derivatives = Derivatives(self.unknowns, order)
        return [simulator.simulate(number, medium, sampling, derivatives) for number, sampling in enumerate(plan)]


@dataclass(frozen=True)
class Prediction:
    x: Array
    plan: Plan
    simulated: list[SimulatedSamples]  # of every set
    logs: list[Jet]  # of every observation
    covariance: Array  # of their Monte Carlo errors
    remaining: Array  # the covariance of the errors that a --compute-size leaves

    @cached_property
    def scatters(self) -> list[Scatter]:
        return [samples.scatter() for samples in self.simulated]

    @property
    def values(self) -> Array:
        return np.array([jet.value for jet in self.logs])

    @property
    def stderrs(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def with_remaining(self) -> "Prediction":
        """With all of its numerical errors in `covariance`."""
        return dataclasses.replace(self, covariance=self.covariance + self.remaining, remaining=0 * self.remaining)

    @property
    def jacobian(self) -> Array:
        return np.array([jet.gradient(self.x.size) for jet in self.logs])

    def extrapolated(self, x: Array) -> Array:
        """The values at a point nearby."""
        return self.values + self.jacobian @ (x - self.x)


def predict(problem: InverseProblem, simulator: Simulator, x: Array, plan: Plan, order: int = 1) -> Prediction:
    simulated = problem.simulate(simulator, x, plan, order)
    logs: list[Jet] = []
    blocks = []
    remaining = []
    for measurements, sampling, samples in zip(problem.sets, plan, simulated, strict=True):
        fitted = [observables()[name] for name in measurements.fitted]
        predicted = [observable.predict(samples) for observable in fitted]
        if not all(0 < each.value < math.inf for each in (*predicted, samples.relative_variance())):
            law = problem.medium_at(x).law
            raise NoEstimate(
                f"{sampling.realizations} realizations are too few at {law}; ask for more with --realizations"
            )
        in_logs = [each.log() for each in predicted]
        logs += [each.jet for each in in_logs]
        blocks.append(np.array([[a.covariance(b) for b in in_logs] for a in in_logs]))
        others = [[observable.predict(other).value for observable in fitted] for other in samples.alternatives()]
        shifts = np.log(np.reshape(others, (-1, len(fitted)))) - [each.value for each in in_logs]
        remaining.append(shifts.T @ shifts)
    return Prediction(x, plan, simulated, logs, block_diagonal(blocks), block_diagonal(remaining))


def stand_in(lattice: Lattice, sides: dict[int, int]) -> Lattice:
    """The lattice, cut down to the side that is given for its dimension."""
    side = sides.get(lattice.extended_axes, lattice.sites)
    return lattice.resized(min(sites, side) for sites in lattice.shape)


def block_diagonal(blocks: list[Array]) -> Array:
    """SciPy's takes longer to import than a small fit takes."""
    owners = np.repeat(range(len(blocks)), [len(block) for block in blocks])
    matrix = np.zeros((owners.size, owners.size))
    matrix[owners[:, None] == owners] = np.concatenate([block.ravel() for block in blocks])
    return matrix
