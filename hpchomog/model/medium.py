"""The random medium: everything that decides the radii, apart from the lattice's size."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

from hpchomog.model.lattice import Lattice
from hpchomog.model.laws.base import Law
from hpchomog.model.laws.properties import distribution

CORRELATION = "correlation"
SHORTEST_CORRELATION = 0.25  # spacings; a shorter correlation length cannot be told from none


@dataclass(frozen=True)
class Medium:
    law: Law
    correlation: float = 0.0  # the correlation length in spacings; 0 for independent radii

    @property
    def parameters(self) -> dict[str, float]:
        """All that a fit can vary, by name."""
        return self.law.parameters | {CORRELATION: self.correlation}

    def with_parameters(self, values: Mapping[str, float]) -> "Medium":
        of_law = dict(values)
        correlation = of_law.pop(CORRELATION, self.correlation)
        return dataclasses.replace(self, law=self.law.with_parameters(**of_law), correlation=correlation)

    def patches(self, lattice: Lattice) -> float:
        """About how many independent patches of radii the lattice holds."""
        patch = max(1.0, math.sqrt(2 * math.pi) * self.correlation)  # the integral of the covariance along an axis
        return math.prod(max(1.0, sites / patch) for sites in lattice.shape)

    def porosity(self, dim: int, spacing: float) -> float:
        """The volume of the channels over that of the lattice: each site has `dim` tubes, one spacing long."""
        radii, probabilities = distribution(self.law)
        return float(dim * math.pi * (probabilities @ radii**2) / spacing**2)
