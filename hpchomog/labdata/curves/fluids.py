"""The fluids of an experiment, as a file names them."""

import re
from typing import NamedTuple

from hpchomog.labdata.curves.statements import ANGLE, TENSION, Statement
from hpchomog.labdata.meaning import quantities
from hpchomog.labdata.meaning.words import any_of, words
from hpchomog.labdata.table import Table


class Fluids(NamedTuple):
    """A pair of fluids, and the words that name it."""

    name: str
    pattern: re.Pattern[str]
    usual: dict[str, float]  # the tension and the angle; empty where they vary from one experiment to the next


def _pair(one: str, other: str) -> re.Pattern[str]:
    return any_of(rf"\b({one}) ?({other})\b", rf"\b({other}) ?({one})\b")


_GAS = "air|gas|nitrogen|n2"
_WATER = "brine|water"
_OIL = "oil|decane|kerosene"

MERCURY = Fluids("mercury", any_of(quantities.MERCURY.pattern, r"\bmi[cp]p?\b|porosimet"), {TENSION: 0.485, ANGLE: 140})
_OTHERS = (
    Fluids("air and brine", _pair(_GAS, _WATER), {TENSION: 0.072, ANGLE: 0}),
    Fluids("oil and brine", _pair(_OIL, _WATER), {}),
    Fluids("gas and oil", _pair(_GAS, _OIL), {}),
    Fluids("carbon dioxide or hydrogen and brine", _pair("co2|h2", _WATER), {}),
)
_ANOTHER_METHOD = Fluids("a centrifuge or a porous plate", any_of(r"centrifug|porous plate"), {})

_NOT_THE_INTRUSION = re.compile(r"\b(rec|receding|extrusion|res|reservoir|cos)\b")
_LIQUID = re.compile(rf"\b({_WATER}|{_OIL})\b")


def named_fluids(table: Table, columns: list[int]) -> Fluids | None:
    """The fluids that the names of the columns mention, or else the text above them, or else the file's name."""
    for column in columns:
        # Mercury comes last, because in "air-brine Pc from Hg" the pressure has been converted.
        for fluids in (*_OTHERS, MERCURY):
            if fluids.pattern.search(words(table.names[column])):
                return fluids
    skipped_notes = (str(cell) for row in table.grid.skipped if row.line < table.header_line for cell in row.cells)
    return _fluids_in(" ".join([table.preamble, *skipped_notes])) or _fluids_in(table.source)


def _fluids_in(text: str) -> Fluids | None:
    plain = words(text)
    found = [fluids for fluids in (MERCURY, *_OTHERS) if fluids.pattern.search(plain)]
    if not found:
        return _ANOTHER_METHOD if _ANOTHER_METHOD.pattern.search(plain) else None
    # A mercury report may list the factors for other fluids without applying them.
    if len(found) == 1 or (MERCURY in found and not re.search("converted|equivalent", plain)):
        return found[0]
    return Fluids(" or ".join(fluids.name for fluids in found), found[0].pattern, {})


def applies(statement: Statement, fluids: Fluids | None) -> bool:
    """Whether a stated value is for the intrusion with these fluids, and not for the way out or for other fluids."""
    label = words(statement.label)
    if _NOT_THE_INTRUSION.search(label):
        return False
    if named := [other for other in _OTHERS if other.pattern.search(label)]:
        return fluids in named
    return not (fluids is MERCURY and _LIQUID.search(label))
