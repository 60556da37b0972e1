"""TIFF, PNG and BMP: from the pixels of a picture to labels, and from pages, frames or files to a stack.

A label is a stored value, whatever the compression, or its grey where the palette has only greys. Colours and opacity
are never taken as depth.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import json
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import IO, TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.specimens.images import formats
from hpchomog.specimens.images.stack import (
    Stack,
    Voxel,
    decoding,
    require_room,
    stack_of,
    stated_voxel,
    voxel_among,
    written,
)

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile
    from tifffile import TiffFile, TiffPage, TiffPageSeries

WHITE = 255
BMP_BITS_AT = 28  # the byte that tells the bits of a pixel
WITH_OPACITY = (2, 4)  # samples of a pixel: grey or three colours, and then the opacity
MIN_IS_WHITE, PALETTE = 0, 3  # photometric interpretations
JPEG = (6, 7, 33007, 34892)  # the codes of that compression
# ImageJ overlays no more channels. Any more are the slices of an array that tifffile saved without its axes.
MOST_CHANNELS = 8
_DAMAGE = re.compile("page offset|corrupt|failed to reshape")  # older versions of tifffile only warn of these


class Picture(NamedTuple):
    labels: Array
    pixel: Voxel = Voxel()
    white_is_zero: bool = False
    palette: bytes = b""  # if it has colours; the labels are then its indices

    def with_bits_of(self, other: Picture) -> Picture:
        """Programs may keep a slice of black and white in one bit, and the next in eight."""
        labels = self.labels
        if labels.dtype == bool and other.labels.dtype == np.uint8:
            return self._replace(labels=labels * np.uint8(WHITE))
        if labels.dtype == np.uint8 and other.labels.dtype == bool and np.isin(labels, (0, WHITE)).all():
            return self._replace(labels=labels == WHITE)
        return self

    def described(self) -> str:
        meaning = " with 0 as white" if self.white_is_zero else " with a palette of colours" if self.palette else ""
        return f"{written(self.labels.shape)} of {self.labels.dtype}{meaning}"


Slice = Callable[[], Picture]


def picture_stack(name: str, file: IO[bytes], told: tuple[int, ...] | None, room: float) -> Stack:
    """A shape that the user has `told` makes slices of what a TIFF calls channels or series."""
    if formats.signed(file) != "TIFF":
        return _stacked(name, slices_of(name, file, room), lambda n: f"frame {n + 1}", may_be_flat=True)
    with _decoding(name):
        tiff = _open(name, file)
        series = [each for each in tiff.series if not each.keyframe.is_reduced] or tiff.series
        first = series[0]
        require_room(name, first.keyframe.nbytes, room)
        if "S" in first.axes and len(first.shape) == 3 and first.kind == "shaped" and len(series) == 1:
            if told == first.shape:  # tifffile saves an array with a side of 3 or 4 as colours
                return stack_of(name, first.asarray())
            _require_grey(name, first)
        slices = _pages(name, tiff)
        if told is None and first.kind not in ("generic", "uniform"):  # those only group the pages that are alike
            _require_one_volume(name, series, len(slices), is_truncated=len(slices) > len(tiff.pages))
        stack = _stacked(name, slices, lambda n: f"page {n + 1}", may_be_flat=len(first.axes.replace("S", "")) != 3)
        return stack._replace(voxel=_tiff_voxel(tiff, len(stack.shape)) or stack.voxel)


def stack_of_files(name: str, files: list[str], open_named: Callable[[str], IO[bytes]], room: float) -> Stack:
    """Of one slice each. The voxel is that of the first, of which ImageJ and OME may state only the pixel."""

    def read(slice_name: str) -> Picture:
        with open_named(slice_name) as file:
            first, *others = slices_of(slice_name, file, room)
            if others:
                raise InputError(f"{slice_name} is a stack among others like it; give the path of the one to read")
            return first()

    stack = _stacked(name, [functools.partial(read, each) for each in files], files.__getitem__)
    with open_named(files[0]) as file, _decoding(files[0]):
        if formats.signed(file) != "TIFF":
            return stack
        tiff = _open(files[0], file)
        voxel = _tiff_voxel(tiff, dim=3)
        return stack._replace(voxel=voxel) if voxel and (tiff.is_shaped or not voxel.doubt) else stack


def slices_of(name: str, file: IO[bytes], room: float) -> list[Slice]:
    """Of this file alone, though an OME header may describe its whole folder."""
    kind = formats.signed(file)
    if kind in ("PNG", "BMP"):
        return [functools.partial(Picture._make, frame) for frame in _frames(name, file, room)]
    if kind != "TIFF":
        refusal = formats.foreign(name, formats.head_of(file))
        raise refusal or InputError(f"the slice {name} is no TIFF, PNG or BMP picture")
    with _decoding(name):
        tiff = _open(name, file, is_ome=False)
        require_room(name, tiff.series[0].keyframe.nbytes, room)
        return _pages(name, tiff)


def _stacked(name: str, slices: Sequence[Slice], called: Callable[[int], str], may_be_flat: bool = False) -> Stack:
    first = slices[0]()
    if may_be_flat and len(slices) == 1:
        return stack_of(name, first.labels)._replace(voxel=first.pixel)

    def read(planes: range) -> Array:
        found = np.empty((len(planes), *first.labels.shape), first.labels.dtype)
        for plane, number in zip(found, planes, strict=True):
            picture = slices[number]().with_bits_of(first)
            if picture.described() != first.described():
                raise InputError(
                    f"{name} has slices of unequal size or type: {called(0)} is {first.described()}, "
                    f"and {called(number)} is {picture.described()}"
                )
            if picture.palette != first.palette:
                raise InputError(
                    f"{name}: {called(0)} and {called(number)} have different palettes of colours, so their indices "
                    "are no labels; save the labels as grey values"
                )
            plane[:] = picture.labels
        return found

    is_square = len(first.pixel.sides) == 1
    voxel = Voxel() if is_square else Voxel(doubt="has pixels that are not square, and no distance between its slices")
    return Stack(name, (len(slices), *first.labels.shape), first.labels.dtype, read, voxel)


def _picture_of(name: str, pixels: Array, palette: Array | None = None) -> Picture:
    """`pixels` has the axes (row, column, sample), and `palette` (index, colour). A palette of greys gives those."""
    labels = pixels[..., 0]
    samples = pixels.shape[-1]
    if samples in WITH_OPACITY:
        pixels, opacity = pixels[..., :-1], pixels[..., -1]
        if opacity.min() != opacity.max() and not np.array_equal(opacity, labels):
            raise InputError(f"{name} has a channel of opacity (alpha) that varies; save the labels as grey values")
    if (pixels[..., 1:] != labels[..., None]).any():
        raise InputError(f"{name} is in colour, with {samples} channels; save the labels as grey values")
    if palette is None:
        return Picture(labels)
    indices = labels.astype(np.uint8) if labels.dtype == bool else labels
    if (palette == palette[:, :1]).all():
        return Picture(palette[indices, 0])
    return Picture(indices, palette=palette.tobytes())


def _frames(name: str, file: IO[bytes], room: float) -> list[Picture]:
    """Of a PNG or a BMP. Those of an animated PNG are its slices."""
    from PIL import Image

    frames = []
    durations = set()
    with decoding(name, "PNG or BMP"), Image.open(file, formats=["PNG", "BMP"]) as image:
        count = getattr(image, "n_frames", 1)
        require_room(name, count * image.width * image.height, room)
        across, down = image.info.get("dpi", (0, 0))  # a setting for printers, of which only the ratio tells
        pixel = stated_voxel([across, down]) if across and down and across != down else Voxel()
        for number in range(bool(image.info.get("default_image")), count):  # that one is only the animation's poster
            image.seek(number)
            pixels = np.atleast_3d(_pixels(image, file))
            palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3) if image.mode == "P" else None
            frames.append(_picture_of(name, pixels, palette)._replace(pixel=pixel))
            durations.add(image.info.get("duration"))
    if len(durations) > 1:
        raise InputError(
            f"{name} is an animated PNG with frames of unequal duration, as where equal slices were merged; "
            "save it as a TIFF stack"
        )
    return frames


def _pixels(image: ImageFile, file: IO[bytes]) -> Array:
    from PIL import Image

    if image.format == "BMP" and image.mode == "1":  # Pillow takes any palette of black and white for one bit a pixel
        file.seek(BMP_BITS_AT)
        if raw_mode := {4: "P;4", 8: "P"}.get(file.read(1)[0]):
            codec, _, offset, arguments = image.tile[0]
            if codec != "raw" or not isinstance(arguments, tuple):
                raise ValueError("it has two colours and run-length coding; save it without compression")
            file.seek(offset)
            indices = Image.frombytes("P", image.size, file.read(), codec, raw_mode, *arguments[1:])
            return (np.asarray(indices) != 0) * np.uint8(WHITE)
    if image.mode.startswith("RGB") and image.tile and str(image.tile[0][3]).endswith(";16B"):  # Pillow keeps 8 bits
        raise ValueError("it has several channels of 16 bits; save the labels as grey values")
    pixels = np.asarray(image)
    return pixels.view(np.uint8) != 0 if pixels.dtype == bool else pixels  # Pillow's true is 255


def _open(name: str, file: IO[bytes], **flags: bool) -> TiffFile:
    from tifffile import TiffFile

    file.seek(0)
    return TiffFile(file, name=name, **flags)  # type: ignore[arg-type]


def _require_grey(name: str, series: TiffPageSeries) -> None:
    pixels = np.moveaxis(series.asarray(), series.axes.index("S"), -1)
    try:
        _picture_of(name, pixels)
    except InputError as error:
        raise InputError(f"{error}. If it is a thin volume, give --shape {written(series.shape)}") from None


def _require_one_volume(name: str, series: list[TiffPageSeries], slices: int, is_truncated: bool) -> None:
    """A writer that streams a stack leaves a series for each page, or for each truncated chunk."""
    as_slices = slices, series[0].keyframe.imagelength, series[0].keyframe.imagewidth
    way_out = f"If they are the slices of one image, give --shape {written(as_slices)}"
    depths = [[at for at, axis in enumerate(each.axes) if axis not in "YXS" and each.shape[at] > 1] for each in series]
    is_streamed = series[0].kind == "shaped" and (is_truncated or not any(depths))
    if len(series) > 1 and not is_streamed:
        raise InputError(f"{name} holds {len(series)} series, which are separate images; save one. {way_out}")
    for each, depth in zip(series, depths, strict=True):
        channels = math.prod(each.shape[at] for at in depth if each.axes[at] == "C")
        if channels > 1 and (len(depth) > 1 or channels <= MOST_CHANNELS or each.kind != "imagej"):
            advice = "" if len(depth) > 1 else f". {way_out}"
            raise InputError(f"{name} has {channels} channels; save the one with the labels{advice}")
        if len(depth) > 1:
            raise InputError(f"{name} has the axes {each.axes}, of {written(each.shape)}; save one volume at one time")


def _pages(name: str, tiff: TiffFile) -> list[Slice]:
    """From the pages, since tifffile's series may reorder or skip some. Only OME gives them an order of its own."""
    is_ome = tiff.series[0].kind == "ome"
    listed = [page for series in tiff.series for page in series.pages] if is_ome else list(tiff.pages)
    if any(page is None or page.parent is not tiff for page in listed):
        raise InputError(f"{name} holds only some slices of its image; give the folder of its files, one slice in each")
    pages = [page.aspage() for page in listed if page is not None]
    pages = [page for page in pages if not page.is_reduced] or pages  # the reduced ones are thumbnails
    slices = []
    for page, following in itertools.zip_longest(pages, pages[1:]):
        count = 1
        if len(pages) == 1:  # beyond 4 GB, ImageJ lists only the first page
            count = math.prod(tiff.series[0].shape) // page.size
        elif _begins_chunk(page) and (following is None or _begins_chunk(following)):  # as does tifffile, if asked
            count = math.prod(json.loads(page.description)["shape"]) // page.size
        slices += _of_page(name, page) if count == 1 else _following(name, page, count)
    return slices


