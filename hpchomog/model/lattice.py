"""The lattice: its size, its boundary, and the axis of the flow.

A field has the shape (d, N1, ..., Nd), and a[i][x] belongs to the edge from the site x to x + e_i. The boundaries
differ only in where the corrector φ is held at zero, and in which edges exist. A *pinned* axis has φ = 0 on its plane
x = 0, which on a periodic box is both of its faces. The *sides* are the axes across the flow.
"""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError, unknown

AXES = "xyz"
_AXIS_NUMBERS = {name: number for number, letter in enumerate(AXES) for name in (letter, str(number))}


class Boundary(NamedTuple):
    pins_ends: bool  # the axis of the flow
    pins_sides: bool
    cuts_sides: bool  # whether the edges that wrap around them are left out

    @property
    def has_matrix(self) -> bool:
        """Whether all axes are treated alike, so that the correctors of all directions belong to one problem."""
        return self.pins_ends == self.pins_sides and not self.cuts_sides

    def bias_order(self, dim: int) -> int:
        """The p in the bias N^-p of the mean. A face disturbs the layer beside it, which is the share 1/N of all."""
        return 1 if self.pins_ends or self.pins_sides or self.cuts_sides else dim


BOUNDARIES = {
    "periodic": Boundary(pins_ends=False, pins_sides=False, cuts_sides=False),
    "reservoir": Boundary(pins_ends=True, pins_sides=False, cuts_sides=False),
    "sealed": Boundary(pins_ends=True, pins_sides=False, cuts_sides=True),
    "dirichlet": Boundary(pins_ends=True, pins_sides=True, cuts_sides=False),
}


@dataclass(frozen=True)
class Lattice:
    shape: tuple[int, ...]
    boundary: str = "periodic"
    axis: int = 0

    def __post_init__(self) -> None:
        if self.boundary not in BOUNDARIES:
            raise unknown("boundary", self.boundary, BOUNDARIES)
        if self.axis >= self.dim:
            raise InputError(f"{self.in_words()} has no axis {AXES[self.axis]}")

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
    def length(self) -> int:
        """The sites along the flow."""
        return self.shape[self.axis]

    @property
    def rule(self) -> Boundary:
        return BOUNDARIES[self.boundary]

    @property
    def pinned(self) -> tuple[bool, ...]:
        """For each axis, whether the corrector vanishes on its plane x = 0."""
        return tuple(self.rule.pins_ends if axis == self.axis else self.rule.pins_sides for axis in range(self.dim))

    @property
    def cut_axes(self) -> list[int]:
        """Those along which no edge leads from the last layer back to the first."""
        return [axis for axis in range(self.dim) if self.rule.cuts_sides and axis != self.axis]

    @property
    def has_pinned_sides(self) -> bool:
        return self.rule.pins_sides and self.dim > 1

    @property
    def in_series(self) -> bool:
        """Whether each line of edges along the flow carries one flux from end to end."""
        return self.length in (1, self.sites) and not self.has_pinned_sides

    def least_drop(self, direction: int) -> int:
        """The least fall of the pressure over a path that carries flow. On a pinned side it falls by 1 a layer."""
        return 1 if self.has_pinned_sides else self.shape[direction]

    def resized(self, shape: Iterable[int]) -> Self:
        return dataclasses.replace(self, shape=tuple(shape))

    def require_matrix(self) -> None:
        if not self.rule.has_matrix:
            with_matrix = " or ".join(name for name, rule in BOUNDARIES.items() if rule.has_matrix)
            raise InputError(
                f"with the {self.boundary} boundary only the diagonal of the matrix has a meaning; "
                f"run each --axis in turn, or take the {with_matrix} boundary"
            )

    def in_words(self) -> str:
        return f"a 1D chain of {self} sites" if self.dim == 1 else f"a {self.dim}D lattice of {self} sites"

    def __str__(self) -> str:
        return "x".join(map(str, self.shape))


def is_pinned(lattice: Lattice, sites: Array) -> Array:
    """Whether the boundary holds φ at zero on these sites, which are numbered in natural order."""
    found = np.zeros(sites.shape, bool)
    stride = lattice.sites
    for length, pinned in zip(lattice.shape, lattice.pinned, strict=True):
        stride //= length
        if pinned:
            found |= sites // stride % length == 0
    return found


def clear_cut_edges(lattice: Lattice, field: Array, has_last_plane: bool = True) -> None:
    """Zero the edges that the boundary cuts, in a contiguous field that may hold only some planes of the first axis."""
    by_axis = field.reshape(lattice.dim, -1, *lattice.shape[1:])
    for axis in lattice.cut_axes:
        if axis or has_last_plane:
            np.moveaxis(by_axis[axis], axis, 0)[-1] = 0


def axis_number(axis: object) -> int:
    """Of an axis that is given by its letter or its number."""
    name = str(axis).strip().lower()
    if name not in _AXIS_NUMBERS:
        raise InputError(f"the axis must be x, y or z, or 0, 1 or 2, not {axis!r}")
    return _AXIS_NUMBERS[name]


def lattice_of_field(shape: tuple[int, ...], boundary: str, axis: object = 0) -> Lattice:
    """The lattice of an array of conductances."""
    if not 2 <= len(shape) <= 4 or shape[0] != len(shape) - 1 or 0 in shape:
        raise InputError(f"conductances must have the shape (1, N1), (2, N1, N2) or (3, N1, N2, N3), not {shape}")
    return Lattice(shape[1:], str(boundary).lower(), axis_number(axis))


def as_field(conductances: object) -> Array:
    """A user's conductances as a contiguous array of doubles."""
    if _has_masked(conductances):
        raise InputError("some conductances are masked; say what they are, as with .filled(0) for closed edges")
    try:
        array = np.asarray(conductances)
        if array.dtype.kind in "biuf":
            return np.require(array, float, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
    except ValueError:
        pass
    raise InputError("conductances must be real numbers, in an array of shape (d, N1, ..., Nd)")


def _has_masked(values: object) -> bool:
    """Also within a list of arrays, whose masks NumPy would drop."""
    if isinstance(values, list | tuple):
        return any(_has_masked(item) for item in values if not isinstance(item, int | float))
    return isinstance(values, Array) and hasattr(values, "mask") and bool(np.any(values.mask))
