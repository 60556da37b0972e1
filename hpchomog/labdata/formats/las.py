"""Well logs in the Log ASCII Standard (LAS).

lasio reads the sections that describe the curves. The values are split here, so that each keeps its line number.
"""

import io
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from hpchomog.errors import InputError
from hpchomog.labdata.cells import Cell
from hpchomog.labdata.formats.selection import code_of, marked
from hpchomog.labdata.formats.splitting import SPACES, split_line
from hpchomog.labdata.grid import Allowance, Grid, Row
from hpchomog.labdata.meaning.quantities import is_measurement
from hpchomog.labdata.options import FileOptions

if TYPE_CHECKING:
    from lasio import CurveItem, LASFile

_DELIMITERS = {"COMMA": ",", "TAB": "\t"}
_VERSION = re.compile(r"~v", re.IGNORECASE)
_WELL = re.compile(r"~w", re.IGNORECASE)
_CURVES = re.compile(r"~(c(?!\w*_(data|parameter))|\w+_definition)", re.IGNORECASE)
_VALUES = re.compile(r"~(a(?!\w*_(definition|parameter))|\w+_data)", re.IGNORECASE)
_SAYS_LOGARITHM = re.compile(r"log ?10|logarithm|\bln\b|log ?\(|\blog of\b", re.IGNORECASE)


class _Section(NamedTuple):
    title: str
    lines: dict[int, str]


def is_las(lines: dict[int, str]) -> bool:
    """Whether the text starts with a section of LAS, and has one that describes curves."""
    first = next((line.strip() for line in lines.values() if not line.lstrip().startswith("#")), "")
    return first.startswith("~") and any(_CURVES.match(line.lstrip()) for line in lines.values())


def split_las(lines: dict[int, str], source: str, options: FileOptions) -> list[Grid]:
    """A grid for each section of values. Version 3 may have several, which --sheet tells apart."""
    sections = _sections(lines)
    allowance = Allowance(source)
    several = sum(bool(_VALUES.match(section.title)) for section in sections) > 1
    curves = None
    grids = []
    for section in sections:
        if _CURVES.match(section.title):
            curves = section
        elif _VALUES.match(section.title) and curves:
            header = _read_header(sections, curves, source)
            rows = allowance.collect(_rows(section, header, source))
            names = tuple(_name(curve) for curve in header.curves)
            sheet = re.split(r"[\s|]", section.title[1:])[0] if several else None
            grids.append(Grid(source, rows, _separator(header), sheet, names))
    wanted = (options.text("sheet") or "").casefold()
    return [grid for grid in grids if (grid.sheet or "").casefold() == wanted] or grids


def _sections(lines: dict[int, str]) -> list[_Section]:
    sections: list[_Section] = []
    for number in list(lines):
        line = lines.pop(number)
        if line.lstrip().startswith("~"):
            sections.append(_Section(line.strip(), {}))
        elif not line.lstrip().startswith("#"):
            sections[-1].lines[number] = line
    return sections


def _read_header(sections: list[_Section], curves: _Section, source: str) -> "LASFile":
    """What lasio makes of the version, the well and one section of curves."""
    import logging

    import lasio

    def body(title: re.Pattern[str]) -> list[str]:
        return [line for section in sections if title.match(section.title) for line in section.lines.values()]

    text = "\n".join(["~Version", *body(_VERSION), "~Well", *body(_WELL), "~Curve", *curves.lines.values(), ""])
    logger = logging.getLogger("lasio")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it warns of header items that are not used here
    try:
        header = lasio.read(io.StringIO(text), ignore_data=True, ignore_header_errors=True)
    except Exception as error:  # lasio has no one class of errors
        raise InputError(f"{source} is not a readable LAS file ({error}); correct its header") from None
    finally:
        logger.setLevel(level)
    if not curves.lines or len(header.curves) != len(curves.lines):
        raise InputError(f"{source}: section {curves.title} needs a line such as 'PERM.MD : text' for each curve")
    return header


def _name(curve: "CurveItem") -> str:
    """The mnemonic and the unit, with the description where that says more."""
    name = curve.original_mnemonic
    if not is_measurement(name) or _SAYS_LOGARITHM.search(curve.descr):
        name = f"{name} {curve.descr}".strip()
    return f"{name} ({curve.unit})" if curve.unit else name


def _version_item(header: "LASFile", mnemonic: str) -> str:
    return str(header.version[mnemonic].value).upper() if mnemonic in header.version else ""


def _separator(header: "LASFile") -> str:
    return _DELIMITERS.get(_version_item(header, "DLM"), SPACES)


def _rows(section: _Section, header: "LASFile", source: str) -> Iterator[Row]:
    null = {code_of(str(header.well["NULL"].value))} - {""} if "NULL" in header.well else set()
    separator = _separator(header)
    rows = (
        marked(Row.of(number, split_line(section.lines.pop(number), separator)), null) for number in list(section.lines)
    )
    if _version_item(header, "WRAP") != "YES":
        return rows
    return _unwrapped(rows, len(header.curves), source)


def _unwrapped(rows: Iterator[Row], width: int, source: str) -> Iterator[Row]:
    """One row for each depth, numbered by the line on which it starts."""
    cells: list[Cell] = []
    start = 0
    first_width = None
    for row in rows:
        if not cells:
            start = row.line
            first_width = first_width or row.width
        cells += row.cells
        # Every depth starts in the same way. If this one does not, a value has been lost or added above.
        if len(cells) > width or (row.line == start and row.width != first_width):
            break
        if len(cells) == width:
            yield Row.of(start, cells)
            cells = []
    if cells:
        raise InputError(f"{source}, line {start}: the wrapped values do not come in {width}s here; correct the file")
