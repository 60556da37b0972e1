"""Files that describe their own array.

MetaImage and NRRD have a header of text, and the values after it or in a file beside it. Both list the fastest axis
first; the stack has it last, as a TIFF of the same image would. HDF5, MATLAB and .npz files hold arrays by name, and
their axes are those that h5py, MATLAB or NumPy shows.
"""

import io
import math
import re
import zlib
from collections.abc import Callable, Mapping
from typing import IO, TYPE_CHECKING

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.specimens.images import stack as stacks
from hpchomog.specimens.images.stack import Stack, decoding, mapped_stack, require_room, stack_of, stated_voxel, written

if TYPE_CHECKING:
    import h5py

# Of MetaImage's types, after their MET_, and the U of the unsigned ones.
_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8", "FLOAT": "f4", "DOUBLE": "f8"}
_AT_THE_END = -1  # as the bytes to skip: the values end with the file
_SPATIAL_KINDS = {"domain", "space", "none", "???"}
_MATLAB_NUMBERS = re.compile(r"double|single|logical|sparse|u?int\d+")

Beside = Callable[[str], IO[bytes]]  # opens a file that a header names


def metaimage_stack(name: str, file: IO[bytes], beside: Beside, room: float) -> Stack:
    with decoding(name, "MetaImage"):
        header: dict[str, str] = {}
        while "ElementDataFile" not in header and (line := file.readline()):  # the values may follow that line
            key, _, value = line.decode("utf-8-sig", "replace").partition("=")
            header[key.strip()] = value.strip()
        is_true = {key for key, value in header.items() if value.lower() in ("true", "1")}
        shape = tuple(int(length) for length in reversed(header["DimSize"].split()))
        kind = header["ElementType"].removeprefix("MET_")
        code = _META_TYPES.get(kind.removeprefix("U"))
        if not code or int(header.get("ElementNumberOfChannels", 1)) > 1:
            raise InputError(f"{name} has several channels, or no plain numbers; save the labels as grey values")
        order = ">" if is_true & {"BinaryDataByteOrderMSB", "ElementByteOrderMSB"} else "<"
        dtype = np.dtype(order + (code.replace("i", "u") if kind.startswith("U") else code))
        needed = math.prod(shape) * dtype.itemsize
        source = header["ElementDataFile"]
        if source.upper().startswith("LIST") or "%" in source or header.get("BinaryData", "").lower() == "false":
            raise InputError(f"{name} is a MetaImage in text or in many files; save it as one binary .mha file")
        if source.upper() != "LOCAL":
            file = beside(source)
        if (skipped := int(header.get("HeaderSize", 0))) > 0:
            file.seek(skipped)
        if "CompressedData" in is_true:
            require_room(name, needed, room)
            inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with the header of zlib or of gzip
            stack = stack_of(name, np.frombuffer(inflater.decompress(file.read(), needed + 1), dtype).reshape(shape))
        else:
            offset = max(file.seek(0, 2) - needed, 0) if skipped == _AT_THE_END else file.tell()
            stack = _described_stack(name, file, shape, dtype, offset)
        sides = (header.get("ElementSpacing") or header.get("ElementSize", "")).split()[: len(shape)]
        return stack._replace(voxel=stated_voxel([float(side) for side in reversed(sides)]))  # the format has no unit


def nrrd_stack(name: str, file: IO[bytes], beside: Beside, room: float) -> Stack:
    """Raw values are read by planes, and those of other encodings whole."""
    import nrrd

    with decoding(name, "NRRD"):
        header = nrrd.read_header(file)
        shape = tuple(header["sizes"][::-1].tolist())
        directions = np.array(header.get("space directions", []), float)
        if set(header.get("kinds", [])) - _SPATIAL_KINDS or np.isnan(directions).any():
            raise InputError(f"{name} has an axis of colours, channels or times; save one volume of grey values")
        if source := header.pop("data file", header.pop("datafile", None)):
            file = beside(source)
        one_value = {"type": header["type"], "endian": header.get("endian", "little")}
        one_value |= {"dimension": 1, "sizes": np.array([1]), "encoding": "raw"}
        dtype = nrrd.read_data(one_value, io.BytesIO(bytes(8))).dtype
        is_plain = header["encoding"] == "raw" and ("endian" in header or dtype.itemsize == 1)
        if is_plain and not any(header[key] for key in header if key.endswith("skip")):
            stack = _described_stack(name, file, shape, dtype, file.tell())
        else:
            require_room(name, math.prod(shape) * dtype.itemsize, room)
            stack = stack_of(name, nrrd.read_data(header, file, index_order="C"))
        if directions.size:
            sides = np.linalg.norm(directions, axis=1)
            side_units = header.get("space units", [])[: len(shape)]
        else:
            sides, side_units = header.get("spacings", []), header.get("units", [])
        return stack._replace(voxel=stated_voxel(sides[::-1], [unit.strip('"') for unit in reversed(side_units)]))


