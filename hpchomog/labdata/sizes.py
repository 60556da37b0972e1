"""Whether a column of sizes holds radii or diameters."""

import re

from hpchomog.errors import InputError
from hpchomog.labdata.meaning.quantities import DIAMETER, RADIUS, SIZE, is_label, says_nothing, subjects
from hpchomog.labdata.meaning.words import words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table

_ACROSS = re.compile(r"size|width|aperture|major|minor|\baxis|breadth|thick|caliper|opening")


def holds_diameters(table: Table, column: int, options: FileOptions) -> bool:
    """What the name of the column says, or else --radii-are. Where neither says, the user is asked."""
    name = words(table.names[column])
    told = options.choice("radii_are", "radii", "diameters")
    says_radius = bool(RADIUS.search(name))
    says_diameter = bool(DIAMETER.search(name))
    if says_radius != says_diameter:
        stated = "diameters" if says_diameter else "radii"
        if told not in (None, stated):
            raise InputError(
                f"{table.describe(column)} holds {stated}, not {told}; drop --radii-are or correct the header"
            )
        return says_diameter
    if told is None and not _is_plain_list_of_radii(table, column):
        raise InputError(
            f"{table.describe(column)} may hold diameters; give --radii-are radii or --radii-are diameters"
        )
    return told == "diameters"


def _is_plain_list_of_radii(table: Table, column: int) -> bool:
    """Whether the column is not named as a length, or a title calls it radii; and nothing mentions diameters."""
    name = table.names[column]
    if re.search("diam|durchmesser", words(f"{name} {table.preamble} {table.source}")):
        return False
    if _ACROSS.search(words(name)):
        return False
    has_title = len(table.header) > 1 and table.header[0].line + 1 < table.header[1].line
    if says_nothing(str(table.header[-1].at(column)) if has_title else name) or is_label(name) or _is_prose(table):
        return True
    return bool(re.search(r"\bradi(i|us)\b", words(table.preamble)))


def _is_prose(table: Table) -> bool:
    """Whether all that heads the values is a comment or a title of several words, and so no name of a column."""
    last = table.header[-1]
    is_set_apart = last.comment or last.line + 1 < table.rows[0].line
    is_sentence = len(words(last.text).split()) > 1 and not SIZE.has_unit(last.text)
    heading = f"{table.preamble} {last.text}"
    names_another = subjects(heading) - {"radius"} or _ACROSS.search(words(heading)) or DIAMETER.search(words(heading))
    return is_set_apart and is_sentence and len(table.numeric) == 1 and not names_another
