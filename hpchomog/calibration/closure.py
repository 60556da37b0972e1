"""Closure: mercury that fills a chip's rough surface before any enters a throat.

It shows as a slow rise in ln P up to a knee, where the curve turns sharply up. The foot of a clean curve has a knee
too, but dies away within a factor of two in the pressure, and closure does not.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError

# Shares of the intruded volume.
RISEN = (0.3, 0.2)  # the knee lies before the first of these, or else, in a curve of two pore systems, the second
MOST = 0.2  # more than this is a pore system
LEAST = 0.003  # less than this changes nothing
SLOW_PART = 0.5  # of the volume at the knee: what the slow rise must account for
OCTAVE = math.log(2)


class ClosureChoice(NamedTuple):
    """What the user says. With neither, the closure is found."""

    share: float | None = None
    pressure: float | None = None  # below which it is all closure


def closure_of(pressures: Array, rising: Array, choice: ClosureChoice) -> float:
    """The share of the intruded volume. The curve `rising` must never fall."""
    filled = rising / rising[-1]
    if choice.share is not None:
        return choice.share
    logs = np.log(pressures)
    if choice.pressure is not None:
        share = float(np.interp(math.log(choice.pressure), logs, filled, left=0))
        if share > 1 - MOST:
            raise InputError(f"{share:.0%} of the mercury enters below the pressure of --closure; give a lower one")
        return share
    for risen in RISEN:
        knee = knee_of(logs, filled, risen)
        further, nearer = np.interp(logs[knee] - OCTAVE * np.array([2, 1]), logs, filled)
        share = min(2 * nearer - further, filled[knee])  # the slow rise, carried on to the knee
        if share <= MOST:
            is_seen = logs[knee] - OCTAVE >= logs[0]
            return float(share) if is_seen and share >= max(SLOW_PART * filled[knee], LEAST) else 0.0
    return 0.0


def knee_of(logs: Array, filled: Array, risen: float = RISEN[0]) -> int:
    """The point that lies furthest below the chord from where mercury first enters to where it has `risen`."""
    first = max(int(np.argmax(filled > LEAST / 10)) - 1, 0)
    last = int(np.argmax(filled >= risen))
    span = slice(first, last + 1)
    chord = np.interp(logs[span], logs[[first, last]], filled[[first, last]])
    return first + int(np.argmax(chord - filled[span]))


def without_closure(saturation: Array, share: float) -> Array:
    """Rescaled, so that it ends where it did."""
    return np.maximum(saturation - share * saturation.max(), 0) / (1 - share) if share else saturation
