"""The fluids of an experiment, as a file names them."""

import re
from typing import NamedTuple

from hpchomog.labdata.cells import is_text
from hpchomog.labdata.curves.statements import ANGLE, TENSION, Statement, in_notes, suits_mercury
from hpchomog.labdata.grid import Grid, Row, both_ends
from hpchomog.labdata.meaning import quantities
from hpchomog.labdata.meaning.words import any_of, words
from hpchomog.labdata.table import Table


class Fluids(NamedTuple):
    """A pair of fluids, and the words that name it."""

    name: str
    pattern: re.Pattern[str]
    usual: dict[str, float]  # the tension and the angle; empty where they vary from one experiment to the next


def _pair(one: str, other: str) -> re.Pattern[str]:
    between = " ?| (and|to|displacing) "
    return any_of(rf"\b({one})({between})({other})\b", rf"\b({other})({between})({one})\b")


_GAS = "air|gas|nitrogen|n2|luft"
_WATER = "brine|water|wasser"
_OIL = r"oil|\w*decane|kerosene|isopar( \w)?"

MERCURY = Fluids("mercury", any_of(quantities.MERCURY.pattern, r"\bmi[cp]p?\b|porosimet"), {TENSION: 0.485, ANGLE: 140})
_OTHERS = (
    Fluids("air and brine", any_of(_pair(_GAS, _WATER).pattern, r"suction|\bg w$|气水"), {TENSION: 0.072, ANGLE: 0}),
    Fluids("oil and brine", _pair(_OIL, _WATER), {}),
    Fluids("gas and oil", _pair(_GAS, _OIL), {}),
    Fluids("another gas and brine", _pair("(sc)?co2|h2|methane|ch4", _WATER), {}),
)
UNNAMED = Fluids(
    "fluids other than mercury",
    any_of(
        r"centrifug|porous plate", r"water (retention|intrusion)", rf"(phase|(saturating|displacing) fluid) ({_WATER})"
    ),
    {},
)

_LABORATORY_FLUID = any_of(r"air|brine|nitrogen|n2|h2|co2|decane|kerosene")
_OTHER_METHOD = any_of(r"centrifug|porous plate|drainage|capillary pressure")
_SURELY_THE_EXPERIMENT = any_of(r"porous plate|drainage|imbibition|displac|(?<!to be )converted")
_EXPERIMENT = any_of(
    _OTHER_METHOD.pattern,
    _SURELY_THE_EXPERIMENT.pattern,
    r"\b(pc|system|method|fluids|pair|test|experiment|curves?|measurements?)\b",
)
# Gas, oil and water are also in the reservoir and in the names of firms, and mercury also measures bulk volumes.
_ANOTHER_MATTER = any_of(
    r"\bcontact\b(?! angle)|\b(zone|leg|ratio|field|reservoir|client|customer|company|operator|ltd|inc|corp)\b",
    r"\boil (and )?gas\b|\b(gas|oil) and water\b",
    r"clean|dried|prepar|permeabil|densit|vacuum",
)
# A report on mercury often says how its pressures would convert to other fluids, or to a height in the reservoir.
_CALCULATION = any_of(r"conversion|factor|to be converted|\d x\b|height")
_ANOTHER_USE_OF_MERCURY = any_of(r"bulk vol|immersion|\b[mu]m ?hg")
_GIVES_A_VALUE = any_of(r"\b(ift|tension|angle|theta)\b")  # for a pair of fluids that need not be the curve's
_HINT_OF_MERCURY = any_of(r"(?<!water )intrusion|autopore|poremaster")

_BOTH_WAYS = re.compile(r"\b(i|adv\w*|intrusion) (and )?(e|rec\w*|extrusion)\b")  # the intrusion's comes first
_NOT_THE_INTRUSION = re.compile(r"\b(rec|receding|e|extrusion|withdrawal|retraction|ejection|res|reservoir|cos)\b")
_LIQUID = re.compile(rf"\b({_WATER}|{_OIL})\b")


def named_fluids(table: Table, columns: list[int], own_notes: list[Statement], others: list[Grid]) -> Fluids | None:
    """The fluids that the nearest text names: the curve's columns, its sheet, the file's name, or the other sheets."""
    names = [words(table.names[column]) for column in columns]
    for name in names:
        # Mercury comes last, because in "air-brine Pc from Hg" the pressure has been converted.
        for fluids in (*_OTHERS, MERCURY):
            if fluids.pattern.search(name):
                return fluids
    skipped = [row.text for row in table.grid.skipped if row.line < table.header_line]
    above = [words(line) for line in (*table.notes, *skipped)]
    of_mercury = [note.option for note in own_notes if suits_mercury(note) and applies(note, MERCURY)]
    if TENSION in of_mercury:
        above.append(MERCURY.name)
    file = re.sub(r"\.\w+$", "", table.grid.file)
    titles = [words(file), words(table.grid.sheet or "")]
    hinted = bool(of_mercury) or any(map(_HINT_OF_MERCURY.search, names + above))
    hinted |= any(map(MERCURY.pattern.search, titles))
    for lines in (above, _text_in(table.rows), titles):
        if found := _fluids_in(lines, hinted):
            return found
    return None if hinted else _fluids_on(others)


