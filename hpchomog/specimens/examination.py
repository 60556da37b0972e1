"""What an array is, from a look at all its cells: an image or a grid, of which voxels, and a sample of which shape.

Each rank looks at its own planes, a chunk at a time. The sample is wherever the cells do not have the value `outside`.
"""

import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.model import units
from hpchomog.model.units import Unit
from hpchomog.options import Notes
from hpchomog.specimens.images.stack import Stack, Voxel, written

MOST_LABELS = 32  # a segmented image has a few, and one that was never segmented has hundreds
PIECE = 1 << 17  # cells that stay in the cache while their labels are counted
# Programs mark undefined cells with 1e20, 1e30, 1e33 and the like. No material comes near that in any usual unit.
UNDEFINED = 0.99e20
# A uniform sample conducts between what its unbroken lines of cells do and what its mean cross-section would. So where
# those lines hold this share of it, its shape takes less than the rest from the result.
NEARLY_PRISM = 0.9

Phases = dict[float, float]  # the conductivity of each label


class Outline(NamedTuple):
    outside: float  # the label or value
    box: tuple[range, ...]  # the least that holds the sample
    share: float  # of that box, which the sample fills
    straight: list[float]  # along each axis, the share of the sample in lines of cells that cross the whole box
    reaches_outside: dict[int, Array]  # for each side of a block, which blocks do


def is_label(values: Array, label: float | None) -> Array:
    if label is None:
        return np.zeros(values.shape, bool)
    return np.isnan(values) if math.isnan(label) else values == label


def with_axes_last(stack: Stack) -> Stack:
    """From an array of the shape (d, N1, ..., Nd), the grid whose planes have d values in each cell."""
    dim = len(stack.shape) - 1
    if dim not in (2, 3) or stack.shape[0] != dim:
        raise InputError(f"--by-axis needs the shape 2xNxN or 3xNxNxN, and {stack.name} has {written(stack.shape)}")
    values = np.moveaxis(stack.read(range(dim)), 0, -1)
    return stack._replace(shape=stack.shape[1:], read=lambda planes: values[planes.start : planes.stop])


def cropped(stack: Stack, slices: Sequence[slice], notes: Notes) -> Stack:
    """One slice holds for all axes."""
    dim = len(stack.shape)
    if len(slices) not in (1, dim):
        raise InputError(f"give --crop one range, or one for each of the {dim} axes of {stack.name}")
    box = [range(length)[part] for length, part in zip(stack.shape, [*slices] * dim, strict=False)]
    if not all(box):
        raise InputError(f"--crop leaves nothing of the {written(stack.shape)} cells of {stack.name}")
    kept = ", ".join(f"{span.start}:{span.stop}" for span in box)
    notes.sources.append(f"{stack.name}: the part [{kept}] of {written(stack.shape)}")
    return stack.cropped(box)


