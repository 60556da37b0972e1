"""Approximate Cholesky factorization: the preconditioner for any contrast, blocked channels included.

Eliminating a site joins all its neighbours to each other. Following Kyng and Sachdeva, that clique is replaced by a
random tree with the same expectation, so the graph never grows. Pivots are sums of positive terms, and keep their
relative accuracy however many decades the conductances span.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers import stencil
from hpchomog.solvers.compiler import inlined, kernel
from hpchomog.solvers.level import BLACK, RED, Level

LEAK = 1e-14  # every site is tied to ground by this share of its conductance, to damp rounding errors
STRIP, ROUNDS = 16384, 4  # sites that are worked on while they are in cache, and for how many rounds
# Unsigned indices spare Numba's test for negative ones. An edge is the links 2k and 2k + 1, one in the list of each
# end; link 0 ends a list.
LINK = np.dtype([("to", "u4"), ("next", "u4"), ("weight", "f4")])
SITE = np.dtype([("leak", "f4"), ("drained", "u4"), ("head", "u4"), ("degree", "i4"), ("seen", "u4"), ("stamp", "i4")])
NEIGHBOUR = np.dtype([("weight", "f8"), ("site", "u4"), ("pair", "u4")])
ENTRY = np.dtype([("site", "u4"), ("neighbour", "u4"), ("share", "f8")])


class Cholesky:
    """Of the system that is left on the red sites once the black ones are eliminated."""

    def __init__(self, level: Level) -> None:
        self.level, size = level, level.half
        self.home = np.arange(size, dtype=np.uint32)  # the red site that a ghost stands for
        stencil.fill(self.home, level.ghosts[RED])
        real = np.zeros(2 * size, bool)
        level.interior(real)[:] = True
        self.blacks = np.flatnonzero(real[BLACK::2]).astype(np.uint32)
        self.sites, self.pivots = np.empty(size, SITE), np.empty(size)
        self.links, self.entries = np.empty((4 * level.dim - 2) * size, LINK), np.empty(5 * level.dim * size, ENTRY)
        self.near, self.beyond = np.empty(2 * size, NEIGHBOUR), np.empty(size)  # only their first pages get used

    def update(self) -> None:
        """Follow a change in the level's conductances."""
        level, reach = self.level, int(self.level.strides[0])
        self.sites.view(np.uint8).fill(0)
        self.pivots.fill(0)
        self.tally = np.array([0, 2, 0])  # entries, links and rounds so far
        reds = np.flatnonzero(level.inverse[RED] > 0).astype(np.uint32)
        # A red site is ready once its black neighbours have gone; at either end some lie across the period.
        done, last = np.searchsorted(reds, np.array([2 * reach, level.half - 2 * reach], np.uint32))
        left, width = [reds[:done]], max(STRIP, 4 * reach)
        for start in range(0, self.blacks.size, width):
            blacks = self.blacks[start : start + width]
            self._round(blacks, True)
            ready = max(done, min(last, np.searchsorted(reds, np.uint32(max(0, int(blacks[-1]) - reach)))))
            waiting, done = reds[done:ready], ready
            for _ in range(ROUNDS if self.blacks.size > 4 * width else 0):
                waiting = self._round(waiting, False)
            left.append(waiting)
        waiting = np.concatenate([*left, reds[done:]])
        while waiting.size:
            waiting = self._round(waiting, False)

    def _round(self, waiting: Array, black: bool) -> Array:
        level = self.level
        if self.tally[0] + self.links.size // 2 > self.entries.size:  # a round writes at most one entry for each edge
            self.entries = np.concatenate([self.entries, np.empty(self.links.size, ENTRY)])
        graph = self.sites, self.links, self.near, self.beyond, self.entries, self.pivots, self.tally
        return waiting[: _eliminate(waiting, black, level.a, level.inverse, level.strides, self.home, *graph)]

    def apply(self, r: Array, z: Array) -> None:
        np.copyto(z, r)
        _substitute(z, self.entries[: self.tally[0]], self.pivots)
        stencil.fill(z, self.level.ghosts[RED])


@kernel
def _substitute(z: Array, entries: Array, pivots: Array) -> None:
    for k in range(entries.size):
        entry = entries[k]
        z[entry.neighbour] += entry.share * z[entry.site]
    for m in range(z.size):
        z[m] *= pivots[m]
    for k in range(entries.size):
        entry = entries[np.uint64(entries.size - 1 - k)]
        z[entry.site] += entry.share * z[entry.neighbour]


@kernel
def _eliminate(
    waiting: Array, black: bool, a: Array, inverse: Array, strides: Array, home: Array,
    sites: Array, links: Array, near: Array, beyond: Array, entries: Array, pivots: Array, tally: Array,
) -> int:  # fmt: skip
    """One round: all of `waiting` if they are black, or else an independent set of those with few links.

    The others move to the front of `waiting`; returns their number.
    """
    count, used, round_, one = tally[0], tally[1], tally[2] + 1, np.uint32(1)
    limit, kept, dice = 0, 0, round_ * 0.7548776662466927 % 1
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
            k, ground, drained = sites[v].head, sites[v].leak + LEAK / inverse[RED, v], sites[v].drained > 0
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
            dice += 0.6180339887498949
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
def _meet(sites: Array, near: Array, n: int, u: int, weight: float, pair: int) -> int:
    """Add a link to the first `n` neighbours, merged with any other to the same site. Returns their new number."""
    seen = sites[u].seen
    place = np.uint32(seen - 1 if seen else n)
    near[np.uint32(n)].weight = 0
    near[place].site, near[place].pair, sites[u].seen = u, pair, place + 1
    near[place].weight += weight
    return n + (seen == 0)
