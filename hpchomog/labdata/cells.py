"""From the text of a table to rows of cells: the separator is found, not assumed."""

import csv
import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from hpchomog.errors import InputError
from hpchomog.labdata.headers import is_unit
from hpchomog.labdata.numbers import Cell, is_missing, parse, tidy

MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000
MAX_LINE = 200_000
_SAMPLE = 300
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?]|\s*[,;\t|])|//|[%!](?!\s*(?:[,;\t|]|$)))[#%!/]* ?')
_WORD = re.compile(r'"[^"]*"|(?:[<>≤≥] )?(?:[(\[][^()\[\]]{0,40}[)\]]|[^ \t])+')


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    comment: bool = False

    def at(self, index: int) -> Cell:
        return self.cells[index] if index < len(self.cells) else ""

    def width(self) -> int:
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1] != ""), 0)


class Grid(NamedTuple):
    """The rows of a file or sheet that are not empty. `separator` is "" for a sheet or a single column."""

    source: str
    rows: list[Row]
    separator: str = ""


def too_large(source: str) -> InputError:
    return InputError(
        f"{source} is past the limit of {MAX_ROWS:,} rows, {MAX_CELLS:,} cells or {MAX_LINE:,} characters a line"
    )


def split_text(text: str, source: str, skipped: list[range], decimal: str | None) -> Grid:
    """The rows of `text`. Lines to be skipped have no say in the choice of the separator."""
    if text.count("\n") > MAX_ROWS or max(map(text.count, ",;\t|")) > MAX_CELLS:
        raise too_large(source)
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    if max(map(len, lines.values()), default=0) > MAX_LINE:
        raise too_large(source)
    declared = re.fullmatch(r'"?sep=([,;\t| ])"?', lines.get(1, ""), re.I)
    comments = {n for n, line in lines.items() if _COMMENT.match(line) or (declared and n == 1)}
    labelled = {n for n in comments if re.match(r"#\d", lines[n])}
    if 2 * len(labelled) > len(lines) - len(comments - labelled):  # samples called #1, #2, ...
        comments -= labelled
    kept = [n for n in lines if n not in comments and not any(n in span for span in skipped)]
    for n in comments:
        lines[n] = _COMMENT.sub("", lines[n], count=1)
    # Both ends, so that a long preamble does not outvote the table.
    sample = {n: lines[n][:5000] for n in kept[:_SAMPLE] + kept[-_SAMPLE:]}
    separator = declared[1] if declared else _separator(sample, lines, source, decimal)
    if separator == " ":
        if len(text) > 2 * MAX_CELLS and sum(len(line.split()) for line in lines.values()) > MAX_CELLS:
            raise too_large(source)
        cells = _split_spaces(lines, list(sample.values()))
    else:
        cells = _split_lines(lines, separator, comments, source)
    rows = [Row(n, list(row), n in comments) for n, row in cells.items() if any(row)]
    return Grid(source, rows, separator)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [tidy(line[start:end]) for start, end in _spans(line)]
    if not separator:
        return [tidy(line)]
    if '"' not in line or len(line) > csv.field_size_limit():
        return list(map(tidy, line.split(separator)))
    return list(map(tidy, next(csv.reader([line], delimiter=separator, skipinitialspace=True))))


def _split_lines(lines: dict[int, str], separator: str, comments: set[int], source: str) -> dict[int, list[str]]:
    cells, numbers = {}, iter(lines)
    unclosed = re.compile(rf'(?:^|[{separator}]) *"(?:[^"]|"")*+$') if separator else re.compile(r'^"[^"]*$')
    for n in numbers:
        line = lines[n]
        if n not in comments and line.count('"') % 2 and unclosed.search(line):  # a cell with line breaks
            for _ in range(10):
                line += " " + lines.get(next(numbers, 0), "")
                if line.count('"') % 2 == 0:
                    break
            swallowed = line[len(lines[n]) :].partition('"')[0]
            if line.count('"') % 2 or (separator in swallowed and _has_number(_split(swallowed, separator))):
                raise InputError(f"{source}, line {n}: a quotation mark is never closed; close it or remove it")
        cells[n] = _split(line, separator)
    return cells


def _has_number(cells: list[str]) -> bool:
    return any(map(parse, cells))