def is_converted(name: str) -> bool:
    """Whether a column of pressures is named as that of other fluids than mercury, or as derived from another."""
    return bool(_other_fluids_in(words(name)) or re.search(r"\b(equiv|convert|res\b|reservoir)", words(name)))


def passing_mention(table: Table) -> Fluids | None:
    """Other fluids that a table's sheet mentions in any sense."""
    lines = [words(note) for note in table.notes] + _text_in(table.rows)
    return next(filter(None, map(_other_fluids_in, lines)), None)


def _other_fluids_in(line: str) -> Fluids | None:
    return next((other for other in _OTHERS if other.pattern.search(line)), None)


def _fluids_on(sheets: list[Grid]) -> Fluids | None:
    """Another sheet may be of another experiment. So it counts only where nothing speaks of mercury."""
    lines = [line for sheet in sheets for line in _text_in(sheet.rows)]
    notes = in_notes(sheets, [])
    has_its_words = any(MERCURY.pattern.search(line) or _HINT_OF_MERCURY.search(line) for line in lines)
    if has_its_words or any(map(suits_mercury, notes)):
        return None
    states_tension = any(note.option == TENSION for note in notes)
    return _unsure(_fluids_in(lines, hinted=False)) or (UNNAMED if states_tension else None)


def _text_in(rows: list[Row]) -> list[str]:
    lines = (" ".join(str(cell) for cell in row.cells if is_text(cell)) for row in both_ends(rows))
    return [words(line) for line in dict.fromkeys(lines)]


def _unsure(fluids: Fluids | None) -> Fluids | None:
    """The same fluids, of which the file or the user must give the values."""
    return fluids and fluids._replace(usual={})


def _fluids_in(lines: list[str], hinted: bool) -> Fluids | None:
    """What `lines` name. With a hint of mercury, only a plain statement of other fluids counts, and only as a doubt."""
    lines = [line for line in lines if not _is_aside(line)]
    if hinted:
        lines = [line for line in lines if MERCURY.pattern.search(line) or not _GIVES_A_VALUE.search(line)]
    found = [fluids for fluids in (MERCURY, *_OTHERS) if any(_is_of_the_experiment(fluids, line) for line in lines)]
    if not found:
        passing = [each for each in (*_OTHERS, UNNAMED) if any(map(each.pattern.search, lines))]
        return _unsure(passing[0]) if passing and not hinted else None
    if hinted and MERCURY not in found:
        found.insert(0, MERCURY)
    elif len(found) == 1 or (MERCURY in found and not _contradict_mercury(lines)):
        return found[0]
    return Fluids(" or ".join(fluids.name for fluids in found), found[0].pattern, {})


def _is_aside(line: str) -> bool:
    """Whether other fluids in this line are not those of the curve."""
    if _SURELY_THE_EXPERIMENT.search(line) or MERCURY.pattern.search(line):
        return False
    is_of_a_curve = re.search(r"capillary|\bpc\b", line) or ("centrifug" in line and _other_fluids_in(line))
    return bool(_CALCULATION.search(line) or (_ANOTHER_MATTER.search(line) and not is_of_a_curve))


def _is_of_the_experiment(fluids: Fluids, line: str) -> bool:
    if fluids is MERCURY:
        return bool(fluids.pattern.search(line)) and not _ANOTHER_USE_OF_MERCURY.search(line)
    found = fluids.pattern.search(line)
    return bool(found and (found[0] == line or _LABORATORY_FLUID.search(found[0]) or _EXPERIMENT.search(line)))


def _contradict_mercury(lines: list[str]) -> bool:
    """A mercury report may list the factors for other fluids without applying them."""
    of_others = [line for line in lines if _other_fluids_in(line)]
    is_converted = any(re.search("(?<!to be )converted|equivalent", line) for line in lines)
    return is_converted or any(map(_OTHER_METHOD.search, of_others))


def applies(statement: Statement, fluids: Fluids | None) -> bool:
    """Whether a stated value is for the intrusion with these fluids, and not for the way out or for other fluids."""
    label = _BOTH_WAYS.sub("", words(statement.label))
    if _NOT_THE_INTRUSION.search(label):
        return False
    if named := [other.name for other in _OTHERS if other.pattern.search(label)]:
        return fluids is not None and fluids.name in named
    return not (fluids is MERCURY and _LIQUID.search(label))
