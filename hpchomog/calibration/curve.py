"""A measured mercury curve: made ready to be compared with a lattice's, and what two empirical formulas make of it.

*Closure* is mercury that fills a chip's rough surface before any enters a throat, and is taken out. It shows as a slow
rise in ln P up to a knee, where the curve turns sharply up. The foot of a clean curve has a knee too, but dies away
within a factor of two in the pressure, and closure does not.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.labdata.readers import Curve
from hpchomog.model.rock import Filling
from hpchomog.model.transport import Geometry
from hpchomog.model.units import PERMEABILITY

LEAST_RISE = 1e-7  # from point to point, so that a flat stretch can be inverted
LARGE_CLOSURE = 0.08  # so much may as well be a pore system
FULL = 0.999  # a curve that reaches this may be a volume divided by its last value
SHORT = 0.95  # a curve that ends below this share of the pore volume is warned of
FLAT_WEIGHT = 0.1  # of all points together, beside the weight that follows the rise

# Closure, in shares of the intruded volume.
RISEN = (0.3, 0.2)  # the knee lies before the first of these, or else, in a curve of two pore systems, the second
MOST_CLOSURE = 0.2  # more than this is a pore system
LEAST_CLOSURE = 0.003  # less than this changes nothing
SLOW_PART = 0.5  # of the volume at the knee: what the slow rise must account for
OCTAVE = math.log(2)

PSI_TIMES_METRES = 2 * 0.485 * np.cos(np.radians(40)) / 6894.757  # mercury's pressure, times the radius it enters
WINLAND_SATURATION = 0.35


class ClosureChoice(NamedTuple):
    """What the user says. With neither, the closure is found."""

    share: float | None = None
    pressure: float | None = None  # below which it is all closure


@dataclass(frozen=True)
class MeasuredCurve:
    """By rising pressure."""

    pressures: Array
    radii: Array  # Washburn's
    closure: float
    saturation: Array  # as measured, without that closure; scaled back to 1 if it overshoots
    rising: Array  # the nearest curve that rises strictly

    @property
    def first(self) -> int:
        """The first point that tells of a channel: of those before mercury enters, only the last does."""
        return max(int(np.argmax(self.saturation > 0)) - 1, 0)

    @property
    def entry_pressure(self) -> float:
        """At the knee, where the curve turns sharply up."""
        return float(self.pressures[_knee(np.log(self.pressures), self.rising / self.rising[-1])])

    @cached_property
    def weights(self) -> Array:
        """Of the points in a fit. They follow the rise, so that the many points of a flat stretch do not decide it."""
        return np.sqrt(np.gradient(self.rising) / self.rising[-1] + FLAT_WEIGHT / len(self.rising))

    def head(self, count: int) -> Self:
        """Its first points."""
        arrays = ("pressures", "radii", "saturation", "rising")
        return replace(self, **{name: getattr(self, name)[:count] for name in arrays})

    def part(self, share: float) -> Self:
        """The curve of the share of the volume that fills first."""
        head = self.head(int(np.sum(self.rising < share)) + 1)
        return replace(head, saturation=head.saturation / share, rising=head.rising / share)

    def inscribed(self, geometry: Geometry) -> Self:
        """With the radii of that geometry's throats."""
        return replace(self, radii=self.radii * geometry.inscribed_share)

    def log_radius_at(self, saturation: Array | float) -> Array:
        return np.interp(saturation, self.rising[self.first :], np.log(self.radii[self.first :]))


def measured_curve(curve: Curve, filling: Filling, choice: ClosureChoice) -> MeasuredCurve:
    """Refuses a curve that does not show breakthrough, since the radius there governs the flow."""
    raw = curve.saturation / max(curve.saturation.max(), 1)
    closure = closure_of(curve.pressures, never_falling(raw), choice)
    saturation = _without_closure(raw, closure)
    ramp = LEAST_RISE * np.arange(saturation.size)
    rising = never_falling(saturation) * (1 - ramp[-1]) + ramp
    breakthrough = f"mercury crosses this lattice at a saturation of {filling.breakthrough:.2f}"
    if rising[-1] <= filling.breakthrough:
        raise InputError(
            f"the curve stops before breakthrough: it ends at {rising[-1]:.2f}, and {breakthrough}. "
            "It needs higher pressures"
        )
    if rising[-1] >= FULL and _is_steepest_at_end(curve.radii, rising):
        raise InputError(
            "the curve seems to stop before breakthrough: it is scaled to end at 1, but rises fastest at its last "
            "point. It needs higher pressures, or saturations as shares of the whole pore volume"
        )
    if rising[0] >= filling.breakthrough:
        raise InputError(
            f"the curve starts after breakthrough: it begins at {rising[0]:.2f}, and {breakthrough}. "
            "It needs lower pressures"
        )
    return MeasuredCurve(curve.pressures, curve.radii, closure, saturation, rising)