def _described_stack(name: str, file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype, offset: int) -> Stack:
    needed, held = math.prod(shape) * dtype.itemsize, file.seek(0, 2) - offset
    if not needed <= held <= needed + len(b"\r\n"):
        raise InputError(f"the header of {name} describes {needed:,} bytes of values, but there are {held:,}")
    return mapped_stack(name, file, shape, dtype, offset)


def hdf5_stack(name: str, root: "h5py.File", dataset: str | None, is_matlab: bool) -> Stack:
    import h5py

    items: dict[str, h5py.HLObject] = {}
    root.visititems(items.__setitem__)
    arrays = {path: item for path, item in items.items() if isinstance(item, h5py.Dataset) and path[0] != "#"}
    attributes = {path: item.attrs for path, item in items.items() if path[0] != "#"}
    return named_stack(name, arrays, dataset, {"attributes": attributes}, is_transposed=is_matlab)


def matlab_stack(name: str, file: IO[bytes], dataset: str | None, room: float) -> Stack:
    """Of a version before 7.3, whose arrays can only be read whole."""
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    with decoding(name, "MATLAB"):
        variables = whosmat(file)
        sizes = {key: math.prod(shape) for key, shape, kind in variables if _MATLAB_NUMBERS.fullmatch(kind)}
        require_room(name, sum(sizes.values()), room)
        found = loadmat(file, variable_names=list(sizes))
        others = [key for key, _, kind in variables if kind in ("struct", "char")]
        notes = loadmat(file, variable_names=others, simplify_cells=True) if others else {}
    arrays = {key: found[key].toarray() if issparse(found[key]) else found[key] for key in sizes}
    return named_stack(name, arrays, dataset, notes)


def named_stack(
    name: str,
    arrays: "Mapping[str, Array | h5py.Dataset]",
    dataset: str | None,
    notes: Mapping[str, object] | None = None,
    is_transposed: bool = False,
) -> Stack:
    """Scalars, vectors and the file's other `notes` may state the voxel. Beyond three axes, those of length 1 go."""
    order = slice(None, None, -1 if is_transposed else 1)
    shapes = {key: (each.shape or ())[order] for key, each in arrays.items() if each.dtype.kind in "biuf"}
    media = [key for key, shape in shapes.items() if sum(length > 1 for length in shape) >= 2]
    if not media:
        raise InputError(f"{name} holds no plain array of real numbers along 2 or 3 axes")
    named = [key for key in media if dataset is None or key == dataset.strip("/")]
    if len(named) != 1:
        listed = stacks.some([f"{key} ({written(shapes[key])})" for key in media])
        raise InputError(f"{name} holds {listed}; name one with --dataset")
    name, values, shape = f"{name} ({named[0]})", arrays[named[0]], shapes[named[0]]
    axes = [axis for axis, length in enumerate(shape) if length > 1 or len(shape) <= 3]
    dtype = values.dtype.newbyteorder("=")

    figures = {key: each[()] for key, each in arrays.items() if each.size in (1, len(axes))} | dict(notes or {})
    packed_planes = 1
    if not isinstance(values, np.ndarray):
        figures |= {**values.file.attrs, **values.parent.attrs, **values.attrs}
        packed_planes = values.chunks[order][axes[0]] if values.chunks else 1
    if "IMAGE_TRUECOLOR" in str(figures.get("IMAGE_SUBCLASS")):  # of HDF5's specification of images
        raise InputError(f"{name} is in colour; save the labels as grey values")

    def read(planes: range) -> Array:
        index = [slice(None) if axis in axes else 0 for axis in range(len(shape))]
        index[axes[0]] = slice(planes.start, planes.stop)
        with decoding(name, "HDF5"):
            found = values[tuple(index[order])]
        return np.ascontiguousarray(found.T if is_transposed else found, dtype)

    voxel = stacks.voxel_among(figures)
    return Stack(name, tuple(shape[axis] for axis in axes), dtype, read, voxel, packed_planes=packed_planes)
