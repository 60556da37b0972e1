"""Whether the names line up with the columns. R leaves out the name of the first, and padding shifts the others."""

from collections import Counter
from dataclasses import replace
from itertools import takewhile

from hpchomog.errors import InputError, flag
from hpchomog.labdata.cells import Cell, is_missing, is_number, is_text, rough_value
from hpchomog.labdata.choice import Target
from hpchomog.labdata.grid import INSPECTED_ROWS, Row
from hpchomog.labdata.layout.beside import panels
from hpchomog.labdata.meaning.quantities import is_label, is_measurement
from hpchomog.labdata.table import Table

_LINE_MARKS = ("#", "~A", "%", "!")  # which may start a header without heading a column
_SPARSEST_ROW_NUMBERS = 20  # after a filter, at least one row in this many is taken to remain


def aligned(table: Table, target: Target) -> Table:
    """`table` with each name above its own column."""
    rows = _first_rows(table)
    if not table.header or not rows:
        return table
    if table.grid.separator == "\t" and _is_padded_unevenly(table.header, rows):
        return _without_blanks(table)
    return _with_names_on_filled_columns(table, rows) or _with_row_names(table, rows, target) or table


def _first_rows(table: Table) -> list[Row]:
    """The rows with values at the top of the table, down to anything that may be the header of another."""
    rows: list[Row] = []
    for row in table.rows[:INSPECTED_ROWS]:
        if row.has_value():
            rows.append(row)
        elif len(rows) > 1 and sum(map(is_text, row.cells)) > 1:
            break
    return rows


def _is_padded_unevenly(header: list[Row], rows: list[Row]) -> bool:
    """Whether runs of tabs only make the columns look straight, so that the rows agree once the blanks are gone."""
    if len({row.length for row in [header[0], *rows]}) == 1:
        return False
    same_cells = len({len(row.filled()) for row in [header[0], *rows]}) == 1
    same_numbers = len({sum(not is_text(row.cells[column]) for column in row.filled()) for row in rows}) == 1
    return same_cells and same_numbers and len({row.width for row in rows}) > 1


def _without_blanks(table: Table) -> Table:
    names = [name for name in table.names if name]
    rows = [Row.of(row.line, [cell for cell in row.cells if cell != ""], row.comment) for row in table.rows]
    spare = max(row.width for row in rows) - len(names)
    return replace(table, names=names + [""] * spare, rows=rows)


def _with_names_on_filled_columns(table: Table, rows: list[Row]) -> Table | None:
    """The table whose header has blanks or a mark that the rows lack, or the other way round."""
    if not table.grid.separator or table.header[0].length == _usual([row.length for row in rows]):
        return None
    named = [column for column, name in enumerate(table.names) if name]
    filled = sorted({column for row in rows for column in row.filled()})
    if len(named) == len(filled) + 1 and table.names[named[0]] in _LINE_MARKS:
        named = named[1:]
    if len(named) != len(filled) or named == filled:
        return None
    moved = {new: table.names[old] for old, new in zip(named, filled, strict=True)}
    names = [moved.get(column, "") for column in range(len(table.names))]
    if not _suit(names, rows):
        return None
    return replace(table, names=names, width=_usual([row.length for row in rows]))


def _with_row_names(table: Table, rows: list[Row], target: Target) -> Table | None:
    """The table whose first columns have no name, if the header is too short for that reason."""
    name_count = len(list(takewhile(bool, table.names)))
    first_panel = panels(rows)[0]
    column_count = _usual([len(first_panel & set(range(row.width))) for row in rows])
    is_too_short = 0 < name_count < column_count and not any(table.names[name_count:column_count])
    are_settings = str(table.header[0].at(0)).endswith(":")
    if not is_too_short or len(rows) < 2 or are_settings:
        return None
    width = max(column_count, table.width)
    names = [""] * (column_count - name_count) + table.names[:name_count] + table.names[column_count:]
    first_cells = _cells(rows, 0)
    could_be_shifted = _are_row_names(first_cells) and _suit(names, rows)
    if not could_be_shifted or (is_label(table.names[0]) and all(map(is_text, first_cells))):
        return None
    if not _suit(table.names, rows):
        return replace(table, names=names, width=width)
    if target.column is not None and target.column.isdigit():
        return replace(table, names=[""] * len(names), width=width)
    if table.grid.separator == " ":  # where a row of the wrong width is refused anyway
        return None
    raise InputError(
        f"{table.source}, line {table.header[0].line}: {name_count} names for {column_count} columns; add the "
        f"missing name at the start or the end of the header, or give {flag(target.option)} a number"
    )


def _usual(counts: list[int]) -> int:
    return Counter(counts).most_common(1)[0][0]


def _cells(rows: list[Row], column: int) -> list[Cell]:
    return [row.at(column) for row in rows if not is_missing(row.at(column))]


def _suit(names: list[str], rows: list[Row]) -> bool:
    """Whether each name could be that of the column beneath it."""
    return all(_suits(name, _cells(rows, column)) for column, name in enumerate(names) if name)


def _suits(name: str, cells: list[Cell]) -> bool:
    if is_measurement(name):
        mostly_text = 2 * sum(map(is_text, cells)) > len(cells)
        return not mostly_text and not _count_the_rows(cells)
    if is_label(name):
        return not cells or not all(map(is_number, cells)) or _whole_numbers(cells) is not None
    return True


def _whole_numbers(cells: list[Cell]) -> list[int] | None:
    values = [rough_value(cell) for cell in cells]
    whole = [int(value) for value in values if value is not None and value.is_integer()]
    return whole if len(whole) == len(cells) else None


def _count_the_rows(cells: list[Cell]) -> bool:
    numbers = sorted(_whole_numbers(cells) or [])
    return len(numbers) > 2 and numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def _are_row_names(cells: list[Cell]) -> bool:
    if all(map(is_text, cells)):
        return True
    numbers = _whole_numbers(cells)
    if not numbers or len(set(numbers)) < len(numbers):
        return False
    filtered = numbers == sorted(numbers) and max(numbers) <= _SPARSEST_ROW_NUMBERS * len(numbers)
    return filtered or max(numbers) <= 2 * len(numbers)  # which may have been sorted by another column too
