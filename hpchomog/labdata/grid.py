"""Rows of cells, as every format delivers them, and the limits on their size."""

from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from hpchomog.errors import InputError
from hpchomog.labdata.cells import Cell, is_number, is_undetected

# A table within these limits is read in 1 GB of memory or less.
MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000
MAX_GAPS = 30_000_000  # empty cells to the left of a filled one, which take room although they hold nothing
MAX_LINE_LENGTH = 200_000

# A layout is judged on this many rows from each end of a table.
INSPECTED_ROWS = 1000

_MAKE_IT_SMALLER = "keep only the rows and columns that are needed"

Item = TypeVar("Item")


class Row(NamedTuple):
    """One line of a file or row of a sheet. `cells` ends at the last one that is filled."""

    line: int
    cells: tuple[Cell, ...]
    length: int  # the number of cells as written, with the empty ones at the end
    comment: bool = False

    @classmethod
    def of(cls, line: int, cells: Sequence[Cell], comment: bool = False) -> "Row":
        """The row with these cells."""
        width = len(cells)
        while width and cells[width - 1] == "":
            width -= 1
        return cls(line, tuple(cells[:width]), len(cells), comment)

    @property
    def width(self) -> int:
        """The number of cells up to the last one that is filled."""
        return len(self.cells)

    @property
    def text(self) -> str:
        """The cells, with spaces between them."""
        return " ".join(map(str, self.cells))

    def at(self, column: int) -> Cell:
        """The cell in a column, counted from 0."""
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self) -> list[int]:
        """The columns in which this row holds something."""
        return [column for column, cell in enumerate(self.cells) if cell != ""]

    def within(self, columns: Container[int]) -> "Row":
        """This row with its other columns blank."""
        cells = [cell if column in columns else "" for column, cell in enumerate(self.cells)]
        return self._replace(cells=Row.of(self.line, cells).cells)

    def has_value(self) -> bool:
        """Whether the row holds a number or a censored value, and is not a comment."""
        return not self.comment and any(is_number(cell) or is_undetected(cell) for cell in self.cells)


@dataclass(frozen=True)
class Grid:
    """The rows of a file or sheet that are not empty."""

    file: str
    rows: list[Row]
    separator: str = ""  # none for a sheet or a single column
    sheet: str | None = None  # named only where the file has several
    names: tuple[str, ...] | None = None  # of the columns, where the format itself declares them
    place: str = "line"  # what `Row.line` counts
    skipped: tuple[Row, ...] = ()  # the rows that are left out on request
    beside: tuple[Row, ...] = ()  # the whole of those that lose cells on request
    header_lines: range | None = None  # if they are given

    @property
    def source(self) -> str:
        """The file and sheet, as messages name them."""
        return self.file if self.sheet is None else f"{self.file}, sheet {self.sheet!r}"


def both_ends(items: list[Item], count: int = INSPECTED_ROWS) -> list[Item]:
    """The first and the last `count` items, so that a long preamble or footer does not outvote the table."""
    return items if len(items) <= 2 * count else items[:count] + items[-count:]


def past_limit(source: str, limit: int, what: str) -> InputError:
    """The error for a file that has too many of something."""
    return InputError(f"{source} is past the limit of {limit:,} {what}; {_MAKE_IT_SMALLER}")


@contextmanager
def within_memory() -> Iterator[None]:
    """Blames the table if memory runs out while it is read."""
    try:
        yield
    except MemoryError:
        raise InputError(f"the table is too large for the free memory; {_MAKE_IT_SMALLER}") from None


class Allowance:
    """Counts the rows and cells of one file as they are read, and stops at the first limit that is passed."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.rows = 0
        self.cells = 0
        self.gaps = 0

    def collect(self, rows: Iterable[Row]) -> list[Row]:
        """Those of `rows` that are not empty."""
        kept = []
        for row in rows:
            if row.cells:
                self._count(row)
                kept.append(row)
        return kept

    def _count(self, row: Row) -> None:
        gaps = row.cells.count("")
        self.rows += 1
        self.cells += row.width - gaps
        self.gaps += gaps
        if self.rows > MAX_ROWS:
            raise past_limit(self.source, MAX_ROWS, "rows")
        if self.cells > MAX_CELLS:
            raise past_limit(self.source, MAX_CELLS, "filled cells")
        if self.gaps > MAX_GAPS:
            raise past_limit(self.source, MAX_GAPS, "gaps between filled cells")
