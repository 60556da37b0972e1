"""A grid of cell values from a text file or a sheet: nothing but numbers, with one row for each plane."""

import math
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.labdata.cells import parse
from hpchomog.labdata.formats.sources import read_grids
from hpchomog.labdata.grid import Grid, Row, within_memory
from hpchomog.labdata.options import FileOptions, ReadingOptions


@within_memory()
def read_table(path: Path, shape: tuple[int, ...] | None, reading: ReadingOptions) -> Array:
    """With a `shape`, the numbers fill it in their order, however they are broken into lines."""
    options = FileOptions(reading, "data")
    grids = [grid for grid in read_grids(path, options) if grid.rows]
    if len(grids) > 1:
        raise InputError(f"{path.name} has {len(grids)} sheets; choose one with --sheet")
    rows = [row for grid in grids for row in grid.rows if not row.comment]
    if not rows:
        raise InputError(f"{path.name} holds no values")
    values = _numbers(grids[0], rows, options)
    if shape is None:
        for row in rows:
            if row.width != rows[0].width:
                raise InputError(
                    f"{_place(grids[0], row)} has {row.width} values, and the first row has {rows[0].width}; "
                    "no cell may be missing. If the lines are no rows of the grid, give its --shape"
                )
        shape = len(rows), rows[0].width
    if values.size != math.prod(shape):
        raise InputError(f"{path.name} holds {values.size:,} values, and --shape needs {math.prod(shape):,}")
    return values.reshape(shape)


def _numbers(grid: Grid, rows: list[Row], options: FileOptions) -> Array:
    both = np.empty((2, sum(row.width for row in rows)))  # as read with a decimal point, and with a comma
    cells = ((row, column, cell) for row in rows for column, cell in enumerate(row.cells, start=1))
    for index, (row, column, cell) in enumerate(cells):
        number = parse(cell)
        if number is None or number.bound or number.unit:
            fault = "the value is missing" if cell == "" else f"{cell!r} is not a number"
            advice = (
                f"; leave out a header with {options.skip_flag(str(row.line))}"
                if row is rows[0] and not row.has_value()
                else ""
            )
            raise InputError(f"{_place(grid, row)}, column {column}: {fault}{advice}")
        both[:, index] = number.point, number.comma
    told = options.choice("decimal", "point", "comma")
    readings = {mark: values for mark, values in zip(("point", "comma"), both, strict=True) if told in (None, mark)}
    possible = [values for values in readings.values() if not np.isnan(values).any()]
    if not possible:
        raise InputError(f"{grid.source} has numbers that cannot be read with a decimal {' or '.join(readings)} alone")
    may_be_european = grid.separator == ";" or any("," in row.text for row in rows)
    if may_be_european and not np.array_equal(possible[0], possible[-1]):
        raise InputError(f"{grid.source} reads two ways; give --decimal point or --decimal comma")
    return possible[0]


def _place(grid: Grid, row: Row) -> str:
    return f"{grid.source}, {grid.place} {row.line}"
