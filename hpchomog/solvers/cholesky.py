"""Approximate Cholesky factorization: the preconditioner for any contrast, blocked channels included.

Eliminating a site joins all its neighbours to each other. Following Kyng and Sachdeva (2016) and Gao, Kyng and
Spielman (2023), that clique is replaced by a random tree with the same expectation, so the graph never grows.
Pivots are sums of positive terms, and keep their relative accuracy however many decades the conductances span.
"""

import numpy as np
from numpy import ndarray as Array

from .compiler import kernel
from .level import BLACK, RED, Level

LEAK = 1e-14  # every site is tied to ground by this share of its conductance, so that no pivot vanishes
LINK = np.dtype([("to", np.int32), ("next", np.int32), ("weight", np.float32)])
ENTRY = np.dtype([("site", np.uint32), ("neighbour", np.uint32), ("share", np.float64)])


class Cholesky:
    """Of the system that is left on the red sites once the black ones are eliminated."""

    def __init__(self, level: Level) -> None:
        self.level = level
        self.home = np.tile(np.arange(level.half, dtype=np.int32), (2, 1))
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
    size = pivots.size
    head, degree = np.full(size, -1, np.int32), np.zeros(size, np.int32)
    seen, stamp = np.full(size, -1, np.int32), np.zeros(size, np.int32)
    near, pair, weight, beyond = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), np.empty(size)
    leak, waiting = np.zeros(size), np.empty(size, np.int32)
    left = used = count = 0
    for m in range(size):
        pivots[m] = 0
        if inverse[RED, m] > 0:
            leak[m], waiting[left] = LEAK / inverse[RED, m], m
            left += 1
    start, dice = (strides[0] + 1) // 2, 0.5

    for round_ in range(size + 2):
        # Round 0 takes the black sites; each later one an independent set of sites with few links.
        if round_ and not left:
            break
        limit = 0
        for i in range(left if round_ else 0):
            limit += degree[waiting[i]]
        limit, kept = (limit + left - 1) // max(left, 1), 0
        for i in range(left if round_ else size - 2 * start):
            n, ground = 0, 0.0
            if round_ == 0:
                v = start + i
                if home[BLACK, v] != v:
                    continue
                for axis in range(strides.size):
                    for side in range(2):
                        m = v + (1 - strides[axis]) // 2 if side else v + (1 + strides[axis]) // 2
                        w, u = a[axis, RED, m] if side else a[axis, BLACK, v], home[RED, m]
                        if w == 0:
                            continue
                        if inverse[BLACK, v] == 0:
                            leak[u] += w
                        elif inverse[RED, u] == 0:
                            ground += w
                        elif seen[u] >= 0:
                            weight[seen[u]] += w
                        else:
                            seen[u], near[n], weight[n] = n, u, w
                            n += 1
            else:
                v = waiting[i]
                if stamp[v] == round_ or degree[v] > limit:
                    waiting[kept] = v
                    kept += 1
                    continue
                k, ground = head[v], leak[v]
                while k >= 0:
                    w, u = links[k].weight, links[k].to
                    if w > 0:
                        degree[u] -= 1
                        links[k ^ 1].weight = 0
                        if seen[u] >= 0:
                            weight[seen[u]] += w
                        else:
                            seen[u], near[n], weight[n], pair[n], stamp[u] = n, u, w, k, round_
                            n += 1
                    k = links[k].next

            for p in range(n):  # weakest first
                u, w, k, q = near[p], weight[p], pair[p], p
                seen[u] = -1
                while q and weight[q - 1] > w:
                    near[q], weight[q], pair[q] = near[q - 1], weight[q - 1], pair[q - 1]
                    q -= 1
                near[q], weight[q], pair[q] = u, w, k
            total = 0.0
            for p in range(n - 1, -1, -1):
                beyond[p] = total
                total += weight[p]
            pivot = 1 / (total + ground)
            if round_:
                if count + n > entries.size:
                    return -1
                pivots[v] = pivot
            for p in range(n):
                u, share = near[p], weight[p] * pivot
                leak[u] += share * ground
                if round_:
                    entries[count].site, entries[count].neighbour, entries[count].share = v, u, share
                    count += 1
                if p == n - 1:
                    break
                # Join u to one stronger neighbour, drawn in proportion to its weight.
                dice += 0.6180339887498949
                dice -= dice >= 1
                q, mark = p + 1, dice * beyond[p]
                for r in range(p + 1, n - 1):
                    q += beyond[r] > mark
                target, w = near[q], share * beyond[p]
                if round_:
                    k = pair[p]
                else:
                    k = used
                    used += 2
                    links[k + 1].next, head[u] = head[u], k + 1
                links[k ^ 1].to, links[k ^ 1].weight = target, w
                links[k].to, links[k].weight, links[k].next, head[target] = u, w, head[target], k
                degree[u] += 1
                degree[target] += 1
        if round_:
            left = kept
    return count
