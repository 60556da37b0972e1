"""Whether a column is written with decimal points or decimal commas."""

from collections import Counter
from collections.abc import Iterable

from hpchomog.errors import InputError
from hpchomog.labdata.cells import Cell, Number, parse
from hpchomog.labdata.grid import Row
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table

WELL_LOG_NULL = -999.25


def is_null(number: Number) -> bool:
    """Whether a number is the one that well logs use for a missing value."""
    return WELL_LOG_NULL in (number.point, number.comma)


def decimal_mark(table: Table, rows: list[Row], column: int, options: FileOptions) -> str:
    """`point` or `comma`: as told, or as the numbers of the column show, or as the rest of the table does."""
    if told := options.choice("decimal", "point", "comma"):
        return told
    own = _marks(row.at(column) for row in rows)
    if own:
        return "point" if own["point"] >= own["comma"] else "comma"
    doubts = [(row, number) for row in rows if (number := parse(row.at(column))) and _reads_two_ways(number)]
    if not doubts:
        return "point"
    others = _marks(cell for row in rows for cell in row.cells)
    if len(others) == 1:
        return next(iter(others))
    # 1.234 is taken at face value unless the table shows signs of a country that writes decimal commas.
    may_be_european = bool(others) or table.grid.separator == ";"
    for row, number in doubts:
        if may_be_european or "," in str(row.at(column)):
            raise InputError(
                f"{table.source}, {table.grid.place} {row.line}: {row.at(column)!r} reads as {number.point:g} with "
                f"--decimal point and as {number.comma:g} with --decimal comma; give one of them"
            )
    return "point"


def _reads_two_ways(number: Number) -> bool:
    return number.point != number.comma and not is_null(number)


def _marks(cells: Iterable[Cell]) -> Counter[str]:
    return Counter(filter(None, map(only_mark, cells)))


def only_mark(cell: Cell) -> str | None:
    """The only mark with which a cell can be read, if there is just one."""
    number = parse(cell)
    if number is None or is_null(number):
        return None
    if number.point is None:
        return "comma"
    return "point" if number.comma is None else None
