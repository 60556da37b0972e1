"""The one table, among those of a source, that holds what a reader looks for."""

from itertools import takewhile

from hpchomog.errors import InputError, flag
from hpchomog.labdata.cells import is_garbled, is_missing
from hpchomog.labdata.choice import Target, candidates
from hpchomog.labdata.grid import Grid, Row, both_ends
from hpchomog.labdata.layout.alignment import aligned
from hpchomog.labdata.layout.beside import side_by_side
from hpchomog.labdata.layout.header import HeaderSearch, has_units
from hpchomog.labdata.layout.names import column_names
from hpchomog.labdata.layout.sideways import lies_sideways, turned_upright
from hpchomog.labdata.table import Table


def find_table(grids: list[Grid], file: str, target: Target) -> Table:
    """The only table with a column for `target`, or else the only table."""
    tables = all_tables(grids, file, target)
    tables = fitting_tables(tables, target) or longest_of_each_sheet(tables)
    return only_table([table for table in tables if not _are_settings(table)] or tables, target)


def all_tables(grids: list[Grid], file: str, target: Target) -> list[Table]:
    """Every table of every grid, with a sample in each row."""
    return [_with_samples_in_rows(table, target) for table in tables_as_written(grids, file, target)]


def tables_as_written(grids: list[Grid], file: str, target: Target) -> list[Table]:
    """Every table of every grid, whichever way it lies."""
    tables = []
    for grid in grids:
        if grid.names is None and grid.header_lines:
            tables += _under_given_header(grid, grid.header_lines, target)
        elif grid.names is None:
            blocks = [block for block in side_by_side(grid, target) if any(map(Row.has_value, both_ends(block.rows)))]
            tables += [_table(block, HeaderSearch(block.rows, target).header(), target) for block in blocks]
        elif grid.rows:
            tables.append(
                Table(grid, _padded(list(grid.names), grid.rows), grid.rows, header=[], width=len(grid.names))
            )
    if not tables:
        given = any(grid.header_lines for grid in grids)
        raise InputError(f"{file} holds no {'names at --header-line with numbers beneath' if given else 'numbers'}")
    return tables


def fitting_tables(tables: list[Table], target: Target) -> list[Table]:
    """The tables with the column that is named, or else with a candidate for the most wanted quantity."""
    if target.column is not None:
        matching = [table for table in tables if table.matching(target.column)]
        return [table for table in matching if set(table.matching(target.column)) & set(table.numeric)] or matching
    for quantity in target.quantities:
        if fitting := [table for table in tables if candidates(table, quantity)]:
            return fitting
    return []


def only_table(tables: list[Table], target: Target) -> Table:
    """The one table of `tables`. If there are several, the user is asked."""
    if len(tables) == 1:
        return tables[0]
    file = tables[0].grid.file
    sheets = list(dict.fromkeys(table.grid.sheet for table in tables))
    if len(sheets) > 1:
        listed = ", ".join(map(repr, sheets))
        raise InputError(f"{file}: several sheets could hold the {target.noun}; give --sheet one of {listed}")
    listed = ", ".join(table.listing(table.numeric) for table in tables)
    raise InputError(
        f"{tables[0].source}: several tables could hold the {target.noun}; "
        f"give {flag(target.option)} the number of one of: {listed}"
    )


def longest_of_each_sheet(tables: list[Table]) -> list[Table]:
    """Of the blocks on one sheet, the one that is not just a few figures beside another."""
    sheets = dict.fromkeys(table.grid.sheet for table in tables)
    groups = ([table for table in tables if table.grid.sheet == sheet] for sheet in sheets)
    return [max(group, key=lambda table: len(table.rows)) for group in groups]


def _are_settings(table: Table) -> bool:
    """Whether a table only gives single figures, as `Evacuation pressure:` on the first sheet of a report does."""
    return len(table.rows) == 1 or sum(name.endswith(":") for name in table.names) > 1


def _under_given_header(grid: Grid, lines: range, target: Target) -> list[Table]:
    """The table of a grid that has one there. Rows of units beneath the names belong to them."""
    header = [row for row in grid.rows if row.line in lines]
    below = [row for row in grid.rows if row.line >= lines.stop]
    if not header or not any(map(Row.has_value, below)):
        return []
    return [_table(grid, header + list(takewhile(has_units, below[:-1])), target)]


def _table(grid: Grid, header: list[Row], target: Target) -> Table:
    start = header[-1].line + 1 if header else next(row.line for row in grid.rows if _may_be_sample(row))
    rows = [row for row in grid.rows if row.line >= start]
    names = _padded(column_names(header), rows)
    first = next(filter(Row.has_value, rows), rows[0])
    if header and (header[0].length > 1 or first.length == 1):
        first = header[0]
    return aligned(Table(grid, names, rows, header, width=first.length), target)


def _padded(names: list[str], rows: list[Row]) -> list[str]:
    return names + [""] * (max(row.width for row in rows) - len(names))


def _may_be_sample(row: Row) -> bool:
    return row.has_value() or is_garbled(row.at(0)) or is_missing(row.at(0))


def _with_samples_in_rows(table: Table, target: Target) -> Table:
    if table.grid.names is not None:
        return table
    if lies_sideways(table, target):
        return turned_upright(table)
    if not table.header and len(table.rows) == 1:  # a list on one line
        only = table.rows[0]
        return Table(table.grid, [""], [Row.of(only.line, [cell]) for cell in only.cells], header=[], width=1)
    return table
