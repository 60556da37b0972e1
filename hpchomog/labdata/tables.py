"""From rows of cells to a table: where the header is, and which column is meant."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from hpchomog.errors import InputError, flag
from hpchomog.labdata.cells import Grid, Row, split_text
from hpchomog.labdata.headers import Quantity, is_unit, words
from hpchomog.labdata.numbers import Cell, is_missing, is_text, is_undetected, parse
from hpchomog.labdata.options import Options
from hpchomog.labdata.text import FilePath, decode, read_bytes
from hpchomog.labdata.workbook import split_workbook

MAX_BYTES = 50_000_000
_SAMPLE = 1000


@dataclass(frozen=True)
class Table:
    source: str
    separator: str
    preamble: str  # the text above the header
    header: list[Row]
    names: list[str]  # "" where a column has none
    numeric: list[int]  # the columns that hold numbers
    rows: list[Row]
    skipped: int

    def label(self, index: int) -> str:
        return repr(self.names[index]) if self.names[index] else str(index + 1)

    def fitting(self, quantity: Quantity) -> list[int]:
        """The columns that have the name or the unit of the quantity; empty ones only if there is no other."""
        named = [i for i, name in enumerate(self.names) if name and quantity.named(name)]
        fits = [i for i, name in enumerate(self.names) if name and quantity.unit(name) and not quantity.excludes(name)]
        fits = named if named and "m" in quantity.units else sorted({*named, *fits})  # many things are in metres
        fits = [i for i in fits if i in self.numeric] or fits
        return [i for i in fits if not re.search(quantity.second_best, words(self.names[i]))] or fits

    def matching(self, column: str) -> list[int]:
        """The columns that a name or a number from 1 stands for; the closest kind of match wins."""
        bare = [words(re.sub(r"[(\[].*", "", name)) for name in self.names]
        key = words(column)
        for matches in (
            [name == column for name in self.names],
            [str(i + 1) == column for i in range(len(self.names))],
            [words(name).replace(" ", "") == key.replace(" ", "") for name in self.names],
            [name == key for name in bare],
            [f" {key} " in f" {words(name)} " for name in self.names],
            [f" {key}" in f" {words(name)}" for name in self.names],
        ):
            if any(matches) and (key or column in self.names):
                return [i for i, match in enumerate(matches) if match]
        return []

    def choose(self, quantity: Quantity, options: Options, option: str, taken: int | None = None) -> int:
        """The column that `option` names, or else the only one that fits."""
        column = options.text(option)
        free = [i for i in self.numeric if i != taken]
        if column is not None:
            found = self.matching(column)
            fault = f"several columns match {column!r}" if found else f"no column matches {column!r}"
        else:
            found = [i for i in self.fitting(quantity) if i != taken]
            if not found and len(free) == 1 and not quantity.excludes(self.names[free[0]]):
                found = free
            fault = (
                f"several columns could be the {quantity.noun}" if found else f"no column is named as a {quantity.noun}"
            )
        if len(found) == 1:
            return found[0]
        listed = ", ".join(f"{i + 1} {self.names[i]!r}".removesuffix(" ''") for i in (found or free)[:20])
        if not listed:
            raise InputError(f"{self.source} has no column of numbers for the {quantity.noun}")
        raise InputError(f"{self.source}: {fault}; give {flag(option)} the name or number of one of: {listed}")


def read_table(path: FilePath, quantity: Quantity, options: Options, option: str) -> Table:
    """The table in `path` that holds `quantity`, or the column that `option` names."""
    content, source, column = read_bytes(path, "table", MAX_BYTES), Path(path).name, options.text(option)
    skipped = options.skipped()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old .xls or a password-protected workbook; save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        grids = split_workbook(content, source, options.text("sheet"))
    else:
        decimal = options.choice("decimal", "point", "comma")
        grids = [split_text(decode(content, path, "table"), source, skipped, decimal)]
    tables = [table for grid in grids if (table := _table(grid, quantity, column, skipped))]
    if not tables:
        raise InputError(f"{source} holds no numbers")
    tables = [table for table in tables if (table.matching(column) if column else table.fitting(quantity))] or tables
    if len(tables) > 1:
        sheets = ", ".join(table.source.removeprefix(f"{source}, sheet ") for table in tables)
        raise InputError(f"{source}: several sheets could hold the {quantity.noun}; give --sheet one of {sheets}")
    return tables[0]


def _table(grid: Grid, quantity: Quantity, column: str | None, skipped: list[range]) -> Table | None:
    rows = [row for row in grid.rows if not any(row.line in span for span in skipped)] if skipped else grid.rows
    sample = rows if len(rows) < 2 * _SAMPLE else rows[:_SAMPLE] + rows[-_SAMPLE:]
    data = [row for row in sample if _has_value(row)]
    if not data:
        return None
    counts = Counter(i for row in data for i, cell in enumerate(row.cells) if parse(cell))
    main = [i for i, count in counts.items() if 2 * count >= max(counts.values())]
    width = Counter(row.width() for row in data).most_common(1)[0][0]

    header = _find_header(rows[:_SAMPLE], main, width, quantity, column)
    if header:
        start = header[-1].line + 1
    else:
        start = next(row.line for row in rows if _has_value(row) or _is_garbled(row.at(0)) or is_missing(row.at(0)))
    body = [row for row in rows if row.line >= start]
    if not header and len(body) == 1:  # a list on one line
        body = [Row(body[0].line, [cell]) for cell in body[0].cells[: body[0].width()]]
    size = max(len(row.cells) for row in header + body)
    labels = [_name([str(row.at(i)) for row in header]) for i in range(size)]
    numeric: set[int] = set()
    for row in body:
        numeric.update(i for i, cell in enumerate(row.cells) if i not in numeric and not row.comment and parse(cell))
    top = header[0].line if header else start
    preamble = " ".join(str(cell) for row in rows[:_SAMPLE] if row.line < top for cell in row.cells)
    return Table(
        grid.source, grid.separator, preamble, header, labels, sorted(numeric), body, len(grid.rows) - len(rows)
    )


def _has_value(row: Row) -> bool:
    return not row.comment and any(parse(cell) or is_undetected(cell) for cell in row.cells)


def _is_garbled(cell: Cell) -> bool:
    """Whether the cell is more like a mistyped number than a name."""
    return bool(re.match(r"[-+~=<>]?\.?\d", str(cell))) and sum(map(str.isalpha, str(cell))) < 3


def _find_header(rows: list[Row], main: list[int], width: int, quantity: Quantity, column: str | None) -> list[Row]:
    """The header of a table `width` cells wide, whose numbers lie mostly in the columns `main`."""

    def wanted(row: Row) -> bool:
        cells = map(str, row.cells)
        return any(quantity.named(cell) or (column is not None and words(cell) == words(column)) for cell in cells)

    def could_name(row: Row) -> bool:
        texts = sum(is_text(cell) and not _is_garbled(cell) for cell in map(row.at, main))
        fits = row.width() == width or not row.comment
        return fits and texts > sum(bool(parse(row.at(i))) for i in main) and (row.width() > 1 or width == 1)

    header: list[Row] = []
    run: list[Row] = []  # the lines since the last one with a value
    above: list[Row] = []  # lines with a value so far: samples, or settings such as "Contact angle, 140"
    for row in rows:
        if could_name(row) or not _has_value(row):
            run.append(row)
            continue
        if names := list(filter(could_name, run)):
            found = _header(run, names, list(filter(wanted, names)))
            settings = all(r.width() != found[0].width() or str(r.at(0)).endswith((":", "=")) for r in above)
            apart = len(above) <= 1 or found[0].line > above[-1].line + run.index(found[0]) + 1
            apart |= not header and "(" in str(found[0].cells)
            was, now = any(map(wanted, header)), any(map(wanted, found))
            settings &= not header or found[0].width() >= header[0].width()
            if (settings and (now or not was or header[0].width() < width)) or (apart and now and not was):
                header = found
        if not is_text(row.at(0)) and row.width() >= width:
            break
        run, above = [], [*above, row]
    return header


def _header(run: list[Row], names: list[Row], wanted: list[Row]) -> list[Row]:
    """The line of names in a run, and the lines below it that continue it or give units."""

    def filled(row: Row) -> int:
        return sum(not is_missing(cell) for cell in row.cells)

    def has_units(row: Row) -> bool:
        units = sum(is_unit(str(cell)) for cell in row.cells)
        return units > 0 and 3 * units >= filled(row) and not any(map(parse, row.cells))

    plain = [row for row in names if not row.comment and not has_units(row)]
    named = plain or [row for row in names if not has_units(row)] or names
    wanted = [row for row in wanted if filled(row) >= filled(named[-1]) and not (row.comment and plain)]
    first = ([row for row in wanted if not has_units(row)] or wanted or named)[-1]
    header = [first]
    for row in run[run.index(first) + 1 :]:
        unfinished = not any(re.search(r"[(\[]", str(cell)) for line in header for cell in line.cells)
        if has_units(row) or (unfinished and row in plain and not any(map(_is_garbled, row.cells))):
            header.append(row)
        elif not row.comment and any(is_text(cell) and str(cell).strip("-=_+ ") for cell in row.cells):
            break
    return header


def _name(parts: list[str]) -> str:
    """One name from the cells of a header, with the unit in brackets."""
    parts = [part for part in parts if not is_missing(part)]
    return " ".join(
        f"({part})" if i and is_unit(part) and part[0] not in "([" else part for i, part in enumerate(parts)
    )
