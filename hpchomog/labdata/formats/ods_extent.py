"""The extent of the sheets of an ods workbook, checked before they are read.

A few bytes can repeat a cell a billion times, and calamine ends the process if a sheet does not fit in memory.
"""

from typing import IO
from xml.etree.ElementTree import Element, iterparse

from hpchomog.labdata.grid import MAX_CELLS, past_limit

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


def require_small_sheets(content: IO[bytes], source: str) -> None:
    """Refuse a workbook with too many cells up to the last filled row and column of its sheets."""
    in_earlier_sheets = 0
    line = 0
    width = 0
    area = 0
    for _, element in iterparse(content):
        if element.tag == f"{_TABLE}table-row":
            line += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            if row_width := _filled_width(element):
                width = max(width, row_width)
                area = line * width
            element.clear()
        elif element.tag == f"{_TABLE}table":
            in_earlier_sheets += area
            line = 0
            width = 0
            area = 0
        if in_earlier_sheets + area > MAX_CELLS:
            raise past_limit(source, MAX_CELLS, "cells up to the last filled row and column of an ods workbook")


def _filled_width(row: Element) -> int:
    column = 0
    width = 0
    for cell in row:
        column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if _VALUE_TYPE in cell.attrib or f"{_TABLE}formula" in cell.attrib:
            width = column
    return width
