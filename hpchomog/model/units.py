"""Numbers with units, as users type them and as they are shown. Imports nothing heavy."""

import math
import re
import unicodedata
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

_SPELLINGS = {
    "psia": "psi",
    "micron": "um",
    "micrometer": "um",
    "micrometre": "um",
    "millidarcy": "md",
    "darcy": "d",
    "\u03bc": "u",
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\d\s.,].*)?")
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")  # SLURM's [D-]HH:MM:SS


class Unit(NamedTuple):
    """A unit to show values in. `size` is one of it in SI or lattice units."""

    symbol: str
    size: float = 1.0

    def after(self, text: str) -> str:
        return f"{text} {self.symbol}".rstrip()

    def show(self, value: float, digits: int = 4) -> str:
        return self.after(f"{value / self.size:.{digits}g}")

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


def radius_unit(spacing: float | None) -> Unit:
    return MICROMETRE if spacing else LATTICE_UNITS


def permeability_unit(spacing: float | None) -> Unit:
    return MILLIDARCY if spacing else LATTICE_UNITS


def as_flag(length: float) -> str:
    """A length in metres, as it can be typed on a command line."""
    return f"{length / LENGTH['um']:.4g}um"


def find_unit(text: str, units: dict[str, float]) -> str | None:
    """The key of `units` that `text` spells (`µm²`, `m^2`, `MD`, `microns`), if any."""
    plain = re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", text).lower())
    for spelling, short in _SPELLINGS.items():
        plain = re.sub(spelling + "s?", short, plain)
    return next((unit for unit in units if unit.lower() == plain), None)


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
