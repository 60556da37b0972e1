"""Which rows of a table are samples. Comments, headings and footnotes are not, nor is another table below."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile

from hpchomog.errors import InputError
from hpchomog.labdata.cells import Cell, is_missing, is_number, is_text, is_undetected, rough_value
from hpchomog.labdata.grid import Row
from hpchomog.labdata.meaning.mentions import mentions, without_units
from hpchomog.labdata.meaning.quantities import is_label, is_measurement, names_a_measurement, subjects
from hpchomog.labdata.meaning.words import words
from hpchomog.labdata.table import Table

_ROWS_AHEAD = 3  # one row alone may be wider by a remark, or narrower by a missing value
_RULE = re.compile(r"[-=_+:]{3,}|")
_NEW_TABLE = re.compile(r"\btab(le|elle) \w?\d(?!.*\b(cont|contd|continued|continuation|forts\w*)\b)")
_PLACE_OR_SETTING = re.compile(r"\b(zone|facies|interval|layer)\b|: *\d|\d [cm]m$", re.IGNORECASE)
_FEWEST_NUMBERED_COLUMNS = 3  # 1 and 2 may be a sample
_LIKE_A_NUMBER = re.compile(r"\W?\d")


@dataclass
class Body:
    """The rows that should hold a sample, and a count of the others by reason."""

    rows: list[Row] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    other_table: list[Row] = field(default_factory=list)  # only if it has values in the columns that are read
    restart: Row | None = None  # where the samples' numbers start again, as another core's or another table's might


def table_body(table: Table, columns: list[int], footnotes: bool = True) -> Body:
    """The body of `table`, when `columns` are to be read. Without `footnotes`, text below the last value is a row."""
    _require_a_name_for_each_column(table)
    body = Body(left_out=Counter({"skipped on request": len(table.grid.skipped)}))
    end = _start_of_another_table(table, columns) if table.grid.names is None else len(table.rows)
    restart = _restart(table, columns, end)
    if restart is not None and _are_listed_twice(table, table.rows[:restart], table.rows[restart:end]):
        end = restart
    elif restart is not None:
        body.restart = table.rows[restart]
    own_rows = table.rows[:end]
    last_line = next((row.line for row in reversed(own_rows) if row.has_value() or not footnotes), 0)
    header_cells = [row.cells for row in table.header]
    for row in own_rows:
        if row.comment:
            body.left_out["commented out"] += all(is_number(row.at(column)) for column in columns)
        elif row.cells in header_cells or _is_rule(row):
            continue
        elif row is own_rows[0] and _numbers_the_columns(table, row):
            body.left_out["that numbers the columns"] += 1
        elif _is_note(table, row, columns, last_line):
            body.left_out["with text only"] += 1
        else:
            body.rows.append(row)
    below = table.rows[end:]
    if any(is_number(row.at(column)) for row in below for column in columns):
        body.other_table = below
    else:
        body.left_out["in another table"] += len(below)
    return body


def _require_a_name_for_each_column(table: Table) -> None:
    """Between spaces, a name of two words cannot be told from two names."""
    if table.grid.separator != " " or any(row.length == table.width for row in table.rows):
        return
    first = next(filter(Row.has_value, table.rows), table.rows[0])
    advice = "put two spaces between names, or quote them" if table.header else "correct the list of curves"
    line = (table.header or [first])[0].line
    raise InputError(f"{table.source}, line {line}: {table.width} names for {first.length} columns; {advice}")


def _is_rule(row: Row) -> bool:
    return all(_RULE.fullmatch(str(cell)) for cell in row.cells)


def _numbers_the_columns(table: Table, row: Row) -> bool:
    cells = [rough_value(row.at(column)) for column in row.filled()]
    return bool(table.header) and len(cells) >= _FEWEST_NUMBERED_COLUMNS and cells == list(range(1, len(cells) + 1))


def _is_wordy(row: Row) -> bool:
    """Whether nothing in a row is a value, or a mistyped one."""
    return not any(is_number(cell) or is_undetected(cell) or _LIKE_A_NUMBER.match(str(cell)) for cell in row.cells)


def _is_note(table: Table, row: Row, columns: list[int], last_line: int) -> bool:
    """Whether a row is a heading or a footnote."""
    if not _is_wordy(row) or not is_text(row.at(0)) or table.grid.names is not None:
        return False
    if row.length == 1 < table.width:
        return True
    is_formula = str(row.at(0)).startswith("=")
    return row.line > last_line and not is_formula and any(is_text(row.at(column)) for column in columns)


def _is_title(row: Row) -> bool:
    """Whether a heading says what is measured, and not where."""
    if _NEW_TABLE.search(words(row.text)):
        return True
    return not _PLACE_OR_SETTING.search(row.text) and (bool(subjects(row.text)) or _has_unit(row.text))


def _has_unit(text: str) -> bool:
    return any(mention.certain for mention in mentions(text))


def _start_of_another_table(table: Table, columns: list[int]) -> int:
    """The position in `table.rows` at which another table starts, or their number if none does."""
    above = _RowsAbove(table, columns)
    header_cells = [row.cells for row in table.header]
    interruption: list[Row] = []
    for position, row in enumerate(table.rows):
        if not row.has_value():
            if row.cells not in header_cells and not _is_rule(row):
                interruption.append(row)
            continue
        if above.is_ended_by(interruption, table.rows[position : position + _ROWS_AHEAD]):
            return table.rows.index(interruption[0]) if interruption else position
        above.add(row)
        interruption = []
    return len(table.rows)


def _restart(table: Table, columns: list[int], end: int) -> int | None:
    """The position of a row that has the first sample's label, and is set apart from the samples above."""
    above = _RowsAbove(table, columns)
    for position, row in enumerate(table.rows[:end]):
        if not row.has_value():
            continue
        if above.start_again_at(row) and above.last is not None and row.line > above.last.line + 1:
            return position
        above.add(row)
    return None


