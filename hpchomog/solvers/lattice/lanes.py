"""The correctors of many small lattices at once, with one field in each vector lane.

The sites that have few neighbours are eliminated, and conjugate gradients (CG) solve for the core, both in single
precision. That is one *pass* of an iterative refinement: the energy and the residual are then summed afresh in double
precision, and decide whether another is needed. A lane is frozen once it has converged, so its digits do not depend on
its neighbours. One that is slow, or whose K is too small for single precision, is left to another solver.

The preconditioner M = L D Lᵀ keeps the core's own links, and so needs no product with the matrix (Eisenstat, 1981). It
omits the fill, but for a small share that grounds its ends (Axelsson and Lindskog, 1986).

The energy's error is r·M⁻¹r times a *gain* of at most 1/λ, for the least eigenvalue λ of M⁻¹A. The gain is taken as
the greatest that CG has met so far, or that of a cluster behind weak edges, which CG would meet too late. The weakest
edges escape even that, and rounding can push a cluster behind them far away. So their own energy must be negligible.

Eisenstat, Efficient implementation of a class of preconditioned conjugate gradient methods, SIAM J. Sci. Stat. Comput.
2 (1981).
Axelsson and Lindskog, On the eigenvalue distribution of a class of preconditioning methods, Numer. Math. 48 (1986).
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy import ndarray as Array

from hpchomog.jit.compiler import nonallocating
from hpchomog.jit.rows import WIDTH, add, as_row, put, row, rows_of
from hpchomog.jit.simd import some, where
from hpchomog.model.lattice import Lattice
from hpchomog.solvers.lattice.factors import (
    ABSENT,
    Vector,
    backward,
    currents,
    eliminate,
    forward,
    into_lanes,
    out_of_lanes,
)
from hpchomog.solvers.lattice.pattern import Pattern, pattern_of
from hpchomog.solvers.monitor import FOR_ENERGY

MOST_NEIGHBOURS = {2: 12, 3: 6}  # by dimension; eliminating a site with more leaves a core that is no cheaper
GROUNDED = 3  # over the longest side: the share of the omitted fill that grounds its ends
PASSES = 4  # rock needs one or two
PATIENCE = 160  # iterations in all passes, which on the largest lattices cost as much as another solver
DEPTH = 3e-11  # of the energy that a pass may remove: below this, CG would chase the rounding of its residual
VERIFIED = 1.25  # the error after a pass may be so many times CG's goal, since rounding adds to it

# As shares of the mean conductance.
LEAST_K = 1e-4  # that single precision resolves
LEAK = 1e-12  # to the ground, so that no pivot is zero. It is in the preconditioner only
GATHERED_LEAK = 20 * LEAK  # at a site of the core, from those that were eliminated
NEGLIGIBLE = 1e-15  # products of weaker links would underflow

LEAST_PIVOT = 1e-5  # of a site's links; a smaller one would magnify the rounding of the residual
LEAST_RESPONSE = 1e-12  # of the corrector's energy; a smaller response is resolved no finer
HARMLESS = 1e-3  # of the least energy's tolerated error: weaker links are unlikely to hold that much
CLUSTER = 2.0  # the false grounding of a cluster, over that of its most grounded site
MODEST_GAIN = 30.0  # it costs fewer iterations than a search for a closer bound would
MOST_GAIN = 1e7  # beyond this, the passes would not reach the goal
MOST_SWEEPS = 40  # of that search; near the percolation threshold, each isolated cluster takes a few

ENERGY, GAIN, SCALE, STEPS, LOST = range(5)  # the rows of a group's state. A lane is `LOST` where that is positive


class Room(NamedTuple):
    """The arrays of one group of fields."""

    a: Array  # on the edges
    flux: Array
    e: Array
    phi: Array  # on the sites
    r: Array  # from here on in single precision
    x: Array  # the change of φ
    p: Array  # these three are CG's
    t: Array
    u: Array
    pivots: Array  # D
    excess: Array  # the core's diagonal, less 2 D
    w: Array  # the weights of the `Pattern`
    history: Array  # for each step of CG: the energy that it removed, and 1/(r·M⁻¹r) before it


class Job(NamedTuple):
    first: int  # of the driven edges
    stop: int
    tolerance: float
    least: float  # the energy at which a lane is given up
    grounded: float  # the share of the omitted fill
    weak: float  # the cluster behind a weaker link hides from the estimate of the error
    is_pinned: bool


class Lanes:
    """Fields have the shape (realizations, edges)."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self._pattern = pattern = pattern_of(lattice, MOST_NEIGHBOURS[max(2, lattice.extended_axes)])
        edges, sites = pattern.tails.size, pattern.starts.size
        singles = (rows_of(np.float32, size) for size in (*[sites] * 7, pattern.columns.size + sites, 2 * PATIENCE))
        self._room = Room(*(rows_of(float, size) for size in (edges, edges, edges, sites)), *singles)

    @property
    def iterations(self) -> int:
        """Of the last call, for all its fields."""
        return int(self._of_fields(STEPS).sum())

    def solve(self, a: Array, e: Array | None, direction: int, tolerance: float) -> tuple[Array, Array]:
        """K of each field, and those that are left to another solver. Stores ξ + ∇φ in `e`, if given."""
        sites = self.lattice.sites
        self._a = a = np.ascontiguousarray(a, float)
        self._states = np.zeros((math.ceil(len(a) / WIDTH), LOST + 1, WIDTH))
        grounded = min(GROUNDED / max(self.lattice.shape), 1.0)
        first = direction * sites
        weak = max(HARMLESS * tolerance * LEAST_K * sites, GATHERED_LEAK)
        self._job = Job(first, first + sites, tolerance, LEAST_K * sites, grounded, weak, any(self.lattice.pinned))
        _solve(self._pattern, self._room, self._job, a, ABSENT, ABSENT if e is None else e, self._states)
        self._lost = self._states[:, LOST].copy()
        return self._of_fields(ENERGY) / sites, np.flatnonzero(self._of_fields(LOST))

    def respond(self, flux: Array, e: Array) -> Array:
        """Stores ∇ψ in `e`, where ∇*[a ∇ψ] = −∇*flux for the last fields. Returns those that are left."""
        job = self._job._replace(first=0, stop=0, least=-math.inf)
        self._states[:, LOST] = self._lost
        _solve(self._pattern, self._room, job, self._a, np.ascontiguousarray(flux), e, self._states)
        return np.flatnonzero(self._of_fields(LOST))

    def release(self) -> None:
        """Let go of the last fields."""
        self._a = ABSENT

    def _of_fields(self, quantity: int) -> Array:
        return self._states[:, quantity].ravel()[: len(self._a)]


