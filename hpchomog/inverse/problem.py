"""What a fit is given, and what it asks of the forward model.

The unknowns x are the logarithms of the parameters, and the model predicts the logarithms of the observations.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice

OBSERVABLES = ("mean", "relvar", "formation_factor")


@dataclass(frozen=True)
class SampleSet:
    """Samples of one size. `measured` may hold more than is `fitted`: a spread still sets the error of a mean."""

    lattice: Lattice
    measured: dict[str, float] = field(default_factory=dict)
    fitted: tuple[str, ...] = ()
    count: int | None = None
    weight: float = 1.0
    factor_error: float | None = None  # relative standard error of the formation factor, if it came from a table
    values: Array | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Population:
    """How the model's samples of one size scatter."""

    permeabilities: Array
    relvar: float
    factor_relvar: float
    correlation: float  # between permeability and conductivity


@dataclass(frozen=True)
class Prediction:
    x: Array
    logs: list[Jet]  # of every fitted observable, set by set
    covariance: Array  # of their Monte Carlo errors
    freedom: float
    populations: list[Population]

    @property
    def values(self) -> Array:
        return np.array([jet.value for jet in self.logs])

    @property
    def jacobian(self) -> Array:
        return np.array([jet.gradient(self.x.size) for jet in self.logs])


def targets(sets: list[SampleSet]) -> Array:
    return np.log([samples.measured[name] for samples in sets for name in samples.fitted])


def weights(sets: list[SampleSet], populations: list[Population]) -> Array:
    """One over each observation's relative sampling error where every count is known, times √weight."""
    found = []
    for samples, population in zip(sets, populations, strict=True):
        errors = dict.fromkeys(OBSERVABLES, 1.0)
        if samples.count and all(other.count for other in sets):
            relvar, n = samples.measured.get("relvar", population.relvar), samples.count
            errors["mean"], errors["relvar"] = math.sqrt(relvar / n), math.sqrt(2 / max(n - 1, 1) + 4 * relvar / n)
            ratio = math.sqrt(population.factor_relvar / population.relvar)
            errors["formation_factor"] = samples.factor_error or errors["mean"] * ratio
        found += [math.sqrt(samples.weight) / errors[name] for name in samples.fitted]
    return np.array(found)


def gain(jacobian: Array, weight: Array) -> Array:
    """How the unknowns follow the observations: the weighted pseudo-inverse."""
    return np.linalg.pinv(jacobian * weight[:, None], rcond=1e-14) * weight
