"""The corrector without iterations, for a whole batch of fields at once: of chains, and of tiny lattices.

`Series` is the formula of one dimension, in which K is the harmonic mean.

`Direct` eliminates every site, in the lanes of `factors.py` and in double precision. A field is *doubtful* if the
rounding of its currents could show in its solution. It is then solved again in the window of `windowed.py`, and refined
on its true residual.
"""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import nonallocating
from hpchomog.jit.rows import WIDTH, put, rows_of
from hpchomog.model.lattice import Lattice
from hpchomog.solvers.lattice import windowed
from hpchomog.solvers.lattice.factors import ABSENT, backward, currents, eliminate, forward, into_lanes, out_of_lanes
from hpchomog.solvers.lattice.pattern import Pattern, pattern_of

REFINEMENTS = 4  # each gains eight digits of energy or more, and the window has 28
SETTLED = 1e-12  # the energy of the last refinement, over that of the solution

# The factors are accurate at any contrast, but currents are rounded to 1e-16 of the greatest conductance, `top`. That
# moves the sites by at most 1e-16 times the gain, top Σ 1/D, and adds up to 1e-32 top gain to the energy.
NOISE = 1e-20  # that 1e-32, over the share 1e-12 of the energy that it may come to
MOST_GAIN = 1e14  # keeps the drop on the weakest edges in bounds, though they hold no energy
LEAST_GAIN = 1e10  # stands for the rounding of the potentials themselves, which no pivot shows


