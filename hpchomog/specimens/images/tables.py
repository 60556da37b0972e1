"""A grid of cell values from a text file or a sheet, with one row for each plane.

The labels that pandas, R and spreadsheets write above and beside the values are left out, and Eclipse's `3*105` stands
for three values of 105.
"""

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.labdata.grid import (
    MAX_CELLS,
    Cell,
    Grid,
    Row,
    as_text,
    is_number,
    is_text,
    parse,
    past_limit,
    rough_value,
    within_memory,
)
from hpchomog.labdata.options import FileOptions, ReadingOptions
from hpchomog.labdata.sources import read_grids

_REPEAT = re.compile(r"([1-9]\d{0,11})\*(.+)")
_SURE_COUNT = 3  # measured values hardly ever count up to this by chance
_FEWEST_LISTED = 6  # cells in a list with coordinates; fewer may be a grid that was typed by hand
_MOST_PROPERTIES = 8  # of each cell in such a list


@within_memory()
def read_table(path: Path, shape: tuple[int, ...] | None, reading: ReadingOptions) -> Array:
    """With a `shape`, the numbers fill it in their order, however they are broken into lines."""
    options = FileOptions(reading, "data")
    grids = [grid for grid in read_grids(path, options) if grid.rows]
    if len(grids) > 1:
        raise InputError(f"{path.name} has {len(grids)} sheets; choose one with --sheet")
    rows = _without_titles([row for row in grids[0].rows if not row.comment])
    if not rows:
        raise InputError(f"{path.name} holds no values")
    grid = grids[0]
    margin = min(row.filled()[0] for row in rows)
    top, left = _labels([row.cells[margin:] for row in rows], shape, grid)
    rows = rows[top:]
    values, repeats = _numbers(grid, rows, margin + left, options)
    is_rows = shape is None
    shape = shape or _rectangle(grid, rows, margin + left, repeats)
    if repeats.sum() != math.prod(shape):
        raise InputError(f"{path.name} holds {repeats.sum():,} values, and --shape needs {math.prod(shape):,}")
    if repeats.sum() > MAX_CELLS:
        raise past_limit(path.name, MAX_CELLS, "filled cells")
    table = np.repeat(values, repeats).reshape(shape)
    if is_rows and (axes := _coordinate_columns(table)):
        raise InputError(
            f"{path.name} seems to list one cell in each row, after its {axes} coordinates. Save the values alone, "
            f"and give their --shape; or if these are the rows of a grid, give --shape {shape[0]}x{shape[1]}"
        )
    return table


def _coordinate_columns(table: Array) -> int:
    """How many of the first columns, 2 or 3, run through every point of a grid; or else 0."""
    rows, columns = table.shape
    for axes in (2, 3):
        if rows >= _FEWEST_LISTED and axes < columns <= axes + _MOST_PROPERTIES:
            lengths = [np.unique(column).size for column in table.T[:axes]]
            if min(lengths) > 1 and math.prod(lengths) == rows == len(np.unique(table[:, :axes], axis=0)):
                return axes
    return 0


def _without_titles(rows: list[Row]) -> list[Row]:
    """The rows without the text above and below them. Names right above the columns stay, to be judged."""
    with_figures = [
        position for position, row in enumerate(rows) if not all(_is_word(row.at(at)) for at in row.filled())
    ]
    if not with_figures:
        return []
    first, last = with_figures[0], with_figures[-1]
    has_header = first > 0 and rows[first - 1].line + 1 == rows[first].line and len(rows[first - 1].filled()) > 1
    return rows[first - has_header : last + 1]


def _is_word(cell: Cell) -> bool:
    return is_text(cell) and not re.match(r"[-+.]?\d|inf$|#|=", str(cell), re.IGNORECASE)


def _labels(rows: list[tuple[Cell, ...]], shape: tuple[int, ...] | None, grid: Grid) -> tuple[int, int]:
    """How many rows at the top, and how many columns at the left, hold labels: 0 or 1 of each."""
    if len(rows) < 2:
        return 0, 0
    first, second = rows[:2]
    beside = [row[0] for row in rows[1:]]
    has_corner = len(first) == len(second) > 1 and not re.match(r"[-+.<>\d]", as_text(first[0]))
    lacks_corner = len(first) == len(second) - 1 and _is_index(beside)  # as R's write.table has it
    if (has_corner and _is_series(first[1:]) and _is_series(beside)) or (lacks_corner and _is_index(first)):
        return 1, 1
    if shape is not None:  # then the number of values tells
        for top, left in itertools.product((1, 0), repeat=2):
            lines = [first] * top + [tuple(row[0] for row in rows[top:])] * left
            if all(map(_may_be_labels, lines)) and sum(len(row) - left for row in rows[top:]) == math.prod(shape):
                return top, left
    top = _are_labels(first, second, f"{grid.source}: the first row", shape)
    column, next_column = ([row[at] for row in rows[top:] if len(row) > at] for at in (0, 1))
    return top, len(second) > 1 and _are_labels(column, next_column, f"{grid.source}: the first column", shape)


