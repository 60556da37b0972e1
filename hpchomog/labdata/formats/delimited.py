"""From the text of a table to rows of cells."""

import re
from collections.abc import Iterator

from hpchomog.errors import InputError
from hpchomog.labdata.formats.separator import SeparatorSearch
from hpchomog.labdata.formats.spaced import SpacedColumns
from hpchomog.labdata.formats.splitting import SPACES, has_number, split_line
from hpchomog.labdata.grid import MAX_LINE_LENGTH, MAX_ROWS, Allowance, Grid, Row, both_ends, past_limit
from hpchomog.labdata.meaning.quantities import names_a_measurement
from hpchomog.labdata.options import FileOptions

_SAMPLED_LINES = 300  # from each end, to find the separator
_SAMPLED_CHARACTERS = 5000
_MOST_LINES_IN_A_CELL = 10

_FILLED_LINE = re.compile(r"^(?=[^\n]*?[^\s,;|])[^\n]+", re.MULTILINE)
_FIGURE = re.compile(r"^\s*\d|[,;|\t]\s*\d|  \d")
_DECLARED_SEPARATOR = re.compile(r'"?sep=([,;\t| ])"?', re.IGNORECASE)  # Excel's first line
_COMMENT_MARK = re.compile(
    r"""
    \s* "?
    (?: \# (?! N/A | [A-Z/0]+[!?] | \s*[,;\t|] )   # but not a spreadsheet's error, or a column called #
      | //
      | [%!] (?! \s* (?: [,;\t|] | $ ) )           # but not the unit %
    )
    [#%!/]* [ ]?
    """,
    re.VERBOSE,
)


def numbered_lines(text: str, source: str) -> dict[int, str]:
    """The lines that hold more than separators, by their number from 1."""
    lines: dict[int, str] = {}
    number = 1
    position = 0
    for match in _FILLED_LINE.finditer(text):
        number += text.count("\n", position, match.start())
        position = match.start()
        if match.end() - match.start() > MAX_LINE_LENGTH:
            raise past_limit(f"{source}, line {number},", MAX_LINE_LENGTH, "characters a line")
        lines[number] = match[0]
        if len(lines) > MAX_ROWS:
            raise past_limit(source, MAX_ROWS, "rows")
    return lines


def split_text(lines: dict[int, str], source: str, options: FileOptions) -> Grid:
    """The rows of a text. `lines` is emptied on the way, so that a large table is not held twice."""
    declared = _DECLARED_SEPARATOR.fullmatch(lines.get(1, ""))
    comments = _comment_lines(lines)
    if declared:
        comments.add(1)
    for number in comments:
        lines[number] = _COMMENT_MARK.sub("", lines[number], count=1)
    above_header = range((options.header_lines() or range(0)).start)
    sample = _sample(lines, comments, [*options.skipped_lines(), above_header])
    decimal = options.choice("decimal", "point", "comma")
    separator = declared[1] if declared else SeparatorSearch(sample, lines, source, decimal).separator()
    if separator == SPACES:
        columns = SpacedColumns(list(sample.values()))
        rows = (Row.of(number, columns.split(lines.pop(number)), number in comments) for number in list(lines))
        return Grid(source, Allowance(source).collect(rows), separator)
    if separator == "\t":
        _put_tabs_in_header(lines, sample)
    return Grid(source, Allowance(source).collect(_separated_rows(lines, separator, comments, source)), separator)


def _comment_lines(lines: dict[int, str]) -> set[int]:
    marked = {number for number, line in lines.items() if _COMMENT_MARK.match(line)}
    numbered = {number for number in marked if re.match(r"#\d", lines[number])}
    first = min(numbered, default=0)
    # Samples may be called #1, #2 and so on. Then they outnumber the other lines, or no other sample follows.
    starts_a_series = len(numbered) > 1 and re.match(r"#0*1\b(?![.]\d)", lines[first])
    later = (line for number, line in lines.items() if number > first and number not in marked)
    if len(numbered) > len(lines) - len(marked) or (starts_a_series and not any(map(_FIGURE.search, later))):
        return marked - numbered
    return marked


def _sample(lines: dict[int, str], comments: set[int], skipped: list[range]) -> dict[int, str]:
    """The lines that have a say in the choice of the separator."""
    numbers = [number for number in lines if number not in comments and not any(number in span for span in skipped)]
    return {number: lines[number][:_SAMPLED_CHARACTERS] for number in both_ends(numbers, _SAMPLED_LINES)}


def _put_tabs_in_header(lines: dict[int, str], sample: dict[int, str]) -> None:
    """A header that was typed above pasted columns may have runs of spaces where they have tabs."""
    first = next((number for number, line in sample.items() if "\t" in line), 0)
    names = re.split(r" {2,}", lines.get(first - 1, "").strip())
    cells = split_line(lines.get(first, ""), "\t")
    if len(names) == len(cells) > 1 and has_number(cells) and all(map(names_a_measurement, names[1:])):
        lines[first - 1] = "\t".join(names)


def _separated_rows(lines: dict[int, str], separator: str, comments: set[int], source: str) -> Iterator[Row]:
    numbers = iter(list(lines))
    for number in numbers:
        line = lines.pop(number)
        if number not in comments and _ends_within_quotes(line, separator):
            rest = _rest_of_cell((lines.pop(later) for later in numbers), separator)
            if rest is None:
                raise InputError(f"{source}, line {number}: a quotation mark is never closed; close it or remove it")
            line += rest
        yield Row.of(number, split_line(line, separator), number in comments)


def _ends_within_quotes(line: str, separator: str) -> bool:
    if line.count('"') % 2 == 0:
        return False
    if not separator:
        return line.startswith('"') and line.count('"') == 1
    return bool(re.search(rf'(?:^|[{separator}]) *"(?:[^"]|"")*+$', line))


def _rest_of_cell(following: Iterator[str], separator: str) -> str | None:
    """The lines up to the end of a cell that has line breaks; None if they look like rows of their own."""
    rest = ""
    for _ in range(_MOST_LINES_IN_A_CELL):
        rest += " " + next(following, "")
        if rest.count('"') % 2:
            quoted = rest.partition('"')[0]
            swallows_a_row = separator in quoted and has_number(split_line(quoted, separator))
            return None if swallows_a_row else rest
    return None
