"""What estimators and commands add to the `Corrector`: the matrix and the φ of one field, and media of cells."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.lattice.contrast import survey
from hpchomog.solvers.settings import Kind
from hpchomog.solvers.slab import Slab


class Solution(NamedTuple):
    permeability: float
    matrix: Array | None
    drops: dict[int, Array]  # e = ξ + ∇φ of each direction that was kept: the fall of the pressure along each edge
    iterations: int  # along the lattice's axis


def solve_field(corrector: Corrector, a: Array, with_matrix: bool = False, keep_drops: bool = False) -> Solution:
    if corrector.kind in ("series", "direct"):
        survey(a, corrector.slab)  # the other solvers check their input as they go
    flat = a.reshape(1, -1)
    axis = corrector.lattice.axis
    if not with_matrix:
        e = np.empty_like(flat) if keep_drops else None
        (permeability,) = corrector.solve(flat, e)
        drops = {} if e is None else {axis: e.reshape(a.shape)}
        return Solution(float(permeability), None, drops, corrector.iterations)
    e = np.empty((len(a), *flat.shape))
    (matrix,) = corrector.solve_matrix(flat, e)
    return Solution(float(matrix[axis, axis]), matrix, dict(enumerate(e.reshape(-1, *a.shape))), corrector.iterations)


def corrector_of(drops: Array, direction: int, lattice: Lattice, slab: Slab) -> Array:
    """φ on this rank's planes, from e = ξ + ∇φ. It is 0 at the first site, as in eq:trunc_corrector. Collective."""
    phi = np.zeros(drops.shape[1:])
    for axis, along in enumerate(drops):  # each site is reached along the first axis, then the second, then the third
        steps = along[(slice(None),) * (axis + 1) + (slice(1),) * (lattice.dim - axis - 1)] - (axis == direction)
        phi += np.cumsum(steps, axis) - steps
        if axis == 0:
            phi += sum(slab.gather(steps.sum())[: slab.rank])
    for axis, is_pinned in enumerate(lattice.pinned):
        if is_pinned and (axis or slab.rank == 0):
            np.moveaxis(phi, axis, 0)[0] = 0  # but for rounding it is already
    return phi


class CellCorrector(Corrector):
    """A medium with one conductivity for each cell, as a lattice of edges. The scheme is that of `measure`.

    An edge has the harmonic mean of its two cells. Along a pinned axis the lattice gains a plane, which stands for both
    faces and lies half a cell from the first cells and from the last. K is for each cell of the `box`, and e is the
    fall of the pressure between the centres of cells.
    """

    def __init__(self, box: Lattice, kind: Kind | str, slab: Slab, smooth: bool, in_lanes: bool = False) -> None:
        lattice = box.resized(sites + pinned for sites, pinned in zip(box.shape, box.pinned, strict=True))
        kind = Kind.BUILTIN if kind == Kind.SERIES and not lattice.in_series else kind
        super().__init__(lattice, kind, slab, smooth, in_lanes)
        self.box = box
        # For each edge: the cells that it spans. Those that lie within a face span none, and carry nothing.
        self._lengths = np.array([self._lengths_along(axis) for axis in range(box.dim)])

    def solve(self, a: Array, e: Array | None = None, direction: int | None = None, tolerance: float = 0.0) -> Array:
        direction = self.box.axis if direction is None else direction
        if self.box.has_pinned_sides:
            return self._solve_between_faces(a, np.empty_like(a) if e is None else e, direction, tolerance)
        shortening = self.box.shape[direction] / self.lattice.shape[direction]  # only the whole drop matters
        permeability = super().solve(a, e, direction, tolerance)
        if e is not None:
            e *= shortening
        return permeability * shortening**2 * self.lattice.sites / self.box.sites

    def solve_matrix(self, a: Array, e: Array, tolerance: float = 0.0) -> Array:
        matrices = super().solve_matrix(a, e, tolerance)
        matrices[:, ~np.eye(len(e), dtype=bool)] *= self.lattice.sites / self.box.sites  # the diagonal is from `solve`
        return matrices

    def edges(self, k: Jet, gains: Sequence[float]) -> Jet:
        """The conductances, from the cells' conductivities. Both have one row for each realization."""
        by_axis = []
        for axis, lengths in enumerate(self._lengths):
            factors = 2 * gains[axis] / np.where(lengths, lengths, 1).ravel()
            behind, ahead = (k.map(partial(self._beside_edges, axis, is_ahead)) for is_ahead in (False, True))
            both = behind + ahead
            by_axis.append(behind / (both + (both.value == 0)) * ahead * factors)
        return Jet({index: np.hstack([a.parts[index] for a in by_axis]) for index in k.parts}, k.order)

    def sensitivity(self, k: Jet, slope: Jet, one: Jet, other: Jet, gains: Sequence[float]) -> Jet:
        """n ∂K/∂g of each cell, from ∂k/∂g and the fluxes a e of two directions. It rests on ∂a/∂k = a²/2k²."""
        return (one * other).map(partial(self._sum_over_faces, gains)) / k * (slope / k) * 0.5

    def _solve_between_faces(self, a: Array, e: Array, direction: int, tolerance: float) -> Array:
        """The lattice drives its half edges by 1, where ½ is due. A second solve takes the difference back."""
        super().solve(a, e, direction, tolerance)
        excess = np.zeros_like(self._lengths)
        excess[direction] = np.where(self._lengths[direction] == 0.5, 0.5, 0)
        change = np.empty_like(e)
        self.respond(-a * excess.ravel(), change)
        e += change - excess.ravel()
        e *= self._lengths.ravel() > 0
        return np.einsum("re,re->r", a * e, e) / self.box.sites

    def _lengths_along(self, axis: int) -> Array:
        lengths = np.ones(self.lattice.shape)
        if self.box.pinned[axis]:
            np.moveaxis(lengths, axis, 0)[[0, -1]] = 0.5
        for other in np.flatnonzero(self.box.pinned):
            if other != axis:
                np.moveaxis(lengths, other, 0)[0] = 0
        return lengths

    def _beside_edges(self, axis: int, is_ahead: bool, k: Array) -> Array:
        """The cell behind each edge along `axis`, or ahead of it. A face takes after the cells beside it."""
        cells = k.reshape(-1, *self.box.shape)
        widths = [(int(pinned), 0) for pinned in self.box.pinned]
        if is_ahead and self.box.pinned[axis]:
            widths[axis] = (0, 1)
        elif is_ahead:
            cells = np.roll(cells, -1, 1 + axis)
        if any(self.box.pinned):
            cells = np.pad(cells, [(0, 0), *widths], mode="edge")
        return cells.reshape(len(k), -1)

    def _sum_over_faces(self, gains: Sequence[float], field: Array) -> Array:
        by_axis = field.reshape(-1, *self._lengths.shape) / np.reshape(gains, (-1, *[1] * self.box.dim))
        total = np.sum([by_axis[:, i] + np.roll(by_axis[:, i], 1, 1 + i) for i in range(self.box.dim)], axis=0)
        return total[:, *(slice(int(pinned), None) for pinned in self.box.pinned)].reshape(len(field), -1)