@nonallocating
def _solve(pattern: Pattern, room: Room, job: Job, a: Array, flux: Array, e: Array, states: Array) -> None:
    """The corrector, or else the response to a `flux`. A lone group's factors are still in the room for that."""
    responds = len(flux) > 0
    sites = pattern.starts.size - 1
    fluxes, drops = room.flux[: flux.shape[1]], room.e[: e.shape[1]]
    driven, edges = range(job.first, job.stop), range(a.shape[1])
    for group in range(len(states)):
        state = states[group]
        scale = state[SCALE:]
        if not responds or len(states) > 1:
            into_lanes(a, group * WIDTH, room.a)
            _survey(room.a, state)
            eliminate(pattern, room.a, scale, LEAK, NEGLIGIBLE, room.w)
            _precondition(pattern, room, job.grounded)
        into_lanes(flux, group * WIDTH, fluxes)
        if not responds:
            put(state, GAIN, _hidden_gain(pattern, room, job.is_pinned, job.weak))
        floor = as_row(LEAST_RESPONSE * row(state, ENERGY) * row(scale, 0), room.w)
        put(state, STEPS, 0)
        for v in range(len(room.phi)):
            put(room.phi, v, 0)

        active = as_row(1, room.w)
        for done in range(PASSES + 1):
            seen = edges if done or responds else driven
            energy, hidden = currents(pattern, room.a, scale, fluxes, room.phi, driven, seen, job.weak, room.r, drops)
            exact = forward(pattern, room.w, room.r, 0, pattern.eliminated)
            product = forward(pattern, room.w, room.r, pattern.eliminated, sites)
            left = as_row(energy * row(scale, 0) - exact, room.w)
            gain = as_row(row(state, GAIN), room.w)
            trusted = where(left > job.least, where(gain < MOST_GAIN, where(row(state, LOST) > 0, 0, active), 0), 0)
            size = max(abs(left), floor)
            if done:  # that bound is far from sharp, so it need only keep the promise for K
                allowed = max(job.tolerance, FOR_ENERGY) * size
                trusted = where(as_row(hidden * row(scale, 0), room.w) > allowed, 0, trusted)
            add(state, LOST, active - trusted)
            goal = (VERIFIED if done else 0.0) * job.tolerance * size  # so that `drops` are filled
            active = where(exact + gain * product < goal, 0, trusted)
            if done == PASSES or not some(active > 0):
                break
            _iterate(pattern, room, job, state, active, product, left, floor, DEPTH * (exact + product))
            backward(pattern, room.w, room.r, room.x)
            for v in range(sites):
                add(room.phi, v, where(active > 0, row(room.x, v), 0))
        add(state, LOST, active)
        if not responds:
            put(state, ENERGY, energy)
        out_of_lanes(drops, e, group * WIDTH)


