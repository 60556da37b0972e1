"""From an xlsx workbook to rows of cells."""

import io
import warnings
import zipfile
from typing import Any

from hpchomog.errors import InputError
from hpchomog.labdata.cells import MAX_CELLS, MAX_ROWS, Grid, Row, too_large
from hpchomog.labdata.numbers import Cell, tidy

MAX_UNPACKED = 100_000_000


def split_workbook(content: bytes, source: str, sheet: str | None) -> list[Grid]:
    """The sheet asked for, or else every visible one."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile unpacks no more than a member declares, so the declared sizes can be trusted.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise InputError(f"{source} unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that are not read
            grids = _grids(content, source, sheet, results=False)
            if any(str(cell).startswith("=") for grid in grids for row in grid.rows for cell in row.cells):
                # A formula with no stored result stays as text, so that it is not taken for a blank.
                for grid, stored in zip(grids, _grids(content, source, sheet, results=True), strict=True):
                    rows = {row.line: row for row in grid.rows}
                    for row in stored.rows:
                        for i, cell in enumerate(row.cells):
                            if cell != "":
                                rows[row.line].cells[i] = cell
            return grids
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{source} is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from None


def _grids(content: bytes, source: str, wanted: str | None, results: bool) -> list[Grid]:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results, keep_links=False).worksheets
    chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if wanted is not None:
        chosen = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.casefold()]
        chosen = chosen or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        if not chosen:
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            raise InputError(f"{source} has no sheet {wanted!r}; give --sheet one of {titles}")
    grids, count = [], 0
    for sheet in chosen:
        sheet.reset_dimensions()  # some programs declare a wrong extent
        rows = []
        for line, cells in enumerate(sheet.iter_rows(), 1):
            count += len(cells)
            if line > MAX_ROWS or count > MAX_CELLS:
                raise too_large(source)
            row = Row(line, [_cell(cell, results) for cell in cells])
            if row.width():
                rows.append(row._replace(comment=str(row.at(0)).startswith("# ")))
        grids.append(Grid(f"{source}, sheet {sheet.title!r}" if len(sheets) > 1 else source, rows))
    return grids


def _cell(cell: Any, results: bool) -> Cell:
    if cell.value is None:
        return "-" if results and cell.data_type == "str" else ""  # a formula whose result is ""
    if cell.data_type == "f":
        return cell.value if isinstance(cell.value, str) else "=..."
    if type(cell.value) not in (int, float):
        return tidy(str(cell.value))
    # A cell that shows 45% stores 0.45. A quoted or escaped sign is only a label.
    percent = "%" in (cell.number_format or "").replace('%"', "").replace("\\%", "")
    return f"{100 * cell.value:.15e}%" if percent else float(cell.value)