class Series:
    """Lines of edges that exchange no flow. Each carries one flux from end to end, so e = (1/a) / ⟨1/a⟩ along it.

    Fields have the shape (realizations, edges). The closed edges of a line share its whole drop.
    """

    def __init__(self, lattice: Lattice) -> None:
        self.sites = lattice.sites
        self._axis = lattice.axis
        self._shape = (-1, lattice.dim, lattice.length, lattice.sites // lattice.length)  # one of the last two is 1
        self._drop: Array | None = None

    def solve(self, a: Array, e: Array, direction: int) -> tuple[Array, list[int]]:
        """K of each field, and the fields that are left to another solver: all of them, across the lines."""
        if direction != self._axis:
            self._drop = None
            return np.empty(len(a)), list(range(len(a)))
        self._along = along = self._lines(a)
        least = along.min(axis=1, keepdims=True)
        self._all_open = np.count_nonzero(least) == least.size
        drop = np.divide(least, along, out=np.ones_like(along), where=along > least)
        drop /= drop.mean(axis=1, keepdims=True)
        self._drop = drop
        e.fill(0)
        self._lines(e)[:] = drop
        return (a * e * e).sum(axis=1) / self.sites, []

    def respond(self, flux: Array, e: Array) -> None:
        """Stores ∇ψ = e ⟨flux/a⟩ − flux/a in `e`."""
        if self._drop is None:
            return
        along = self._along if self._all_open else np.where(self._along > 0, self._along, np.inf)
        offsets = self._lines(flux) / along
        e.fill(0)
        self._lines(e)[:] = self._drop * offsets.mean(axis=1, keepdims=True) - offsets

    def _lines(self, field: Array) -> Array:
        """The edges along the flow, as a view of shape (realizations, length, lines)."""
        return field.reshape(self._shape)[:, self._axis]

    def release(self) -> None:
        """Let go of the last fields."""
        self._along = np.empty(0)
        self._drop = None


class Direct:
    """Exact elimination. Fields have the shape (realizations, edges)."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        pattern = pattern_of(lattice, most_neighbours=lattice.sites)
        self._factors = BatchFactors(pattern)
        self._window = BatchFactors(pattern)  # of the doubtful fields

    def solve(self, a: Array, e: Array, direction: int) -> tuple[Array, list[int]]:
        """K of each field, and the fields that are left to another solver. Stores ξ + ∇φ in `e`."""
        energy = self._factors.solve(a, self._driven(direction), e)
        top = a.max(axis=1)
        with np.errstate(all="ignore"):
            gain = top * self._factors.resistances()
            needed = np.where(gain <= MOST_GAIN, top * ((gain + LEAST_GAIN) * NOISE), np.inf)
        self._doubtful = doubtful = np.flatnonzero(~(energy > needed))
        if not doubtful.size:
            return energy / self.lattice.sites, []
        with np.errstate(all="ignore"):  # what is not a conductance is left for the next solver to name
            energy[doubtful], e[doubtful], resolved = self._solve_in_window(a[doubtful], direction)
        return energy / self.lattice.sites, doubtful[~resolved].tolist()

    def respond(self, flux: Array, e: Array) -> None:
        """Stores ∇ψ in `e`, where ∇*[a ∇ψ] = −∇*flux for the last fields."""
        self._factors.respond(flux, e)
        if self._doubtful.size:
            source = flux[self._doubtful] / self._top[:, None]
            response = np.zeros_like(source)
            self._refine(response, source)
            e[self._doubtful] = response

    def release(self) -> None:
        """Let go of the last fields."""
        self._factors.a = np.empty(0)

    def _driven(self, direction: int) -> range:
        return range(direction * self.lattice.sites, (direction + 1) * self.lattice.sites)

    def _solve_in_window(self, a: Array, direction: int) -> tuple[Array, Array, Array]:
        """The energy of each field, its e, and whether a window up to its greatest conductance has resolved them."""
        top = a.max(axis=1)
        self._top = np.where(top > 0, top, 1.0)
        e = np.empty_like(a)
        self._window.solve(windowed.clip_to_window(a, self._top[:, None]), self._driven(direction), e)
        last_gain = top * self._refine(e, 0.0)
        energy = (a * e * e).sum(axis=1)

        conductance = energy / self.lattice.least_drop(direction) ** 2
        blocked = conductance < windowed.least_percolating(windowed.weakest_open(a, axis=1), self.lattice.sites)
        blocked &= a.min(axis=1) >= 0
        energy[blocked] = 0
        e[blocked] *= a[blocked] == 0
        in_window = top <= windowed.MOST_HEADROOM * conductance
        return energy, e, blocked | (in_window & (last_gain <= SETTLED * energy))

    def _refine(self, e: Array, source: Array | float) -> Array:
        """Add to `e` the gradient that frees a e + source of divergence. Returns the last change's energy."""
        weights = self._window.a
        change = np.empty_like(e)
        for _ in range(REFINEMENTS):
            self._window.respond(weights * e + source, change)
            e += change
        return (weights * change * change).sum(axis=1)


class BatchFactors:
    """L D Lᵀ of −∇*[a ∇·] for each of the last fields, which have the shape (realizations, edges)."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._on_edges = rows_of(float, 3, pattern.tails.size)
        self._on_sites = rows_of(float, 3, pattern.starts.size)
        self._on_sites[-1] = 1  # the scale
        self._weights = rows_of(float, 0, 0)

    def solve(self, a: Array, driven: range, e: Array) -> Array:
        """Stores e = ξ + ∇φ, where ∇*[a e] = 0. Returns each field's Σ a e²."""
        self.a = np.ascontiguousarray(a, float)
        if len(self._weights) * WIDTH < len(a):
            size = self._pattern.columns.size + self._pattern.starts.size
            self._weights = rows_of(float, math.ceil(len(a) / WIDTH), size)
        return self._substitute(ABSENT, driven, e)

    def respond(self, flux: Array, e: Array) -> None:
        """Stores ∇ψ in `e`, where ∇*[a ∇ψ] = −∇*flux on the open edges."""
        self._substitute(np.ascontiguousarray(flux), range(0), e)

    def resistances(self) -> Array:
        """Σ 1/D of each field."""
        return self._weights[:, self._pattern.columns.size : -1].sum(axis=1).ravel()[: len(self.a)]

    def _substitute(self, flux: Array, driven: range, e: Array) -> Array:
        energies = np.empty((math.ceil(len(e) / WIDTH), WIDTH))
        room = self._weights, self._on_edges, self._on_sites
        _solve(self._pattern, *room, self.a, flux, driven.start, driven.stop, e, energies)
        return energies.ravel()[: len(e)]


@nonallocating
def _solve(
    pattern: Pattern,
    weights: Array,
    on_edges: Array,
    on_sites: Array,
    a: Array,
    flux: Array,
    first: int,
    stop: int,
    e: Array,
    energies: Array,
) -> None:
    """With a `flux`, the factors are those of the last call. Otherwise the edges from `first` to `stop` are driven."""
    conductances, fluxes, drops = on_edges[0], on_edges[1][: flux.shape[1]], on_edges[2]
    phi, r, scale = on_sites[0], on_sites[1], on_sites[2]
    driven, edges = range(first, stop), range(len(drops))
    for group in range(len(energies)):
        w = weights[group]
        into_lanes(a, group * WIDTH, conductances)
        into_lanes(flux, group * WIDTH, fluxes)
        if not len(flux):
            eliminate(pattern, conductances, scale, 0.0, 0.0, w)
        for v in range(len(phi)):
            put(phi, v, 0)
        currents(pattern, conductances, scale, fluxes, phi, driven, edges if len(flux) else driven, 0.0, r, drops)
        forward(pattern, w, r, 0, pattern.eliminated)
        backward(pattern, w, r, phi)
        energy, _ = currents(pattern, conductances, scale, fluxes, phi, driven, edges, 0.0, r, drops)
        put(energies, group, energy)
        out_of_lanes(drops, e, group * WIDTH)
