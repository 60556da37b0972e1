"""Fields in NumPy's .npy format. The header is checked before any memory is taken, and nothing is unpickled."""

import math
import os
import tokenize
from typing import IO, BinaryIO

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata.text import FilePath, unreadable


def field_shape(path: FilePath) -> tuple[int, ...]:
    """The shape of the array in `path`, from its header alone."""
    with _open(path) as file:
        return header(file, path)[0]


def read_field(path: FilePath) -> np.ndarray:
    """The array in `path`, as float64 in C order."""
    with _open(path) as file:
        shape, fortran, dtype = header(file, path)
        values = np.fromfile(file, dtype, math.prod(shape))
    return np.asarray(values.reshape(shape, order="F" if fortran else "C"), dtype=np.float64, order="C")


def _open(path: FilePath) -> BinaryIO:
    try:
        return open(path, "rb")
    except (OSError, ValueError) as error:
        raise unreadable(path, "array", error) from None


def header(file: IO[bytes], path: FilePath) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether it is in Fortran's order, and the type. Leaves `file` at the first value."""
    if not file.seekable():
        raise InputError(f"the array {path} must be a regular file, not a pipe")
    magic = file.read(8)
    if magic.startswith(b"PK"):
        raise InputError(f"{path} is a zip or .npz archive: save the one array with numpy.save")
    if len(magic) < 8 or not magic.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} is not a .npy file: save the array with numpy.save")
    read = np.lib.format.read_array_header_1_0 if magic[6] == 1 else np.lib.format.read_array_header_2_0
    try:
        shape, fortran, dtype = read(file)
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError, tokenize.TokenError):
        raise InputError(f"the header of {path} is damaged or cut short") from None
    if dtype.kind not in "biuf":
        kinds = {"O": "pickled Python objects", "c": "complex numbers", "V": "structured records"}
        raise InputError(f"{path} holds {kinds.get(dtype.kind, f'values of type {dtype}')}: save real numbers")
    if min(shape, default=1) < 1:
        raise InputError(f"{path} holds no values: its shape is {shape}")
    needed = math.prod(shape) * dtype.itemsize
    held = os.fstat(file.fileno()).st_size - file.tell()
    if needed > held:
        raise InputError(f"{path} is cut short: its shape {shape} needs {needed} bytes, and it holds {held}")
    return shape, fortran, dtype
