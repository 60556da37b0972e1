"""Blocks that lie side by side, with an empty column between them."""

from dataclasses import dataclass, replace
from itertools import groupby

from hpchomog.labdata.choice import Target
from hpchomog.labdata.grid import Grid, Row, both_ends
from hpchomog.labdata.layout.header import HeaderSearch

_MOST_PANELS = 30  # more than these are columns of one table that are spaced out


@dataclass
class _Block:
    columns: set[int]
    header_lines: set[int]
    last_line: int

    def goes_with(self, other: "_Block") -> bool:
        """Whether two panels are parts of one table: by their headers, or else by where they end."""
        if self.header_lines and other.header_lines:
            holds_only_settings = other.last_line < min(self.header_lines)
            return bool(self.header_lines & other.header_lines) or holds_only_settings
        return self.header_lines == other.header_lines or self.last_line == other.last_line


def panels(rows: list[Row]) -> list[set[int]]:
    """The runs of neighbouring columns that the rows with values use."""
    used = sorted({column for row in both_ends(rows) if row.has_value() for column in row.filled()})
    runs = groupby(enumerate(used), key=lambda pair: pair[1] - pair[0])
    return [{column for _, column in run} for _, run in runs]


def side_by_side(grid: Grid, target: Target) -> list[Grid]:
    """A grid for each block of values, in which the other blocks are blank. Panels that share a header are one."""
    found = _joined_by_names(panels(grid.rows), grid.rows)
    if not 1 < len(found) <= _MOST_PANELS:
        return [grid]
    blocks: list[_Block] = []
    for columns in found:
        panel = _as_block(grid, columns, target)
        if panel is None:
            continue
        same = next(filter(panel.goes_with, blocks), None)
        if same is None:
            blocks.append(panel)
        else:
            same.columns |= columns
            same.header_lines |= panel.header_lines
    if len(blocks) < 2:
        return [grid]
    spare = set(range(max(row.width for row in grid.rows))).difference(*(block.columns for block in blocks))
    return [replace(grid, rows=_within(grid.rows, spare | block.columns)) for block in blocks]


def _joined_by_names(found: list[set[int]], rows: list[Row]) -> list[set[int]]:
    """The panels, with those as one that are parted only by an empty column with a name."""
    headers = [set(row.filled()) for row in both_ends(rows) if not row.has_value() and not row.comment]
    joined = found[:1]
    for panel in found[1:_MOST_PANELS]:
        across = set(range(max(joined[-1]), min(panel) + 1))
        if any(across <= names for names in headers):
            joined[-1] = joined[-1] | across | panel
        else:
            joined.append(panel)
    return joined + found[_MOST_PANELS:]


def _as_block(grid: Grid, columns: set[int], target: Target) -> _Block | None:
    """A panel taken by itself; None if it is only labels, remarks or row numbers."""
    own_rows = _within(both_ends(grid.rows), columns)
    value_lines = [row.line for row in own_rows if row.has_value()]
    if not value_lines:
        return None
    header = HeaderSearch(own_rows, target).header()
    if not header and len(columns) == 1:
        return None
    return _Block(set(columns), {row.line for row in header}, value_lines[-1])


def _within(rows: list[Row], columns: set[int]) -> list[Row]:
    kept = (row.within(columns) for row in rows)
    return [row for row in kept if row.cells]
