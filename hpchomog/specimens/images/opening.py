"""From a path to a `Stack`. A file's content decides its format, except that tables go by their ending too.

Bare values, in a raw file or a list of numbers, take their shape from the user, and its order is checked.
"""

import contextlib
import gzip
import itertools
import math
import posixpath
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.labdata import npy
from hpchomog.labdata.options import ReadingOptions
from hpchomog.specimens.images import formats, pictures, volumes
from hpchomog.specimens.images.folders import Folder, folder_of, unpacked
from hpchomog.specimens.images.stack import Stack, decoding, mapped_stack, read_npz, some, stack_of, written

TINY = 1e-35  # no material comes near that in any usual unit
SAMPLE = 1 << 20  # pairs, from the middle of the file
SIGNIFICANT = 3  # standard deviations of a count of pairs, by which a dip must stand out
CLEARLY_FEWER = 0.75  # of the unlike pairs in the order that was given


class Layout(NamedTuple):
    """What the user says about a file that does not describe itself."""

    shape: tuple[int, ...] | None = None
    dtype: np.dtype | None = None
    reading: ReadingOptions = ReadingOptions()
    dataset: str | None = None


@contextlib.contextmanager
def open_stack(path: Path, layout: Layout, room: float) -> Iterator[Stack]:
    """`room` is the memory, in bytes."""
    if path.is_dir() and (refusal := formats.foreign(path.name)):
        raise refusal
    with contextlib.ExitStack() as files:
        if formats.ending(path.name) in formats.TABLES and layout.dtype is None and not path.is_dir():
            stack = _of_table(path, layout)
        elif formats.ending(path.name) == ".npz" and zipfile.is_zipfile(path):
            stack = volumes.named_stack(path.name, read_npz(path, room), layout.dataset)._replace(trusts_type=True)
        else:
            stack = _Reader(files.enter_context(folder_of(path, room)), layout, room, files).stack()
        if layout.shape not in (None, stack.shape):
            raise InputError(f"{stack.name} has the shape {written(stack.shape)} of its own; leave out --shape")
        yield stack


class _Reader(NamedTuple):
    folder: Folder
    layout: Layout
    room: float
    files: contextlib.ExitStack  # keeps them open while the stack is in use

    def stack(self) -> Stack:
        name = self.folder.name
        chosen, left_out = self.folder.select(self.layout.dataset)
        if len(chosen) > 1:
            stack = pictures.stack_of_files(name, chosen, self.folder.open, self.room)
        else:
            stack = self._of_file(chosen[0], self.files.enter_context(self.folder.open(chosen[0])))
        warning = f"{name}: left out {some(left_out)}, as no part of the image"
        return stack._replace(warnings=(warning,)) if left_out else stack

    def _of_file(self, name: str, file: IO[bytes]) -> Stack:
        folder, layout, room, files = self

        def beside(other: str) -> IO[bytes]:
            return files.enter_context(folder.open(posixpath.normpath(posixpath.join(posixpath.dirname(name), other))))

        match kind := formats.signed(file):
            case "TIFF" | "PNG" | "BMP":
                return pictures.picture_stack(name, file, layout.shape, room)
            case "NumPy":
                shape, fortran, dtype = npy.header(file, name)
                return mapped_stack(name, file, shape, dtype, file.tell(), fortran)._replace(trusts_type=True)
            case "MetaImage":
                return volumes.metaimage_stack(name, file, beside, room)
            case "NRRD":
                return volumes.nrrd_stack(name, file, beside, room)
            case "HDF5" | "MATLAB 7.3" if kind != "HDF5" or not formats.foreign(name):  # as NetCDF is, in HDF5
                import h5py

                with decoding(name, "HDF5"):
                    root = files.enter_context(h5py.File(file, "r"))
                    return volumes.hdf5_stack(name, root, layout.dataset, is_matlab=kind != "HDF5")
            case "MATLAB":
                return volumes.matlab_stack(name, file, layout.dataset, room)
            case "gzip" if formats.ending(name) != ".tgz":
                with decoding(name, "gzip"), gzip.open(file) as packed:
                    inner = files.enter_context(unpacked(name, packed.read, room))
                if formats.signed(inner) == "gzip":
                    raise InputError(f"{name} is gzipped twice; unpack it first")
                return self._of_file(name.removesuffix(".gz"), inner)
        return _of_bare_values(name, file, layout)


def _of_bare_values(name: str, file: IO[bytes], layout: Layout) -> Stack:
    """A raw file if its size says so, and else text, unless it is of a format that is not read."""
    dtype = layout.dtype or np.dtype(np.uint8)
    held = file.seek(0, 2)
    if not held:
        raise InputError(f"{name} is empty")
    needed = math.prod(layout.shape or ()) * dtype.itemsize
    if layout.shape and held == needed:
        stack = mapped_stack(name, file, layout.shape, dtype)
        _require_byte_order(stack)
        _require_axis_order(stack)
        return stack
    head = formats.head_of(file)
    if formats.NETWORK_MARK.encode() in head:
        raise InputError(f"{name} is a network; name that file itself, unpacked")
    is_table = formats.ending(name) in formats.TABLES
    if not is_table and (refusal := formats.foreign(name, head)):
        raise refusal
    if layout.dtype is None and (is_table or formats.is_text(head)):
        with tempfile.TemporaryDirectory() as folder:  # tables are read by their path, and this may be in an archive
            copy = Path(folder, Path(name).name)
            with copy.open("wb") as target:
                shutil.copyfileobj(file, target)
            return _of_table(copy, layout)
    if not layout.shape:
        raise formats.refusal(name)
    raise InputError(
        f"{name} holds {held:,} bytes, but the shape {written(layout.shape)} of {dtype} needs {needed:,}; "
        "check --shape and --dtype"
    )


