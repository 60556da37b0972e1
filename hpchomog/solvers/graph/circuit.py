"""A circuit: nodes that conducting links join, and ties that join some of them to fixed potentials.

Its energy, which the solver makes least over the potentials x, is

    Σ_links w (drop + x_i − x_j)² + Σ_ties w (drop + x_i)².

The drops are the `Drive`, and the matrix A of this quadratic form is the `Laplacian`. Currents are summed from
differences of potentials, which keeps them accurate in single precision.

A node's links lie in packs of six slots, so that a voxel has one pack and its loops have no branch. Each link is listed
at both its ends, and a spare slot leads back to its own node.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import inlined, kernel, nonallocating
from hpchomog.jit.crew import Crew, Thread, add_up, meet, share
from hpchomog.jit.simd import flat, prefetch, total
from hpchomog.solvers.graph.rows import COMPONENTS, difference, row, set_row, unless_held
from hpchomog.solvers.slab import ABOVE, BELOW, Slab

Result = TypeVar("Result")

SLOTS = 6
STRIDE = 2  # a sweep takes every other node of a run, and then the rest, so that none waits for the one before
RUN = 64 * STRIDE
AHEAD = 2 * RUN  # packs; asking memory for them so early halves the time of a sweep
MOST_PARTS = 64  # of the nodes, which threads share
THREADED = 150_000  # nodes; on fewer, starting threads takes longer than they save
NO_WEIGHTS = np.empty((0, SLOTS), np.float32)
NO_NODES = NO_STARTS = np.empty(0, np.uint32)


class Circuit(NamedTuple):
    """This rank's part. Every cluster of nodes needs a tie, and no weight may be far above 1."""

    links: Links
    ties: Ties
    halo: Halo

    @property
    def nodes(self) -> int:
        return self.halo.nodes

    def balance(self, drive: Drive, x: Array, surplus: Array) -> float:
        """The energy. Stores the net current into each node in `surplus`. Collective."""
        self.halo.exchange(x)
        energy = _balance(*self.links, drive.slots, x, surplus)
        drops = drive.ties + x[self.ties.nodes]
        currents = self.ties.weights * drops
        np.subtract.at(surplus, self.ties.nodes, currents)
        return self.halo.slab.sum(energy + float(np.sum(currents * drops)))


class Links(NamedTuple):
    starts: Array  # node i has the packs starts[i] to starts[i + 1]; with NO_STARTS, as cells have, the pack i
    heads: Array  # (pack, slot): the node at the other end
    # Likewise. Cells have two shorter forms: (node or ghost, axis) for the links that lead ahead,
    # and NO_WEIGHTS if all are 1.
    weights: Array


class Ties(NamedTuple):
    nodes: Array
    weights: Array


class Drive(NamedTuple):
    slots: Array  # the drop along the link in each slot
    ties: Array


