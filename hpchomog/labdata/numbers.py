"""The numbers in some columns of a table.

Each row is read, or counted as left out, or refused. A column has one decimal mark. Another table below stops the
reader. All the faults of a table go into one message.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import mode

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata import names
from hpchomog.labdata.grid import Cell, Floats, Row, as_text, both_ends, bound_of, is_missing, is_number, is_text, parse
from hpchomog.labdata.layout import is_labelled_like, is_mistyped, is_note
from hpchomog.labdata.table import Column, Fault
from hpchomog.model.units import Unit, counted

_WELL_LOG_NULL = -999.25
_LARGEST = 1e100  # its square can still be summed
_QUOTED = 60  # characters of a cell in a message
_SUBSTITUTES = {"limit": (1.0, "the limit"), "half": (0.5, "half the limit"), "zero": (0.0, "0")}
_OF_A_ZONE = names.Words(r"\b(zone|continued|unit|interval|(low|high) pressure)\b|\b\d+ (mm|cm|in|psi|bar|mpa|m|ft)\b")


@dataclass
class Readings:
    """A row of `values` for each of `rows`, whose other cells say more of the sample. One with a fault has NaN."""

    rows: list[Row]
    values: Floats
    faults: list[Fault] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # by reason
    replaced: Counter[str] = field(default_factory=Counter)
    restarts: list[int] = field(default_factory=list)  # the lines at which the labels start again

    def account(self, count: int, noun: str) -> str:
        """Such as `3 values read, 1 left out (1 missing)`."""
        reasons = ", ".join(f"{number} {reason}" for reason, number in self.left_out.items() if number)
        left_out = f"{self.left_out.total()} left out ({reasons})" if reasons else "none left out"
        replaced = (f"{number} {how}" for how, number in self.replaced.items())
        return ", ".join([f"{counted(count, noun)} read", left_out, *replaced])

    def summary(self, column: Column, unit: Unit, values: Floats, remark: str = "") -> str:
        """One line on the `values` that were kept."""
        converted = " (a hydraulic conductivity, converted for water at 20 °C)" if unit.dimension == "speed" else ""
        text = f"{column}{f' in {unit.symbol}' if unit.symbol else ''}{converted}, {self.account(len(values), 'value')}"
        return f"{text}{remark}; {spread(values, unit.symbol)}" if len(values) else text


class ColumnReader:
    """Reads `columns` of one table.

    Parameters
    ----------
    positive
        Whether a value of 0 is as bad as a negative one.
    bounds
        Whether a cell such as `<0.01` gives its limit, unless --censored says otherwise.
    """

    def __init__(self, *columns: Column, positive: bool = False, bounds: bool = False) -> None:
        self.table = table = columns[0].table
        self.columns = columns
        self.positive = positive
        censored = table.options.choice("censored", "bound", "drop", *_SUBSTITUTES) or "bound"
        self.censored = censored if bounds or censored != "bound" else None
        self.negative = table.options.choice("negative", "drop", "zero")
        self.rows: list[Row] = []  # those that may be samples
        self.breaks: dict[int, list[Row]] = {}  # the text before each row that follows some, or a gap, by its position
        self.left_out: Counter[str] = Counter()
        self.faults: list[Fault] = []  # those of the whole table
        if table.options.text("skip_lines") and table.grid.place == "line":
            top = table.header[-1].line if table.header else 0
            self.left_out["skipped on request"] = sum(row.line > top for row in table.grid.whole) - len(table.rows)
        self._sort_rows()
        self.marks = {column: self._decimal_mark(column) for column in columns}

    # The rows

    def _sort_rows(self) -> None:
        """Tell the samples from comments, headings, repeated headers, footnotes and another table."""
        table = self.table
        indices = [column.index for column in self.columns]
        block = range(min(table.block.start, *indices), max(table.block.stop, max(indices) + 1))
        headers = {row.within(block).cells for row in table.header}
        notes = {row.within(block).cells for row in table.notes if is_note(row) or not row.has_value()}
        between: list[Row] = []
        line = 0
        for row in table.rows:
            if row.comment or between or row.line != line + 1 or not is_number(row.at(indices[0])):
                own = row.within(block)
                if not own.cells:
                    continue
                if own.cells in headers or own.cells in notes:  # as on each page of a report
                    between.append(own._replace(cells=()))
                    continue
                if not self._may_be_sample(own):
                    self.left_out["commented out" if row.comment else "of text"] += 1
                    between.append(own)
                    continue
                if between or row.line > line + 1:
                    if self.rows and self._ends_table([text for text in between if text.cells], row):
                        return
                    self.breaks[len(self.rows)] = between
                between = []
            self.rows.append(row)
            line = row.line

    def _may_be_sample(self, row: Row) -> bool:
        cell = self.columns[0].cell(row)
        if self.table.grid.names is not None:
            return True
        if row.comment or (is_text(cell) and is_note(row)):
            return False
        if row.has_value() or is_mistyped(cell) or (cell != "" and not is_text(cell)):
            return True
        if not self.rows:
            return cell != "" and len(row.filled()) > 1
        return is_labelled_like(row, self.rows[-1].within(self.table.block), self.columns[0].index)

    def _ends_table(self, between: list[Row], row: Row) -> bool:
        """Whether another table starts with `row` or the text before it. Other text among the values is a fault."""
        key, block = self.columns[0], self.table.block
        for text in between:
            is_heading = text.text in _OF_A_ZONE or ":" in re.sub(r"^Table \d+", "", text.text)
            has_cells = len(text.filled()) > 1 and is_text(key.cell(text)) and not text.comment and not is_heading
            is_alone = row.line == self.rows[-1].line + 2 and len(row.cells) == len(self.rows[-1].cells)
            is_header = has_cells and (not is_alone or any(map(names.is_measurement, map(as_text, text.cells))))
            is_title = text.text in names.SUBJECTS or names.units_in(text.text) or re.match(r"Table \d+[.:]", text.text)
            if is_header or (is_title and not is_heading):
                return self._refuse_from(text)
            if has_cells or (len(block) == 1 and not text.comment and not is_heading):
                self.faults.append(_not_a_number(text, key))
        is_wider = row.at(block.stop) != "" and not any(self.table.names[block.stop : block.stop + 1])
        return is_wider and self._refuse_from(row)

    def _refuse_from(self, start: Row) -> bool:
        """Refuse the table that starts here, unless it has nothing in our column."""
        later = [row for row in self.table.rows if row.line >= start.line]
        if any(is_number(self.columns[0].cell(row)) for row in later):
            what = f"{start.text[:_QUOTED]!r} does not fit the table above it"
            self.faults.append(Fault(start.line, what, "", later[-1].line, " if another table starts here"))
        return True

    # The cells

    def read(self, rows: list[Row] | None = None) -> Readings:
        """Those of `rows` that have a value in every column. By default all, with the account of the whole table."""
        readings = Readings([], np.empty(0))
        if rows is None:
            readings.left_out.update(self.left_out)
            readings.faults += self.faults
        marked = list(self.marks.items())
        lengths = self._lengths()
        values: list[object] = []
        for row in self.rows if rows is None else rows:
            outcomes = [self._outcome(row, column, mark, readings) for column, mark in marked]
            if lengths and (len(row.cells) >= lengths.stop or row.length < lengths.start) and row.has_value():
                advice = "; mark blanks with -, and quote cells that hold a separator"
                what = f"{row.length} cells where the table has {lengths.stop - 1} columns"
                outcomes = [Fault(row.line, what, proviso=advice)]
            problems = [outcome for outcome in outcomes if not isinstance(outcome, float)]
            if problems and (fault := next((each for each in problems if isinstance(each, Fault)), None)):
                readings.faults.append(fault)
                outcomes = [math.nan] * len(marked)
            elif problems:
                readings.left_out[str(problems[0])] += 1
                continue
            readings.rows.append(row)
            values += outcomes
        readings.values = np.array(values, dtype=float).reshape(-1, len(marked))
        return readings

    def require_values(self, readings: Readings, other_faults: Iterable[Fault] = ()) -> None:
        """Refuse readings that have a fault or are empty. In one line, `other_faults` come before their own."""
        if faults := {fault.line: fault for fault in (*readings.faults, *other_faults)}:
            raise self.table.refusal(*faults.values())
        if not readings.rows:
            labels = " with ".join(column.label for column in self.columns)
            raise InputError(f"{self.table.grid.source}, column {labels}: {readings.account(0, 'value')}")

    def numbers(self, column: Column) -> dict[int, float]:
        """The plain numbers of another column, by line. It has no faults: what is no number is missing."""
        mark = self._decimal_mark(column)
        parsed = ((row.line, parse(column.cell(row))) for row in self.table.rows if not row.comment)
        values = ((line, getattr(number, mark)) for line, number in parsed if number and not number.bound)
        return {line: value for line, value in values if value not in (None, _WELL_LOG_NULL) and math.isfinite(value)}

    def _lengths(self) -> range | None:
        """How many cells a row may have. Between commas or spaces, one too many or too few shifts all after it."""
        table = self.table
        if table.grid.separator not in (",", " "):
            return None
        usual = mode([row.length for row in both_ends(self.rows)] or [0])
        if table.grid.separator == " ":
            return range(usual, usual + 1)
        named = max((column + 1 for column, name in enumerate(table.names) if name), default=0)
        most = max([named, *(row.length for row in table.header)]) if table.header else usual
        has_block_beside = any(len(row.cells) > most and row.at(most) == "" for row in table.head)
        return None if has_block_beside else range(most + 1)

    def _decimal_mark(self, column: Column) -> str:
        """`point` or `comma`: as told, or as the numbers of the column show, or as the rest of the table does."""
        if told := self.table.options.choice("decimal", "point", "comma"):
            return told
        if own := _marks(map(column.cell, both_ends(self.rows))) or _marks(map(column.cell, self.rows)):
            return "point" if own["point"] >= own["comma"] else "comma"
        others = _marks(cell for row in both_ends(self.rows) for cell in row.cells)
        for row in self.rows if len(others) != 1 else ():
            cell, number = column.cell(row), parse(column.cell(row))
            # 1.234 is taken at face value unless the table shows signs of a country that writes decimal commas.
            is_in_doubt = others or self.table.grid.separator == ";" or "," in str(cell)
            if is_in_doubt and number and number.point != number.comma and _WELL_LOG_NULL not in number:
                what = f"{cell!r} reads as {number.point:g} or as {number.comma:g}"
                raise self.table.refusal(Fault(row.line, what, "give --decimal point or comma"))
        return "comma" if set(others) == {"comma"} else "point"

    def _outcome(self, row: Row, column: Column, mark: str, readings: Readings) -> float | str | Fault:
        """The value of a cell, or the reason for leaving its row out, or its fault."""
        cell = column.cell(row)
        number = parse(cell)
        if number is None and is_text(cell):
            return _not_a_number(row, column)
        if is_missing(cell) if number is None else _WELL_LOG_NULL in number:
            return "missing"
        value = 0.0 if number is None else number.point if mark == "point" else number.comma  # <LOD has no figure
        if value is None or not abs(value) < _LARGEST:
            return Fault(row.line, f"{cell!r} is {'too large' if value else f'not a number with a decimal {mark}'}")
        side = bound_of(cell) if number is None or number.bound else 0
        if not side and (value > 0 or (value == 0 and not self.positive)):
            return value
        if side and value >= 0:
            what, option, choice = "censored", "--censored", self.censored
            if choice == "bound" and (value or (side < 0 and names.words(str(cell)) not in ("n d", "nd"))):
                return value  # n.d. may also mean "not determined"
            possible = {"limit": value > 0, "half": value > 0 > side, "zero": side < 0 and not self.positive}
        else:
            what, option, choice = "negative" if value else "zero", "--negative", self.negative
            possible = {"zero": not self.positive}
        if choice == "drop":
            return what
        if choice is None or not possible.get(choice):
            choices = ", ".join(filter(possible.get, possible))
            return Fault(row.line, f"{cell!r} is {what}", f"give {option} {choices}{' or ' * bool(choices)}drop")
        share, taken_as = _SUBSTITUTES[choice]
        readings.replaced[f"{what} taken as {taken_as}"] += 1
        return share * abs(value)


def _not_a_number(row: Row, column: Column) -> Fault:
    quoted = f"{str(column.cell(row))[:_QUOTED]!r} in column {column.label}"
    if str(column.cell(row)).startswith("="):
        return Fault(row.line, f"{quoted} is a formula with no stored result")
    return Fault(row.line, f"{quoted} is not a number", proviso=", or see --missing and --range")


def _marks(cells: Iterable[Cell]) -> Counter[str]:
    """How many of the cells read only with a decimal point, and how many only with a comma."""
    numbers = (number for number in map(parse, cells) if number and _WELL_LOG_NULL not in number)
    return Counter("comma" if number.point is None else "point" for number in numbers if None in number)


def spread(values: Floats, unit: str, weights: Floats | None = None) -> str:
    """The least, median and greatest value, in which a misread shows at a glance."""
    if weights is None:
        median = np.median(values)
    else:
        order = np.argsort(values)
        median = values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
    text = f"least {values.min():.5g}, median {median:.5g}, greatest {values.max():.5g}"
    return f"{text} × {unit}" if unit[:1].isdigit() else f"{text} {unit}".strip()
