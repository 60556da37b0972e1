"""The preconditioner of a circuit: multigrid for as long as coarsening pays, and then approximate elimination.

So an image gets many levels, and a network or a rough grid none. A coarse node is a piece of a 2x2x2 block that strong
links hold together. Pores that only lie side by side stay apart, so the coarse levels keep the shape of the pore space.
With P the matrix that copies a piece's value to its nodes, the coarse matrix is Pᵀ A P, which is again a circuit's.

Each coarse level is solved by two steps of conjugate gradients, which makes up for so crude a P. That is the K-cycle.
It is not linear, so the conjugate gradients around it are flexible. They then need no symmetric cycle either: both
sweeps follow the coarse correction, which spares a residual. For a velocity, which walls hold back everywhere,
the coarse weights are also weakened (Braess).

Braess, Towards algebraic multigrid for elliptic problems of second order, Computing 55 (1995).
Notay, Flexible conjugate gradients, SIAM J. Sci. Comput. 22 (2000).
Notay and Vassilevski, Recursive Krylov-based multigrid cycles, Numer. Linear Algebra Appl. 15 (2008).
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import inlined, kernel
from hpchomog.solvers.graph.circuit import MOST_PARTS, SLOTS, Laplacian, Links, count_nodes, packs_of, weight_of
from hpchomog.solvers.graph.elimination import Graph
from hpchomog.solvers.graph.rows import HELD
from hpchomog.solvers.graph.union_find import find_root, join_roots
from hpchomog.solvers.monitor import advance, turn, two_dots

FEW_NODES = 3000  # so few are eliminated sooner than Python can run a cycle
LEAST_REDUCTION = 2.5  # of the nodes; with less, the two visits to each level would cost ever more
SOLVED = 1e-10  # a step that leaves this share of r·z has left only rounding, which the next would blow up
WEAKEST = 1e-30  # the elimination keeps its weights in single precision
FIRMEST = 1e20  # the ground that holds a component at zero there

PLACE_BITS = 21  # a node's place holds its three coordinates, in so many bits each
STRONG = 0.1  # of the strongest link at either end
LEAST_PART = 10_000  # nodes


class Preconditioner(Protocol):
    def apply(self, r: Array, z: Array) -> None:
        """Stores about A⁻¹ r in z."""


class Scheme(NamedTuple):
    """How the coarse levels are made and visited."""

    links: float = 1.0  # a factor on the weights of each
    ground: float = 1.0
    single_visits: int = 0  # so many of the first get one cycle, in place of two steps
    least_reduction: float = LEAST_REDUCTION  # of the nodes; a level that falls short of it is eliminated


FOR_CIRCUITS = Scheme()


class Grouping(NamedTuple):
    groups: Array  # of each node, with room for the ghosts
    places: Array  # of each group
    parts: Array  # for `Laplacian`
    level: int  # of the nodes; the finest is 0


def preconditioner_of(laplacian: Laplacian, places: Array | None) -> Preconditioner:
    """Nodes without `places` cannot be coarsened. Collective."""
    return WholeFactor(laplacian) if places is None else multigrid(laplacian, aggregate(laplacian, places))


def multigrid(laplacian: Laplacian, grouping: Grouping, scheme: Scheme = FOR_CIRCUITS) -> Preconditioner:
    """Collective."""
    groups, places, laplacian.parts, level = grouping
    nodes, coarse_nodes = map(laplacian.halo.slab.sum, (laplacian.halo.nodes, places.size))
    if nodes <= FEW_NODES or coarse_nodes * scheme.least_reduction > nodes:
        return WholeFactor(laplacian)
    coarse = coarsened(laplacian, groups, places.size, scheme)
    below = multigrid(coarse, aggregate(coarse, places, level + 1), scheme)
    is_worth_two = level >= scheme.single_visits and coarse_nodes * LEAST_REDUCTION <= nodes
    return Cycle(laplacian, groups, coarse, TwoSteps(coarse, below) if is_worth_two else below)


class Cycle:
    """One level: a correction from the coarse level, a Gauss-Seidel sweep, and a sweep back. Collective."""

    def __init__(self, laplacian: Laplacian, groups: Array, coarse: Laplacian, below: Preconditioner) -> None:
        self._laplacian = laplacian
        self._groups = groups
        self._below = below
        self._r = coarse.vector()
        self._x = coarse.vector()

    def apply(self, r: Array, z: Array) -> None:
        self._laplacian.restrict(r, self._groups, self._r)
        self._below.apply(self._r, self._x)
        self._laplacian.prolong(self._x, self._groups, z)
        self._laplacian.relax(r, z, backward=False)
        self._laplacian.relax(r, z, backward=True)


class TwoSteps:
    """Of conjugate gradients, which overwrite r. Collective."""

    def __init__(self, laplacian: Laplacian, preconditioner: Preconditioner) -> None:
        self._iteration = FlexibleCG(laplacian, preconditioner)

    def apply(self, r: Array, z: Array) -> None:
        z.fill(0)
        self._iteration.restart()
        first = self._iteration.search(r)
        self._iteration.step(z, r)
        if self._iteration.search(r) > SOLVED * first:
            self._iteration.step(z, r)


class WholeFactor:
    """Approximate Cholesky, for which every rank holds the factor of the whole matrix. Each component is a site."""

    def __init__(self, laplacian: Laplacian) -> None:
        self._halo = halo = laplacian.halo
        self._own = halo.own_numbers()
        self._is_free = laplacian.ground != HELD
        ends, weights = laplacian.listed_links()
        rising = ends[:, 0] < ends[:, 1]
        ends, weights, ground = map(self._joined, (ends[rising], weights[rising], laplacian.ground))
        components = ground.size // len(ground)
        used = np.flatnonzero((ground != HELD).reshape(-1, components).any(axis=0)).tolist()
        ground = np.where(ground == HELD, FIRMEST, ground).ravel()
        links = 2 * len(used) * weights.size
        self._graph = Graph(ground.size, links, entries=links)
        self._graph.sites["drained"] = ground > 0
        self._graph.sites["leak"] = np.where(ground > 0, np.maximum(ground, WEAKEST), 0)
        for component in used:
            self._graph.connect(components * ends + component, np.maximum(weights, WEAKEST).astype(np.float32))
        self._graph.eliminate(np.arange(ground.size, dtype=np.uint32))

    def apply(self, r: Array, z: Array) -> None:
        whole = self._joined(r[: self._halo.nodes]).astype(float, copy=False)
        self._graph.substitute(whole.ravel())
        np.multiply(whole[self._own.start : self._own.stop], self._is_free, out=z[: self._halo.nodes])

    def _joined(self, part: Array) -> Array:
        return np.concatenate(self._halo.slab.gather(part))


class FlexibleCG:
    """Each direction is made conjugate to the last. After `restart`, call `search` and `step` in turn. Collective."""

    def __init__(self, laplacian: Laplacian, preconditioner: Preconditioner) -> None:
        self._laplacian = laplacian
        self._preconditioner = preconditioner
        self._z = laplacian.vector()
        self._p = laplacian.vector()
        self._ap = laplacian.vector()
        self._product = 0.0
        self.curvature = 0.0  # p · A p

    def restart(self) -> None:
        self.curvature = 0.0

    def search(self, r: Array) -> float:
        """Find the next direction p. Returns r · z."""
        halo = self._laplacian.halo
        self._preconditioner.apply(r, self._z)
        own = self._z[: halo.nodes].ravel()
        self._product, overlap = map(halo.slab.sum, two_dots(own, r.ravel(), self._ap.ravel()))
        turn(self._p.ravel(), self._z.ravel(), -overlap / self.curvature if self.curvature > 0 else 0.0)
        return self._product

    def step(self, x: Array, r: Array) -> None:
        """Go along p to the least energy."""
        self.curvature = self._laplacian.multiply(self._p, self._ap)
        if self.curvature > 0:
            own = self._p[: self._laplacian.halo.nodes]
            advance(x.ravel(), r.ravel(), own.ravel(), self._ap.ravel(), self._product / self.curvature)


# --- Coarsening


def _parts(places: Array, level: int) -> Array:
    """Where the parts begin and end that threads share. They hold whole layers of blocks, and so whole groups.

    Links join a part to its two neighbours only. The number of parts is even, or 1, since the last may join the first.
    """
    wanted = min(places.size // LEAST_PART, MOST_PARTS)
    shift = 2 * PLACE_BITS + level + 1
    layers = places[np.arange(1, wanted) * places.size // max(wanted, 1)] >> shift << shift
    cuts = np.setdiff1d(places.searchsorted(layers), [0])
    return np.r_[0, cuts[1 - cuts.size % 2 :], places.size]


def aggregate(laplacian: Laplacian, places: Array, level: int = 0) -> Grouping:
    within_block = (2 << level) - 1
    of_block = ~sum(within_block << axis * PLACE_BITS for axis in range(3))
    groups = np.empty(laplacian.halo.size, np.uint32)
    firsts = _aggregate(*laplacian.links, places, of_block, groups)
    return Grouping(groups, places[firsts], _parts(places, level), level)


def coarsened(laplacian: Laplacian, groups: Array, count: int, scheme: Scheme) -> Laplacian:
    """Links between two groups add up, and the ground is what a potential of 1 drives out of a group. Collective."""
    halo = laplacian.halo.coarsened(groups, count)
    starts, heads, weights = _merge(*laplacian.links, groups, halo.nodes, halo.size)
    ground = np.full((halo.nodes, *laplacian.ground.shape[1:]), scheme.ground, weights.dtype)
    potential, leaving = laplacian.vector(), laplacian.vector()
    laplacian.prolong(ground, groups, potential)
    laplacian.multiply(potential, leaving)
    laplacian.restrict(leaving, groups, ground)
    links = Links(starts, heads.copy(), weights * weights.dtype.type(scheme.links))
    return Laplacian(links, ground, halo)


@kernel
def _aggregate(starts: Array, heads: Array, weights: Array, places: Array, of_block: int, groups: Array) -> Array:
    """Union-find, in which a group's root is its first node. Returns the roots."""
    nodes = places.size
    least = np.empty(nodes if weights.size else 0, weights.dtype)  # of a strong link
    for i in range(nodes):
        groups[i] = i
        if weights.size:
            least[i] = 0
            for pack in packs_of(starts, i):
                for slot in range(SLOTS):
                    least[i] = max(least[i], STRONG * weight_of(heads, weights, i, pack, slot))
        for pack in packs_of(starts, i):
            for slot in range(SLOTS):
                j = heads[pack, slot]
                if j >= i or (places[i] ^ places[j]) & of_block:
                    continue
                if not weights.size or weight_of(heads, weights, i, pack, slot) >= max(least[i], least[j]):
                    one = find_root(groups, np.uint32(i))
                    other = find_root(groups, j)
                    join_roots(groups, one, other)
    roots = np.empty(nodes, np.uint32)
    count = 0
    for i in range(nodes):
        is_root = groups[i] == i
        roots[count] = i
        groups[i] = count if is_root else groups[groups[i]]
        count += is_root
    return roots[:count]