def _begins_chunk(page: TiffPage) -> bool:
    return page.description.startswith("{") and '"shape":' in page.description


def _following(name: str, page: TiffPage, count: int) -> list[Slice]:
    """Slices like `page`, whose values follow its own."""
    file = page.parent.filehandle
    start = page.dataoffsets[0]
    if not page.is_final or page.dtype is None or start + count * page.nbytes > file.size:
        raise InputError(f"{name} is cut short")
    stored = page.parent.byteorder + page.dtype.char

    def read(number: int) -> Picture:
        file.seek(start + number * page.nbytes)
        return _picture_of_page(name, page, file.read_array(stored, page.size).reshape(page.shaped)[:, 0])

    return [functools.partial(read, number) for number in range(count)]


def _of_page(name: str, page: TiffPage) -> list[Slice]:
    """Few pages have a depth. Those that do are decoded once, and kept."""
    from tifffile import TIFF

    if page.compression not in TIFF.DECOMPRESSORS:
        scheme = getattr(page.compression, "name", page.compression)
        raise InputError(f"{name} has the TIFF compression {scheme}, which is not read; save it with LZW or none")
    if page.compression in JPEG:
        raise InputError(f"{name} has JPEG compression, which alters labels; save the original with LZW or none")
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > page.parent.filehandle.size:
        raise InputError(f"{name} is cut short")
    decode = functools.cache(page.asarray) if page.imagedepth > 1 else page.asarray

    def read(depth: int) -> Picture:
        with _decoding(name):
            return _picture_of_page(name, page, decode().reshape(page.shaped)[:, depth])

    return [functools.partial(read, depth) for depth in range(page.imagedepth)]


