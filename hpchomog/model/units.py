"""Numbers with units, as users type them."""

import math
import re
import unicodedata

from hpchomog.errors import InputError

DARCY = 9.869233e-13
LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
PERMEABILITY = {"m2": 1.0, "cm2": 1e-4, "um2": 1e-12, "D": DARCY, "mD": 1e-3 * DARCY, "uD": 1e-6 * DARCY,
                "nD": 1e-9 * DARCY}  # fmt: skip
TIME = {"s": 1.0, "min": 60.0, "h": 3600.0}

_SPELLINGS = {"micron": "um", "micrometer": "um", "micrometre": "um", "millidarcy": "md", "darcy": "d", "\u03bc": "u"}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*)?")


def poiseuille(spacing: float | None) -> float:
    """The permeability in m² of a lattice with K = 1 m⁴; 1 in lattice units."""
    return math.pi / 8 / spacing**2 if spacing else 1.0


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
        if suffix and (find_unit(suffix, LENGTH) or find_unit(suffix, PERMEABILITY)):
            raise InputError(f"{what} takes no unit here ({value}): only lengths and permeabilities do, with --spacing")
        if suffix:
            raise InputError(f"{what} must be a number, not {value!r}")
        return amount
    unit = find_unit(suffix, units)
    if unit is None and (suffix or amount):
        fault = f"has the unknown unit {suffix!r}" if suffix else "needs a unit"
        raise InputError(f"{what} {fault}: follow {amount:g} with one of {', '.join(units)}")
    return amount * units[unit] if unit else 0.0


def seconds(value: object, what: str) -> float:
    """A duration: seconds, a number with `s`, `min` or `h`, or `[D-]HH:MM:SS`."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", str(value)):
        return float(
            sum(int(part or 0) * size for part, size in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
        )
    return quantity(value, what, TIME if split(value, what)[1] else None, zero=True)