@inlined
def _members(groups: Array, nodes: int, count: int) -> tuple[Array, Array]:
    """A counting sort. Those of group g are members[bounds[g] : bounds[g + 1]]."""
    bounds = np.zeros(count + 2, np.uint32)
    for i in range(nodes):
        bounds[groups[i] + 2] += 1
    for g in range(count):
        bounds[g + 2] += bounds[g + 1]
    members = np.empty(nodes, np.uint32)
    for i in range(nodes):
        members[bounds[groups[i] + 1]] = i
        bounds[groups[i] + 1] += 1
    return members, bounds


@kernel
def _merge(
    starts: Array, heads: Array, weights: Array, groups: Array, count: int, size: int
) -> tuple[Array, Array, Array]:
    members, bounds = _members(groups, count_nodes(starts, heads), count)
    new_starts = np.zeros(count + 1, np.uint32)
    new_heads = np.empty(heads.size + 1, np.uint32)  # only the first pages of these two get used
    new_weights = np.empty(heads.size + 1, weights.dtype)
    totals = np.zeros(size + SLOTS, weights.dtype)  # of the links from this group to each other one
    totals[size:] = 1  # links within the group go here, by slot, so that no sum waits for the one before
    used = 0
    for g in range(count):
        first = used
        for member in range(bounds[g], bounds[g + 1]):
            i = members[member]
            for pack in packs_of(starts, i):
                for slot in range(SLOTS):
                    other = groups[heads[pack, slot]]
                    other = np.uint32(size + slot) if other == g else other
                    new_heads[np.uint64(used)] = other
                    used += totals[other] == 0
                    totals[other] += weight_of(heads, weights, i, pack, slot)
        while used % SLOTS:
            new_heads[used] = g
            used += 1
        for link in range(first, used):
            new_weights[link] = totals[new_heads[link]]
            totals[new_heads[link]] = 0
        new_starts[g + 1] = used // SLOTS
    return new_starts, new_heads[:used].reshape(-1, SLOTS), new_weights[:used].reshape(-1, SLOTS)
