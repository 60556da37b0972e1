"""The lattice: its size and its boundary. Flow is along the first axis."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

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

    def __str__(self) -> str:
        return "x".join(map(str, self.shape))


def parse_size(size: Any, dim: int | None, what: str = "size") -> tuple[int, ...]:
    """`250x61`, a sequence, or one number with `dim`. One number alone is a chain."""
    parts = list(size) if isinstance(size, list | tuple | np.ndarray) else re.split("[xX×]", str(size))
    if not 1 <= len(parts) <= 3 or not all(re.fullmatch(r"0*[1-9][0-9]{0,11}", str(n).strip()) for n in parts):
        raise InputError(f"{what} must be one to three whole numbers from 1 up, such as 256 or 250x61, not {size!r}")
    if dim is not None and len(parts) not in (1, dim):
        raise InputError(f"{what} {size} has {len(parts)} axes, but dim is {dim}")
    return tuple(int(n) for n in parts) * (dim if dim and len(parts) == 1 else 1)


def of_field(shape: tuple[int, ...], boundary: str) -> Lattice:
    """The lattice of an array of conductances."""
    if not 2 <= len(shape) <= 4 or shape[0] != len(shape) - 1 or 0 in shape:
        raise InputError(f"conductances must have the shape (1, N1), (2, N1, N2) or (3, N1, N2, N3), not {shape}")
    return Lattice(shape[1:], boundary)
