"""Exact sparse elimination of a batch of tiny fields, with one field in each vector lane.

All fields share one elimination order. Pivots are sums of positive terms, so that of the last site of an isolated
cluster is exactly zero; that site stays at zero. The kernels are tight, so that their loops over lanes vectorize.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.lattice import Lattice
from hpchomog.solvers.compiler import kernel
from hpchomog.solvers.lanes import LANES, add_product


class Pattern:
    """Where the factors of a lattice have entries. Sites are numbered in elimination order, and ground comes last."""

    def __init__(self, lattice: Lattice) -> None:
        self.sites = lattice.sites
        sites = np.arange(lattice.sites).reshape(lattice.shape)
        tails = np.tile(sites.ravel(), lattice.dim)
        heads = np.concatenate([np.roll(sites, -1, axis).ravel() for axis in range(lattice.dim)])
        grounded = sites[0].size if lattice.pinned else 1  # one site fixes the free constant of a periodic φ
        order, neighbours = _minimum_degree(tails, heads, free=sites.ravel() >= grounded)

        ground = len(order)
        number = np.full(lattice.sites, ground)
        number[order] = range(ground)
        self.ends = number[np.array([tails, heads])].astype(np.uint32)

        # Compressed rows: row v holds the later neighbours of v, and then ground.
        columns = [np.append(np.sort(number[near]), ground) for near in neighbours]
        self.starts = np.cumsum([0, *map(len, columns)]).astype(np.uint32)
        self.columns = np.concatenate([*columns, []]).astype(np.uint32)

        # The entry that joins two sites. Loops go to a spare one, past the end.
        rows = np.repeat(np.arange(ground), np.diff(self.starts))
        self.slots = np.full((ground + 1, ground + 1), rows.size, np.uint32)
        self.slots[rows, self.columns] = np.arange(rows.size)
        self.slots[self.columns, rows] = np.arange(rows.size)


def _minimum_degree(tails: Array, heads: Array, free: Array) -> tuple[list[int], list[Array]]:
    """The free sites, always taking the one with fewest neighbours, and the neighbours that each has when it goes."""
    joined = np.zeros((free.size, free.size), bool)
    joined[tails, heads] = free[tails] & free[heads]
    joined = joined | joined.T
    np.fill_diagonal(joined, False)
    never = free.size  # more than any degree
    degree = np.where(free, joined.sum(axis=1), never)
    order = []
    neighbours = []
    for _ in range(free.sum()):
        site = int(degree.argmin())
        near = np.flatnonzero(joined[site])
        order.append(site)
        neighbours.append(near)
        joined[np.ix_(near, near)] = True
        joined[near, near] = False
        joined[near, site] = False
        degree[near] = joined[near].sum(axis=1)
        degree[site] = never
    return order, neighbours


class Factors:
    """L D Lᵀ of −∇*[a ∇·] for each of the last fields, which have the shape (realizations, edges)."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self._allocate(0)

    def _allocate(self, groups: int) -> None:
        self._shares = np.empty((groups, self.pattern.columns.size + 1, LANES))
        self._pivots = np.empty((groups, self.pattern.starts.size - 1, LANES))

    def eliminate(self, a: Array) -> Array:
        """Returns three rows: each field's least conductance, its greatest, and the sum of 1/D."""
        pattern = self.pattern
        groups = -(-len(a) // LANES)
        if len(self._shares) < groups:
            self._allocate(groups)
        scales = np.empty((3, len(a)))
        _eliminate(a, pattern.ends, pattern.starts, pattern.columns, pattern.slots, self._shares, self._pivots, scales)
        return scales

    def solve(self, a: Array, direction: int, e: Array) -> None:
        """Stores e = e_direction + ∇φ, where ∇*[a e] = 0."""
        first = direction * self.pattern.sites
        self._substitute(a, first, first + self.pattern.sites, 1.0, e)

    def respond(self, flux: Array, e: Array) -> None:
        """Stores ∇ψ in `e`, where ∇*[a ∇ψ] = −∇*flux."""
        self._substitute(flux, 0, flux.shape[1], 0.0, e)

    def _substitute(self, flux: Array, first: int, stop: int, drive: float, e: Array) -> None:
        pattern = self.pattern
        _substitute(
            flux, first, stop, drive, pattern.ends, pattern.starts, pattern.columns, self._shares, self._pivots, e
        )


@kernel
def _eliminate(
    a: Array, ends: Array, starts: Array, columns: Array, slots: Array, factor: Array, pivots: Array, scales: Array
) -> None:
    lanes = factor.shape[2]
    shares = np.empty((1, lanes))
    share = shares[0]
    for group in range((len(a) + lanes - 1) // lanes):
        w, pivot = factor[group], pivots[group]
        w.fill(0)
        for lane in range(min(lanes, len(a) - group * lanes)):
            field = a[group * lanes + lane]
            least = top = field[0]
            for k in range(field.size):
                w[slots[ends[0, k], ends[1, k]], lane] += field[k]
                least, top = min(least, field[k]), max(top, field[k])
            scales[0, group * lanes + lane], scales[1, group * lanes + lane] = least, top
        for v in range(len(pivot)):
            first, stop = np.int64(starts[v]), np.int64(starts[v + 1])
            share.fill(0)
            for p in range(first, stop):
                for lane in range(lanes):
                    share[lane] += w[p, lane]
            for lane in range(lanes):
                pivot[v, lane] = 1 / share[lane] if share[lane] > 0 else 0
            for p in range(first, stop):
                for lane in range(LANES):
                    share[lane] = w[p, lane] * pivot[v, lane]
                for q in range(p + 1, stop):
                    add_product(w, slots[columns[p], columns[q]], shares, 0, w, q)
                for lane in range(LANES):
                    w[p, lane] = share[lane]
        for lane in range(min(lanes, len(a) - group * lanes)):
            total = 0.0
            for v in range(len(pivot)):
                total += pivot[v, lane]
            scales[2, group * lanes + lane] = total


@kernel
def _substitute(
    flux: Array,
    first: int,
    stop: int,
    drive: float,
    ends: Array,
    starts: Array,
    columns: Array,
    factor: Array,
    pivots: Array,
    e: Array,
) -> None:
    """Only the edges from `first` to `stop` carry a source, and they get the drop `drive` as well."""
    lanes, ground = factor.shape[2], pivots.shape[1]
    x = np.empty((ground + 1, lanes))
    for group in range((len(flux) + lanes - 1) // lanes):
        w, used = factor[group], min(lanes, len(flux) - group * lanes)
        x.fill(0)
        for lane in range(used):
            source = flux[group * lanes + lane]
            for k in range(first, stop):
                if ends[0, k] != ends[1, k]:
                    x[ends[0, k], lane] += source[k]
                    x[ends[1, k], lane] -= source[k]
        for v in range(ground):
            for p in range(starts[v], starts[v + 1]):
                add_product(x, columns[p], w, p, x, v)
        x[ground].fill(0)
        for v in range(ground - 1, -1, -1):
            for lane in range(lanes):
                x[v, lane] *= pivots[group, v, lane]
            for p in range(starts[v], starts[v + 1]):
                add_product(x, v, w, p, x, columns[p])
        for lane in range(used):
            drop = e[group * lanes + lane]
            for k in range(drop.size):
                drop[k] = (x[ends[1, k], lane] - x[ends[0, k], lane]) + (drive if first <= k < stop else 0.0)
