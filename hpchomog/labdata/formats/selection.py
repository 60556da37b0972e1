"""What the user says of the cells of a grid: which hold the table, and which mark a missing value."""

from dataclasses import replace

from hpchomog.labdata.cells import Cell, parse, rough_value, tidy
from hpchomog.labdata.grid import Grid, Row
from hpchomog.labdata.options import FileOptions


def selected(grid: Grid, options: FileOptions) -> Grid:
    """`grid` with only the cells that are to be read. They keep their lines and columns."""
    if spans := options.skipped_lines():
        skipped = tuple(row for row in grid.rows if any(row.line in span for span in spans))
        lines = {row.line for row in skipped}
        grid = replace(grid, rows=[row for row in grid.rows if row.line not in lines], skipped=skipped)
    if cells := options.cell_range():
        _, columns = cells
        rows = (row.within(columns) for row in grid.rows)
        beside = tuple(row for row in grid.rows if row.within(columns) != row)
        grid = replace(grid, rows=[row for row in rows if row.cells], beside=beside)
    return replace(grid, header_lines=options.header_lines())


def with_missing(grid: Grid, options: FileOptions) -> Grid:
    """`grid` with a usual mark in place of the codes of --missing."""
    codes = {code_of(tidy(code)) for code in (options.text("missing") or "").split(",")} - {""}
    return replace(grid, rows=[marked(row, codes) for row in grid.rows]) if codes else grid


def marked(row: Row, codes: set[Cell | None]) -> Row:
    """`row` with a usual mark in place of `codes`."""
    return row._replace(cells=tuple("NaN" if code_of(cell) in codes else cell for cell in row.cells))


def code_of(cell: Cell) -> Cell | None:
    """What the spellings of a code have in common: -999 is -999.00, and letter case does not matter."""
    number = parse(cell)
    return rough_value(cell) if number and not number.bound else str(cell).casefold()
