"""Rows that their label shows to be a summary, and labels that stand out from those of the samples."""

from collections import Counter
from functools import cached_property

from hpchomog.labdata.cells import Cell, is_number, is_text
from hpchomog.labdata.grid import Row, both_ends
from hpchomog.labdata.layout.beside import panels
from hpchomog.labdata.meaning.statistics import is_footnote, is_statistic, mentions_statistic
from hpchomog.labdata.meaning.words import label_shape
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.faults import Fault

_MOSTLY = 0.8


class RowLabels:
    """The labels of `rows`, whose values are in `column`."""

    def __init__(self, table: Table, rows: list[Row], column: int) -> None:
        self.table = table
        self.rows = rows
        self.column = column
        self.text_columns = self._text_columns()

    def faults(self) -> list[Fault]:
        """A fault for each row that is called a statistic or a footnote."""
        found = {}
        for column in reversed(self.text_columns):
            suspect = self._suspect_labels(column)
            for position, row in enumerate(self.rows):
                if row.at(column) in suspect and self._is_summary(position, column):
                    found[row.line] = Fault(row.line, f"a row called {row.at(column)!r} is not a sample")
        return list(found.values())

    @cached_property
    def shapes(self) -> list[str]:
        """For each row, the form of what stands to the left of its value, or to the right if nothing does."""
        first = self.table.first_column
        columns = {first, *(column for column in self.text_columns if column < self.column)} - {self.column}
        ordered = sorted(columns) or self.text_columns[:1]
        return ["".join(_shape(row.at(column)) for column in ordered) for row in self.rows]

    @cached_property
    def odd_rows(self) -> set[int]:
        """The positions of the rows whose label is like neither neighbour's. None is odd if most would be."""
        shapes = self.shapes
        odd = set()
        for position, shape in enumerate(shapes):
            neighbours = shapes[max(position - 1, 0) : position] + shapes[position + 1 : position + 2]
            if shape not in neighbours:
                odd.add(position)
        if 2 * len(odd) > len(shapes):
            odd = set()
        blank = {position for position, shape in enumerate(shapes) if not shape}
        return odd | blank if 2 * len(blank) < len(shapes) else odd

    def is_numbered(self, position: int) -> bool:
        """Whether a row has a label like P9, among others like it."""
        return "#" in self.shapes[position] and position not in self.odd_rows

    def _suspect_labels(self, column: int) -> set[str]:
        counts = Counter(row.at(column) for row in self.rows)
        # "Max" on most rows is a name.
        rare = (str(cell) for cell, count in counts.items() if 2 * count <= len(self.rows) + 1)
        return {label for label in rare if mentions_statistic(label) or is_footnote(label)}

    def _is_in_series(self, position: int) -> bool:
        """Whether a label is one of a run, as those of the samples from a well called Total 1 are."""
        shape = self.shapes[position]
        return shape == self.shapes[0] and position not in self.odd_rows and self.shapes[1:2] == [shape]

    def _is_summary(self, position: int, column: int) -> bool:
        row = self.rows[position]
        label = str(row.at(column))
        if is_footnote(label):
            return column == 0
        if column < self.column:
            return is_statistic(label) or not self._is_in_series(position)
        # To the right of the value, "mean of two runs" is a remark, and "min, 5.2" is a figure beside the table.
        has_own_figure = is_number(row.at(column + 1)) and (self.is_numbered(position) or self._is_unnamed(column + 1))
        return is_statistic(label, alone=True) and not has_own_figure

    def _is_unnamed(self, column: int) -> bool:
        return bool(self.table.header) and not self.table.names[column]

    def _text_columns(self) -> list[int]:
        """The columns with text, except those that belong to a block beside the values."""
        with_text = {
            column
            for row in self.rows
            for column, cell in enumerate(row.cells)
            if isinstance(cell, str) and cell[:1].isalpha()
        }
        with_text |= {column for row in both_ends(self.rows) for column in row.filled() if is_text(row.at(column))}
        with_text.discard(self.column)
        others = [panel for panel in panels(self.rows) if self.column not in panel]
        has_own_labels = bool(with_text.difference(*others))
        for panel in others:
            if len(panel) > 1 and (has_own_labels or not self._is_mostly_filled(min(panel))):
                with_text -= panel
        return sorted(with_text)

    def _is_mostly_filled(self, column: int) -> bool:
        rows = both_ends(self.rows)
        return not self._is_unnamed(column) and sum(row.at(column) != "" for row in rows) > _MOSTLY * len(rows)


def _shape(cell: Cell) -> str:
    return "#" if is_number(cell) else label_shape(str(cell))
