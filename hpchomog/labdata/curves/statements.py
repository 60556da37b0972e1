"""The surface tensions and contact angles that a file states, in its notes or in a column."""

import math
import re
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from hpchomog.labdata.cells import as_text, is_number, is_text, rough_value
from hpchomog.labdata.grid import Grid, Row, both_ends
from hpchomog.labdata.meaning.words import any_of, fold
from hpchomog.labdata.table import Table

# Each is known by the name of the option that would give it.
TENSION = "surface_tension"
ANGLE = "contact_angle"

GREATEST_TENSION = 2.0  # N/m; a larger figure is in mN/m
_LEAST_MERCURY_TENSION = 0.3  # N/m; water and oils have less than a third of this
_MOST_SYSTEMS = 6  # in a small table of fluids and their values

_LABELS = {
    TENSION: any_of(
        r"(surface|interfacial)[ _]?tension|surf\. ?tens\w*|\bift\b",
        r"oberflachenspannung|tension superfici\w+|[表界]面张力",
        r"\b(tension|sigma|gamma|[σγ])\b(?=.{0,20}(dyn|n/m))",  # which stand for other things unless the unit follows
    ),
    ANGLE: any_of(
        r"(contact|wetting|advancing)[ _]?angle",
        r"(kontakt|rand)winkel|angle de contact|angulo de contacto|接触角|润湿角",
        r"\b(theta|θ)\b",
    ),
}
_NAMED_ANGLE = re.compile(r"angle|winkel|angulo|角|deg|°")
# Mercury's angle lies between 110 and 159 degrees, which little else near its name does. So any wording will do.
_ANY_ANGLE = any_of(
    r"(?:contact|wetting|advancing|intrusion|hg|mercury)[ _]?angle|^\W*angle\b|theta[ _]?hg",
    r"(?:kontakt|rand|benetzungs)winkel|ang[ou]l[oe] d[ei] conta\w+|contacthoek",
    r"краево. угол|угол смачивания|接触角",
).pattern
_MERCURYS = r"(?<![\d.,])(?P<number>1[1-5]\d(?:[.,]\d+)?)(?![.,]?\d)"
_LOOSE_ANGLES = (
    re.compile(rf"\D*(?:{_ANY_ANGLE})(?!\D*(?:water|brine|oil))\D{{0,30}}{_MERCURYS}"),
    re.compile(rf"{_MERCURYS} ?(?:°|deg\w*) \D{{0,20}}(?:{_ANY_ANGLE})"),
)
_FIGURE = re.compile(
    r"""
    (?! -\d )  # which makes a name, such as Theta-12
    (?P<filler> (?:
          [\W_]
        | (?<![a-z]) (?: of | is | was | used | for | in | lab\w* | hg | mercury | air | brine | adv\w* | deg\w* ) \b
        | dynes?[/_]cm | m?n[/_]m
        | \( [^()]* \)
        | (?: at [ ] )? \d+ (?: [.,]\d+ )? [ ]? °? [cf] \b
    ){0,20}? )
    (?P<number> \d+ (?: [.,]\d+ )? (?: e[-+]?\d+ )? ) (?! [.,]?\d | [ ]? °? [cf] \b )  # but not a temperature
    """,
    re.VERBOSE,
)


class Statement(NamedTuple):
    """A value in N/m or degrees, with the words around it."""

    option: str
    value: float
    label: str
    by_symbol: bool = False  # a θ, which is also a water content, a porosity and the angle of an X-ray


def is_angle(degrees: float) -> bool:
    """Whether Washburn's equation can use this angle. One below π is probably in radians."""
    return (degrees == 0 or math.pi < degrees <= 180) and abs(degrees - 90) >= 1


def suits_mercury(statement: Statement) -> bool:
    """Whether mercury could have this value, which then no other fluid is likely to have."""
    return statement.value > (90 if statement.option == ANGLE else _LEAST_MERCURY_TENSION)


def in_columns(table: Table, rows: list[Row]) -> list[Statement]:
    """What some rows of a table hold in a column of tensions or angles."""
    found = []
    for column, name in enumerate(table.names):
        for option, label in _LABELS.items():
            if not label.search(fold(name)):
                continue
            values = [rough_value(row.at(column)) for row in rows]
            if len(set(values) - {None}) == 1 or not _is_symbol(option, name):
                found += _sensible(option, values, name)
    return found


def in_notes(grids: list[Grid], header: list[Row]) -> list[Statement]:
    """What the grids state after a label, or beneath one that is not in `header`."""
    found: list[Statement] = []
    header_lines = {row.line for row in header}
    for grid in grids:
        # A note in the way of the table may have been skipped, but it still holds.
        rows = sorted(both_ends(grid.rows) + both_ends([*grid.skipped, *grid.beside]), key=lambda row: row.line)
        for position, row in enumerate(rows):
            if not any(map(is_text, row.cells)):
                continue
            below = [] if row.line in header_lines else _rows_beneath(rows[position + 1 : position + 1 + _MOST_SYSTEMS])
            for option in _LABELS:
                found += list(_after_label(option, row)) or _beneath_label(option, row, below) or _loosely(option, row)
    return found


def _rows_beneath(rows: list[Row]) -> list[Row]:
    """The first of `rows`, and the next ones if each starts with a label, as in a table of several pairs of fluids."""
    return list(takewhile(lambda row: is_text(row.at(0)) and row.has_value(), rows)) or rows[:1]


def _loosely(option: str, row: Row) -> list[Statement]:
    matches = [pattern.search(fold(row.text)) for pattern in _LOOSE_ANGLES] if option == ANGLE else []
    return [Statement(ANGLE, float(match["number"].replace(",", ".")), match[0]) for match in matches if match][:1]


def _after_label(option: str, row: Row) -> Iterator[Statement]:
    cells = [row.at(column) for column in row.filled()]
    text = " ".join(fold(as_text(cell)) for cell in cells)
    one_for_each_sample = len(cells) == row.width and all(map(is_number, cells[1:]))
    for label in _LABELS[option].finditer(text):
        if figure := _FIGURE.match(text, label.end()):
            qualifiers = re.split(r"\d", text[: label.start()])[-1]
            values = [rough_value(figure["number"].replace(",", "."))]
            if one_for_each_sample:
                values += map(rough_value, cells[2:])
            for statement in _sensible(option, values, f"{qualifiers} {figure['filler']}"):
                yield statement._replace(by_symbol=_is_symbol(option, text))


def _beneath_label(option: str, row: Row, below: list[Row]) -> list[Statement]:
    found = []
    for column in row.filled():
        label = fold(as_text(row.at(column)))
        if _LABELS[option].search(label):
            for other in below:
                figure = re.sub(r" ?(°|deg|dyn|m?N/m).*", "", as_text(other.at(column)))
                found += _sensible(option, [rough_value(figure)], f"{other.at(0)} {label}")
    return found


def _is_symbol(option: str, text: str) -> bool:
    return option == ANGLE and not _NAMED_ANGLE.search(fold(text))


def _sensible(option: str, values: list[float | None], label: str) -> list[Statement]:
    numbers = [value for value in dict.fromkeys(values) if value is not None]
    if option == ANGLE:
        return [Statement(option, value, label) for value in numbers if is_angle(value)]
    tensions = [value if value < GREATEST_TENSION else value / 1000 for value in numbers]
    return [Statement(option, value, label) for value in tensions if 0 < value < GREATEST_TENSION]
