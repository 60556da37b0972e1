"""Units, parsed by dimension, so that a length over a time is never taken for a permeability."""

import re
from functools import lru_cache
from typing import NamedTuple

from hpchomog.labdata.cells import tidy
from hpchomog.labdata.meaning.words import fold
from hpchomog.model import units as model_units


class Dimension(NamedTuple):
    """The powers of the base quantities. `other` stands for all that the readers never convert, such as ohms."""

    length: int = 0
    mass: int = 0
    time: int = 0
    other: int = 0


class Unit(NamedTuple):
    """A unit as messages write it, and its size in SI units."""

    name: str
    size: float
    dimension: Dimension


RATIO = Dimension()
LENGTH = Dimension(length=1)
AREA = Dimension(length=2)
VOLUME = Dimension(length=3)
MASS = Dimension(mass=1)
TIME = Dimension(time=1)
SPEED = Dimension(length=1, time=-1)
FORCE = Dimension(length=1, mass=1, time=-2)
PRESSURE = Dimension(length=-1, mass=1, time=-2)
TENSION = Dimension(mass=1, time=-2)
OTHER = Dimension(other=1)

_DAY = 86400.0
_TORR = 101325 / 760
LENGTHS = model_units.LENGTH | {"angstrom": 1e-10}
PRESSURES = model_units.PRESSURE | {"mbar": 1e2}
_RARE_PRESSURES = {
    "hPa": 1e2,
    "GPa": 1e9,
    "kpsi": 1e3 * PRESSURES["psi"],
    "mmHg": _TORR,
    "torr": _TORR,
    "cmH2O": 98.0665,
}
_SIZES = {
    LENGTH: LENGTHS | {"km": 1e3, "ft": 0.3048, "in": 0.0254},
    AREA: model_units.PERMEABILITY,
    VOLUME: {"L": 1e-3, "mL": 1e-6, "uL": 1e-9, "cc": 1e-6, "gal": 3.785411784e-3},
    MASS: {"kg": 1.0, "g": 1e-3, "mg": 1e-6},
    TIME: {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": _DAY, "yr": 365.25 * _DAY},
    FORCE: {"N": 1.0, "mN": 1e-3, "dyn": 1e-5, "kgf": 9.80665},
    PRESSURE: PRESSURES | _RARE_PRESSURES,
    RATIO: {"%": 1e-2, "ppm": 1e-6, "fraction": 1.0},
    OTHER: dict.fromkeys(["ohm", "ohmm", "api", "gapi", "cP", "mK", "degrees", "°C", "°F", "gpd"], 1.0),
}
_SYMBOLS = {
    name.lower(): Unit(name, size, dimension) for dimension, sizes in _SIZES.items() for name, size in sizes.items()
}
_BELOW_THE_LINE = {"d": "day", "a": "yr", "y": "yr"}  # D is the darcy, but in m/d it is the day

# Each pattern is replaced in turn, to leave the symbols above.
_SPELLINGS = {
    r"microns?": "um",
    r"micro[ -]?|^u (?=[md])": "u",
    r"milli[ -]?": "m",
    r"nano[ -]?": "n",
    r"centi ?": "c",
    r"kilo ?": "k",
    r"mega ?": "m",
    r"(?<=\b[mun])[ .-](?=darc)": "",
    r"darc(ys?|ies)": "d",
    r"met(er|re)s?": "m",
    r"feet|foot": "ft",
    r"inch(es)?": "in",
    r"angstroms": "angstrom",
    r"psia": "psi",
    r"ksi": "kpsi",
    r"bar[as]": "bar",
    r"pascals?": "pa",
    r"dynes?": "dyn",
    r"sec(ond)?s?": "s",
    r"minutes?": "min",
    r"hours?|hrs?": "h",
    r"days|dag|tag|jour|(?<=[/ ])dia\b": "day",
    r"years?": "yr",
    r"^((wt|vol)\.? ?%|percent|pct|p\.?u\.?)$": "%",
    r"^(frac\.?|dec(imal)?|v/v)$": "fraction",
    r"^sq(?:uare|\.)? ?(.+)": r"\g<1>2",
    r" ?\bper\b ?| ?/ ?": "/",
    r"\*\*|\^": "",
    r"^(lb[sf]?|#)/(in2|sq\.? ?in\.?)$": "psi",
    r"^([km])n/m2$": r"\1pa",
    r"^kg/cm2$": "kgf/cm2",
}
_CYRILLIC = {
    "мк": "u",
    "па": "pa",
    "атм": "atm",
    "бар": "bar",
    "см": "cm",
    "м": "m",
    "д": "d",
    "н": "n",
    "к": "k",
    "сут": "day",
    "с": "s",
}
_CHINESE = {"达西": "d", "毫": "m", "微": "u", "纳": "n", "米": "m"}

# Ways to write a length over a time without a slash.
_SPEED_LENGTH = r"(?P<length>[cmk]?m|ft|in)"
_SPEED_TIME = r"(?P<time>s|min|h|d|day|yr)"
_SPEEDS = (
    re.compile(rf"{_SPEED_LENGTH}[ .-]{_SPEED_TIME}"),  # from K_m_d
    re.compile(rf"{_SPEED_LENGTH}[ .*·]?{_SPEED_TIME}-1"),
    re.compile(rf"{_SPEED_LENGTH}p(?P<time>s|d)"),
    re.compile(r"(?P<length>cm|ft|m(?=day))(?P<time>s|d|day)"),
    re.compile(r"(?P<length>um) (?P<time>s)"),
    re.compile(r"(?P<length>(?:c?m|ft)2)[ .](?P<time>s|d|day)"),  # a transmissivity, which is no area
)

POWER_OF_TEN = re.compile(
    r"""
    (?<![a-z\d.]) [x×*]? [ ]?
    (?: 10 (?: \^ | \*\* | (?=-) ) | 1 (?:\.0)? e | e (?=-) )   # 10^-3, 10-3, 1e-3 or e-3
    (?P<exponent> [-+]? \d{1,2} ) (?!\d)
    [ ]? [x×*·]?
    """,
    re.VERBOSE,
)
_TERM = re.compile(r"(?P<operator>^|[ /*·⋅.-])(?P<symbol>[a-z%°]+)(?P<power>-?[1-4])?")
_SQUARED_SYMBOL = re.compile(r"([dhln])(2|\*\1)")  # as in k/L², or nitrogen
_SPACED_MILLIDARCY = re.compile(r"\b[mM] D\b")  # unlike m_d and m d, which are metres a day
_PREPOSITION = re.compile(r"^(?i:in)[ _](?!/|(?<=_)d$|(?i:per\b|per_|day|hr?$|s$|sec|min$|yr))")  # but not the inch
_LONGEST_UNIT = 60


@lru_cache(4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that all of `text` spells, such as `mD`, `m s-1` or `10^-3 µm²`."""
    if len(text) > _LONGEST_UNIT:
        return None
    text = _SPACED_MILLIDARCY.sub("mD", tidy(text))
    text = fold(_PREPOSITION.sub("", text)).replace("_", " ")
    factor = POWER_OF_TEN.match(text)
    if factor is None:
        return _parse_symbols(text)
    unit = _parse_symbols(text[factor.end() :].strip())
    if unit is None:
        return None
    return Unit(f"1e{factor['exponent']} {unit.name}", 10.0 ** int(factor["exponent"]) * unit.size, unit.dimension)


def _parse_symbols(text: str) -> Unit | None:
    # A Cyrillic letter among Latin ones is no prefix, but a µ in the wrong code page.
    other_scripts = {} if re.search("[a-z]", text) else _CYRILLIC | _CHINESE
    for pattern, symbol in (_SPELLINGS | other_scripts).items():
        text = re.sub(pattern, symbol, text)
    if _SQUARED_SYMBOL.fullmatch(text):
        return None
    above, _, below = text.partition("/")
    if above == below and _product(above):
        return Unit(text, 1.0, RATIO)
    for speed in _SPEEDS:
        if match := speed.fullmatch(text):
            return _product(f"{match['length']}/{match['time']}")
    return _SYMBOLS.get(re.sub(r"[ *]", "", text)) or _product(text)


def _product(text: str) -> Unit | None:
    """The unit of symbols that are multiplied, divided and raised to powers."""
    terms = list(_TERM.finditer(text))
    if not terms or "".join(term[0] for term in terms) != text or terms[0]["operator"]:
        return None
    size = 1.0
    dimension = RATIO
    for term in terms:
        power = int(term["power"] or 1)
        if term["operator"] == "/":
            power = -power
        symbol = _BELOW_THE_LINE.get(term["symbol"], term["symbol"]) if power < 0 else term["symbol"]
        is_diameter = symbol == "d" and "/" in text  # as in d/µm
        if symbol not in _SYMBOLS or is_diameter:
            return None
        unit = _SYMBOLS[symbol]
        size *= unit.size**power
        dimension = Dimension(*(have + power * more for have, more in zip(dimension, unit.dimension, strict=True)))
    return Unit(text, size, dimension)
