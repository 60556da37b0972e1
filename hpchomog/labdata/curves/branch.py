"""The intrusion branch among the points of an experiment."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpchomog.labdata.values.faults import Fault
from hpchomog.labdata.values.tally import Floats

Indices = NDArray[np.intp]

_JITTER = 0.02  # a pressure that changes by less than this share has not moved
_MOST_TURNS_PER_MOVE = 0.2  # with more turns than this the rows are simply in no order
_SETBACK = 0.3  # of the highest pressure; after a smaller one, only a few rows are out of order


class Points(NamedTuple):
    """Pressures in Pa, the amounts of mercury or water at each, and the lines they come from."""

    pressures: Floats
    amounts: Floats
    lines: Indices

    def take(self, indices: Indices) -> "Points":
        """Some of the points."""
        return Points(self.pressures[indices], self.amounts[indices], self.lines[indices])


def second_cycle(points: Points) -> Fault | None:
    """The fault of points that go through more than one intrusion and one extrusion."""
    pressures = points.pressures
    moves, turns = _moves_and_turns(pressures)
    if _is_loop(pressures) or not 0 < len(turns) <= _MOST_TURNS_PER_MOVE * len(moves):
        return None
    setback = min(np.max(np.maximum.accumulate(order) - order) for order in (pressures, pressures[::-1]))
    if setback <= _SETBACK * pressures.max():
        return None
    what = "the pressure turns back, as with several cycles or samples, and only one intrusion can be read"
    return Fault(int(points.lines[turns[0] + 1]), what, last_line=int(points.lines[-1]))


def intrusion(points: Points) -> Points:
    """The points by rising pressure, without an extrusion branch."""
    if _is_loop(points.pressures):
        peak = int(np.argmax(points.pressures))
        indices = np.arange(len(points.pressures))
        branches = [points.take(indices[: peak + 1]), points.take(indices[peak:][::-1])]
        low = max(branch.pressures.min() for branch in branches)
        # Mercury stays trapped on the way out, so that branch keeps closer to the final saturation.
        points = max(branches, key=lambda branch: _change_above(low, branch))
    return points.take(np.argsort(points.pressures, kind="stable"))


def _change_above(pressure: float, branch: Points) -> float:
    return float(abs(np.interp(pressure, branch.pressures, branch.amounts) - branch.amounts[-1]))


def _moves_and_turns(pressures: Floats) -> tuple[Indices, Indices]:
    """The points after which the pressure moves, and those of them at which it changes direction."""
    steps = np.diff(pressures)
    moves = np.flatnonzero(np.abs(steps) > _JITTER * pressures[1:])
    return moves, moves[1:][np.diff(steps[moves] > 0)]


def _is_loop(pressures: Floats) -> bool:
    """Whether the pressure rises and then falls."""
    moves, turns = _moves_and_turns(pressures)
    return len(turns) == 1 and bool(pressures[moves[0] + 1] > pressures[moves[0]])
