"""Curves that share one column of pressures, with a column of saturations for each sample."""

import re
from typing import NamedTuple

from hpchomog.labdata.cells import as_text, is_garbled, is_number
from hpchomog.labdata.grid import Row
from hpchomog.labdata.layout.header import joined_name
from hpchomog.labdata.meaning.choice import candidates
from hpchomog.labdata.meaning.mentions import is_unit, without_units
from hpchomog.labdata.meaning.quantities import PRESSURE, SAMPLE, SATURATION, is_measurement
from hpchomog.labdata.meaning.words import label_shape, words
from hpchomog.labdata.table import Table

_SATURATION_WORDS = re.compile(r"(?<![^\W_])(s_?(hg|n?w)|hg|mercury|saturation|sat)(?![^\W_])", re.IGNORECASE)


class WideCurves(NamedTuple):
    """A table, its column of pressures, and the name of the sample in each other column."""

    table: Table
    pressure: int
    samples: dict[int, str]


def under_row_of_samples(table: Table) -> WideCurves | None:
    """The curves below a row such as `Sample, 1, 2, 3`. Rows of measurements may lie between."""
    grid = table.grid
    rows = [row for row in grid.rows if not row.comment]
    first = min(row.filled()[0] for row in rows if row.cells)
    points = [row for row in rows if is_number(row.at(first)) or is_garbled(row.at(first))]
    if grid.names is not None or not points:
        return None
    width = max(row.width for row in points)
    columns = range(first + 1, width)
    above = [row for row in rows if row.line < points[0].line]
    sample_row = next((row for row in above if _lists_samples(row, first, columns)), None)
    if sample_row is None:
        return None
    header = [row for row in above if row.line > sample_row.line and _heads_the_points(row, first)]
    names = [joined_name([str(row.at(column)) for row in header]) for column in range(width)]
    if len({names[column] for column in columns} - {""}) > 1:  # different quantities of one sample
        return None
    names[first + 1 :] = [max(names[first + 1 :])] * len(columns)
    curves = Table(grid, names, points, header, width=sample_row.length)
    return WideCurves(curves, first, {column: as_text(sample_row.at(column)) for column in columns})


def _lists_samples(row: Row, first: int, columns: range) -> bool:
    label = str(row.at(first))
    cells = [as_text(row.at(column)) for column in columns]
    if not SAMPLE.is_named(label) or not cells or not all(cells):
        return False
    is_setting = label.endswith(":") and len(cells) == 1
    return not is_setting and not any(map(_names_a_column, cells))


def _names_a_column(cell: str) -> bool:
    """Whether a cell names a measurement beyond doubt. K-2 and P may be samples."""
    if PRESSURE.has_unit(cell) or (is_measurement(cell) and without_units(cell) != cell):
        return True
    return len(cell) > 2 and not re.search(r"\d", cell) and is_measurement(cell)


def _heads_the_points(row: Row, first: int) -> bool:
    label = str(row.at(first))
    return not row.has_value() and (PRESSURE.is_named(label) or is_unit(label) or not label)


def under_header_of_samples(table: Table) -> WideCurves | None:
    """The curves below a header such as `Pressure (psi), A1, A2` or `Pressure (psi), 1, 2`."""
    table = _with_numbered_header(table) or table
    pressures = candidates(table, PRESSURE)
    columns = [column for column in table.numeric if column not in pressures]
    if len(pressures) != 1 or len(columns) < 2:
        return None
    samples = {column: _sample_in(table.names[column]) for column in columns}
    names = list(samples.values())
    if not all(names) or len(set(names)) < len(names):
        return None
    in_series = len(set(map(label_shape, names))) == 1
    say_no_more = not any(SATURATION.is_named(table.names[column]) for column in columns)
    rest_of_names = {words(table.names[column].replace(samples[column], "")) for column in columns}
    if (in_series and len(rest_of_names) == 1) or (say_no_more and not any(map(is_measurement, names))):
        return WideCurves(table, pressures[0], samples)
    return None


def _with_numbered_header(table: Table) -> Table | None:
    """Samples that are only numbered make their header look like a row of values."""
    first = table.rows[0]
    if table.header or not PRESSURE.is_named(str(first.at(table.first_column))):
        return None
    names = [as_text(first.at(column)) for column in range(len(table.names))]
    return Table(table.grid, names, table.rows[1:], [first], first.length)


def _sample_in(name: str) -> str:
    return _SATURATION_WORDS.sub("", without_units(name)).strip(" _,-")
