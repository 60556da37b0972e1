"""Tiny lattices: sparse elimination, with one realization in each vector lane.

All realizations share one elimination order. Pivots are sums of positive terms, as in `cholesky.py`.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.lattice import Lattice
from hpchomog.solvers.compiler import kernel
from hpchomog.solvers.lanes import LANES, add_product

LEAK = 1e-18  # of each site's conductance, to ground; no pivot vanishes even where no path leads out


class Direct:
    def __init__(self, lattice: Lattice) -> None:
        n = lattice.sites
        sites = np.arange(n).reshape(lattice.shape)
        ends = np.array([[sites, np.roll(sites, -1, axis)] for axis in range(lattice.dim)])
        ends = ends.swapaxes(0, 1).reshape(2, -1)
        free = np.arange(n) >= (n // lattice.shape[0] if lattice.pinned else 1)
        joined = np.zeros((n, n), bool)
        joined[ends[0], ends[1]] = joined[ends[1], ends[0]] = free[ends].all(axis=0)
        np.fill_diagonal(joined, False)

        order, neighbours = [], []
        degree = np.where(free, joined.sum(axis=1), 2 * n)
        for _ in range(free.sum()):  # minimum degree
            order.append(v := int(degree.argmin()))
            neighbours.append(near := np.flatnonzero(joined[v]))
            joined[np.ix_(near, near)] = True
            joined[near, near] = joined[near, v] = False
            degree[near], degree[v] = joined[near].sum(axis=1), 2 * n

        # Sites are renumbered in elimination order, with every pinned one as `ground`, the last.
        ground = len(order)
        number = np.full(n, ground)
        number[order] = range(ground)
        columns = [np.append(np.sort(number[near]), ground) for near in neighbours]
        self.starts = np.cumsum([0, *map(len, columns)]).astype(np.uint32)
        self.columns = np.concatenate([*columns, []]).astype(np.uint32)
        rows = np.repeat(np.arange(ground), np.diff(self.starts))
        self.slots = np.full((ground + 1, ground + 1), rows.size, np.uint32)  # loops go to a spare slot
        self.slots[rows, self.columns] = self.slots[self.columns, rows] = np.arange(rows.size)
        self.ends = number[ends].astype(np.uint32)
        self.sites, self.factor = n, np.empty((0, rows.size + 1, LANES))

    def solve(self, a: Array, e: Array, direction: int) -> None:
        groups = -(-len(a) // LANES)
        if len(self.factor) < groups:
            self.factor = np.empty((groups, *self.factor.shape[1:]))
            self.pivots = np.empty((groups, self.starts.size - 1, LANES))
        _eliminate(a, self.ends, self.starts, self.columns, self.slots, self.factor, self.pivots)
        first, stop = direction * self.sites, (direction + 1) * self.sites
        _substitute(a, first, stop, 1.0, self.ends, self.starts, self.columns, self.factor, self.pivots, e)

    def respond(self, flux: Array, e: Array) -> None:
        _substitute(flux, 0, flux.shape[1], 0.0, self.ends, self.starts, self.columns, self.factor, self.pivots, e)


@kernel
def _eliminate(
    a: Array, ends: Array, starts: Array, columns: Array, slots: Array, factor: Array, pivots: Array
) -> None:
    lanes = factor.shape[2]
    shares = np.empty((1, lanes))
    share = shares[0]
    for group in range((len(a) + lanes - 1) // lanes):
        w, pivot = factor[group], pivots[group]
        w.fill(0)
        for lane in range(min(lanes, len(a) - group * lanes)):
            field = a[group * lanes + lane]
            for k in range(field.size):
                w[slots[ends[0, k], ends[1, k]], lane] += field[k]
                w[slots[ends[0, k], len(pivot)], lane] += LEAK * field[k]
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