def _of_table(path: Path, layout: Layout) -> Stack:
    from hpchomog.specimens.images.tables import read_table  # slow to import

    values = read_table(path, layout.shape, layout.reading)
    stack = stack_of(path.name, values)
    if layout.shape:
        _require_axis_order(stack)
    is_binary = not values.all() and np.unique(values).size == 2  # as a segmented image is, when saved as text
    return stack._replace(trusts_type=not is_binary)


def _require_byte_order(stack: Stack) -> None:
    """Floats with their bytes reversed are wild, which the survey refuses, unless they are round: then all are tiny."""
    middle = stack.shape[0] // 2
    if stack.dtype.kind == "f" and 0 < float(np.abs(stack.read(range(middle, middle + 1))).max()) < TINY:
        raise InputError(
            f"the values of {stack.name} are below {TINY:g}, so their bytes seem to be in the other order; "
            f"--dtype '>f{stack.dtype.itemsize}' is big-endian, and '<f{stack.dtype.itemsize}' little-endian"
        )


def _require_axis_order(stack: Stack) -> None:
    """Refuse a shape if the values show that its axes belong in another order.

    In a medium, a value is like the one a row further on, and a plane further on: more so than like that one's
    neighbours. So the number of unlike pairs, against the distance in the file, dips at the true lengths of both.
    """
    shape = stack.shape
    if len(shape) not in (2, 3) or len(set(shape)) == 1 or min(shape) == 1:
        return
    is_high = _sample(stack)
    better = [order for order in set(itertools.permutations(shape)) if _is_better(is_high, order, shape)]
    if better:
        best = min(better, key=lambda order: sum(_unlike(is_high, stride) for stride in _strides(order)[1:]))
        fault = "reversed" if best == shape[::-1] else "wrong"
        raise InputError(
            f"the order of --shape {written(shape)} seems {fault}: in {stack.name}, neighbours are far more alike with "
            f"--shape {written(best)}. The slowest axis comes first. If yours is right, save the array with numpy.save"
        )


def _sample(stack: Stack) -> Array:
    """Whether each value is high, for some planes from the middle."""
    planes = stack.shape[0]
    longest_stride = math.prod(stack.shape) // min(stack.shape)
    count = min(planes, math.ceil((SAMPLE + 2 * longest_stride) / math.prod(stack.shape[1:])))
    first = (planes - count) // 2
    values = stack.read(range(first, first + count)).ravel()
    middle = np.sort(values[:: 1 + values.size // SAMPLE * 2])
    median = middle[middle.size // 2]
    return max(values > median, values >= median, key=np.var)


def _strides(shape: tuple[int, ...]) -> list[int]:
    """Of a value, a row and a plane."""
    return [math.prod(shape[axis:]) for axis in range(len(shape), 0, -1)]


def _is_better(is_high: Array, order: tuple[int, ...], given: tuple[int, ...]) -> bool:
    """At the first stride in which they differ."""
    strides = _strides(order)
    for step, stride, given_stride in zip(strides, strides[1:], _strides(given)[1:], strict=False):
        if stride != given_stride:
            if stride > given_stride and _dips(is_high, given_stride, step):  # then both are true: a row and a plane
                return False
            is_fewer = _unlike(is_high, stride) < CLEARLY_FEWER * _unlike(is_high, given_stride)
            return is_fewer and _dips(is_high, stride, step) and not _is_period(is_high.reshape(-1, *given[1:]), stride)
    return False


def _dips(is_high: Array, stride: int, step: int) -> bool:
    beside = min(_unlike(is_high, stride - step), _unlike(is_high, stride + step))
    return beside - _unlike(is_high, stride) > SIGNIFICANT * math.sqrt(beside)


def _unlike(is_high: Array, distance: int) -> float:
    """The pairs at this distance that differ, scaled to as many pairs as there are values."""
    return float(np.mean(is_high[distance:] != is_high[:-distance])) * is_high.size if distance < is_high.size else 0.0


def _is_period(medium: Array, distance: int) -> bool:
    """Whether the medium, as it was given, repeats itself exactly at this distance in the file, as a tiled one does."""
    shifts = np.unravel_index(distance, medium.shape)
    ahead = tuple(slice(shift, None) for shift in shifts)
    behind = tuple(slice(length - shift) for shift, length in zip(shifts, medium.shape, strict=True))
    return np.array_equal(medium[ahead], medium[behind])