@register_jitable
def _survey(a: Array, state: Array) -> None:
    total = least = as_row(0, a)
    for k in range(len(a)):
        total += row(a, k)
        least = min(least, row(a, k))
    put(state, SCALE, len(a) / total)
    add(state, LOST, where(least < 0, as_row(1, a), 0))


@register_jitable
def _precondition(pattern: Pattern, room: Room, grounded: float) -> None:
    """Factorize the core without its fill. Leaves the true links to the ground in `t`, and the false in `u`."""
    starts, columns, w = pattern.starts, pattern.columns, room.w
    grounds = columns.size
    core = range(pattern.eliminated, starts.size - 1)
    for v in core:
        put(room.excess, v, row(w, grounds + v))
        put(room.t, v, row(w, grounds + v))
        put(room.u, v, 0)
    for v in core:
        links = as_row(0, w)
        for k in range(starts[v], starts[v + 1]):
            links += row(w, k)
        ground, diagonal = row(w, grounds + v) + row(room.u, v), row(room.excess, v) + links
        pivot = max(ground + links, LEAST_PIVOT * diagonal)
        inverse = 1 / pivot
        add(room.u, v, pivot - (ground + links))
        put(w, grounds + v, inverse)
        put(room.pivots, v, pivot)
        put(room.excess, v, diagonal - 2 * pivot)
        for k in range(starts[v], starts[v + 1]):
            link = row(w, k)
            share = link * inverse
            put(w, k, share)
            add(room.excess, columns[k], link)
            add(w, grounds + columns[k], share * ground)
            add(room.u, columns[k], grounded * share * (links - link))


