"""Whether a column of sizes holds radii or diameters."""

import re

from hpchomog.errors import InputError
from hpchomog.labdata.meaning.quantities import DIAMETER, RADIUS, says_nothing
from hpchomog.labdata.meaning.words import words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table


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
    """Whether the column has no name of its own or a title calls it radii, and nothing mentions diameters."""
    name = table.names[column]
    if re.search("diam|durchmesser", words(f"{name} {table.preamble} {table.source}")):
        return False
    if re.search("size|width|aperture", words(name)):
        return False
    has_title = len(table.header) > 1 and table.header[0].line + 1 < table.header[1].line
    if says_nothing(str(table.header[-1].at(column)) if has_title else name):
        return True
    return bool(re.search(r"\bradi(i|us)\b", words(table.preamble)))
