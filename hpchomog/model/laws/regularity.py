"""Jumps and steep stretches of a law. In one that a user has written, they are looked for at the knots of its table."""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.laws import FAMILIES
from hpchomog.model.laws.base import DIFFERENCE_STEP, Law
from hpchomog.model.laws.discrete import Discrete
from hpchomog.model.laws.free_form import FreeForm
from hpchomog.model.laws.knots import KNOTS, SMALLEST_RADIUS, STEP, log_radii_at_knots

LIKELY_G = 5  # beyond this lies less than one edge in a million, and quantile functions lose their digits
SMALLEST_JUMP = 1e-4  # in ln r
ABRUPT = 10  # times the rise of ln r two knots away on either side, which makes a jump
STEEP = 16  # times the mean rise of ln r; the built-in families stay below 7
BISECTIONS = 20


def jumps(law: Law) -> Array:
    """The values of g at which the radius jumps, in rising order."""
    if isinstance(law, Discrete):
        return law.steps[np.isfinite(law.steps)]
    if not _is_users(law):
        return np.empty(0)
    rises = _rises(law)
    beside = np.maximum(np.roll(rises, 2), np.roll(rises, -2))
    cells = np.flatnonzero(rises > ABRUPT * beside + SMALLEST_JUMP)
    return _located(law, KNOTS[cells], KNOTS[cells + 1]) if cells.size else np.empty(0)


def moves_a_jump(law: Law, parameter: str) -> bool:
    places = jumps(law)
    if not places.size:
        return False
    moved = jumps(law.with_parameters(**{parameter: law.parameters[parameter] * (1 + DIFFERENCE_STEP)}))
    return moved.size != places.size or not np.allclose(moved, places, rtol=0, atol=2 * STEP / 2**BISECTIONS)


def has_gap(law: Law) -> bool:
    """Whether the radius runs through some range far faster than usual, as between two populations of pores."""
    if not _is_users(law):
        return False
    rises = _rises(law)
    return bool(rises.max() > STEEP * np.average(rises, weights=np.exp(-(KNOTS[1:] ** 2) / 2)))


def _is_users(law: Law) -> bool:
    return type(law) not in FAMILIES and not isinstance(law, Discrete | FreeForm)


def _rises(law: Law) -> Array:
    """Of ln r, from each knot to the next."""
    return np.where(np.abs(KNOTS[1:]) < LIKELY_G, np.diff(log_radii_at_knots(law)), 0.0)


def _located(law: Law, low: Array, high: Array) -> Array:
    """The jump within each interval, which is in the half with the greater rise."""
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        below, between, above = (np.log(np.fmax(law.radius(g), SMALLEST_RADIUS)) for g in (low, middle, high))
        in_lower = between - below > above - between
        low, high = np.where(in_lower, low, middle), np.where(in_lower, middle, high)
    return (low + high) / 2
