"""From a workbook to rows of cells.

calamine reads xls and ods. openpyxl reads xlsx, because it also tells a percentage from a plain number, and a
formula that was never computed from an empty cell.
"""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from hpchomog.errors import InputError
from hpchomog.labdata.cells import Cell, tidy
from hpchomog.labdata.grid import MAX_UNPACKED_BYTES, Allowance, Grid, Row, past_limit

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

ZIP_SIGNATURE = b"PK\x03\x04"
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"  # also that of an xlsx with a password

_LAST_SHEET_ROW = 2**20  # in Excel and in LibreOffice


class _Sheet(NamedTuple):
    title: str
    visible: bool


def split_workbook(content: bytes, source: str, wanted: str | None) -> list[Grid]:
    """The sheet that is wanted, or else every visible one."""
    kind = "xls"
    try:
        if content.startswith(ZIP_SIGNATURE):
            kind = "xlsx"
            kind = "ods" if "content.xml" in _members(content, source) else kind
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that are not read
            read = _xlsx_grids if kind == "xlsx" else _calamine_grids
            return read(content, source, wanted)
    except (InputError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # whatever the zip and XML parsers raise, or a panic in calamine
        raise InputError(
            f"{source} is not a readable {kind} workbook ({error}); save it as xlsx or CSV, with no password"
        ) from None


def _members(content: bytes, source: str) -> list[str]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile unpacks no more than a member declares, so the declared sizes can be trusted.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
        return archive.namelist()


def _chosen(sheets: list[_Sheet], wanted: str | None, source: str) -> list[str]:
    """The titles of the sheets to read."""
    if wanted is None:
        return [sheet.title for sheet in sheets if sheet.visible]
    by_title = [sheet.title for sheet in sheets if sheet.title.strip().casefold() == wanted.casefold()]
    by_number = [sheet.title for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not by_title and not by_number:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(f"{source} has no sheet {wanted!r}; give --sheet one of {titles}")
    return by_title or by_number


def _row(line: int, cells: list[Cell]) -> Row:
    return Row.of(line, cells, comment=bool(cells) and str(cells[0]).startswith("# "))


def _plain_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return tidy(str(value))


def _calamine_grids(content: bytes, source: str, wanted: str | None) -> list[Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [
        _Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]
    allowance = Allowance(source)
    grids = []
    for title in _chosen(sheets, wanted, source):
        sheet = book.get_sheet_by_name(title)
        if sheet.start is None:
            continue
        margin: list[Cell] = [""] * sheet.start[1]  # calamine starts at the first row, but at the first filled column
        rows = (_row(line, [*margin, *map(_plain_cell, cells)]) for line, cells in enumerate(sheet.iter_rows(), 1))
        grids.append(Grid(source, allowance.collect(rows), sheet=title if len(sheets) > 1 else None))
    return grids


def _xlsx_grids(content: bytes, source: str, wanted: str | None) -> list[Grid]:
    import openpyxl

    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False)
    sheets = [_Sheet(sheet.title, sheet.sheet_state == "visible") for sheet in formulas.worksheets]
    results = None
    allowance = Allowance(source)
    grids = []
    for title in _chosen(sheets, wanted, source):
        rows = allowance.collect(_xlsx_rows(formulas[title], source))
        if any(_is_formula(cell) for row in rows for cell in row.cells):
            results = results or openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, keep_links=False, data_only=True
            )
            _put_results(rows, _xlsx_rows(results[title], source))
        grids.append(Grid(source, rows, sheet=title if len(sheets) > 1 else None))
    return grids


def _xlsx_rows(sheet: "ReadOnlyWorksheet", source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a wrong extent
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if line > _LAST_SHEET_ROW:
            raise past_limit(source, _LAST_SHEET_ROW, "rows a sheet")
        if cells:
            yield _row(line, [_xlsx_cell(cell) for cell in cells])


def _xlsx_cell(cell: "ReadOnlyCell") -> Cell:
    if cell.value is None:
        return "-" if cell.data_type == "str" else ""  # a formula whose result is ""
    if cell.data_type == "f":
        return cell.value if isinstance(cell.value, str) else "=..."
    value = _plain_cell(cell.value)
    # A cell that shows 45% stores 0.45. A quoted or escaped sign is only a label.
    number_format = (cell.number_format or "").replace('%"', "").replace("\\%", "")
    if isinstance(value, float) and "%" in number_format:
        return f"{100 * value:.15e}%"
    return value


def _is_formula(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def _put_results(rows: list[Row], results: Iterator[Row]) -> None:
    """Replace formulas by their stored results. One with none stays as text, so that it is not taken for a blank."""
    positions = {row.line: position for position, row in enumerate(rows)}
    for stored in results:
        if stored.line in positions:
            row = rows[positions[stored.line]]
            cells = [cell if stored.at(column) == "" else stored.at(column) for column, cell in enumerate(row.cells)]
            rows[positions[stored.line]] = row._replace(cells=tuple(cells))