def _picture_of_page(name: str, page: TiffPage, values: Array) -> Picture:
    """`values` has the axes (sample, row, column, sample), since a file keeps its samples in either place."""
    pixels = np.moveaxis(values, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
    palette: Array | None = page.colormap if page.photometric == PALETTE else None
    if palette is not None:  # of 16 bits, except from some old programs
        palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8).T
    height, width = _pixel_sides(page)
    pixel = Voxel() if height == width else stated_voxel([height, width])  # plain files hold a printer's setting
    return _picture_of(name, pixels, palette)._replace(pixel=pixel, white_is_zero=page.photometric == MIN_IS_WHITE)


def _pixel_sides(page: TiffPage) -> list[float]:
    """Its height and width."""
    if scale := page.tags.valueof("ModelPixelScaleTag"):  # of a GeoTIFF
        return [scale[1], scale[0]]
    fractions = (page.tags.valueof(tag, (1, 1)) for tag in ("YResolution", "XResolution"))
    return [length / pixels if pixels and length else 1.0 for pixels, length in fractions]


def _tiff_voxel(tiff: TiffFile, dim: int) -> Voxel | None:
    """As OME, ImageJ or tifffile's own description state it."""
    if tiff.ome_metadata:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        keys = [f"PhysicalSize{axis}" for axis in "ZYX"[-dim:]]
        if all(key in stated for key in keys):
            return stated_voxel([float(stated[key]) for key in keys], [stated.get(f"{key}Unit", "um") for key in keys])
        if keys[0] in stated or stated.get(keys[-1]) != stated.get(keys[-2]):
            return Voxel(doubt="states only some sides of the voxel")
    elif (imagej := tiff.imagej_metadata) and ("unit" in imagej or "spacing" in imagej):
        sides = [imagej.get("spacing", 1.0), *_pixel_sides(tiff.pages[0].aspage())][-dim:]
        names = [str(imagej.get(key, imagej.get("unit", ""))) for key in ("zunit", "yunit", "unit")][-dim:]
        voxel = stated_voxel(sides, [re.sub(r"(?i)\\u00b5", "u", unit) for unit in names])
        if dim == 3 and "spacing" not in imagej and len(voxel.sides) > 1:  # ImageJ takes 1, and other programs cubes
            return Voxel(doubt="states the size of a pixel, but not the distance between its slices")
        return voxel
    elif tiff.shaped_metadata:
        figures = dict(tiff.shaped_metadata[0])
        if dim == 3 and isinstance(figures.get("spacing"), int | float):  # as for ImageJ, but the units may differ
            figures["spacing"] = [figures["spacing"], *_pixel_sides(tiff.pages[0].aspage())]
        voxel = voxel_among(figures)
        return None if voxel == Voxel() else voxel
    return None


@contextlib.contextmanager
def _decoding(name: str) -> Iterator[None]:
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
        with decoding(name, "TIFF"):
            yield
    finally:
        for logger in loggers:
            logger.removeFilter(note)
    if complaints:
        raise InputError(f"{name} is damaged or cut short ({complaints[0]})")
