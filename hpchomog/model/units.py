"""Numbers with units, as users type them and as they are shown. Imports nothing heavy."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from hpchomog.errors import InputError

GB = 1e9  # bytes
DARCY = 9.869233e-13  # m²
LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
PERMEABILITY = {
    "m2": 1.0,
    "cm2": 1e-4,
    "um2": 1e-12,
    "D": DARCY,
    "mD": 1e-3 * DARCY,
    "uD": 1e-6 * DARCY,
    "nD": 1e-9 * DARCY,
}
PRESSURE = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "bar": 1e5, "atm": 101325.0, "psi": 6894.757293168}
TIME = {"s": 1.0, "min": 60.0, "h": 3600.0}

_DAY = 86400.0
_TORR = 101325 / 760
_NEVER_CONVERTED = "mL uL cc m3 cm3 mm3 um3 ohm ohmm API gAPI cP mK gpd dyn degrees °C °F"
_SIZES = {
    "length": LENGTH | {"angstrom": 1e-10, "km": 1e3, "ft": 0.3048, "in": 0.0254},
    "area": PERMEABILITY | {"mm2": 1e-6, "nm2": 1e-18, "ft2": 0.3048**2},
    "pressure": PRESSURE
    | {"mbar": 1e2, "hPa": 1e2, "GPa": 1e9, "kpsi": 1e3 * PRESSURE["psi"], "kgf/cm2": 98066.5}
    | {"mmHg": _TORR, "torr": _TORR, "cmH2O": 98.0665, "dyn/cm2": 0.1},
    "time": TIME | {"day": _DAY, "yr": 365.25 * _DAY},
    "ratio": {"%": 1e-2, "ppm": 1e-6, "fraction": 1.0},
    "other": dict.fromkeys(_NEVER_CONVERTED.split(), 1.0),
}
# Each pattern is replaced in turn, in text of lower case, to leave the symbols above.
_SPELLINGS = {
    r"microns?": "um",
    r"micro[ -]?|^u (?=[md])|\u03bc ?|мк|微": "u",
    r"milli[ -]?|mega ?|毫|米": "m",
    r"nano[ -]?|纳": "n",
    r"centi ?": "c",
    r"kilo ?": "k",
    r"(?<=\b[mun])[ .-](?=darc)": "",
    r"darc(ys?|ies)|达西": "d",
    r"met(er|re)s?": "m",
    r"feet|foot": "ft",
    r"inch(es)?": "in",
    r"å|angstroms": "angstrom",
    r"psia": "psi",
    r"ksi": "kpsi",
    r"bar[as]": "bar",
    r"pascals?": "pa",
    r"dynes?": "dyn",
    r"sec(ond)?s?": "s",
    r"minutes?": "min",
    r"hours?|hrs?": "h",
    r"days|dag|tag|jour|сут|(?<=[/ ])dia\b": "day",
    r"years?": "yr",
    r"^((wt|vol)\.? ?%|percent|pct|p\.?u\.?)$": "%",
    r"^(frac\.?|dec(imal)?|v/v)$": "fraction",
    r"^sq(?:uare|\.)? ?(.+)": r"\g<1>2",
    r" ?\bper\b ?| ?/ ?": "/",
    r"\*\*|\^": "",
    r"^(lb[sf]?|#)/(in2|sq\.? ?in\.?)$": "psi",
    r"^([km]?)n/m2$": r"\1pa",
    r"^kg/cm2$": "kgf/cm2",
}
_CYRILLIC = str.maketrans("мднкпатбрс", "mdnkpatbrc")
# A length over a time: m/d, m_d, m s-1, mps or cms. But md is the millidarcy, and ms no speed either.
_SPEED = r"([cmku]?m|ft|in)(?:[/ .-]|p(?=[sd]$)|[*·⋅]?(?=\w+-1$)|(?<=cm|ft)|(?=day))(s|c|min|h|d|day|a|y|yr)(?:-1)?"
_TIMES = {"c": "s", "d": "day", "a": "yr", "y": "yr"}  # as they are written below the line
POWER_OF_TEN = r"(?<![a-z\d.])[x×*]? ?(?:10(?:\^|\*\*|(?=-))|1(?:\.0)?e|e(?=-))([-+]?\d\d?)(?!\d) ?[x×*·]? ?"
_LONGEST_UNIT = 60
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\d\s.,].*)?")
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")  # SLURM's [D-]HH:MM:SS


class Unit(NamedTuple):
    """`size` is one of the unit in SI or lattice units. One that was read from text knows its `dimension`."""

    symbol: str
    size: float = 1.0
    dimension: str = ""  # length, area, pressure, time, speed, ratio or other

    def after(self, text: str) -> str:
        return f"{text} {self.symbol}".rstrip()

    def show(self, value: float, digits: int = 4) -> str:
        return self.after(written_out(f"{value / self.size:.{digits}g}"))

    def squared(self) -> "Unit":
        """For a variance. Lattice units need no mention."""
        return Unit("" if self.size == 1 else f"{self.symbol}2", self.size**2)

    def label(self, name: str) -> str:
        """For an axis or a column."""
        return f"{name} ({self.symbol})" if self.symbol else name


NO_UNIT = Unit("")
LATTICE_UNITS = Unit("lattice units")
SPACINGS = Unit("spacings")
MICROMETRE = Unit("um", LENGTH["um"])
MILLIMETRE = Unit("mm", LENGTH["mm"])
MILLIDARCY = Unit("mD", PERMEABILITY["mD"])
PERCENT = Unit("%", 0.01)
_SYMBOLS = {
    symbol.lower(): Unit(symbol, size, dimension)
    for dimension, sizes in _SIZES.items()
    for symbol, size in sizes.items()
}


def written_out(text: str) -> str:
    """With 260 in place of 2.6e+02, for figures below a million."""
    return re.sub(r"[\d.]+e\+0[1-5]\b", lambda figure: f"{float(figure[0]):g}", text)


def counted(count: int, noun: str) -> str:
    """Such as `1 value` or `2,000 values`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def radius_unit(spacing: float | None) -> Unit:
    return MICROMETRE if spacing else LATTICE_UNITS


