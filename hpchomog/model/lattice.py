"""The lattice: its size and its boundary. Flow is along the first axis."""

import math
from dataclasses import dataclass

from hpchomog.errors import InputError, unknown

BOUNDARIES = ("periodic", "reservoir")


@dataclass(frozen=True)
class Lattice:
    shape: tuple[int, ...]
    boundary: str = "periodic"

    def __post_init__(self) -> None:
        if self.boundary not in BOUNDARIES:
            raise unknown("boundary", self.boundary, BOUNDARIES)

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def extended_axes(self) -> int:
        """The axes with more than one site: 2 for 64x1x64."""
        return sum(sites > 1 for sites in self.shape)

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def pinned(self) -> bool:
        """Whether the corrector vanishes on the plane x1 = 0."""
        return self.boundary == "reservoir"

    @property
    def in_series(self) -> bool:
        """Whether no flow can cross from one line of edges to another."""
        return self.shape[0] in (1, self.sites)

    def in_words(self) -> str:
        return f"a 1D chain of {self} sites" if self.dim == 1 else f"a {self.dim}D lattice of {self} sites"

    def __str__(self) -> str:
        return "x".join(map(str, self.shape))


def of_field(shape: tuple[int, ...], boundary: str) -> Lattice:
    """The lattice of an array of conductances."""
    if not 2 <= len(shape) <= 4 or shape[0] != len(shape) - 1 or 0 in shape:
        raise InputError(f"conductances must have the shape (1, N1), (2, N1, N2) or (3, N1, N2, N3), not {shape}")
    return Lattice(shape[1:], str(boundary).lower())