@dataclass(frozen=True)
class Examination:
    """Collective. It notes what it finds, and refuses what is in doubt."""

    stack: Stack
    outside: float | None
    notes: Notes
    planes: range  # this rank's
    of_ranks: Callable[[Callable[[], Any]], list[Any]]  # what each rank finds, or the error of any

    def contents(self, named: Phases | None, unit: Unit | None, is_grid: bool) -> tuple[Phases | None, float]:
        """An image's phases and how many voxels conduct, or else None and the sum of a grid's values."""
        stack = self.stack
        is_float = stack.dtype.kind == "f"
        if named is None and (unit or is_grid or (is_float and stack.trusts_type)):
            return None, self._sum_of_grid(unit or units.NO_UNIT)
        counts = sum(self.of_ranks(self._count_labels), Counter[float]())
        if named is None and is_float and not _are_labels(counts):
            return None, self._sum_of_grid(units.NO_UNIT)
        if named or not (stack.dtype == bool and stack.trusts_type and self.outside is None):
            _check_labels(stack.name, counts, named)
        phases = {label: value for label, value in (named or {1.0: 1.0}).items() if value}
        conducting = ", ".join(f"{label:.10g} as {value:g}" for label, value in phases.items())
        found = f"{written(stack.shape)} voxels, labels {_listing(counts)}; conducting: {conducting}"
        self.notes.sources.append(f"{stack.name}: {found}")
        return phases, sum(counts[label] for label in phases)

    def checksum(self, voxel: Voxel) -> int:
        """It tells this medium from another of the same size and porosity, on any number of ranks."""
        planes = (plane for _, values in self.stack.chunks(self.planes) for plane in values)
        of_planes: list[int] = sum(self.of_ranks(lambda: [zlib.crc32(plane.tobytes()) for plane in planes]), [])
        return zlib.crc32(f"{of_planes} {voxel.sides} {voxel.in_metres}".encode())

    def voxel(self, typed: Voxel | None) -> Voxel:
        """The user's, or else the file's. It has a side for each axis."""
        name, dim, stated = self.stack.name, len(self.stack.shape), self.stack.voxel
        if typed and len(typed.sides) not in (1, dim):
            raise InputError(f"give one side of a cell, or one for each of the {dim} axes of {name}")
        if not typed and (stated.doubt or len(stated.sides) not in (1, dim)):
            doubt = stated.doubt or f"states {len(stated.sides)} sides of a voxel for its {dim} axes"
            raise InputError(f"{name} {doubt}; give --voxel with a side for each axis, or with one for all")
        if stated.in_metres or len(stated.sides) > 1:
            unit = units.MICROMETRE if stated.in_metres else units.NO_UNIT
            sides = unit.after(" x ".join(f"{side / unit.size:.6g}" for side in stated.sides))
            overruled = "; the sides that were given are taken instead" if typed else ""
            self.notes.sources.append(f"the file states a voxel of {sides}{overruled}")
        chosen = typed or stated
        return chosen._replace(sides=chosen.sides * (dim // len(chosen.sides)))

    def outline(self, block_sizes: Sequence[int]) -> Outline | None:
        if self.outside is None:
            return None
        shape = self.stack.shape
        lines_of_ranks, *blocks = zip(*self.of_ranks(partial(self._project, block_sizes)), strict=True)
        along_first, *across = zip(*lines_of_ranks, strict=True)
        lines = [np.sum(along_first, axis=0), *map(np.concatenate, across)]
        cells = int(lines[0].sum())
        if cells in (0, math.prod(shape)):
            how_many = "no" if cells else "every"
            raise InputError(f"{how_many} cell of {self.stack.name} has the value {self.outside:.10g} of --outside")
        occupied = [np.nonzero(lines[axis - 1])[axis] for axis in range(len(shape))]
        box = tuple(range(layers.min(), layers.max() + 1) for layers in occupied)
        straight = [along[along == len(span)].sum() / cells for along, span in zip(lines, box, strict=True)]
        reaching = {size: np.any(of_ranks, axis=0) for size, of_ranks in zip(block_sizes, blocks, strict=True)}
        return Outline(self.outside, box, cells / math.prod(map(len, box)), straight, reaching)

    def prism_axes(self, sample: Outline, axes: list[int]) -> list[int]:
        """Those of `axes` along which the cross-section hardly varies."""
        straight = sample.straight
        prisms = [axis for axis in axes if straight[axis] >= NEARLY_PRISM]
        others = " or ".join(str(axis) for axis in axes if axis not in prisms)
        fault = f"the sample is no prism along axis {others}: a result would be that of its shape"
        if not prisms:
            advice = (
                "Leave out --axis: --subvolumes then measures blocks inside it along every axis"
                if max(straight) >= NEARLY_PRISM
                else "Cut off uneven ends, or set the cells of --outside to a value that does not conduct"
            )
            raise InputError(f"{self.stack.name}: {fault}. {advice}")
        box = written([len(span) for span in sample.box])
        self.notes.sources.append(f"the sample fills {sample.share:.2%} of a box of {box} cells")
        if others:
            self.notes.warn(f"{fault}. Only its blocks, of --subvolumes, are measured that way")
        for axis in prisms:
            if straight[axis] < 1:
                self.notes.warn(
                    f"the cross-section varies along axis {axis}, and its mean is taken. "
                    f"That would lower the value of a uniform sample by at most {1 - straight[axis]:.1%}"
                )
        return prisms

    def _project(self, block_sizes: Sequence[int]) -> tuple[list[Array], ...]:
        """Along each axis, the cells of the sample in each line. Then, for each size, the blocks that reach outside."""
        shape, dim = self.stack.shape, len(self.stack.shape)
        own = (len(self.planes), *shape[1:])
        lines = [np.zeros((*own[:axis], 1, *own[axis + 1 :]), np.min_scalar_type(own[axis])) for axis in range(dim)]
        blocks: list[Any] = [np.zeros([math.ceil(length / size) for length in shape], bool) for size in block_sizes]
        for first, values in self.stack.chunks(self.planes):
            is_outside = is_label(values.max(axis=-1) if values.ndim > dim else values, self.outside)
            for axis, counts in enumerate(lines):
                start = first - self.planes.start if axis else 0
                counts[start : start + len(values)] += (~is_outside).sum(axis, counts.dtype, keepdims=True)
            for size, reaches in zip(block_sizes, blocks, strict=True):
                by_plane = is_outside
                for axis in range(1, dim):
                    by_plane = np.logical_or.reduceat(by_plane, range(0, shape[axis], size), axis)
                np.logical_or.at(reaches, np.arange(first, first + len(values)) // size, by_plane)
        return lines, *blocks

    def _count_labels(self) -> Counter[float]:
        """Of the sample. It stops once there are too many for a segmented image."""
        counts: Counter[float] = Counter()
        labels = np.empty(0, bool)  # which takes on any type
        for inside in self._insides(is_grid=False):
            for piece in np.array_split(inside, 1 + inside.size // PIECE):
                tally = [np.count_nonzero(piece == label) for label in labels]
                if sum(tally) < piece.size:  # it has a new label; sorting is many times slower than counting
                    labels = np.union1d(labels, piece)[: MOST_LABELS + 1]
                    tally = [np.count_nonzero(piece == label) for label in labels]
                as_typed = (float(str(each) if inside.dtype.kind == "f" else each) for each in labels)  # 0.1 stays 0.1
                counts.update(dict(zip(as_typed, map(int, tally), strict=True)))
                if len(counts) > MOST_LABELS:
                    return counts
        return counts

    def _sum_of_grid(self, unit: Unit) -> float:
        sums = ((inside.sum(dtype=float), inside.size) for inside in self._insides(is_grid=True))
        total, cells = np.sum(sum(self.of_ranks(lambda: list(sums)), []), axis=0)
        mean = unit.after(f"{total / max(cells, 1):.6g}")
        notes = self.notes.sources
        notes.append(f"{self.stack.name}: a grid of {written(self.stack.shape)} cells, with the mean {mean}")
        if unit.symbol and unit.symbol not in units.PERMEABILITY:
            water = ", for water at 20 °C" if "/" in unit.symbol else ""
            notes.append(f"1 {unit.symbol} is taken as {units.MILLIDARCY.show(unit.size, 6)}{water}")
        return float(total)

    def _insides(self, is_grid: bool) -> Iterator[Array]:
        """The values of the sample, once they have been found sound."""
        for first, values in self.stack.chunks(self.planes):
            is_inside = ~is_label(values, self.outside)
            faults = {"is missing or infinite": ~np.isfinite(values)} if values.dtype.kind == "f" else {}
            if is_grid:
                faults |= {"is negative": values < 0, "is a code for an undefined cell": values > np.float64(UNDEFINED)}
            for fault, has_it in faults.items():
                if (has_it := has_it & is_inside).any():
                    plane, *rest = index = np.unravel_index(np.argmax(has_it), values.shape)
                    cell = f"the value {values[index]:g} of cell ({', '.join(map(str, [first + plane, *rest]))})"
                    raise InputError(
                        f"{self.stack.name}: {cell}, counted from 0, {fault}; give 0 where nothing flows. "
                        "If such cells surround the sample, give their value as --outside"
                    )
            yield values.ravel() if self.outside is None else values[is_inside]


def _are_labels(counts: Mapping[float, int]) -> bool:
    """Whether floats may well name phases: 0 and one other value, or a few whole numbers."""
    is_binary = len(counts) == 2 and 0 in counts
    return is_binary or (1 < len(counts) <= MOST_LABELS and all(label.is_integer() for label in counts))


def _listing(counts: Mapping[float, int]) -> str:
    total = sum(counts.values())
    return ", ".join(f"{label:.10g} ({100 * count / total:.3g} %)" for label, count in sorted(counts.items()))


def _check_labels(name: str, counts: Mapping[float, int], named: Phases | None) -> None:
    if len(counts) > MOST_LABELS:
        raise InputError(
            f"{name} has more than {MOST_LABELS} different values, so it seems to be a greyscale image; "
            "segment it first. If the values are those of the cells of a grid, give --cell or --unit, and no labels"
        )
    if named is None:
        raise InputError(
            f"{name} has the labels {_listing(counts)}. Say which is the pore with --pore LABEL, or give "
            "conductivities with --phases LABEL=1,LABEL=0.1. If these are the values of a grid, give --cell or --unit"
        )
    for label in named:
        if label not in counts:
            raise InputError(f"{name} has no label {label:.10g}; its labels are {_listing(counts)}")
