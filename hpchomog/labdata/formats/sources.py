"""The grids of a source. The content of a file decides its format, and never the extension."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard

from numpy.typing import ArrayLike

from hpchomog.errors import InputError
from hpchomog.labdata.formats.code_pages import code_page
from hpchomog.labdata.formats.delimited import numbered_lines, split_text
from hpchomog.labdata.formats.las import is_las, split_las
from hpchomog.labdata.formats.memory import memory_grid
from hpchomog.labdata.formats.workbooks import XLS_SIGNATURE, ZIP_SIGNATURE, split_workbook
from hpchomog.labdata.grid import MAX_BYTES, Grid
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.text import FilePath, decode, read_bytes

Source = FilePath | ArrayLike


def is_file(source: Source) -> TypeGuard[FilePath]:
    """Whether `source` is the path of a file, and not numbers in memory."""
    return isinstance(source, str | os.PathLike)


def source_name(source: Source, options: FileOptions) -> str:
    """What messages call `source`."""
    return Path(source).name if is_file(source) else options.role


def read_grids(source: Source, options: FileOptions) -> list[Grid]:
    """A grid for each sheet of `source`, without the lines that are to be skipped."""
    skipped = options.skipped_lines()
    if not is_file(source):
        return [memory_grid(source, options.role)]
    try:
        return [_without(grid, skipped) for grid in _file_grids(source, options)]
    except MemoryError:
        advice = "keep only the rows and columns that are needed"
        raise InputError(f"{source_name(source, options)} is too large for the free memory; {advice}") from None


def _file_grids(path: FilePath, options: FileOptions) -> list[Grid]:
    name = Path(path).name
    content = read_bytes(path, "table", MAX_BYTES)
    if content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
        return split_workbook(content, name, options.text("sheet"))
    lines = numbered_lines(decode(content, path, "table", code_page(content, options.text("encoding"))), name)
    del content  # a large table needs the room
    if is_las(lines):
        return split_las(lines, name, options)
    return [split_text(lines, name, options)]


def _without(grid: Grid, skipped: list[range]) -> Grid:
    if not skipped:
        return grid
    rows = [row for row in grid.rows if not any(row.line in span for span in skipped)]
    return replace(grid, rows=rows, skipped=len(grid.rows) - len(rows))
