"""An array of which only the planes that are asked for are read, and what its file says about it."""

import contextlib
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.model import units
from hpchomog.model.units import GB

MOST_LISTED = 5  # names in a message
CHUNK = 1 << 22  # cells that are looked at together
SAME_SIDE = 1e-3  # relative; ImageJ rounds the pixels per unit to six decimals
_MOST_SIDES = 5  # with those of time and channels
_VOXEL_IN_MICROMETRES = "element_size_um"  # of Fiji and ilastik, slowest axis first
_NAMES_A_VOXEL = re.compile(r"spacing|resolution|(voxel|pixel|cell|element|physical).?size|\bd[xyz]$", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![m^])\d*\.?\d+(?:[eE][-+]?\d+)?")  # but not the power of um3


class Voxel(NamedTuple):
    sides: tuple[float, ...] = (1.0,)  # one for each axis, or one for all
    in_metres: bool = False
    doubt: str = ""  # why the file leaves the voxel's shape open


class Stack(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[range], Array]  # of planes along the first axis
    voxel: Voxel = Voxel()
    warnings: tuple[str, ...] = ()
    trusts_type: bool = False  # whether booleans say what conducts, and floats are a grid, as in NumPy
    packed_planes: int = 1  # so many are compressed together, and cost no more to read than one

    def chunks(self, planes: range) -> Iterator[tuple[int, Array]]:
        """These planes, some at a time, with the number of the first."""
        step = max(1, CHUNK // math.prod(self.shape[1:]))
        packed = max(step, self.packed_planes)
        for first in planes[::packed]:
            values = self.read(range(first, min(first + packed, planes.stop)))
            for start in range(0, len(values), step):
                yield first + start, values[start : start + step]

    def cropped(self, box: Sequence[range]) -> "Stack":
        def read(planes: range) -> Array:
            """A few at a time, so that a small part of a large scan takes little memory."""
            across = [slice(span.start, span.stop) for span in box[1:]]
            chunks = self.chunks(box[0][planes.start : planes.stop])
            return np.concatenate([values[:, *across].copy() for _, values in chunks])

        return self._replace(shape=tuple(map(len, box)), read=read)


def stack_of(name: str, array: Array) -> Stack:
    """Of an array in memory."""
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    return Stack(name, array.shape, array.dtype, lambda planes: array[planes.start : planes.stop])


def mapped_stack(
    name: str, file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype, offset: int = 0, fortran: bool = False
) -> Stack:
    """Of values that lie side by side in a file. It is mapped for each reading, so that its pages do not pile up."""
    if offset < 0 or file.seek(0, 2) < offset + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{name} is cut short")

    def read(planes: range) -> Array:
        mapped = np.memmap(file, dtype, "r", offset, shape, "F" if fortran else "C")  # type: ignore[call-overload]
        return np.array(mapped[planes.start : planes.stop], dtype.newbyteorder("="), order="C")

    return Stack(name, shape, dtype.newbyteorder("="), read)


def stated_voxel(sides: Sequence[float], side_units: Sequence[str] = ()) -> Voxel:
    """From a file's figures, slowest axis first. Without known units, only their ratios count."""
    lengths = np.abs(np.array(sides, float))
    known = [units.LENGTH.get(units.find_unit(unit, units.LENGTH) or "", math.nan) for unit in side_units]
    in_metres = len(known) == len(lengths) and bool(np.isfinite(known).all())
    if in_metres:
        lengths *= known
    elif len(set(side_units)) > 1:
        return Voxel(doubt=f"states the voxel's sides in {' and '.join(side_units)}")
    if not (lengths > 0).any():
        return Voxel()
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        return Voxel(doubt="states only some sides of the voxel")
    is_cube = np.allclose(lengths, lengths[0], rtol=SAME_SIDE, atol=0)
    return Voxel(tuple(lengths[: 1 if is_cube else None].tolist()), in_metres)


def voxel_among(figures: Mapping[str, object]) -> Voxel:
    """From figures that their writer named and nested freely: a vector, or a scalar for each of x, y and z.

    Only one name has an agreed order of the axes. Unequal sides under any other need the user's word.
    """
    named = {path: _numbers_in(value) for path, value in _leaves("", figures) if _NAMES_A_VOXEL.search(path)}
    if len(sides := named.get(_VOXEL_IN_MICROMETRES, [])) > 1:
        return stated_voxel(sides, ["um"] * len(sides))
    by_axis = [key for key, values in named.items() if len(values) == 1 and key[-1] in "xyzXYZ"]
    named[", ".join(by_axis)] = [named[key][0] for key in by_axis]
    for key, sides in named.items():
        if len(stated_voxel(sides).sides) > 1:
            return Voxel(doubt=f"states {key} = {sides}, but not in which order of the axes")
    return Voxel()


def _leaves(path: str, value: object) -> Iterator[tuple[str, object]]:
    """The values within dictionaries, also those in JSON, each with its path."""
    if isinstance(value, str | bytes):
        with contextlib.suppress(ValueError, RecursionError):
            value = json.loads(value)
    if not isinstance(value, Mapping):
        yield path, value
        return
    for key, item in value.items():
        yield from _leaves(f"{path}/{key}".lstrip("/"), item)


def _numbers_in(value: object) -> list[float]:
    """Of its first items, which may be text such as `2 x 1 x 1 um`."""
    items = (value if isinstance(value, np.ndarray) else np.array(value, object)).flat[:_MOST_SIDES]
    texts = (item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items)
    return [float(number) for text in texts for number in _NUMBER.findall(text)]


def some(names: Sequence[str]) -> str:
    more = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def written(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))


@contextlib.contextmanager
def decoding(name: str, kind: str) -> Iterator[None]:
    """Decoders raise whatever their bad data lead them into."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise InputError(f"cannot read the {kind} file {name}: {reason}") from None


def require_room(name: str, needed: float, room: float) -> None:
    """Both are in bytes."""
    if needed > room:
        raise InputError(f"{name} would unpack to {needed / GB:,.1f} GB, and there is {room / GB:.1f} GB of memory")


def read_npz(path: Path, room: float) -> dict[str, Array]:
    """Without what is pickled."""
    found = {}
    with decoding(path.name, "NumPy"), np.load(path, allow_pickle=False) as archive:
        require_room(path.name, sum(member.file_size for member in archive.zip.infolist()), room)
        for name in archive.files:
            try:
                found[name] = archive[name]
            except MemoryError:  # the room was checked, so its header is wrong
                raise ValueError(f"{name} is larger than the file") from None
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
    return found
