"""A pore network as a user brings it, whatever its format."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.model.transport import Transport

WRAPPING = 1.5  # a throat whose pores lie this many of its lengths apart leads around the sample


class Reservoirs(NamedTuple):
    """The pores that are held at the inlet's and at the outlet's pressure."""

    inlet: Array
    outlet: Array
    origin: str  # how they were found, in words


@dataclass(frozen=True)
class ExtractedNetwork:
    """In SI units. What a file does not give is None, or is absent from its dictionary."""

    name: str
    pores: int  # in the file; a reader may add some to stand for the reservoirs
    coordinates: Array  # (pore, 3)
    box: Array  # (2, 3): the lowest and the highest corner of the sample
    ends: Array  # (throat, 2)
    lengths: Array  # of each throat, from the centre of one pore to that of the other
    conductances: dict[Transport, Array]  # over that length: times the viscosity, or over the brine's conductivity
    volumes: tuple[Array, Array] | None  # of the pores, and of the throats
    radii: tuple[Array, Array] | None  # likewise
    labelled: dict[int, Reservoirs]  # by axis
    source: str  # what was read, and where the conductances come from
    doubts: tuple[str, ...] = ()

    @property
    def extent(self) -> Array:
        return self.box[1] - self.box[0]

    @property
    def axes(self) -> list[int]:
        """Those along which the pores do not all lie in one plane."""
        return np.flatnonzero(np.ptp(self.coordinates, axis=0)).tolist()

    @cached_property
    def spacing(self) -> float:
        """The side of the volume that each pore has for itself."""
        return float((self.extent[self.axes].prod() / self.pores) ** (1 / len(self.axes)))

    @cached_property
    def wraps(self) -> Array:
        """(throat, axis): whether it joins opposite sides, as in a periodic lattice."""
        spans = np.abs(np.diff(self.coordinates[self.ends], axis=1))[:, 0]
        return (spans > self.extent / 2) & (spans > WRAPPING * self.lengths[:, None])

    def reservoirs(self, axis: int) -> Reservoirs:
        if axis in self.labelled:
            return self.labelled[axis]
        along = self.coordinates[:, axis]
        reach = min(self.spacing / 2, np.ptp(along) / 3)
        origin = "the pores within half a pore spacing of the outermost"
        return Reservoirs(along < along.min() + reach, along > along.max() - reach, origin)


def require_sound(name: str, noun: str, first: int, properties: dict[str, Array]) -> None:
    """None may be negative or missing. The file counts its pores and throats from `first`."""
    for what, values in properties.items():
        is_sound = (np.isfinite(values) & (values >= 0)).reshape(len(values), -1).all(axis=1)
        if not is_sound.all():
            number = int(np.argmin(is_sound))
            raise InputError(f"{name}: the {what} of {noun} {number + first} is negative or missing: {values[number]}")


def as_ends(name: str, numbers: Array, pores: range, first: int) -> Array:
    """The two pores of each throat, which must be among the numbers `pores`."""
    is_sound = np.isin(numbers, np.arange(pores.start, pores.stop))
    if not is_sound.all():
        throat, end = np.argwhere(~is_sound)[0]
        raise InputError(
            f"{name}: throat {throat + first} names pore {numbers[throat, end]:g}, "
            f"and the pores are numbered {first} to {pores.stop - 1}"
        )
    return numbers.astype(int)


def in_series(resistances: Array) -> Array:
    """From those of each throat's parts, in a row, its conductance. Negative ones count, unless they prevail.

    One without resistance is infinite, which `require_sound` refuses.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        totals = resistances.sum(axis=1)
        return 1 / np.where(totals > 0, totals, np.maximum(resistances, 0).sum(axis=1))
