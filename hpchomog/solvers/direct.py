"""The corrector of tiny lattices, by exact elimination.

The factors are accurate at any contrast, but the currents that are fed to them are rounded to 1e-16 of the greatest
conductance. Where that could show, the field is solved again in the window of `window.py`, and refined.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.lattice import Lattice
from hpchomog.solvers import window
from hpchomog.solvers.contrast import on_open_edges
from hpchomog.solvers.factors import Factors, Pattern

# Rounding moves a site by 1e-16 top/D, where D is its pivot and top the greatest conductance. Within both limits,
# potentials are right to 1e-6, and the energy to 1e-14.
TOP_OVER_PIVOT = 1e10
TOP_OVER_ENERGY = 1e8
REFINEMENTS = 4  # each gains eight digits of energy or more, and the window has 28
SETTLED = 1e-12  # the energy of the last refinement, over that of the solution


class Direct:
    """Fields have the shape (realizations, edges)."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        pattern = Pattern(lattice)
        self._factors = Factors(pattern)
        self._window_factors = Factors(pattern)  # of the doubtful fields

    def solve(self, a: Array, e: Array, direction: int) -> tuple[Array, list[int]]:
        """K of each field, and the fields that are left to another solver. Stores e_direction + ∇φ in `e`."""
        self._a = a
        self._least, top, resistance = self._factors.eliminate(a)
        self._factors.solve(a, direction, e)
        with np.errstate(all="ignore"):  # whatever overflows is not sound
            energy = (a * e * e).sum(axis=1)
            sound = (top * resistance <= TOP_OVER_PIVOT) & (top <= TOP_OVER_ENERGY * energy)
            self._doubtful = doubtful = np.flatnonzero(~sound)
            if not doubtful.size:
                return energy / self.lattice.sites, []
            self._top = top[doubtful, None]
            energy[doubtful], e[doubtful], resolved = self._solve_in_window(a[doubtful], direction)
        return energy / self.lattice.sites, doubtful[~resolved].tolist()

    def respond(self, flux: Array, e: Array) -> None:
        """Stores ∇ψ in `e`, where ∇*[a ∇ψ] = −∇*flux for the last fields."""
        if not self._least.all():
            flux = on_open_edges(flux, self._a)
        self._factors.respond(flux, e)
        if self._doubtful.size:
            source = flux[self._doubtful] / self._top
            response = np.zeros_like(source)
            self._refine(response, source)
            e[self._doubtful] = response

    def _solve_in_window(self, a: Array, direction: int) -> tuple[Array, Array, Array]:
        """The energy of each field, its e, and whether a window up to its greatest conductance has resolved them."""
        top = self._top[:, 0]
        self._weights = window.clip(a, self._top)
        self._window_factors.eliminate(self._weights)
        e = np.empty_like(a)
        self._window_factors.solve(self._weights, direction, e)
        last_gain = top * self._refine(e, 0.0)
        energy = (a * e * e).sum(axis=1)

        blocked = energy < window.least_energy(window.weakest_open(a, axis=1), self.lattice.sites)
        blocked &= a.min(axis=1) >= 0  # another solver says what is wrong with the field
        energy[blocked] = 0
        e[blocked] *= a[blocked] == 0
        conductance = energy / self.lattice.shape[direction] ** 2
        in_window = top <= window.MOST_HEADROOM * conductance
        return energy, e, blocked | (in_window & (last_gain <= SETTLED * energy))

    def _refine(self, e: Array, source: Array | float) -> Array:
        """Add to `e` the gradient that frees weights e + source of divergence. Returns the last change's energy."""
        change = np.empty_like(e)
        for _ in range(REFINEMENTS):
            self._window_factors.respond(self._weights * e + source, change)
            e += change
        return (self._weights * change * change).sum(axis=1)

    def release(self) -> None:
        """Let go of the last fields."""
        self._a = np.empty(0)
