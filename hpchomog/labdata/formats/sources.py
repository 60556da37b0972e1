"""The grids of a source. The content of a file decides its format, and never the extension."""

import os
from pathlib import Path
from typing import TypeGuard

from numpy.typing import ArrayLike

from hpchomog.labdata.formats.code_pages import code_page
from hpchomog.labdata.formats.delimited import numbered_lines, split_text
from hpchomog.labdata.formats.las import is_las, split_las
from hpchomog.labdata.formats.memory import memory_grid
from hpchomog.labdata.formats.selection import selected, with_missing
from hpchomog.labdata.grid import MAX_BYTES, Grid
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.text import FilePath, decode, read_bytes

Source = FilePath | ArrayLike

# A zip archive, and the container of an xls or of an xlsx with a password.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_file(source: Source) -> TypeGuard[FilePath]:
    """Whether `source` is the path of a file, and not numbers in memory."""
    return isinstance(source, str | os.PathLike)


def source_name(source: Source, options: FileOptions) -> str:
    """What messages call `source`."""
    return Path(source).name if is_file(source) else options.role


def read_grids(source: Source, options: FileOptions) -> list[Grid]:
    """A grid for each sheet of `source`, with only the cells that are to be read."""
    if not is_file(source):
        return [with_missing(memory_grid(source, options.role), options)]
    return [with_missing(selected(grid, options), options) for grid in _file_grids(source, options)]


def _file_grids(path: FilePath, options: FileOptions) -> list[Grid]:
    name = Path(path).name
    content = read_bytes(path, "table", MAX_BYTES)
    if content.startswith(_WORKBOOK_SIGNATURES):
        from hpchomog.labdata.formats.workbooks import split_workbook

        return split_workbook(content, name, options.text("sheet"))
    lines = numbered_lines(decode(content, path, "table", code_page(content, options.text("encoding"))), name)
    del content  # a large table needs the room
    if is_las(lines):
        return split_las(lines, name, options)
    return [split_text(lines, name, options)]
