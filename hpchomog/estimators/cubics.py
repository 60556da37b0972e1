"""A law's conductances as piecewise cubics in g, with their derivatives in g and in the law's parameters."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.jet import Index, Jet
from hpchomog.model.laws.knots import STEP

# From the values at the knots −1, 0, 1, 2 to the coefficients of 1, u, u², u³ between the knots 0 and 1.
_CUBIC = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_LINE = np.array([[0, 1, 0, 0], [0, -1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
_DERIVATIVE = np.diag([1, 2, 3], -1) / STEP
STEEP = 8  # where four knots differ by more than this factor, a cubic could dip below zero, so a line takes its place


class Function(NamedTuple):
    """The conductance, differentiated `slopes` times in g, and `by` some parameters."""

    slopes: int
    by: Index


def cubics(log_radii: Jet, power: int, functions: list[Function]) -> Array:
    """Coefficients for the conductance r^power, with the shape (function, interval, 4)."""
    conductances = (log_radii * power).exp()
    windows = _windows(conductances.value)
    steep = windows.max(axis=1) > STEEP * windows.min(axis=1)

    table = np.zeros((len(functions), len(windows), 4))
    for row, function in zip(table, functions, strict=True):
        if function.by in conductances.parts:
            windows = _windows(conductances.parts[function.by])
            coefficients = np.einsum("kj,ij->ki", windows, _CUBIC)
            coefficients[steep] = windows[steep] @ _LINE.T
            row[:] = coefficients @ np.linalg.matrix_power(_DERIVATIVE, function.slopes)
    return table


def _windows(at_knots: Array) -> Array:
    """The four knots around each interval."""
    return np.lib.stride_tricks.sliding_window_view(at_knots, 4)
