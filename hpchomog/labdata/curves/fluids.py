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
_PLATE = "(centrifug|porous plate)"
_METHOD = "method|technique|test|experiment|type|pressure|pc|curves?|data|drainage|(measured|obtained) \\w+( a)?|by"
_ANOTHER_METHOD = Fluids("a centrifuge or a porous plate", any_of(rf"^{_PLATE}", rf"\b({_METHOD}) {_PLATE}"), {})

_OF_MERCURY = any_of(r"intrusion|autopore|poremaster")
_LABORATORY_FLUID = any_of(r"air|brine|nitrogen|n2|h2|co2|decane|kerosene")
_EXPERIMENT = any_of(
    r"capillary|drainage|imbibition|displacement|centrifug|porous plate|converted",
    r"\b(pc|system|fluids|pair|test|experiment|curves?|measurements?)\b",
)
_NOT_THE_INTRUSION = re.compile(r"\b(rec|receding|e|extrusion|withdrawal|retraction|ejection|res|reservoir|cos)\b")
_LIQUID = re.compile(rf"\b({_WATER}|{_OIL})\b")


def named_fluids(table: Table, columns: list[int], has_mercurys_values: bool) -> Fluids | None:
    """The fluids that the names of the columns mention, or else the text above them, or else the file's name."""
    names = [words(table.names[column]) for column in columns]
    for name in names:
        # Mercury comes last, because in "air-brine Pc from Hg" the pressure has been converted.
        for fluids in (*_OTHERS, MERCURY):
            if fluids.pattern.search(name):
                return fluids
    skipped_notes = [row.text for row in table.grid.skipped if row.line < table.header_line]
    notes = [words(line) for line in (*table.notes, *skipped_notes)]
    hints_at_mercury = has_mercurys_values or any(map(_OF_MERCURY.search, names + notes))
    file = re.sub(r"\.\w+$", "", table.grid.file)
    return _fluids_in(notes, hints_at_mercury) or _fluids_in([words(file), words(table.grid.sheet or "")], False)


def _is_of_the_experiment(fluids: Fluids, line: str) -> bool:
    """Gas, oil and water are also those of the reservoir and of firms' names, as in `Gas-water contact: 2310 m`."""
    found = fluids.pattern.search(line)
    if found is None or fluids is MERCURY:
        return found is not None
    return found[0] == line or bool(_LABORATORY_FLUID.search(found[0]) or _EXPERIMENT.search(line))


def _fluids_in(lines: list[str], hints_at_mercury: bool) -> Fluids | None:
    found = [fluids for fluids in (MERCURY, *_OTHERS) if any(_is_of_the_experiment(fluids, line) for line in lines)]
    if not found:
        is_another = not hints_at_mercury and any(map(_ANOTHER_METHOD.pattern.search, lines))
        return _ANOTHER_METHOD if is_another else None
    if hints_at_mercury and MERCURY not in found:
        found.insert(0, MERCURY)
    plain = " ".join(lines)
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
