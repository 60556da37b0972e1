"""Approximate Gaussian elimination on a graph of conductances.

Eliminating a site with links w_k joins each pair of its neighbours by w_k w_l / Σ w. That clique is replaced by a
random tree with the same expectation (Gao, Kyng and Spielman, after Kyng and Sachdeva), so the graph never grows.
Pivots are sums of positive terms, and keep their relative accuracy however many decades the conductances span.

`_eliminate` is long and tight on purpose: a call that passes arrays costs Numba as much as a site's whole elimination.

Kyng and Sachdeva, Approximate Gaussian elimination for Laplacians: fast, sparse, and simple, FOCS (2016).
Gao, Kyng and Spielman, Robust and practical solution of Laplacian equations by approximate elimination,
arXiv:2303.00709 (2023).
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import inlined, kernel, nonallocating
from hpchomog.jit.simd import prefetch
from hpchomog.solvers.layout import BLACK, RED

# Unsigned indices spare Numba's test for negative ones. An edge is the links 2k and 2k + 1, one in the list of each
# end; link 0 ends a list.
LINK = np.dtype([("to", "u4"), ("next", "u4"), ("weight", "f4")])
SITE = np.dtype([("leak", "f4"), ("drained", "u4"), ("head", "u4"), ("degree", "i4"), ("seen", "u4"), ("stamp", "i4")])
NEIGHBOUR = np.dtype([("weight", "f8"), ("site", "u4"), ("pair", "u4")])
ENTRY = np.dtype([("site", "u4"), ("neighbour", "u4"), ("share", "f8")])
# Steps of two evenly spread sequences, which stand in for random numbers.
_GOLDEN = 0.6180339887498949
_PLASTIC = 0.7548776662466927
_FIRST_LINK = 2
CACHED = 600_000  # entries of a factor; those of a larger one are asked for early
AHEAD = 256  # entries


class Checkerboard(NamedTuple):
    """The lattice from which a graph of red sites grows as the black ones go. The arrays are a `Level`'s."""

    a: Array
    inverse: Array
    strides: Array
    home: Array  # the red site that each ghost stands for
    leak: float  # the share of its conductance by which each red site is tied to ground


# For a graph that comes from no lattice. Its arrays are never read, and have the types of a `Level`'s.
NO_BOARD = Checkerboard(
    np.zeros((1, 2, 1), np.float32), np.ones((2, 1), np.float32), np.zeros(1, int), np.zeros(1, np.uint32), leak=0.0
)


class Factor(NamedTuple):
    """L D Lᵀ, as `substitute` takes it."""

    entries: Array
    pivots: Array


NO_FACTOR = Factor(np.empty(0, ENTRY), np.empty(0))


class Graph:
    """Sites and links that are being eliminated, and the factor L D Lᵀ that they leave."""

    def __init__(self, sites: int, links: int, entries: int) -> None:
        """There is room for so many links. That for the entries of L grows as needed."""
        self.sites = np.zeros(sites, SITE)
        self.pivots = np.zeros(sites)  # 1/D
        self._links = np.empty(_FIRST_LINK + links, LINK)
        self._entries = np.empty(entries, ENTRY)
        self._near = np.empty(2 * sites, NEIGHBOUR)  # only the first pages of these two get used
        self._beyond = np.empty(sites)
        self._tally = np.array([0, _FIRST_LINK, 0])  # entries, links and rounds so far

    def clear(self) -> None:
        self.sites.view(np.uint8).fill(0)
        self.pivots.fill(0)
        self._tally[:] = 0, _FIRST_LINK, 0

    def connect(self, ends: Array, weights: Array) -> None:
        """Add edges. `ends` has a row of two sites for each."""
        self._tally[1] = _connect(self.sites, self._links, self._tally[1], ends, weights)

    def remaining(self) -> tuple[Array, Array]:
        """The ends and weights of the edges between sites that have not been eliminated. Parallel ones are merged."""
        pairs = self._links[_FIRST_LINK : self._tally[1]].reshape(-1, 2)
        pairs = pairs[(pairs["weight"] > 0).all(axis=1)]
        both_ends = np.sort(pairs["to"], axis=1).view(np.uint64).ravel()
        distinct, which = np.unique(both_ends, return_inverse=True)
        weights = np.bincount(which, pairs["weight"][:, 0], distinct.size)
        return distinct.view(np.uint32).reshape(-1, 2), weights.astype(np.float32)

    def round(self, waiting: Array, board: Checkerboard, black: bool = False) -> Array:
        """Eliminate all of `waiting` if they are black, or else some of them. Returns the others."""
        most = self._tally[0] + self._links.size // 2  # a round writes at most one entry for each edge
        if most > self._entries.size:
            self._entries = np.concatenate([self._entries, np.empty(self._links.size, ENTRY)])
        graph = self.sites, self._links, self._near, self._beyond, self._entries, self.pivots, self._tally
        return waiting[: _eliminate(waiting, black, *board, *graph)]

    def eliminate(self, waiting: Array, board: Checkerboard = NO_BOARD) -> None:
        while waiting.size:
            waiting = self.round(waiting, board)

    @property
    def factor(self) -> Factor:
        return Factor(self._entries[: self._tally[0]], self.pivots)

    def substitute(self, z: Array, forward: bool = True, backward: bool = True) -> None:
        """In place: z ← L⁻¹ z going forward, and z ← L⁻ᵀ D⁻¹ z going backward."""
        substitute(z, *self.factor, forward, backward)


