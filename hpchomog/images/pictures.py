"""TIFF stacks, and slices as TIFF, PNG or BMP files."""

import contextlib
import io
import logging
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

import numpy as np
import tifffile
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.images.entries import Entry, require_room
from hpchomog.images.stack import Stack, stack_of

COLOURS = 3  # red, green and blue; a fourth sample is the opacity
_DAMAGE = re.compile("page offset|corrupt|failed to reshape")  # older versions of tifffile only warn of these


def tiff_stack(name: str, file: IO[bytes], room: float) -> Stack:
    """A 3D array of the pages, or a 2D array if there is only one."""
    with _blamed_on(name):
        tiff = tifffile.TiffFile(file, name=name)
        series = tiff.series[0]
        require_room(name, series.keyframe.nbytes, room)
        is_decoded = series.keyframe.compression in tifffile.TIFF.DECOMPRESSORS  # LZW needs imagecodecs
        page_at = partial(_page, name, tiff) if is_decoded else pillow_pages(name, file)
        if len(tiff.series) > 1:  # written page by page, or of unlike pages
            return _of_slices(name, len(tiff.pages), page_at, lambda n: f"page {n + 1}")
        if (
            "S" in series.axes and tiff.is_shaped and series.ndim == 3
        ):  # an array with a side of 3 or 4, taken for colours
            return stack_of(name, series.asarray())
        shape = tuple(length for length, axis in zip(series.shape, series.axes, strict=True) if axis != "S")
        if len(shape) > 3:
            raise InputError(f"{name} has the shape {shape}; save one channel at one time")
        if len(shape) == 2:
            return stack_of(name, page_at(0))
        if series.dataoffset is not None and "S" not in series.axes:  # beyond 4 GB, ImageJ lists only the first page
            return raw_stack(name, file, shape, series.dtype.newbyteorder(tiff.byteorder), series.dataoffset)
        return _of_slices(name, shape[0], page_at, lambda n: f"page {n + 1}")


def slice_stack(name: str, slices: list[Entry], room: float) -> Stack:
    return _of_slices(name, len(slices), lambda n: _slice(slices[n], room), lambda n: slices[n].name)


def raw_stack(
    name: str, file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype, offset: int = 0, fortran: bool = False
) -> Stack:
    """Of values that lie side by side in a file. It is mapped for each reading, so that its pages do not pile up."""
    if file.seek(0, 2) < offset + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{name} is cut short")

    def read(planes: range) -> Array:
        mapped = np.memmap(file, dtype, "r", offset, shape, "F" if fortran else "C")  # type: ignore[call-overload]
        return np.array(mapped[planes.start : planes.stop], dtype.newbyteorder("="), order="C")

    return Stack(name, shape, dtype.newbyteorder("="), read)


def pillow_pages(name: str, file: IO[bytes]) -> Callable[[int], Array]:
    """A reader of each page. A palette's indices are the labels."""
    from PIL import Image

    file.seek(0)
    with _blamed_on(name):
        image = Image.open(io.BytesIO(file.read()), formats=["PNG", "BMP", "TIFF"])  # libtiff would move a shared file

    def page_at(number: int) -> Array:
        with _blamed_on(name):
            image.seek(number)
            values = np.asarray(image)
        return _grey(name, values.view(np.uint8) != 0 if values.dtype == bool else values)  # its true is 255

    return page_at


def is_tiff(file: IO[bytes]) -> bool:
    file.seek(0)
    return file.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _slice(entry: Entry, room: float) -> Array:
    with entry.open() as file:
        if not is_tiff(file):
            return pillow_pages(entry.name, file)(0)
        file.seek(0)
        stack = tiff_stack(entry.name, file, room)
        if len(stack.shape) > 2 and stack.shape[0] > 1:
            raise InputError(
                f"{entry.name} is a stack, and lies among other pictures; give the path of the one to read"
            )
        return stack.read(range(stack.shape[0])).reshape(stack.shape[-2:])


def _of_slices(name: str, count: int, slice_at: Callable[[int], Array], label: Callable[[int], str]) -> Stack:
    first = slice_at(0)

    def read(planes: range) -> Array:
        found = np.empty((len(planes), *first.shape), first.dtype)
        for plane, number in zip(found, planes, strict=True):
            values = slice_at(number)
            if values.shape != first.shape or values.dtype != first.dtype:
                raise InputError(
                    f"{name} has slices of unequal size or type: {label(0)} is {_described(first)}, "
                    f"and {label(number)} is {_described(values)}"
                )
            plane[:] = values
        return found

    return Stack(name, (count, *first.shape), first.dtype, read)


def _described(values: Array) -> str:
    return f"{'x'.join(map(str, values.shape))} of {values.dtype}"


def _page(name: str, tiff: tifffile.TiffFile, number: int) -> Array:
    with _blamed_on(name):
        page = tiff.pages[number].aspage()
        values = page.asarray()
    return _grey(name, np.moveaxis(values, page.axes.index("S"), -1) if "S" in page.axes else values)


def _grey(name: str, values: Array) -> Array:
    if values.ndim == 2:
        return values
    if values.shape[-1] >= COLOURS and (values[..., :COLOURS] != values[..., :1]).any():
        raise InputError(f"{name} is in colour; save the labels as grey values")
    return values[..., 0]


@contextlib.contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    """tifffile only logs some damage, such as a list of pages that is cut short, and goes on with the rest."""
    complaints: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or _DAMAGE.search(record.getMessage()):
            complaints.append(record.getMessage())
        return False

    loggers = [logging.getLogger(logger) for logger in ("tifffile", "tifffile.tifffile")]
    for logger in loggers:
        logger.addFilter(note)
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the decoders raise whatever their bad data lead them into
        complaints.append(str(error) or type(error).__name__)
    finally:
        for logger in loggers:
            logger.removeFilter(note)
    if complaints:
        raise InputError(f"{name} is damaged, or of a kind that cannot be read ({complaints[0]})")
