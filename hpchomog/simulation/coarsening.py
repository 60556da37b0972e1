"""`--compute-size`: a smaller lattice stands in for a large sample.

A short correlation length is kept as it is, and the variance is scaled down by the volume. A long one is shortened in
step with the lattice, which leaves the variance unchanged. In between, it is held at a twelfth of the small lattice.
"""

import math
from dataclasses import dataclass

from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import LEAST_CORRELATION, Medium

LENGTHS_ACROSS = 12  # with fewer correlation lengths across a periodic lattice, its variance feels the period


def shrunk(lattice: Lattice, side: int | None) -> Lattice:
    """The same proportions, with at most `side` sites along the longest axis."""
    factor = max(lattice.shape) / side if side else 1
    return lattice.resized(min(sites, max(2, round(sites / factor))) for sites in lattice.shape)


@dataclass(frozen=True)
class Coarsening:
    full: Lattice
    computed: Lattice
    medium: Medium

    @property
    def longest(self) -> str:
        """The name of the longest correlation length. The others are shortened in step with it."""
        lengths = self.medium.correlation_parameters
        return max(lengths, key=lengths.__getitem__)

    @property
    def computed_medium(self) -> Medium:
        """With its correlation lengths in the computed lattice's spacings."""
        if self._factor == 1:
            return self.medium
        lengths = self.medium.correlation_parameters
        shortened = {name: max(length / self._factor, LEAST_CORRELATION) for name, length in lengths.items()}
        return self.medium.with_parameters(shortened | ({self.longest: self._held_length} if self.is_held else {}))

    @property
    def is_held(self) -> bool:
        """Whether the computed lattice stays the same as that length changes."""
        return 1 < self._factor < self._largest_factor

    def log_factor(self, log_correlation: Jet | None, order: int) -> Jet:
        """ln of the true spacings that one computed spacing stands for. Pass the longest ln L if that is an unknown."""
        log_factor = Jet.constant(math.log(self._factor), order)
        if log_correlation is not None and self.is_held:
            return log_factor + log_correlation.change()
        return log_factor

    def variance_ratio(self, log_factor: Jet) -> Jet:
        """The variance falls as one over the volume, so this is the share of the sample that the lattice covers."""
        shortened_axes = sum(n > m for n, m in zip(self.full.shape, self.computed.shape, strict=True))
        return (log_factor * shortened_axes).exp() * (self.computed.sites / self.full.sites)

    @property
    def _held_length(self) -> float:
        return max(1.0, max(self.computed.shape) / LENGTHS_ACROSS)

    @property
    def _largest_factor(self) -> float:
        return max(self.full.shape) / max(self.computed.shape)

    @property
    def _factor(self) -> float:
        return min(max(self.medium.parameters[self.longest] / self._held_length, 1.0), self._largest_factor)
