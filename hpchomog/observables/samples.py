"""A set of samples of one size: what was measured on them, and how the model's samples scatter."""

import math
from dataclasses import dataclass, field

from numpy import ndarray as Array

from hpchomog.model.lattice import Lattice
from hpchomog.model.transport import Transport


@dataclass(frozen=True)
class Scatter:
    """How the model's samples of one size differ from each other."""

    permeabilities: Array
    population: Array  # equally likely values too; more of them, where weights show the tails better
    relvar: float
    conductivity_relvar: float
    correlation: float  # between permeability and conductivity
    tail: float  # the exponent of estimators/tails.py


@dataclass(frozen=True)
class Measurements:
    """`measured` may hold more observables than are `fitted`: a spread still sets the error of a mean."""

    lattice: Lattice
    measured: dict[str, float] = field(default_factory=dict)
    fitted: tuple[str, ...] = ()
    count: int | None = None
    weight: float = 1.0
    values: dict[Transport, Array] = field(default_factory=dict, compare=False)  # of each sample, if from a table

    def relvar(self, scatter: Scatter) -> float:
        """The measured relative variance, or else the model's."""
        return self.measured.get("relvar", scatter.relvar)

    def error_of_mean(self, scatter: Scatter) -> float:
        """The relative standard error of the mean permeability."""
        return math.sqrt(self.relvar(scatter) / (self.count or 1))