def never_falling(saturation: Array) -> Array:
    """The rising curve that departs least from a digitised one, which may dip."""
    highest_so_far = np.maximum.accumulate(saturation)
    lowest_to_come = np.minimum.accumulate(saturation[::-1])[::-1]
    return (highest_so_far + lowest_to_come) / 2


def curve_warnings(curve: MeasuredCurve) -> list[str]:
    warnings = []
    if curve.rising[-1] < SHORT:
        warnings.append(
            f"the curve stops at {curve.rising[-1]:.0%} of the pore volume; the narrower channels are extrapolated"
        )
    if curve.closure > LARGE_CLOSURE:
        warnings.append(
            f"over {LARGE_CLOSURE:.0%} of the mercury is taken out as closure; if it fills wide pores or cracks that "
            "carry flow, calibrate with --closure none"
        )
    return warnings


def _is_steepest_at_end(radii: Array, rising: Array) -> bool:
    steps = -np.diff(np.log(radii))
    slopes = np.diff(rising)[steps > 0] / steps[steps > 0]
    return bool(slopes.argmax() == slopes.size - 1)


def closure_of(pressures: Array, rising: Array, choice: ClosureChoice) -> float:
    """The share of the intruded volume. The curve `rising` must never fall."""
    filled = rising / rising[-1]
    if choice.share is not None:
        return choice.share
    logs = np.log(pressures)
    if choice.pressure is not None:
        share = float(np.interp(math.log(choice.pressure), logs, filled, left=0))
        if share > 1 - MOST_CLOSURE:
            raise InputError(f"{share:.0%} of the mercury enters below the pressure of --closure; give a lower one")
        return share
    for risen in RISEN:
        knee = _knee(logs, filled, risen)
        further, nearer = np.interp(logs[knee] - OCTAVE * np.array([2, 1]), logs, filled)
        share = min(2 * nearer - further, filled[knee])  # the slow rise, carried on to the knee
        if share <= MOST_CLOSURE:
            is_seen = logs[knee] - OCTAVE >= logs[0]
            return float(share) if is_seen and share >= max(SLOW_PART * filled[knee], LEAST_CLOSURE) else 0.0
    return 0.0


def _knee(logs: Array, filled: Array, risen: float = RISEN[0]) -> int:
    """The point that lies furthest below the chord from where mercury first enters to where it has `risen`."""
    first = max(int(np.argmax(filled > LEAST_CLOSURE / 10)) - 1, 0)
    last = int(np.argmax(filled >= risen))
    span = slice(first, last + 1)
    chord = np.interp(logs[span], logs[[first, last]], filled[[first, last]])
    return first + int(np.argmax(chord - filled[span]))


def _without_closure(saturation: Array, share: float) -> Array:
    """Rescaled, so that it ends where it did."""
    return np.maximum(saturation - share * saturation.max(), 0) / (1 - share) if share else saturation


def swanson(radii: Array, saturation: Array, porosity: float) -> float:
    """Swanson's (1981) k = 399 mD · max(100 φ S/P)^1.691, with P in psi. The result is in m²."""
    apex = np.max(100 * porosity * saturation * radii / PSI_TIMES_METRES)
    return float(399 * apex**1.691 * PERMEABILITY["mD"])


def r35(radii: Array, saturation: Array) -> float:
    """The radius at a saturation of 35 %."""
    return float(np.exp(np.interp(WINLAND_SATURATION, np.maximum.accumulate(saturation), np.log(radii))))


def winland(radii: Array, saturation: Array, porosity: float) -> float:
    """In m², from Winland's log r₃₅ = 0.732 + 0.588 log k − 0.864 log(100 φ), in µm and mD (Kolodzie, 1980)."""
    log_k = (np.log10(r35(radii, saturation) / 1e-6) - 0.732 + 0.864 * np.log10(100 * porosity)) / 0.588
    return float(10**log_k * PERMEABILITY["mD"])
