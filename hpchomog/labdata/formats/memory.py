"""Numbers in memory as a grid: a list, an array, or a Series or DataFrame of pandas, which is never imported."""

import math
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Protocol, SupportsFloat, runtime_checkable

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata.cells import Cell, tidy
from hpchomog.labdata.grid import Grid, Row
from hpchomog.labdata.options import Role

_MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")
_EXPECTED = {
    "data": "a list of permeabilities that are finite and not negative",
    "radii": "a list of radii",
    "mercury": "two columns: pressures and saturations",
}


class _NamedColumn(Protocol):
    name: object

    def tolist(self) -> list[object]: ...


@runtime_checkable
class _Series(_NamedColumn, Protocol):
    index: _NamedColumn


@runtime_checkable
class _Frame(Protocol):
    columns: object
    index: _NamedColumn

    def items(self) -> Iterable[tuple[object, _NamedColumn]]: ...


_Columns = list[tuple[str, list[object]]]


def not_understood(role: Role) -> InputError:
    """The error for numbers in memory that are not what the role needs."""
    return InputError(f"{role} must be a file, or {_EXPECTED[role]}")


def memory_grid(source: object, role: Role) -> Grid:
    """The grid of `source`. Its rows are counted from 1."""
    try:
        columns = _columns(source, role)
    except (TypeError, ValueError):
        raise not_understood(role) from None
    lengths = {len(values) for _, values in columns}
    if len(lengths) > 1:
        raise InputError(f"the columns of {role} differ in length: {' and '.join(map(str, sorted(lengths)))}")
    if not any(lengths):
        raise not_understood(role)
    cells = (map(_cell, values) for _, values in columns)
    rows = [Row.of(number, row) for number, row in enumerate(zip_longest(*cells), 1)]
    return Grid(role, rows, names=tuple(name for name, _ in columns), place="row")


def _columns(source: object, role: Role) -> _Columns:
    if isinstance(source, Mapping):
        return [(_name(name), _flat_list(values)) for name, values in source.items()]
    if isinstance(source, _Frame) and not hasattr(source, "tolist"):
        return _frame_columns(source)
    if role == "mercury":
        return _curve_columns(source)
    return [(_name(getattr(source, "name", None)), _flat_list(source))]


def _frame_columns(frame: _Frame) -> _Columns:
    """The columns, and after them the index unless it only counts the rows."""
    columns = [(_name(name), values.tolist()) for name, values in frame.items()]
    index = frame.index.tolist()
    if frame.index.name is not None or not all(isinstance(label, int) for label in index):
        columns.append((_name(frame.index.name), index))
    return columns


def _curve_columns(source: object) -> _Columns:
    if isinstance(source, _Series):
        pressures: object = source.index
        saturations: object = source
    elif isinstance(source, list | tuple) and len(source) == 2:
        pressures, saturations = source
    else:
        array = np.asanyarray(source, dtype=object)
        pressures, saturations = array if len(array) == 2 else array.T
    return [
        (_name(getattr(pressures, "name", None)) or "pressure", _flat_list(pressures)),
        (_name(getattr(saturations, "name", None)), _flat_list(saturations)),
    ]


def _flat_list(values: object) -> list[object]:
    array = np.asanyarray(values, dtype=object)
    if array.ndim != 1 or any(isinstance(value, list | tuple | np.ndarray) for value in array.tolist()):
        raise ValueError("not one column")
    return array.tolist()


def _name(name: object) -> str:
    if isinstance(name, tuple):  # from a header of several rows
        return " ".join(filter(None, map(_name, name)))
    return tidy(name) if isinstance(name, str) and not name.startswith("Unnamed:") else ""


def _cell(value: object) -> Cell:
    if type(value).__name__ in _MISSING_TYPES:
        return "NaN"
    if isinstance(value, str | complex) or not isinstance(value, SupportsFloat):
        return tidy(str(value)) or "NaN"
    return "NaN" if math.isnan(value) else float(value)