def links_between(ends: Array, weights: Array, nodes: int) -> Links:
    """From a row of two nodes for each link."""
    tails = ends.T.ravel()
    degrees = np.bincount(tails, minlength=nodes)
    packs = -(-degrees // SLOTS)
    starts = np.concatenate([[0], np.cumsum(packs)])
    order = np.argsort(tails, kind="stable")
    spare_before = SLOTS * starts[:-1] - (np.cumsum(degrees) - degrees)
    places = np.arange(tails.size) + np.repeat(spare_before, degrees)
    heads = np.repeat(np.arange(nodes, dtype=np.uint32), SLOTS * packs)
    heads[places] = ends[:, ::-1].T.ravel()[order]
    spread = np.zeros(heads.size)
    spread[places] = np.tile(weights, 2)[order]
    return Links(starts.astype(np.uint32), heads.reshape(-1, SLOTS), spread.reshape(-1, SLOTS))


class Halo(NamedTuple):
    """The ghosts of a split circuit: copies of the nodes of the ranks below and above. Collective.

    A vector holds this rank's nodes, then the ghosts from below, then those from above.
    """

    slab: Slab
    nodes: int
    shared: tuple[Array, Array] = (NO_NODES, NO_NODES)  # our nodes that are ghosts below, and above
    ghosts: tuple[int, int] = (0, 0)

    @property
    def size(self) -> int:
        return self.nodes + sum(self.ghosts)

    def own_numbers(self) -> range:
        """Of our nodes, when those of all ranks are counted in order."""
        first = sum(self.slab.gather(self.nodes)[: self.slab.rank])
        return range(first, first + self.nodes)

    def exchange(self, x: Array) -> None:
        """Bring the ghosts of a vector up to date."""
        if self.slab.size > 1:
            from_below, from_above = self._by_side(x)
            self.slab.receive_into(from_below, x[self.shared[1]], BELOW)
            self.slab.receive_into(from_above, x[self.shared[0]], ABOVE)

    def coarsened(self, groups: Array, count: int) -> Halo:
        """For `count` groups of nodes. `groups` gives that of each node, and gets those of the ghosts."""
        self.exchange(groups)
        ghosts: list[int] = []
        for theirs in self._by_side(groups):
            distinct, numbers = np.unique(theirs, return_inverse=True)
            theirs[:] = count + sum(ghosts) + numbers
            ghosts.append(distinct.size)
        below, above = (np.unique(groups[nodes]) for nodes in self.shared)
        return Halo(self.slab, count, (below, above), (ghosts[0], ghosts[1]))

    def _by_side(self, x: Array) -> list[Array]:
        return np.split(x[self.nodes :], self.ghosts[:1])


class Laplacian:
    """The matrix A of a circuit, or of one of its coarse levels, in the precision of the weights. Collective.

    If `ground` has columns, it is so many matrices with the same links, as for the components of a velocity.
    """

    def __init__(self, links: Links, ground: Array, halo: Halo) -> None:
        """`ground` is the weight of each node's ties."""
        self.links = links
        self.ground = ground
        self.halo = halo
        self.parts = np.array([0, halo.nodes])  # where they begin and end; the preconditioner cuts them
        self.crew = Crew(halo.slab.threads if halo.nodes >= THREADED else 1, MOST_PARTS)
        self._linked = np.empty(halo.nodes, ground.dtype)
        _add_weights(*links, self._linked)

    def vector(self) -> Array:
        return np.zeros((self.halo.size, *self.ground.shape[1:]), self.links.weights.dtype)

    def listed_links(self) -> tuple[Array, Array]:
        """The two ends and the weight of each link that leaves one of our nodes. Nodes are numbered over all ranks."""
        starts, heads, _ = self.links
        first = self.halo.own_numbers().start
        numbers = np.arange(first, first + self.halo.size, dtype=np.uint32)
        self.halo.exchange(numbers)
        tails = np.repeat(numbers[: self.halo.nodes], SLOTS * (np.diff(starts).astype(int) if starts.size else 1))
        heads = numbers[heads.ravel()]
        is_link = tails != heads
        ends = np.column_stack([tails[is_link], heads[is_link]])
        return ends, _weights_by_slot(*self.links).ravel()[is_link]

    def multiply(self, x: Array, out: Array) -> float:
        """Stores A x, and returns x · A x."""
        self.halo.exchange(x)
        return self.halo.slab.sum(self.run(_multiply, x, out))

    def relax(self, r: Array, x: Array, backward: bool) -> None:
        """One Gauss-Seidel sweep, in which the ghosts stay as they are."""
        self.halo.exchange(x)
        self.run(_relax, self._linked, r, x, backward)

    def restrict(self, r: Array, groups: Array, out: Array) -> None:
        """Stores the sum of r over each group of nodes."""
        out.fill(0)
        self.crew.run(_restrict, self.ground, self.parts, r, groups, out)

    def prolong(self, coarse: Array, groups: Array, x: Array) -> None:
        """Gives each node the value of its group."""
        self.crew.run(_prolong, self.ground, coarse, groups, x)

    def run(self, kernel: Callable[..., Result], *arguments: object) -> Result:
        """A kernel that takes the arrays of `Links`, the ground and the parts first, and its thread last."""
        return self.crew.run(kernel, *self.links, self.ground, self.parts, *arguments)[0]


# --- Kernels, which take the three arrays of `Links` first


@inlined
def packs_of(starts: Array, node: int | np.uint32) -> range:
    first, end = (starts[node], starts[node + 1]) if starts.size else (np.uint32(node), np.uint32(node + 1))
    return range(first, end)


@inlined
def count_nodes(starts: Array, heads: Array) -> int:
    return starts.size - 1 if starts.size else len(heads)


@inlined
def weight_of(heads: Array, weights: Array, node: int, pack: int, slot: int) -> np.floating:
    if not weights.size:
        return np.float32(heads[pack, slot] != node)
    if weights.shape[1] == SLOTS:
        return weights[pack, slot]
    head = heads[pack, slot]
    return _weight_of_cell(weights, np.uint32(node), head, slot) * np.float32(head != node)


@inlined
def _weight_of_cell(ahead: Array, node: np.uint32, head: np.uint32, slot: int) -> np.floating:
    return flat(ahead, SLOTS // 2 * (node if slot % 2 else head) + slot // 2)


@kernel
def _balance(starts: Array, heads: Array, weights: Array, drops: Array, x: Array, surplus: Array) -> float:
    energy = 0.0
    for i in range(count_nodes(starts, heads)):
        inflow = 0.0
        for pack in packs_of(starts, i):
            prefetch(heads, SLOTS * (pack + AHEAD))
            for slot in range(SLOTS):
                drop = drops[slot] + difference(x[i], x[heads[pack, slot]])
                current = weight_of(heads, weights, i, pack, slot) * drop
                inflow -= current
                energy += current * drop
        surplus[i] = inflow
    return energy / 2


@inlined
def _prefetch_row(x: Array, node: int | np.uint32) -> None:
    """The processor foresees by itself the need for single numbers."""
    if x.ndim > 1:
        prefetch(x, COMPONENTS * node)


@inlined
def outflow(starts: Array, heads: Array, weights: Array, ground: Array, x: Array, i: np.uint32, ahead: int) -> float:
    """Row i of A x. The pack that lies so far `ahead` is needed soon."""
    own = row(x, i)
    leaving = row(ground, i) * own
    first = SLOTS * i
    if weights.size < 1 <= heads.size:  # NO_WEIGHTS, and not a system without links
        prefetch(heads, first + SLOTS * ahead)
        _prefetch_row(x, flat(heads, first + (ahead > 0)) + ahead)
        for slot in range(SLOTS):
            leaving += difference(own, row(x, flat(heads, first + slot)))
    elif weights.shape[1] == SLOTS:
        for pack in packs_of(starts, i):
            prefetch(heads, SLOTS * (pack + ahead))
            prefetch(weights, SLOTS * (pack + ahead))
            for slot in range(SLOTS):
                link = SLOTS * pack + slot
                leaving += flat(weights, link) * difference(own, row(x, flat(heads, link)))
    else:
        prefetch(heads, first + SLOTS * ahead)
        for slot in range(SLOTS):
            head = flat(heads, first + slot)
            leaving += _weight_of_cell(weights, i, head, slot) * difference(own, row(x, head))
    return leaving


@kernel
def _weights_by_slot(starts: Array, heads: Array, weights: Array) -> Array:
    by_slot = np.empty(heads.shape, weights.dtype)
    for i in range(count_nodes(starts, heads)):
        for pack in packs_of(starts, i):
            for slot in range(SLOTS):
                by_slot[pack, slot] = weight_of(heads, weights, i, pack, slot)
    return by_slot


@nonallocating
def _add_weights(starts: Array, heads: Array, weights: Array, linked: Array) -> None:
    for i in range(linked.size):
        weight = np.finfo(weights.dtype).tiny  # so that a component with nothing to solve divides 0 by this
        for pack in packs_of(starts, i):
            for slot in range(SLOTS):
                weight += weight_of(heads, weights, i, pack, slot) * np.float32(heads[pack, slot] != i)
        linked[i] = weight


@nonallocating
def _multiply(
    starts: Array, heads: Array, weights: Array, ground: Array, parts: Array, x: Array, out: Array, thread: Thread
) -> float:
    for part in range(*share(parts.size - 1, thread)):
        product = 0.0
        for i in range(np.uint32(parts[part]), np.uint32(parts[part + 1])):
            leaving = unless_held(row(ground, i), outflow(starts, heads, weights, ground, x, np.uint32(i), AHEAD))
            set_row(out, i, leaving)
            product += total(leaving * row(x, i))
        thread.sums[part] = product
    return add_up(parts.size - 1, thread)


@nonallocating
def _relax(
    starts: Array, heads: Array, weights: Array, ground: Array, parts: Array,
    linked: Array, r: Array, x: Array, backward: bool, thread: Thread,
) -> None:  # fmt: skip
    """The even parts, which no link joins, and then the odd ones. `backward` reverses the whole order."""
    ahead = -AHEAD if backward else AHEAD
    for parity in (int(backward), 1 - backward):
        for pair in range(*share((parts.size - parity) // 2, thread)):
            begin, end = parts[2 * pair + parity], parts[2 * pair + parity + 1]
            turns = STRIDE * ((end - begin + RUN - 1) // RUN)
            for count in range(turns):
                turn = turns - 1 - count if backward else count
                first = begin + turn // STRIDE * RUN + turn % STRIDE
                steps = min(RUN, end - first + STRIDE - 1) // STRIDE
                start, stride = (first + STRIDE * (steps - 1), -STRIDE) if backward else (first, STRIDE)
                for step in range(steps):
                    i = np.uint32(start + stride * step)
                    _prefetch_row(r, i + ahead)
                    surplus = row(r, i) - outflow(starts, heads, weights, ground, x, i, ahead)
                    set_row(x, i, row(x, i) + unless_held(row(ground, i), surplus / (row(ground, i) + linked[i])))
        meet(thread)


@nonallocating
def _restrict(ground: Array, parts: Array, r: Array, groups: Array, out: Array, thread: Thread) -> None:
    first, last = share(parts.size - 1, thread)
    for node in range(parts[first], parts[last]):
        i = np.uint32(node)
        _prefetch_row(r, i + AHEAD)
        set_row(out, groups[i], row(out, groups[i]) + unless_held(row(ground, i), row(r, i)))


@nonallocating
def _prolong(ground: Array, coarse: Array, groups: Array, x: Array, thread: Thread) -> None:
    for node in range(*share(len(ground), thread)):
        i = np.uint32(node)
        set_row(x, i, unless_held(row(ground, i), row(coarse, groups[i])))
