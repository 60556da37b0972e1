"""One given field of conductances: its homogenized matrix, pressure and flux."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.krylov.contrast import survey


class Solution(NamedTuple):
    matrix: Array
    drops: Array | None  # e: the fall of the pressure along each edge, for flow along the first axis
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


def solve_field(corrector: Corrector, a: Array, directions: int, keep_drops: bool = False) -> Solution:
    """A_ij = <a e_i e_j> over the first `directions` axes."""
    if corrector.kind in ("series", "direct"):
        survey(a, corrector.slab)  # the other solvers check their input as they go
    flat = a.reshape(1, -1)
    if directions == 1 and not keep_drops:
        return Solution(corrector.solve(flat).reshape(1, 1), None, corrector.iterations)

    matrix = np.zeros((directions, directions))
    e = np.empty((directions, *flat.shape))
    iterations = []
    for i in range(directions):
        (matrix[i, i],) = corrector.solve(flat, e[i], i)
        iterations.append(corrector.iterations)
        for j in range(i):
            if matrix[i, i] and matrix[j, j]:
                energy = corrector.slab.sum(float(np.vdot(flat * e[i], e[j])))
                matrix[i, j] = matrix[j, i] = energy / corrector.lattice.sites
    return Solution(matrix, e[0].reshape(a.shape), iterations[0])


def pressure(drops: Array) -> Array:
    """It is N1 at the first site, and falls by 1 a layer on average."""
    fall = np.zeros(drops.shape[1:])
    for axis, component in enumerate(drops):
        line = component[(slice(0, 1),) * axis]  # reach each site along the last axis first, and along the flow last
        fall += np.cumsum(line, axis) - line
    return drops.shape[1] - fall
