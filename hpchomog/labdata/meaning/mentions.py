"""Where the name of a column states a unit: `k (mD)`, `k_mD`, `k/mD`, `k in mD` or `k_mD_air`."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from hpchomog.labdata.meaning import units
from hpchomog.labdata.meaning.units import Unit, parse_unit
from hpchomog.labdata.meaning.words import fold

BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")

# A word ends at any of these, but a hyphen before a digit is the sign of an exponent.
_WORD = re.compile(r"(?:[^\s_,:/.=()\[\]{}-]|-(?=\d))+")
_MOST_WORDS = 5  # in one unit: x 10^-3 m per day
_INSPECTED_CHARACTERS = 200

# These are units, but in k (h), k_g, r_min or k_frac they say which permeability or radius is meant.
_QUALIFIERS = frozenset(["h", "g", "l", "n", "n2", "h2", "min", "frac", "dec", "kg", "mn", "cp", "cc"])
_UNCLEAR = re.compile(r"[(\[](m[ .-]d|m[.-]D)\.?[)\]]")  # millidarcies, or metres a day
_COMMON_UNITS = re.compile(r"%|frac(t|tion\w*)?|percent|pct|v/v|ft|dec|(ml|cc|cm3|mm3)(/g)?|g/(cc|cm3)")


class Mention(NamedTuple):
    """A unit in a name. One that is not `certain` may be an abbreviation, or a condition such as `at 800 psi`."""

    unit: Unit
    text: str
    certain: bool


@lru_cache(4096)
def mentions(name: str) -> tuple[Mention, ...]:
    """The units that a name mentions, the certain ones first. A unit in brackets silences all the others."""
    name = _UNCLEAR.sub(lambda found: " " * len(found[0]), name[-_INSPECTED_CHARACTERS:])
    bracketed = tuple(_in_brackets(name))
    if bracketed:
        return bracketed
    return tuple(sorted(_among_words(name), key=lambda mention: not mention.certain))


def is_unit(text: str) -> bool:
    """Whether a cell looks like one of a row of units."""
    if BRACKETS.fullmatch(text) or _COMMON_UNITS.fullmatch(fold(text)):
        return True
    unit = parse_unit(text)
    return unit is not None and unit.dimension in (units.LENGTH, units.AREA, units.PRESSURE, units.SPEED)


def without_units(name: str) -> str:
    """`name` without its brackets and its units."""
    bare = BRACKETS.sub(" ", name)
    for mention in mentions(name):
        if mention.certain:
            bare = re.sub(rf"(?<![^\W_]){re.escape(mention.text)}\W*$", "", bare)
    return bare.strip(" _,/")


def _in_brackets(name: str) -> Iterator[Mention]:
    for inside in BRACKETS.findall(name):
        for part in dict.fromkeys([inside, *re.split(r"[,;@]", inside)]):
            unit = parse_unit(part) or _unknown_quotient(part)
            if unit and fold(part).strip() not in _QUALIFIERS:
                yield Mention(unit, part, certain=True)


def _unknown_quotient(text: str) -> Unit | None:
    """A unit such as `W/mK`, of which we know only one side."""
    numerator, slash, denominator = text.rpartition("/")
    above = parse_unit(numerator)
    is_length_over_something = above is not None and above.dimension == units.LENGTH
    is_over_unit = parse_unit(denominator) and denominator not in ("D", "L")  # which are symbols in r/L and D0/D
    if slash and not re.search(r"[,;@]", numerator) and (is_length_over_something or is_over_unit):
        return Unit(text.strip(), 1.0, units.OTHER)
    return None


def _among_words(name: str) -> Iterator[Mention]:
    """From the end of the name backwards, each time the longest run of words that spells a unit."""
    spans = [word.span() for word in _WORD.finditer(name)]
    end = len(spans)
    while end:
        runs = ((start, _mention(name, spans, start, end)) for start in range(max(end - _MOST_WORDS, 0), end))
        start, mention = next((run for run in runs if run[1]), (end - 1, None))
        if mention:
            yield mention
        end = start


def _mention(name: str, spans: list[tuple[int, int]], start: int, end: int) -> Mention | None:
    """The unit that the words from `start` to `end` spell."""
    text = name[spans[start][0] : spans[end - 1][1]]
    before = name[: spans[start][0]]
    is_last = not BRACKETS.sub("", name[spans[end - 1][1] :]).strip(" .:")
    unit = parse_unit(text)
    if unit is None or unit.name == "in" or _is_chance_product(unit) or _is_subscript_over_unit(text, unit):
        return None
    if unit.dimension == units.SPEED:
        return Mention(unit, text, certain=True)
    starts_the_name = start == 0 and len(spans) > 1  # as MD does in "MD top", and km in k_m
    if starts_the_name or (len(text) == 1 and not is_last):
        return None
    follows_number = bool(re.search(r"(?<![a-zA-Z\d])\d+[ _]$", before))
    if follows_number and "/" in text:  # as in "k at 800 psi/mD"
        return None
    is_abbreviation = (len(text) == 1 and text != "%") or fold(text) in _QUALIFIERS
    return Mention(unit, text, certain=is_last and not follows_number and not is_abbreviation)


def _is_subscript_over_unit(text: str, unit: Unit) -> bool:
    """Whether a quotient is the end of a symbol and its unit, as in `k_h/mD`."""
    subscript, _, rest = (part.strip() for part in text.partition("/"))
    below = parse_unit(rest)
    if below is None or unit.dimension in (units.PRESSURE, units.TENSION, units.SPEED):
        return False
    is_subscript = len(subscript) == 1 or fold(subscript) in _QUALIFIERS
    return is_subscript and below.dimension in (units.LENGTH, units.AREA, units.PRESSURE)


def _is_chance_product(unit: Unit) -> bool:
    """Whether words only happen to multiply, as in `k_h_mD`. The flow capacity, in `mD ft`, is a true product."""
    symbols = re.sub(r"^1e\S+ ", "", unit.name)
    is_product = bool(re.search(r"[ .]|-[a-z]", symbols))
    return is_product and not re.fullmatch(r"md[ .-](ft|m)", symbols)
