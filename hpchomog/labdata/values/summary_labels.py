"""Rows that their label shows to be a summary, and labels that stand out from those of the samples."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import takewhile

from hpchomog.labdata.cells import Cell, as_text, is_number, is_text
from hpchomog.labdata.grid import Row, both_ends
from hpchomog.labdata.layout.beside import panels
from hpchomog.labdata.meaning.mentions import BRACKETS, mentions
from hpchomog.labdata.meaning.quantities import SAMPLE, is_label, names_a_measurement
from hpchomog.labdata.meaning.statistics import (
    is_footnote,
    is_statistic,
    may_be_statistic,
    mentions_statistic,
    percentile_in,
)
from hpchomog.labdata.meaning.words import label_shape
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.faults import Fault

_MOSTLY = 0.8
_USUAL_PERCENTILES = {10, 50, 90}  # no series of samples ends in these three

# Labels that differ only in their digits are judged once, which a table of a million samples needs.
_ZEROS = str.maketrans("123456789", "0" * 9)
_mentions_statistic = lru_cache(4096)(mentions_statistic)


class RowLabels:
    """The labels of `rows`, whose values are in `column`."""

    def __init__(self, table: Table, rows: list[Row], column: int) -> None:
        self.table = table
        self.rows = rows
        self.column = column
        self.text_columns = self._text_columns()

    def faults(self) -> list[Fault]:
        """A fault for each row that is called a statistic, a setting or a footnote."""
        percentiles = self._last_rows(percentile_in)
        if not {percentile_in(str(self.labels[position])) for position in percentiles} >= _USUAL_PERCENTILES:
            percentiles = []
        settings = [position for position in self._unnumbered() if _is_setting(str(self.labels[position]))]
        footer = self._last_rows(may_be_statistic)
        names = {position: self.labels[position] for position in percentiles + footer + settings}
        for position, column in self._suspects:
            if self._is_summary(position, column):
                names[position] = self.rows[position].at(column)
        return [Fault(self.rows[at].line, f"a row called {name!r} is not a sample") for at, name in names.items()]

    def doubts(self) -> list[Fault]:
        """The rows in a series of samples that are labelled as a heading or a footer might be."""
        percentiles = [position for position in self._last_rows(percentile_in) if not self._has_usual_shape(position)]
        return [
            Fault(self.rows[position].line, f"the row called {self.labels[position]!r} is taken as a sample")
            for position in self._unnumbered() + percentiles
        ]

    @cached_property
    def labels(self) -> list[Cell]:
        """The label of each row; blank if the table has none."""
        column = self._label_column()
        return ["" if column is None else row.at(column) for row in self.rows]

    @cached_property
    def shapes(self) -> list[str]:
        """The shape of each label."""
        return [_shape(label) for label in self.labels]

    @cached_property
    def odd_rows(self) -> set[int]:
        """The positions of the rows whose label breaks the series of the others."""
        strays = [position for position in range(len(self.rows)) if self._breaks_series(position)]
        return set(strays) if 2 * len(strays) <= len(self.rows) else set()

    def is_numbered(self, position: int) -> bool:
        """Whether a row has a label like P9, among others like it."""
        return "#" in self.shapes[position] and position not in self.odd_rows

    def _label_column(self) -> int | None:
        """The column that is named as the samples', or else the first, or else text with no name."""
        names = self.table.names
        choices = [column for column in self.text_columns if SAMPLE.is_named(names[column])]
        first = self.table.first_column
        if not is_label(names[first]) or SAMPLE.is_named(names[first]):  # but not one of wells or remarks
            choices.append(first)
        choices += [column for column in self.text_columns if not names[column]]
        return next((column for column in choices if column != self.column), None)

    def _breaks_series(self, position: int) -> bool:
        shape = self.shapes[position]
        if self._has_usual_shape(position):
            return False
        if not shape:
            return True
        neighbours = [other for other in (position - 1, position + 1) if 0 <= other < len(self.rows)]
        if any(self.shapes[other] == shape for other in neighbours):
            return False
        # "P4 repeat" is of the series P1, P2, P3.
        stem = _stem(self.labels[position])
        return stem is None or all(_stem(self.labels[other]) != stem for other in neighbours)

    def _has_usual_shape(self, position: int) -> bool:
        return 2 * self._shape_counts[self.shapes[position]] >= len(self.rows)

    def _unnumbered(self) -> list[int]:
        """The rows whose label has no number, if most have one."""
        found = [position for position, shape in enumerate(self.shapes) if "#" not in shape]
        return found if 2 * len(found) < len(self.rows) else []

    def _last_rows(self, test: Callable[[str], object]) -> list[int]:
        """The rows at the end whose labels pass `test`, unless they are most of the table."""
        last = list(takewhile(lambda position: test(str(self.labels[position])), reversed(range(len(self.rows)))))
        return last[::-1] if 2 * len(last) <= len(self.rows) else []

    @cached_property
    def _suspects(self) -> list[tuple[int, int]]:
        """The position and column of each cell that mentions a statistic, the leftmost column last."""
        found = []
        for column in reversed(self.text_columns):
            labels = self._suspect_labels(column)
            found += [(position, column) for position, row in enumerate(self.rows) if row.at(column) in labels]
        return found

    def _suspect_labels(self, column: int) -> set[str]:
        labels = (str(row.at(column)) for row in self.rows)
        counts = Counter(
            label for label in labels if _mentions_statistic(label.translate(_ZEROS)) or is_footnote(label)
        )
        # "Max" on most rows is a name.
        return {label for label, count in counts.items() if 2 * count <= len(self.rows) + 1}

    def _is_in_series(self, position: int) -> bool:
        """Whether a label is like the first two, as those of the samples from a well called Total 1 are."""
        return self.shapes[:2] == [self.shapes[position]] * 2 and mentions_statistic(str(self.labels[position]))

    def _describes(self, position: int, column: int) -> bool:
        """Whether text that mentions a statistic is about one sample, as `P4 (mean of 2)` and `below average` are."""
        text = self.rows[position].at(column)
        if self._is_shared(position, column) and str(text)[-1].isdigit():  # a well such as Total-2
            return True
        label = self.labels[position]
        if label != text:
            return label != "" and self._counts[label] == 1 and self._has_usual_shape(position)
        name = str(text).split()[0]
        neighbours = [str(row.at(column)) for row in self._neighbours(position)]
        is_like_neighbour = any(_stem(other) == _stem(name) for other in neighbours)
        names_their_group = any(re.match(rf"{re.escape(name)}\D", other) for other in neighbours)  # S1 of S1a
        return _stem(name) is not None and is_like_neighbour and not names_their_group and name not in self._counts

    def _is_shared(self, position: int, column: int) -> bool:
        return any(row.at(column) == self.rows[position].at(column) for row in self._neighbours(position))

    def _neighbours(self, position: int) -> list[Row]:
        return self.rows[max(position - 1, 0) : position] + self.rows[position + 1 : position + 2]

    @cached_property
    def _counts(self) -> Counter[Cell]:
        return Counter(self.labels)

    @cached_property
    def _shape_counts(self) -> Counter[str]:
        return Counter(self.shapes)

    def _is_summary(self, position: int, column: int) -> bool:
        row = self.rows[position]
        label = str(row.at(column))
        if is_footnote(label):
            return column == 0
        if column < self.column:
            return is_statistic(label) or not (self._is_in_series(position) or self._describes(position, column))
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


def _is_setting(label: str) -> bool:
    """Whether a label is like `Pressure (psi)`. One letter in brackets is no unit in `Berea (D)`."""
    units = [mention.text for mention in mentions(label) if BRACKETS.search(label)]
    return any(len(unit) > 1 or names_a_measurement(label) for unit in units)


def _stem(label: Cell) -> str | None:
    """What comes before the first digit, if the label is one number with at most a short ending."""
    match = re.fullmatch(r"(\D*)\d+(?:[-_]?[a-z]+| \(?(?:repeat|rep|dup\w*|bis)\)?)?", as_text(label), re.IGNORECASE)
    return match[1] if match else None


def _shape(cell: Cell) -> str:
    is_plain_number = is_number(cell) and not str(cell).endswith("%")
    return "#" if is_plain_number else label_shape(str(cell).translate(_ZEROS))