def _are_listed_twice(table: Table, above: list[Row], below: list[Row]) -> bool:
    """Whether the samples `below` have names, and nothing tells them from the ones `above`."""
    text_above, text_below = (_descriptions(table, rows) for rows in (above, below))
    has_no_heading = above[-1].has_value()
    return has_no_heading and is_text(below[0].at(table.first_column)) and text_below <= text_above


def _descriptions(table: Table, rows: list[Row]) -> set[tuple[int, Cell]]:
    """The cells that say which sample a row is of: text, and numbers such as a core's or a depth."""
    describing = [is_label(name) or "condition" in subjects(without_units(name)) for name in table.names]
    cells = ((column, row.at(column)) for row in rows if row.has_value() for column in row.filled())
    return {(column, cell) for column, cell in cells if is_text(cell) or describing[column]}


class _RowsAbove:
    """What the rows with values so far have in common, to tell whether a later one is of the same table."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self.table = table
        self.columns = columns
        self.count = 0
        self.labels: set[Cell] = set()
        self.widths: set[int] = set()
        self.first: Row | None = None
        self.last: Row | None = None

    def add(self, row: Row) -> None:
        self.count += 1
        self.labels.add(self._label(row))
        self.widths.add(row.width)
        self.first = self.first or row
        self.last = row

    def is_ended_by(self, interruption: list[Row], ahead: list[Row]) -> bool:
        """Whether the rows `ahead` are of another table. `interruption` holds those with no values just above them."""
        row = ahead[0]
        if self.first is None or self.last is None or (not interruption and row.line <= self.last.line + 1):
            return False
        repeats_a_label = self._label(row) in self.labels and self._label(row) != self._label(self.last)
        widths = {each.width for each in takewhile(Row.has_value, ahead)}
        other_width = not widths & self.widths
        headings = [line for line in interruption if self._is_heading(line)]
        if any(self._is_header(line, repeats_a_label, other_width) for line in headings):
            return True
        is_wider = min(widths) > max(self.table.width, *self.widths) and is_number(row.cells[-1])
        has_whole_cells = self.table.grid.separator not in (",", " ")  # those two also occur within numbers
        if (is_wider and has_whole_cells and self.table.header) or any(map(self._names_another_column, headings)):
            return True
        return self.start_again_at(row) and any(other_width or _is_title(line) for line in headings)

    def start_again_at(self, row: Row) -> bool:
        return self.first is not None and self._label(row) == self._label(self.first) and self._has_labels()

    def _label(self, row: Row) -> Cell:
        return row.at(self.table.first_column)

    def _has_labels(self) -> bool:
        """Whether the first column names the samples, so that a repeat in it is no chance."""
        column = self.table.first_column
        all_differ = len(self.labels) == self.count > 2
        return all_differ and column not in self.columns and not is_measurement(self.table.names[column])

    def _is_heading(self, row: Row) -> bool:
        """Whether a row with no values is a title or a header, and not a sample that was not measured."""
        return _is_wordy(row) and self._label(row) not in self.labels and not all(map(is_missing, row.cells))

    def _is_header(self, row: Row, repeats_a_label: bool, other_width: bool) -> bool:
        if not other_width and not any(is_text(row.at(column)) for column in self.columns):
            return False
        over_numbers = [str(row.at(column)) for column in self.table.numeric if is_text(row.at(column))]
        if not over_numbers or (len(row.filled()) == 1 and len(self.table.numeric) > 1) or row.comment:
            return False
        has_unit = any(map(_has_unit, over_numbers))
        if len(row.filled()) == 1:
            follows_gap = self.last is not None and row.line > self.last.line + 1
            return self.table.width == 1 and (has_unit or (follows_gap and names_a_measurement(over_numbers[0])))
        if has_unit or (self.table.header and self._label(row) == self._label(self.table.header[0])):
            return True
        numbered = re.search(r"\d", str(self._label(row)))  # as samples and zones are
        return (repeats_a_label or other_width) and not numbered

    def _names_another_column(self, title: Row) -> bool:
        """Whether a title is the bare name of another quantity, or names one in a unit, as `Permeability (D)` does."""
        names = [self.table.names[column] for column in self.columns]
        found = subjects(title.text)
        if not found or any(words(title.text) == words(name) for name in names):
            return False
        is_another = bool(found - subjects(" ".join(names)))
        is_bare = len(words(without_units(title.text)).split()) == 1
        return (is_another and is_bare) or _has_unit(title.text)
