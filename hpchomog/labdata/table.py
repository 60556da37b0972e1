"""A table: named columns, and the rows beneath the names."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

from hpchomog.labdata.cells import is_number, rough_value
from hpchomog.labdata.grid import INSPECTED_ROWS, Grid, Row, both_ends
from hpchomog.labdata.meaning.words import words


@dataclass(frozen=True)
class Table:
    """One table of a grid. Columns are counted from 0 here, and from 1 in messages and options."""

    grid: Grid
    names: list[str]  # "" where a column has none
    rows: list[Row]
    header: list[Row]  # the rows that the names come from, if any
    width: int  # the number of cells that a row is meant to have

    @property
    def source(self) -> str:
        """The file and sheet, as messages name them."""
        return self.grid.source

    @property
    def header_line(self) -> int:
        """The line to cite for a fault in a name."""
        return self.header[-1].line if self.header else 1

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold a number."""
        found: set[int] = set()
        for row in self.rows:
            if not row.comment:
                found.update(i for i, cell in enumerate(row.cells) if i not in found and is_number(cell))
        return sorted(found)

    @cached_property
    def first_column(self) -> int:
        """The first column that is in use. In a sheet, the table need not start at the edge."""
        return min((row.filled()[0] for row in self.header + both_ends(self.rows) if row.cells), default=0)

    @cached_property
    def notes(self) -> list[str]:
        """The lines above the table."""
        top = min((row.line for row in self.header + self.rows[:1]), default=0)
        return [row.text for row in self.grid.rows[:INSPECTED_ROWS] if row.line < top]

    @cached_property
    def preamble(self) -> str:
        """The same as one text."""
        return " ".join(self.notes)

    def label(self, column: int) -> str:
        """A column as messages name it."""
        return repr(self.names[column]) if self.names[column] else str(column + 1)

    def describe(self, column: int) -> str:
        """The start of a message about a column."""
        return f"{self.source}: column {self.label(column)}"

    def listing(self, columns: list[int]) -> str:
        """The numbers and names of some columns, for the user to choose from."""
        return ", ".join(f"{column + 1} {self.names[column]!r}".removesuffix(" ''") for column in columns[:20])

    def glimpse(self, column: int) -> list[float]:
        """The numbers in the first rows of a column, to judge what it holds."""
        values = (rough_value(row.at(column)) for row in self.rows[:INSPECTED_ROWS] if not row.comment)
        return [value for value in values if value is not None and math.isfinite(value)]

    def matching(self, text: str) -> list[int]:
        """The columns that a name or a number from 1 stands for. The closest kind of match wins."""
        key = words(text)
        plain = [words(name) for name in self.names]
        kinds_of_match = [
            [name == text for name in self.names],
            [str(column + 1) == text for column in range(len(self.names))],
        ]
        if key:
            kinds_of_match += [
                [name.replace(" ", "") == key.replace(" ", "") for name in plain],
                [words(re.sub(r"[(\[].*", "", name)) == key for name in self.names],
                [f" {key} " in f" {name} " for name in plain],
                [f" {key}" in f" {name}" for name in plain],
            ]
        matches = next(filter(any, kinds_of_match), [])
        return [column for column, match in enumerate(matches) if match]
