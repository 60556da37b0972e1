"""What other cells of a row say about its value: its unit, its quantity, or that it is only a bound."""

import re

from hpchomog.labdata.cells import is_text
from hpchomog.labdata.grid import Row, both_ends
from hpchomog.labdata.meaning.quantities import Quantity, says_nothing, subjects
from hpchomog.labdata.meaning.units import parse_unit
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.faults import Fault

_UNIT_COLUMN = re.compile(r"units?|uom|einheit|unit[eé]", re.IGNORECASE)
_BOUNDS = frozenset(["<", ">", "≤", "≥", "<=", ">="])


def units_beside(table: Table, rows: list[Row], column: int, quantity: Quantity) -> dict[str, list[int]]:
    """The units in a column of units just after `column`, each with the lines it is on."""
    after = column + 1
    if after >= len(table.names) or not _UNIT_COLUMN.fullmatch(table.names[after]):
        return {}
    found: dict[str, list[int]] = {}
    for row in rows:
        if row.at(after) != "":
            found.setdefault(str(row.at(after)), []).append(row.line)
    units = [parse_unit(text) for text in found]
    # Units of rock may be called A, B, C and D.
    return found if all(units) and any(unit and unit.dimension == quantity.dimension for unit in units) else {}


def qualified_rows(table: Table, rows: list[Row], column: int, quantity: Quantity) -> list[Fault]:
    """A fault for each row whose other cells show that its number is no value of `quantity`."""
    return _other_quantities(table, rows, column, quantity) + _bounds(table, rows, column)


def _other_quantities(table: Table, rows: list[Row], column: int, quantity: Quantity) -> list[Fault]:
    """In a long table all values share one column, and the column before it says what each one is."""
    if column == 0 or not table.header or not says_nothing(table.names[column]):
        return []
    names = {str(row.at(column - 1)) for row in both_ends(rows) if is_text(row.at(column - 1))}
    others = {name for name in names if not quantity.is_named(name)}
    if others == names or not any(subjects(name) - {"condition"} for name in others):
        return []
    return [
        Fault(row.line, f"{row.at(column - 1)!r} is no {quantity.noun}") for row in rows if row.at(column - 1) in others
    ]


def _bounds(table: Table, rows: list[Row], column: int) -> list[Fault]:
    """A sign belongs to the number after it, or else to the one before it."""
    beside = [column - 1] if column else []
    if column + 2 not in table.numeric:
        beside.append(column + 1)
    remedy = "write the sign in one cell with the number, and give --censored"
    return [
        Fault(row.line, f"{row.at(column)!r} is censored by the {row.at(other)} beside it", remedy)
        for other in beside
        for row in rows
        if row.at(other) in _BOUNDS
    ]
