"""One given field of conductances: its homogenized matrix, pressure and flux."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.krylov.contrast import survey


class Solution(NamedTuple):
    permeability: float
    matrix: Array | None
    drops: Array | None  # e: the fall of the pressure along each edge
    iterations: int  # of that solve


def as_field(conductances: object) -> Array:
    if _has_masked(conductances):
        raise InputError("some conductances are masked; say what they are, as with .filled(0) for closed edges")
    try:
        array = np.asarray(conductances)
        if array.dtype.kind in "biuf":
            return np.require(array, float, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
    except ValueError:
        pass
    raise InputError("conductances must be real numbers, in an array of shape (d, N1, ..., Nd)")


def _has_masked(values: object) -> bool:
    """Also within a list of arrays, whose masks NumPy would drop."""
    if isinstance(values, list | tuple):
        return any(_has_masked(item) for item in values if not isinstance(item, int | float))
    return bool(np.any(getattr(values, "mask", False))) if isinstance(values, Array) else False


def solve_field(corrector: Corrector, a: Array, with_matrix: bool = False, keep_drops: bool = False) -> Solution:
    if corrector.kind in ("series", "direct"):
        survey(a, corrector.slab)  # the other solvers check their input as they go
    flat = a.reshape(1, -1)
    lattice = corrector.lattice
    if not with_matrix:
        e = np.empty_like(flat) if keep_drops else None
        (permeability,) = corrector.solve(flat, e)
        return Solution(float(permeability), None, None if e is None else e.reshape(a.shape), corrector.iterations)
    e = np.empty((lattice.dim, *flat.shape))
    (matrix,) = corrector.solve_matrix(flat, e)
    axis = lattice.axis
    return Solution(float(matrix[axis, axis]), matrix, e[axis].reshape(a.shape), corrector.iterations)


def pressure(drops: Array, along: int) -> Array:
    """It is N at the first site, and falls by 1 a layer on average `along` the flow."""
    fall = np.zeros(drops.shape[1:])
    line = [slice(None)] * len(drops)
    for axis in np.roll(range(len(drops)), -along):  # each site is reached along the flow last
        steps = drops[axis][tuple(line)]
        fall += np.cumsum(steps, axis) - steps
        line[axis] = slice(0, 1)
    return drops.shape[1 + along] - fall
