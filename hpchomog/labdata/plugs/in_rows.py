"""Curves that lie in rows: a row of pressures beneath their name, and a row of saturations for each sample."""

from dataclasses import replace

from hpchomog.labdata.cells import as_text, is_number, is_text
from hpchomog.labdata.curves.curve import FEWEST_POINTS
from hpchomog.labdata.grid import INSPECTED_ROWS, Grid, Row
from hpchomog.labdata.layout.names import joined_name
from hpchomog.labdata.meaning.quantities import PRESSURE, SAMPLE
from hpchomog.labdata.meaning.statistics import is_statistic


def as_long_table(grid: Grid) -> Grid:
    """`grid` with a row for each point, if its curves lie in rows; or else as it is."""
    for position, pressures in enumerate(grid.rows[1:INSPECTED_ROWS]):
        names = grid.rows[position]
        columns = [column for column, cell in enumerate(pressures.cells) if is_number(cell)]
        if len(columns) < FEWEST_POINTS or names.width != columns[0] + 1 or not PRESSURE.is_named(str(names.cells[-1])):
            continue
        start = columns[0]
        below = [row for row in grid.rows[position + 2 :] if not row.comment and not is_statistic(as_text(row.at(0)))]
        samples = [row for row in below if any(row.cells[:start]) or row.has_value()]
        labels = [joined_name([as_text(names.at(column)), as_text(pressures.at(column))]) for column in range(start)]
        if not any(map(SAMPLE.is_named, labels)) or any(map(is_text, pressures.cells[start:])):
            continue
        amount = joined_name([as_text(row.at(start)) for row in below[:1] if row not in samples]) or "saturation"
        points = [
            Row.of(row.line, [*map(row.at, range(start)), pressures.at(column), row.at(column)])
            for row in samples
            for column in columns
        ]
        header = Row.of(pressures.line, [*labels, names.at(start), amount])
        return replace(grid, rows=[*grid.rows[:position], header, *points])
    return grid