@register_jitable
def _hidden_gain(pattern: Pattern, room: Room, is_pinned: bool, weak: float) -> Vector:
    """The greatest ratio of a site's false grounding to its *bottleneck*: the weakest link of its best way to ground.

    Sweeps raise lower bounds on the bottlenecks, until they reach every site that is falsely grounded, and the ratio is
    modest or steady. In a cluster that only `weak` links join to the ground, or none, the most grounded site stands in.
    """
    starts, columns, w, bottlenecks, false = pattern.starts, pattern.columns, room.w, room.t, room.u
    first, stop = pattern.eliminated, starts.size - 1
    gain = reached = as_row(math.inf, w)
    stand_in = as_row(math.inf if is_pinned else 0.0, w)  # its false grounding
    for v in range(first, first if is_pinned else stop):
        stand_in = max(stand_in, row(false, v))
        put(bottlenecks, v, 0)
    searching = as_row(1, w)
    for _ in range(MOST_SWEEPS):
        for v in range(first, stop):
            pivot, own = row(room.pivots, v), row(bottlenecks, v)
            own = where(own > weak, own, where(row(false, v) < stand_in, own, math.inf))
            put(bottlenecks, v, own)
            for k in range(starts[v], starts[v + 1]):
                put(bottlenecks, columns[k], max(row(bottlenecks, columns[k]), min(own, row(w, k) * pivot)))
        ratio = count = unreached = as_row(0, w)
        for v in range(stop - 1, first - 1, -1):
            pivot, own = row(room.pivots, v), row(bottlenecks, v)
            for k in range(starts[v], starts[v + 1]):
                own = max(own, min(row(bottlenecks, columns[k]), row(w, k) * pivot))
            put(bottlenecks, v, own)
            ratio = max(ratio, where(own > weak, row(false, v) / own, 0))
            count += where(own > weak, as_row(1, w), 0)
            unreached = max(unreached, where(own > weak, 0, row(false, v)))
        found = max(CLUSTER * ratio, 1)
        goes_on = where(found > MODEST_GAIN, where(found < gain / 2, searching, 0), 0)
        gain = where(searching > 0, found, gain)
        searching = where(unreached > weak, searching, goes_on)
        stand_in = where(abs(count - reached) > 0, math.inf, unreached)
        reached = count
        if not some(searching > 0):
            break
    return where(searching > 0, math.inf, gain)


@register_jitable
def _iterate(
    pattern: Pattern,
    room: Room,
    job: Job,
    state: Array,
    running: Vector,
    product: Vector,
    energy: Vector,
    floor: Vector,
    rounding: Vector,
) -> None:
    """CG for x on the core, from z = D⁻¹ L⁻¹ r and its `product` r·M⁻¹r."""
    starts, columns, w = pattern.starts, pattern.columns, room.w
    z, x, p, t, u, history = room.r, room.x, room.p, room.t, room.u, room.history
    first, stop = pattern.eliminated, starts.size - 1
    for v in range(first, stop):
        put(x, v, 0)
        put(p, v, 0)
    beta, gain = as_row(0, w), as_row(row(state, GAIN), w)

    for step in range(PATIENCE):
        running = where(product > max(job.tolerance * max(abs(energy), floor) / gain, rounding), running, 0)
        running = where(energy > job.least, where(row(state, STEPS) < PATIENCE, running, 0), 0)
        if not some(running > 0):
            break
        curvature = as_row(0, w)
        for v in range(stop - 1, first - 1, -1):  # t = L⁻ᵀ p, and u = A t − L D t
            along = direction = row(z, v) + beta * row(p, v)
            put(p, v, direction)
            for k in range(np.int64(starts[v + 1]) - 1, np.int64(starts[v]) - 1, -1):  # the nearest comes last
                along += row(w, k) * row(t, columns[np.uint64(k)])
            put(t, v, along)
            pushed = row(room.pivots, v) * direction
            put(u, v, pushed + row(room.excess, v) * along)
            curvature += along * (pushed + row(u, v))
        alpha = where(running > 0, product / curvature, 0)
        following = as_row(0, w)
        for v in range(first, stop):  # z loses α D⁻¹ L⁻¹ A t
            source, pivot, along = row(u, v), row(room.pivots, v), row(t, v)
            for k in range(starts[v], starts[v + 1]):
                add(u, columns[k], row(w, k) * source)
            add(x, v, alpha * along)
            residual = row(z, v) - alpha * (along + source / pivot)
            put(z, v, residual)
            following += pivot * residual * residual
        energy -= alpha * product
        put(history, 2 * step, alpha * product)
        put(history, 2 * step + 1, 1 / product)
        removed = as_row(0, w)
        for earlier in range(step, -1, -1):
            removed += row(history, 2 * earlier)
            gain = max(removed * row(history, 2 * earlier + 1), gain)
        beta = where(running > 0, following / product, 0)
        product = following
        add(state, STEPS, running)
    put(state, GAIN, gain)
