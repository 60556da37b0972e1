"""From a path or an array to a `Stack`. A file's content decides its format, except that tables go by their ending."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import numpy as np

from hpchomog.errors import InputError
from hpchomog.images import pictures
from hpchomog.images.entries import Entry, entries_of
from hpchomog.images.stack import Stack, stack_of
from hpchomog.labdata import npy
from hpchomog.labdata.options import ReadingOptions

PICTURES = (".tif", ".tiff", ".png", ".bmp")
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
MOST_LISTED = 5  # names in a message


class Layout(NamedTuple):
    """What the user says about a file that does not describe itself."""

    shape: tuple[int, ...] | None = None
    dtype: np.dtype | None = None
    reading: ReadingOptions = ReadingOptions()


@contextlib.contextmanager
def open_stack(path: Path, layout: Layout, room: float) -> Iterator[Stack]:
    """`room` is the memory, in bytes."""
    if path.suffix.lower() in TABLES and layout.dtype is None and not path.is_dir():
        from hpchomog.images.tables import read_table  # slow to import

        yield stack_of(path.name, read_table(path, layout.shape, layout.reading))
        return
    with entries_of(path, room) as entries:
        slices = [entry for entry in entries if PurePosixPath(entry.name).suffix.lower() in PICTURES]
        if len(slices) > 1:
            yield _as_told(pictures.slice_stack(path.name, slices, room), layout)
            return
        entry = _only(path, slices or entries)
        with entry.open() as file:
            yield _as_told(_of_file(entry.name, file, layout, room), layout)


def _only(path: Path, entries: list[Entry]) -> Entry:
    if len(entries) == 1:
        return entries[0]
    names = ", ".join(entry.name for entry in entries[:MOST_LISTED]) or "nothing"
    raise InputError(f"{path} holds neither slices ({', '.join(PICTURES)}) nor just one file, but {names}")


def _of_file(name: str, file: IO[bytes], layout: Layout, room: float) -> Stack:
    is_tiff = pictures.is_tiff(file)
    file.seek(0)
    magic = file.read(6)
    file.seek(0)
    if is_tiff:
        return pictures.tiff_stack(name, file, room)
    if magic == b"\x93NUMPY":
        shape, fortran, dtype = npy.header(file, name)
        return pictures.raw_stack(name, file, shape, dtype, file.tell(), fortran)
    if layout.shape:
        return _raw(name, file, layout.shape, layout.dtype or np.dtype(np.uint8))
    if magic.startswith((b"\x89PNG", b"BM")):
        return stack_of(name, pictures.pillow_pages(name, file)(0))
    raise InputError(
        f"{name} is no TIFF, PNG, BMP, .npy, table ({', '.join(TABLES)}) or network. "
        "If it is raw, give its layout, as in --shape 400x400x400 --dtype uint8"
    )


def _raw(name: str, file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype) -> Stack:
    held = file.seek(0, 2)
    needed = math.prod(shape) * dtype.itemsize
    if held != needed:
        raise InputError(
            f"{name} holds {held:,} bytes, but the shape {'x'.join(map(str, shape))} of {dtype} needs {needed:,}; "
            "check --shape and --dtype"
        )
    return pictures.raw_stack(name, file, shape, dtype)


def _as_told(stack: Stack, layout: Layout) -> Stack:
    if layout.shape not in (None, stack.shape):
        raise InputError(f"{stack.name} has the shape {'x'.join(map(str, stack.shape))} of its own; leave out --shape")
    return stack
