"""The random medium: everything that decides the radii, apart from the lattice's size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from hpchomog.model.closure import COORDINATION, Closure
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws.base import Law
from hpchomog.model.laws.free_form import FreeForm
from hpchomog.model.laws.properties import distribution
from hpchomog.model.laws.regularity import has_gap

CORRELATION = "correlation"
SHORTEST_CORRELATION = 0.25  # spacings; a shorter correlation length cannot be told from none


@dataclass(frozen=True)
class Medium:
    law: Law
    correlation: float = 0.0  # the correlation length in spacings; 0 for independent radii
    coordination: float | None = None  # open channels for each pore; None if all are open

    @property
    def parameters(self) -> dict[str, float]:
        """All that a fit can vary, by name."""
        found = self.law.parameters | {CORRELATION: self.correlation}
        if self.coordination:
            found[COORDINATION] = self.coordination
        return found

    @cached_property
    def is_smooth(self) -> bool:
        """Whether the conductances are sure to be free of zeros, and of gaps in their range."""
        if self.coordination or isinstance(self.law, FreeForm):
            return False
        return self.law.is_continuous and not has_gap(self.law)

    def with_parameters(self, values: Mapping[str, float]) -> "Medium":
        of_law = dict(values)
        correlation = of_law.pop(CORRELATION, self.correlation)
        coordination = of_law.pop(COORDINATION, self.coordination)
        return Medium(self.law.with_parameters(**of_law), correlation, coordination)

    def closure(self, dim: int) -> Closure:
        return Closure(self.coordination / (2 * dim) if self.coordination else 1.0)

    def patches(self, lattice: Lattice) -> float:
        """About how many independent patches of radii the lattice holds."""
        patch = max(1.0, math.sqrt(2 * math.pi) * self.correlation)  # the integral of the covariance along an axis
        return math.prod(max(1.0, sites / patch) for sites in lattice.shape)

    def porosity(self, dim: int, spacing: float) -> float:
        """The volume of the channels over that of the lattice: each site has up to `dim` tubes, one spacing long."""
        radii, probabilities = distribution(self.law)
        tubes = dim * self.closure(dim).open_share
        return float(tubes * math.pi * (probabilities @ radii**2) / spacing**2)
