"""Approximate Cholesky factorization: the preconditioner for any contrast, blocked channels included.

Eliminating a site joins all its neighbours to each other. Following Kyng and Sachdeva (2016) and Gao, Kyng and
Spielman (2023), that clique is replaced by a random tree with the same expectation, so the graph never grows.
Pivots are sums of positive terms, and keep their relative accuracy however many decades the conductances span.
"""

import numpy as np
from numpy import ndarray as Array

from .compiler import inlined, kernel
from .level import BLACK, RED, Level

LEAK = 1e-14  # every site is tied to ground by this share of its conductance, so that no pivot vanishes
# Unsigned indices spare Numba's test for negative ones. Link 0 ends a list.
LINK = np.dtype([("to", "u4"), ("next", "u4"), ("weight", "f4")])
SITE = np.dtype([("leak", "f8"), ("head", "u4"), ("degree", "i4"), ("seen", "u4"), ("stamp", "i4")])
NEIGHBOUR = np.dtype([("weight", "f8"), ("site", "u4"), ("pair", "u4")])
ENTRY = np.dtype([("site", "u4"), ("neighbour", "u4"), ("share", "f8")])


class Cholesky:
    """Of the system that is left on the red sites once the black ones are eliminated."""

    def __init__(self, level: Level) -> None:
        self.level = level
        self.home = np.tile(np.arange(level.half, dtype=np.uint32), (2, 1))
        for colour, (ghost, source) in enumerate(level.ghosts):
            self.home[colour, ghost] = source
        self.links = np.empty(2 * (2 * level.dim - 1) * level.half, LINK)
        self.entries = np.empty(4 * level.dim * level.half, ENTRY)
        self.pivots = np.empty(level.half)

    def update(self) -> None:
        """Follow a change in the level's conductances."""
        level = self.level
        while True:
            self.count = _factor(
                level.a, level.inverse, level.strides, self.home, self.links, self.entries, self.pivots
            )
            if self.count >= 0:
                return
            self.entries = np.empty(2 * self.entries.size, ENTRY)

    def apply(self, r: Array, z: Array) -> None:
        np.copyto(z, r)
        _substitute(z, self.entries[: self.count], self.pivots)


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
def _factor(a: Array, inverse: Array, strides: Array, home: Array, links: Array, entries: Array, pivots: Array) -> int:
    """Fill `entries` (the factor) and `pivots` (inverted). Returns the number of entries, or -1 if they do not fit.

    An edge is the pair of links 2k and 2k + 1, one in the list of each end. A new edge reuses an old one's pair.
    """
    size, one = pivots.size, np.uint32(1)
    sites, near, beyond = np.zeros(size, SITE), np.empty(2 * size, NEIGHBOUR), np.empty(size)
    waiting = np.empty(size, np.uint32)
    left = count = 0
    for m in range(size):
        pivots[m] = 0
        if inverse[RED, m] > 0:
            sites[m].leak, waiting[left] = LEAK / inverse[RED, m], m
            left += 1
    start, used, dice = (strides[0] + 1) // 2, 2, 0.5

    for round_ in range(size + 2):
        # Round 0 takes the black sites; each later one an independent set of sites with few links.
        if round_ and not left:
            break
        limit = 0
        for i in range(left if round_ else 0):
            limit += sites[waiting[i]].degree
        limit, kept = (limit + left - 1) // max(left, 1), 0
        for i in range(left if round_ else size - 2 * start):
            n, ground = 0, 0.0
            if round_ == 0:
                v = np.uint32(start + i)
                if home[BLACK, v] != v:
                    continue
                for axis in range(strides.size):
                    for side in range(2):
                        m = np.uint32(v + (1 + (1 - 2 * side) * strides[axis]) // 2)
                        w, u = a[axis, RED, m] if side else a[axis, BLACK, v], home[RED, m]
                        if inverse[BLACK, v] == 0:
                            sites[u].leak += w
                        elif inverse[RED, u] == 0:
                            ground += w
                        elif w > 0:
                            n = _meet(sites, near, n, u, w, np.uint32(0))
            else:
                v = waiting[i]
                if sites[v].stamp == round_ or sites[v].degree > limit:
                    waiting[np.uint32(kept)] = v
                    kept += 1
                    continue
                k, ground = sites[v].head, sites[v].leak
                while k:
                    w, u = links[k].weight, links[k].to
                    if w > 0:
                        sites[u].degree -= 1
                        sites[u].stamp, links[k ^ one].weight = round_, 0
                        n = _meet(sites, near, n, u, w, k)
                    k = links[k].next

            # Weakest first, into the entries after the first n. Counting ranks costs no mispredicted branches.
            ordered = near[n:]
            for p in range(n):
                rank, weight = 0, near[p].weight
                for q in range(n):
                    rank += (near[q].weight < weight) | (near[q].weight == weight) & (q < p)
                ordered[np.uint32(rank)], sites[near[p].site].seen = near[p], 0
            total = 0.0
            for p in range(n):
                beyond[np.uint32(n - 1 - p)] = total
                total += ordered[np.uint32(n - 1 - p)].weight
            pivot = 1 / (total + ground)
            if round_:
                if count + n > entries.size:
                    return -1
                pivots[v] = pivot
            for p in range(n):
                u, share = ordered[p].site, ordered[p].weight * pivot
                sites[u].leak += share * ground
                if round_:
                    entry = entries[np.uint64(count)]
                    entry.site, entry.neighbour, entry.share = v, u, share
                    count += 1
                if p == n - 1:
                    break
                # Join u to one stronger neighbour, drawn in proportion to its weight.
                dice += 0.6180339887498949
                dice -= dice >= 1
                chosen, mark = 0, dice * beyond[p]
                for q in range(n - 1):
                    chosen += beyond[q] > mark
                target, k = ordered[np.uint32(max(chosen, p + 1))].site, ordered[p].pair
                if round_ == 0:
                    k = np.uint32(used)
                    used += 2
                    links[k ^ one].next, sites[u].head = sites[u].head, k ^ one
                links[k].weight = links[k ^ one].weight = share * beyond[p]
                links[k].to, links[k ^ one].to = u, target
                links[k].next, sites[target].head = sites[target].head, k
                sites[u].degree += 1
                sites[target].degree += 1
        if round_:
            left = kept
    return count


@inlined
def _meet(sites: Array, near: Array, n: int, u: int, weight: float, pair: int) -> int:
    """Add a link to the first `n` neighbours, merged with any other to the same site. Returns their new number."""
    seen = sites[u].seen
    place = np.uint32(seen - 1 if seen else n)
    near[np.uint32(n)].weight = 0
    near[place].site, near[place].pair, sites[u].seen = u, pair, place + 1
    near[place].weight += weight
    return n + (seen == 0)
