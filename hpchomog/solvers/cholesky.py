"""Approximate Cholesky factorization: the preconditioner for any contrast, closed channels included."""

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers import stencil
from hpchomog.solvers.elimination import Checkerboard, Graph
from hpchomog.solvers.level import BLACK, RED, Level

STRIP = 16384  # sites that are worked on while they are in cache
ROUNDS = 4  # of elimination within a strip; they take most of its sites
FEW_STRIPS = 4  # a lattice of no more strips stays in cache as a whole


class Cholesky:
    """Of the system that is left on the red sites once the black ones are eliminated."""

    def __init__(self, level: Level) -> None:
        self.level = level
        size = level.half
        self._home = np.arange(size, dtype=np.uint32)
        stencil.fill(self._home, level.ghosts[RED])
        real = np.zeros(2 * size, bool)
        level.interior(real)[:] = True
        self._blacks = np.flatnonzero(real[BLACK::2]).astype(np.uint32)
        tree_edges = 2 * level.dim - 1  # that each black site leaves among its neighbours
        self._graph = Graph(size, links=2 * tree_edges * size, entries=5 * level.dim * size)

    def update(self, leak: float) -> None:
        """Follow a change in the level's conductances. Each site is tied to ground by the share `leak` of its own."""
        level = self.level
        board = Checkerboard(level.a, level.inverse, level.strides, self._home, leak)
        self._factorize(board, level.inverse[RED] > 0)

    def apply(self, r: Array, z: Array) -> None:
        """Precondition a residual that lives on the red sites."""
        np.copyto(z, r)
        self._graph.substitute(z)
        stencil.fill(z, self.level.ghosts[RED])

    def _factorize(self, board: Checkerboard, chosen: Array) -> None:
        """Eliminate the black sites strip by strip, and the `chosen` red ones behind them."""
        graph = self._graph
        graph.clear()
        reds = np.flatnonzero(chosen).astype(np.uint32)
        reach = int(self.level.strides[0])
        width = max(STRIP, 4 * reach)
        rounds = ROUNDS if self._blacks.size > FEW_STRIPS * width else 0

        # A red site is ready once its black neighbours have gone; at either end some lie across the period.
        done = _count_below(reds, 2 * reach)
        last = _count_below(reds, self.level.half - 2 * reach)
        left = [reds[:done]]
        for start in range(0, self._blacks.size, width):
            blacks = self._blacks[start : start + width]
            graph.round(blacks, board, black=True)
            passed = _count_below(reds, int(blacks[-1]) - reach)
            ready = max(done, min(last, passed))
            waiting = reds[done:ready]
            for _ in range(rounds):
                waiting = graph.round(waiting, board)
            left.append(waiting)
            done = ready
        graph.eliminate(np.concatenate([*left, reds[done:]]), board)


class SplitCholesky(Cholesky):
    """The same on a split lattice. Collective.

    Each rank eliminates the inside of its slab. That leaves a graph on the interface, the red sites of every slab's
    first and last planes, and all ranks factor the whole of it.
    """

    def __init__(self, level: Level) -> None:
        super().__init__(level)
        ghosts, own = np.concatenate(level.remote[RED], axis=1)
        counts = level.slab.gather(own.size)
        self._interface_size = sum(counts)
        self._shared = np.concatenate([own, ghosts])
        self._number = np.zeros(level.half, np.int64)  # of a shared site, on the interface
        self._number[own] = sum(counts[: level.slab.rank]) + np.arange(own.size)
        level.exchange(RED, self._number)

    def update(self, leak: float) -> None:
        level = self.level
        inverse = level.inverse.copy()
        level.exchange(RED, inverse[RED])  # or the ghosts would pass for ground
        inside = inverse[RED] > 0
        inside[self._shared] = False
        board = Checkerboard(level.a, inverse, level.strides, self._home, leak)
        self._factorize(board, inside)
        self._graph.pivots[self._shared] = 1  # their values come from the interface

        self._interface = self._gather_interface()
        sites = np.arange(self._interface_size, dtype=np.uint32)
        unit = np.ones((2, sites.size), np.float32)
        self._interface.eliminate(sites, Checkerboard(level.a, unit, level.strides, self._home, leak=0.0))

    def apply(self, r: Array, z: Array) -> None:
        np.copyto(z, r)
        self._graph.substitute(z, backward=False)
        on_interface = self._total(z[self._shared])
        self._interface.substitute(on_interface)
        z[self._shared] = on_interface[self._number[self._shared]]
        self._graph.substitute(z, forward=False)
        stencil.fill(z, self.level.ghosts[RED])

    def _gather_interface(self) -> Graph:
        slab = self.level.slab
        ends, weights = self._graph.remaining()
        ends = np.concatenate(slab.gather(self._number[ends]))
        weights = np.concatenate(slab.gather(weights))
        interface = Graph(self._interface_size, links=ends.size, entries=ends.size)
        interface.connect(ends, weights)
        for field in ("leak", "drained"):
            interface.sites[field] = self._total(self._graph.sites[field][self._shared])
        return interface

    def _total(self, shared: Array) -> Array:
        """Add up, for each site of the interface, what its owner and its neighbour hold."""
        parts = np.zeros(self._interface_size)
        parts[self._number[self._shared]] = shared
        return self.level.slab.total(parts)


def _count_below(sites: Array, bound: int) -> int:
    return int(sites.searchsorted(np.uint32(max(bound, 0))))
