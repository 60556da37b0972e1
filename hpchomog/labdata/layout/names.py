"""One name for each column, from a header of several rows and merged cells."""

from hpchomog.labdata.cells import as_text, is_missing
from hpchomog.labdata.grid import Row
from hpchomog.labdata.meaning.mentions import is_unit


def is_merged(upper: Row, lower: Row, column: int) -> bool:
    """Whether the cell of `upper` to the left of `column` reaches over it, as a merged cell does."""
    if upper.at(column) != "" or not any(upper.cells[:column]):
        return False
    return not any(is_missing(cell) or is_unit(str(cell)) for cell in (lower.at(column - 1), lower.at(column)))


def column_names(header: list[Row]) -> list[str]:
    """One name for each column, from all the rows of the header."""
    width = max((row.width for row in header), default=0)
    lines = [[as_text(row.at(column)) for column in range(width)] for row in header]
    for upper, lower, line in zip(header, header[1:], lines, strict=False):
        for column in range(width):
            if is_merged(upper, lower, column):
                line[column] = line[column - 1]
    return [joined_name(list(parts)) for parts in zip(*lines, strict=True)]


def joined_name(parts: list[str]) -> str:
    """One name from the cells that make it up, with the unit in brackets."""
    filled = [part for part in parts if not is_missing(part)]
    later = [f"({part})" if is_unit(part) and part[0] not in "([" else part for part in filled[1:]]
    return " ".join(filled[:1] + later)