def permeability_unit(spacing: float | None) -> Unit:
    return MILLIDARCY if spacing else LATTICE_UNITS


def as_flag(length: float) -> str:
    """A length in metres, as it can be typed on a command line."""
    return f"{length / LENGTH['um']:.4g}um"


@lru_cache(4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that all of `text` spells, such as `mD`, `microns`, `m s-1` or `10^-3 µm²`."""
    if len(text) > _LONGEST_UNIT:
        return None
    text = re.sub(r"\b[mM] D\b", "mD", unicodedata.normalize("NFKC", text))  # unlike m d, which is metres a day
    text = text.lower().replace("_", " ").replace("−", "-").strip()
    power = re.match(POWER_OF_TEN, text)
    unit = _parse_symbols(text[power.end() if power else 0 :])
    if unit is None or power is None:
        return unit
    return Unit(f"1e{power[1]} {unit.symbol}", 10.0 ** int(power[1]) * unit.size, unit.dimension)


def _parse_symbols(text: str) -> Unit | None:
    is_cyrillic = not re.search("[a-z]", text)  # among Latin letters, a Cyrillic one is a µ in the wrong code page
    for pattern, symbol in _SPELLINGS.items():
        text = re.sub(pattern, symbol, text)
    if is_cyrillic:
        text = text.translate(_CYRILLIC)
    if speed := re.fullmatch(_SPEED, text):
        length, time = _SYMBOLS[speed[1]], _SYMBOLS[_TIMES.get(speed[2], speed[2])]
        return Unit(f"{speed[1]}/{speed[2]}", length.size / time.size, "speed")
    if unit := _SYMBOLS.get(re.sub(r"[ *]", "", text)):
        return unit
    above, _, below = text.partition("/")
    if below and above == below:
        return Unit(text, 1.0, "ratio")
    # Other quotients and products are never converted. In d/µm and k_h/mD, a symbol stands above its unit.
    is_quotient = below and above in _SYMBOLS and above not in ("d", *TIME)
    is_product = re.fullmatch(r"md[ .*·-](ft|m|cp)|(c?m|ft)2[ .](s|d|day)|(w|m?g|kg)/(mk|m k|cc|c?m3|ml|l)", text)
    return Unit(text, 1.0, "other") if is_quotient or is_product else None


def find_unit(text: str, units: dict[str, float]) -> str | None:
    """The key of `units` that `text` spells (`µm²`, `m^2`, `MD`, `microns`), if any."""
    unit = parse_unit(text)
    return unit.symbol if unit and unit.symbol in units else None


def permeability_size(unit: Unit) -> float:
    """One of `unit` in m². A speed is a hydraulic conductivity K of water at 20 °C, for which k = K μ / (ρ g)."""
    return unit.size * 1.002e-3 / (998.2 * 9.80665) if unit.dimension == "speed" else unit.size


def split(value: object, what: str) -> tuple[float, str]:
    """A finite number and the text that follows it."""
    match = _QUANTITY.fullmatch(str(value).strip())
    if not match or not math.isfinite(float(match[1])):
        raise InputError(f"{what} must be a finite number, not {value!r}")
    return float(match[1]), match[2] or ""


def number(value: object, what: str, *, zero: bool = False) -> float:
    """A positive number with no unit; `zero` admits 0."""
    return quantity(value, what, None, zero=zero)


def quantity(value: object, what: str, units: dict[str, float] | None, *, zero: bool = False) -> float:
    """A positive quantity in SI units. It must carry one of `units`, or none if that is None."""
    amount, suffix = split(value, what)
    if amount < 0 or (amount == 0 and not zero):
        raise InputError(f"{what} must be positive, not {value}")
    if units is None:
        if find_unit(suffix, LENGTH | PERMEABILITY):
            raise InputError(f"{what} takes no unit here ({value}): only lengths and permeabilities do, with --spacing")
        if suffix:
            raise InputError(f"{what} must be a number, not {value!r}")
        return amount
    if unit := find_unit(suffix, units):
        return amount * units[unit]
    if amount == 0 and not suffix:
        return 0.0
    fault = f"has the unknown unit {suffix!r}" if suffix else "needs a unit"
    raise InputError(f"{what} {fault}: follow {amount:g} with one of {', '.join(units)}")


def seconds(value: object, what: str) -> float:
    """A duration: seconds, a number with `s`, `min` or `h`, or `[D-]HH:MM:SS`."""
    if clock := _CLOCK.fullmatch(str(value)):
        days, hours, minutes, rest = (int(part or 0) for part in clock.groups())
        return float(((days * 24 + hours) * 60 + minutes) * 60 + rest)
    has_unit = bool(split(value, what)[1])
    return quantity(value, what, TIME if has_unit else None, zero=True)