def _is_series(cells: Sequence[Cell]) -> bool:
    """Whether cells run as A, B, C or V1, V2, V3 do, or in even steps."""
    if all(map(is_number, cells)):
        steps = np.diff([rough_value(cell) or 0.0 for cell in cells])
        return bool(np.allclose(steps, steps[:1], rtol=1e-2, atol=0))
    texts = [as_text(cell) for cell in cells]
    if texts[:26] == list("ABCDEFGHIJKLMNOPQRSTUVWXYZ"[: len(texts)]):
        return True
    stems = {re.sub(r"\d+(\.\d+)?", "#", text) for text in texts}
    return len(stems) == 1 and len(set(texts)) == len(texts) and texts[0][:1].isalpha() and "#" in stems.pop()


def _is_index(cells: Sequence[Cell]) -> bool:
    """Whether they are a series of names, or are written as 0, 1, 2 or as 1, 2, 3."""
    counts = [[str(start + step) for step in range(len(cells))] for start in (0, 1)]
    return list(map(as_text, cells)) in counts if all(map(is_number, cells)) else _is_series(cells)


def _may_be_labels(line: Sequence[Cell]) -> bool:
    """An index, or coordinates."""
    return _is_index(line) or (len(line) > _SURE_COUNT and line[0] != line[-1] and _is_series(line))


def _are_labels(line: Sequence[Cell], neighbours: Sequence[Cell], where: str, shape: tuple[int, ...] | None) -> bool:
    """Whether a line labels the values, and is not the edge of a grid whose values rise evenly."""
    if not _may_be_labels(line) or not is_number(line[0]):
        return _may_be_labels(line)
    if len(line) < 2 or (len(neighbours) > 2 and _is_series(neighbours)):
        return False
    are_whole = all(as_text(cell).isdecimal() for cell in neighbours)
    if are_whole and len(line) <= _SURE_COUNT and len(line) == rough_value(line[-1]):  # a grid that was typed by hand
        return False
    is_sure = _is_index(line) and len(line) >= _SURE_COUNT
    if not is_sure and shape is None:
        raise InputError(f"{where} may hold labels or values; give the grid's --shape")
    return is_sure


def _numbers(grid: Grid, rows: list[Row], left: int, options: FileOptions) -> tuple[Array, Array]:
    """The number in each cell from the column `left` on, and how many values it stands for."""
    both = np.empty((2, sum(len(row.cells) - left for row in rows)))  # as read with a decimal point, and with a comma
    repeats = np.ones(both.shape[1], dtype=np.int64)
    cells = ((row, column, row.cells[column]) for row in rows for column in range(left, len(row.cells)))
    for index, (row, column, cell) in enumerate(cells):
        number = parse(cell)
        if number is None and (repeat := _REPEAT.fullmatch(str(cell))):
            repeats[index] = min(int(repeat[1]), 10**11)
            number = parse(repeat[2])
        if number is None or number.bound or number.unit:
            fault = "the value is missing" if cell == "" else f"{cell!r} is not a number"
            is_header = row is rows[0] and not row.has_value()
            advice = f"; leave out a header with {options.skip_flag(str(row.line))}" if is_header else ""
            raise InputError(f"{_place(grid, row)}, column {column + 1}: {fault}{advice}")
        both[:, index] = number.point, number.comma
    told = options.choice("decimal", "point", "comma")
    readings = {mark: values for mark, values in zip(("point", "comma"), both, strict=True) if told in (None, mark)}
    possible = [values for values in readings.values() if not np.isnan(values).any()]
    if not possible:
        raise InputError(f"{grid.source} has numbers that cannot be read with a decimal {' or '.join(readings)} alone")
    may_be_european = grid.separator == ";" or any("," in row.text for row in rows)
    if may_be_european and not np.array_equal(possible[0], possible[-1]):
        raise InputError(f"{grid.source} reads two ways; give --decimal point or --decimal comma")
    return possible[0], repeats


def _rectangle(grid: Grid, rows: list[Row], left: int, repeats: Array) -> tuple[int, int]:
    """The shape of rows that are all as long as the first."""
    written = np.array([len(row.cells) - left for row in rows])
    if repeats.max(initial=1) > 1 and np.ptp(written) == 0:
        raise InputError(
            f"{grid.source} has cells such as 2*105, which read two ways; if that is two values of 105, give the "
            "grid's --shape, and if it is one value, write it as 2e5 or 210"
        )
    widths = np.diff(np.concatenate(([0], np.cumsum(repeats)))[np.cumsum([0, *written])])
    for row, width in zip(rows, widths, strict=True):
        if width != widths[0]:
            raise InputError(
                f"{_place(grid, row)} has {width} values, and the first row has {widths[0]}; "
                "no cell may be missing. If the lines are no rows of the grid, give its --shape"
            )
    return len(rows), int(widths[0])


def _place(grid: Grid, row: Row) -> str:
    return f"{grid.source}, {grid.place} {row.line}"
