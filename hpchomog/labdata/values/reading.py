"""The cells of some columns as numbers."""

import math
from dataclasses import dataclass, field

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata.cells import Cell, Number, is_missing, is_undetected, parse
from hpchomog.labdata.grid import Row
from hpchomog.labdata.layout.body import table_body
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.decimals import decimal_mark, is_null, only_mark
from hpchomog.labdata.values.faults import Fault, refusal
from hpchomog.labdata.values.tally import Floats, Tally

_LARGEST = 1e100  # its square can still be summed
_QUOTED_CHARACTERS = 60
_SHARE_OF_LIMIT = {"limit": 1.0, "half": 0.5, "zero": 0.0}
_TAKEN_AS = {"limit": "the limit", "half": "half the limit", "zero": "0"}

# A cell gives a value, or the reason for leaving its row out, or a fault.
_Outcome = float | str | Fault


@dataclass
class Readings:
    """A row of `values` for each of `rows`. A row with a fault is among them, with NaN for its values."""

    rows: list[Row]
    values: Floats
    faults: list[Fault] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)


class ColumnReader:
    """Reads `columns` of a table.

    With `positive`, a value of 0 is as bad as a negative one. Without `footnotes`, text in the last rows is a fault.
    """

    def __init__(
        self, table: Table, columns: list[int], options: FileOptions, positive: bool = False, footnotes: bool = True
    ) -> None:
        self.table = table
        self.columns = columns
        self.options = options
        self.positive = positive
        self.censored = options.choice("censored", "drop", "limit", "half", "zero")
        self.negative = options.choice("negative", "drop", "zero")
        self.body = table_body(table, columns, footnotes)
        self.marks = {column: decimal_mark(table, self.body.rows, column, options) for column in columns}

    def read_all(self) -> Readings:
        """The whole body. The tally counts the rows that are not samples too."""
        readings = self.read(self.body.rows)
        self.body.left_out.update(readings.tally.left_out)
        readings.tally.left_out = self.body.left_out
        readings.faults += self.table_faults()
        return readings

    def read(self, rows: list[Row]) -> Readings:
        """Those of `rows` that have a value in every column."""
        readings = Readings([], np.full((len(rows), len(self.columns)), math.nan))
        for row in rows:
            fault = self._wrong_width(row)
            outcomes = [fault] if fault else [self._outcome(row, column, readings.tally) for column in self.columns]
            if faults := [outcome for outcome in outcomes if isinstance(outcome, Fault)]:
                readings.faults.append(faults[0])
            elif reasons := [outcome for outcome in outcomes if isinstance(outcome, str)]:
                readings.tally.left_out[reasons[0]] += 1
                continue
            else:
                readings.values[len(readings.rows)] = outcomes
            readings.rows.append(row)
        readings.values = readings.values[: len(readings.rows)]
        return readings

    def table_faults(self) -> list[Fault]:
        """The fault of another table below this one, if there is one."""
        below = self.body.other_table
        if not below:
            return []
        start = below[0].text[:_QUOTED_CHARACTERS]
        what = f"{start!r} does not fit the table above it"
        return [Fault(below[0].line, what, last_line=below[-1].line, proviso=" if another table starts here")]

    def require_values(self, readings: Readings, other_faults: list[Fault] | None = None) -> None:
        """Refuse readings that have a fault or are empty. In one line, `other_faults` come before their own."""
        faults = {fault.line: fault for fault in readings.faults[::-1] + (other_faults or [])}
        if faults:
            raise refusal(self.table, self.options, faults.values())
        if not readings.rows:
            labels = " with ".join(map(self.table.label, self.columns))
            raise InputError(f"{self.table.source}, column {labels}: {readings.tally.sentence(0, 'value')}")

    def _wrong_width(self, row: Row) -> Fault | None:
        """Between commas or spaces, one stray separator shifts every cell after it."""
        separator = self.table.grid.separator
        width = self.table.width
        if (separator == "," and row.width > width) or (separator == " " and row.length != width):
            hint = f"mark blanks with -, and quote cells that hold {separator!r}"
            return Fault(row.line, f"{row.length} cells where the table has {width} columns ({hint})")
        return None

    def _outcome(self, row: Row, column: int, tally: Tally) -> _Outcome:
        cell = row.at(column)
        number = parse(cell)
        if number is None:
            return self._not_a_number(row, column, tally)
        if is_null(number):
            return "missing"
        value = number.point if self.marks[column] == "point" else number.comma
        if value is None:
            return self._wrong_mark(row, column)
        if not abs(value) < _LARGEST:
            return Fault(row.line, f"{cell!r} is too large")
        if value < 0 or (self.positive and value == 0):
            return self._too_small(row, cell, value, tally)
        return self._censored(row, cell, number, value, tally) if number.bound else value

    def _not_a_number(self, row: Row, column: int, tally: Tally) -> _Outcome:
        cell = str(row.at(column))
        if is_missing(cell):
            return "missing"
        if is_undetected(cell):
            return self._censored(row, cell, Number(None, None, "<"), None, tally)
        quoted = f"{cell[:_QUOTED_CHARACTERS]!r} in column {self.table.label(column)}"
        if cell.startswith("="):
            return Fault(row.line, f"{quoted} is a formula with no stored result")
        return Fault(row.line, f"{quoted} is not a number", proviso=", or see --missing and --range")

    def _wrong_mark(self, row: Row, column: int) -> Fault:
        mark = self.marks[column]
        cell = row.at(column)
        if self.options.text("decimal"):
            return Fault(row.line, f"{cell!r} is not a number with --decimal {mark}", "correct one or the other")
        line = next(other.line for other in self.body.rows if only_mark(other.at(column)) == mark)
        return Fault(row.line, f"{cell!r} has another decimal mark than {self.table.grid.place} {line}")

    def _too_small(self, row: Row, cell: Cell, value: float, tally: Tally) -> _Outcome:
        what = "negative" if value else "zero"
        if self.negative == "drop":
            return what
        if self.negative == "zero" and not self.positive:
            tally.replaced["negative taken as 0"] += 1
            return 0.0
        remedy = "give --negative drop to leave such values out"
        return Fault(row.line, f"{cell!r} is {what}", remedy if self.positive else f"{remedy}, or --negative zero")

    def _censored(self, row: Row, cell: Cell, number: Number, limit: float | None, tally: Tally) -> _Outcome:
        if self.censored == "drop":
            return "censored"
        is_upper_bound = number.bound in "<≤"
        possible = {
            "limit": limit is not None,
            "half": limit is not None and is_upper_bound,
            "zero": is_upper_bound and not self.positive,
        }
        if self.censored is None or not possible[self.censored]:
            choices = ", ".join(choice for choice in possible if possible[choice])
            remedy = f"give --censored {choices} or drop" if choices else "give --censored drop"
            return Fault(row.line, f"{cell!r} is censored", remedy)
        tally.replaced[f"censored taken as {_TAKEN_AS[self.censored]}"] += 1
        return _SHARE_OF_LIMIT[self.censored] * (limit or 0.0)
