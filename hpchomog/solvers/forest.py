"""Multigrid with a spanning forest as its smoother: the preconditioner for the contrast of real rock.

Point smoothers stall on clusters of strong edges. The maximum spanning forest holds every such cluster, at every scale,
and is solved exactly in linear time. So split A = T − N, where T is the forest plus the diagonal of the other edges.
What is left for the coarse levels behaves like a medium in which no edge exceeds the critical conductance, that at
which loops begin to form. One cycle is

    x = T⁻¹ r,    x += (the coarse correction of N x),    z = T⁻¹ (r + N x).

It runs in single precision, whose rounding enters the energy squared, and so below the leak of `reduced.py`.
"""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers import spanning, stencil
from hpchomog.solvers.elimination import substitute
from hpchomog.solvers.level import BLACK, RED, Level
from hpchomog.solvers.multigrid import Multigrid

CRITICAL_LOOPS = 0.12  # at the critical conductance: for each site, or as a share of all loops if that is less
MOST_EDGES = 1 << 29  # they are numbered in 32 bits, with room for the ghosts
EXPONENT_BIAS = 127  # of single precision
# By dimension: shares of the edges on either side of the percolation threshold, and the greatest ratio between the
# conductances that so many edges exceed. At wider ratios the iterations cost more than approximate Cholesky does.
AROUND_THRESHOLD = {2: (0.4, 0.7), 3: (0.2, 0.45)}
WIDEST_RATIO = {2: 50, 3: 500}
SAMPLED_EDGES = 4000


def suits(a: Array, dim: int) -> bool:
    """Whether the field is moderate around its critical conductance. The extremes are of no account."""
    if a.size > MOST_EDGES:
        return False
    sample = np.sort(a.reshape(-1)[:: a.size // SAMPLED_EDGES | 1])[::-1]
    above, below = (sample[int(share * sample.size)] for share in AROUND_THRESHOLD[dim])
    return bool(above < WIDEST_RATIO[dim] * below)


class Forest:
    """Of the system that is left on the red sites, for a lattice that is not split."""

    def __init__(self, level: Level) -> None:
        self.level = level
        self._others = Level(level.shape, level.pinned, level.slab)  # the edges of N
        self._multigrid = Multigrid(self._others)
        size = 2 * level.half
        sites = np.where(level.free, np.arange(size, dtype=np.uint32).reshape(2, -1), np.uint32(spanning.GROUND))
        for colour in (RED, BLACK):
            stencil.fill(sites[colour], level.ghosts[colour])
        self._sites = sites.reshape(-1)
        self._entries = np.empty(size, spanning.ENTRY)
        self._count = 0
        self._pivots = np.empty(size, np.float32)
        self._x, self._y = np.zeros((2, 2, level.half), np.float32)
        self._minus_r = np.zeros(level.half, np.float32)
        self._minus_one = -level.free.astype(np.float32)

    def update(self, leak: float) -> float:
        """Follow a change in the level's conductances.

        Returns the strength of the weakest wall that parts two clusters with loops, as a share of theirs. The cycle is
        slow on what lies behind such a wall.
        """
        level = self.level
        others = self._others
        np.copyto(others.a, level.a)
        others.drop_entering()
        twigs, critical, gap = self._grow()

        top = np.float32(2.0 ** (critical + 1 - EXPONENT_BIAS) if critical else np.inf)
        self._multigrid.update(np.minimum(level.a, top))
        np.minimum(others.a, top, out=others.a)
        others.complete()

        inverse = others.inverse.reshape(-1)
        self._pivots.fill(0)
        np.divide(1, inverse, out=self._pivots, where=inverse > 0)
        words = twigs.view(np.float32).reshape(twigs.size, -1)
        self._count = spanning.peel(twigs, words, self._pivots, leak, self._entries)
        return 2.0**-gap

    def apply(self, r: Array, z: Array) -> None:
        """Precondition a residual that lives on the red sites."""
        x = self._x  # holds −x, so that the coarse levels get the sign that they expect
        y = self._y
        np.copyto(self._minus_r, r, casting="same_kind")
        x[RED] = np.negative(self._minus_r, out=self._minus_r)
        x[BLACK] = 0
        self._solve_forest(x)
        self._minus_others(x, None, out=y)
        self._multigrid.correct(x, excess=y)
        self._minus_others(x, self._minus_r, out=y)
        self._solve_forest(y)
        np.copyto(z, y[RED])
        stencil.fill(z, self.level.ghosts[RED])

    def _grow(self) -> tuple[Array, int, int]:
        """Takes the forest's edges out of the others."""
        level = self.level
        size = self._sites.size
        bits = self._others.a.view(np.uint32)
        # The entries and the work arrays are free just now.
        edges = self._entries.view(np.uint32)
        cluster = self._x.view(np.uint32).reshape(-1)[:size]
        looped = self._y.view(np.uint8).reshape(-1)[:size]
        twigs = np.zeros(size, spanning.TWIG)
        ends = spanning.sort_edges(bits, edges)
        sites = math.prod(level.shape)
        all_loops = int(ends[1]) - sites  # the open edges, less those of a spanning tree
        most_loops = int(CRITICAL_LOOPS * min(sites, max(all_loops, 0)))
        critical, gap = spanning.grow(bits, edges, ends, level.strides, self._sites, most_loops, cluster, looped, twigs)
        return twigs, critical, gap

    def _solve_forest(self, x: Array) -> None:
        substitute(x.reshape(-1), self._entries[: self._count], self._pivots, True, True)

    def _minus_others(self, x: Array, b_red: Array | None, out: Array) -> None:
        """out = −(b + N x)."""
        for colour in (RED, BLACK):
            stencil.fill(x[colour], self.level.ghosts[colour])
        self._others.inflow(RED, out[RED], x[BLACK], b_red, self._minus_one)
        self._others.inflow(BLACK, out[BLACK], x[RED], None, self._minus_one)