@nonallocating
def substitute(z: Array, entries: Array, pivots: Array, forward: bool, backward: bool) -> None:
    """Solve with L D Lᵀ, in place. `entries` are those of L in the order of elimination, and `pivots` is 1/D."""
    for k in range(entries.size if forward else 0):
        if entries.size > CACHED:
            prefetch(entries, k + AHEAD)
        entry = entries[k]
        z[entry.neighbour] += entry.share * z[entry.site]
    if not backward:
        return
    for m in range(z.size):
        z[m] *= pivots[m]
    for k in range(entries.size):
        if entries.size > CACHED:
            prefetch(entries, entries.size - k - AHEAD)
        entry = entries[np.uint64(entries.size - 1 - k)]
        z[entry.site] += entry.share * z[entry.neighbour]


@kernel
def _connect(sites: Array, links: Array, used: int, ends: Array, weights: Array) -> int:
    """Returns the new number of `used` links."""
    for edge in range(weights.size):
        if ends[edge, 0] == ends[edge, 1]:
            continue  # loops carry no flow
        for side in range(2):
            link, owner = links[used], sites[ends[edge, side]]
            link.to, link.next, link.weight = ends[edge, 1 - side], owner.head, weights[edge]
            owner.head = used
            owner.degree += 1
            used += 1
    return used


@kernel
def _eliminate(
    waiting: Array, black: bool, a: Array, inverse: Array, strides: Array, home: Array, leak: float,
    sites: Array, links: Array, near: Array, beyond: Array, entries: Array, pivots: Array, tally: Array,
) -> int:  # fmt: skip
    """One round: all of `waiting` if they are black, or else an independent set of those with few links.

    The others move to the front of `waiting`; returns their number.
    """
    count, used, round_, one = tally[0], tally[1], tally[2] + 1, np.uint32(1)
    limit, kept, dice = 0, 0, round_ * _PLASTIC % 1
    for i in range(0 if black else waiting.size):
        limit += sites[waiting[i]].degree
    limit = (limit + waiting.size - 1) // max(waiting.size, 1)
    for i in range(waiting.size):
        v, n, ground, drained = waiting[i], 0, 0.0, False
        if black:
            for axis in range(strides.size):
                for side in range(2):
                    m = np.uint32(v + (1 + (1 - 2 * side) * strides[axis]) // 2)
                    w, u = a[axis, RED, m] if side else a[axis, BLACK, v], home[m]
                    if inverse[BLACK, v] == 0:  # in the reservoir
                        sites[u].leak += w
                        sites[u].drained |= w > 0
                    elif inverse[RED, u] == 0:
                        ground, drained = ground + w, drained or w > 0
                    elif w > 0:
                        n = _meet(sites, near, n, u, w, np.uint32(0))
        elif sites[v].stamp == round_ or sites[v].degree > limit:
            waiting[np.uint32(kept)] = v
            kept += 1
            continue
        else:
            k, drained = sites[v].head, sites[v].drained > 0
            ground = sites[v].leak + (leak / inverse[RED, v] if leak else 0.0)
            while k:
                w, u = links[k].weight, links[k].to
                if w > 0:
                    sites[u].degree -= 1
                    sites[u].stamp, links[k ^ one].weight = round_, 0
                    n = _meet(sites, near, n, u, w, k)
                k = links[k].next

        ordered, total = near[n:], 0.0  # weakest first; counting ranks costs no mispredicted branches
        for p in range(n):
            rank, weight = 0, near[p].weight
            for q in range(n):
                rank += (near[q].weight < weight) | (near[q].weight == weight) & (q < p)
            ordered[np.uint32(rank)], sites[near[p].site].seen = near[p], 0
        for p in range(n):
            beyond[np.uint32(n - 1 - p)] = total
            total += ordered[np.uint32(n - 1 - p)].weight
        pivot = 1 / (total + ground)
        if not black and (n or drained):  # the last site of a cluster that reaches no reservoir stays at zero
            pivots[v] = pivot
        for p in range(n):
            u, share = ordered[p].site, ordered[p].weight * pivot
            sites[u].leak += share * ground
            sites[u].drained |= drained
            if not black:
                entry = entries[np.uint64(count)]
                entry.site, entry.neighbour, entry.share = v, u, share
                count += 1
            if p == n - 1:
                break
            # Join u to one stronger neighbour, drawn in proportion to its weight, by the links that joined it to v.
            dice += _GOLDEN
            dice -= dice >= 1
            chosen, mark = 0, dice * beyond[p]
            for q in range(n - 1):
                chosen += beyond[q] > mark
            target, k = ordered[np.uint32(max(chosen, p + 1))].site, ordered[p].pair
            if black:
                k = np.uint32(used)
                used += 2
                links[k ^ one].next, sites[u].head = sites[u].head, k ^ one
            links[k].weight = links[k ^ one].weight = share * beyond[p]
            links[k].to, links[k ^ one].to = u, target
            links[k].next, sites[target].head = sites[target].head, k
            sites[u].degree += 1
            sites[target].degree += 1
    tally[0], tally[1], tally[2] = count, used, round_
    return kept


@inlined
def _meet(sites: Array, near: Array, n: int, u: int, weight: float, pair: np.uint32) -> int:
    """Add a link to the first `n` neighbours, merged with any other to the same site. Returns their new number."""
    seen = sites[u].seen
    place = np.uint32(seen - 1 if seen else n)
    near[np.uint32(n)].weight = 0
    near[place].site, near[place].pair, sites[u].seen = u, pair, place + 1
    near[place].weight += weight
    return n + (seen == 0)