def _separator(sample: dict[int, str], lines: dict[int, str], source: str, decimal: str | None) -> str:
    data = {
        mark: {
            n: cells
            for n, line in sample.items()
            if _has_number(cells := _split(line, mark)) and (len(cells) > 1 or not mark)
        }
        for mark in ("\t", ";", "|", ",", " ", "")
    }
    tabbed = [sample[n] for n in data["\t"]]
    if all("\t" not in line.strip() or re.search(r"[,;] *\t|\t *[,;]", line) for line in tabbed):
        data["\t"] = {}  # the tabs only pad another separator
    most = max(map(len, data.values()))
    for mark in ("\t", ";", "|", ",", " "):
        if 2 * len(data[mark]) <= most:
            continue
        # A comma or a space may lie inside a number: 12,5 or 1 234.
        parts = [part for n in data[mark] for part in _split(sample[n], " " if mark == "," else "") if mark in part]
        inside = mark in ", " and 2 * sum(part.endswith(",") or not parse(part) for part in parts) < len(parts)
        if not inside or _splits_numbers(mark, data, lines, source, decimal):
            return mark
    return ""


def _splits_numbers(
    mark: str, data: dict[str, dict[int, list[str]]], lines: dict[int, str], source: str, decimal: str | None
) -> bool:
    """Whether `mark` separates columns although the lines also read as whole numbers."""
    rows, whole = data[mark], data[""] | data[" "]
    first = min(rows | whole)
    above = next((lines[n] for n in range(first - 1, max(first - 4, 0), -1) if n in lines), None)
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    if above is not None:
        names = _split(above, mark)
        if len(names) != width or (is_unit(names[-1]) and not is_unit(names[0]) and names[0]):  # "k, mD" is one name
            return False
        if mark == " " or ", " not in above:
            return True
    else:
        leading = [number.point or 0 for cells in rows.values() if (number := parse(cells[0]))]
        ordered = all(a < b for a, b in pairwise(leading)) or (mark == "," and all(a > b for a, b in pairwise(leading)))
        if whole.keys() - rows.keys() or any("e" in lines[n].lower() for n in rows):
            return False
        if mark == " " or (ordered and any("." in lines[n] for n in rows)):
            return True
        if not ordered:  # sample numbers, depths and pressures would be in order
            return False
    if decimal is None:
        raise InputError(
            f"{source}, line {first}: {lines[first].strip()!r} reads two ways; "
            "give --decimal comma if that is a decimal comma, or else --decimal point"
        )
    grouped = all((number := parse(tidy(lines[n]))) and number.point is not None for n in rows)
    return decimal == "point" and (above is not None or not grouped)


def _spans(line: str) -> list[tuple[int, int]]:
    """Where the cells of a line lie, if spaces separate them. A unit stays with the number or name before it."""
    spans: list[tuple[int, int]] = []
    for word in _WORD.finditer(line):
        if spans and word.start() - spans[-1][1] == 1 and not word[0][0].isdigit():
            before = line[slice(*spans[-1])]
            if (word[0][0] in "([" and not is_unit(before)) or (
                len(word[0]) > 1 and parse(tidy(f"{before} {word[0]}"))
            ):
                spans[-1] = (spans[-1][0], word.end())
                continue
        spans.append(word.span())
    return spans


def _split_spaces(lines: dict[int, str], sample: list[str]) -> dict[int, list[str]]:
    """Columns between spaces. Where they are aligned, position places the cells of a row that has too few or many."""
    data = [line for line in sample if _has_number(_split(line, " "))]
    width = Counter(len(_spans(line)) for line in data[::-1]).most_common(1)[0][0] if data else 1
    full = [spans for line in data if len(spans := _spans(line)) == width]
    columns = [(min(s for s, _ in column), max(e for _, e in column)) for column in zip(*full, strict=True)]
    aligned = any("  " in line for line in data) and all(a[1] < b[0] for a, b in pairwise(columns))
    rows = {}
    for n, line in lines.items():
        cells = _split(line, " ")
        wide = list(map(tidy, re.split(r"\s{2,}", line.strip()))) if len(cells) != width else cells
        if len(wide) == width:
            cells = wide
        elif aligned and len(cells) < width:
            places = [[i for i, (a, b) in enumerate(columns) if start < b and a < end] for start, end in _spans(line)]
            if all(len(place) == 1 for place in places) and len({place[0] for place in places}) == len(cells):
                placed = {place[0]: cell for place, cell in zip(places, cells, strict=True)}
                cells = [placed.get(i, "") for i in range(width)]
        elif len(cells) > width and not any(parse(cell) or is_missing(cell) for cell in cells):
            named = re.split(r"\s{2,}", line.strip())
            cells = list(map(tidy, named)) if len(named) > 1 else cells
        rows[n] = cells
    return rows
