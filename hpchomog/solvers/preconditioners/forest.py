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

from hpchomog.solvers.graph.elimination import substitute
from hpchomog.solvers.preconditioners import spanning
from hpchomog.solvers.preconditioners.multigrid import Multigrid
from hpchomog.solvers.stencil import sweeps
from hpchomog.solvers.stencil.level import BLACK, RED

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
    """Of the system that is left on the red sites, for a lattice that is not split.

    It keeps only the forest's factor. N is read from the level's own conductances, where the forest's edges are marked.
    """

    def __init__(self, multigrid: Multigrid, spare: Array) -> None:
        """`spare` holds four fields in single precision. `update` overwrites all, and `apply` the first two."""
        self.level = multigrid.level
        self._multigrid = multigrid
        self._spare = spare
        self._entries = np.empty(2 * self.level.half, spanning.ENTRY)
        self._count = 0
        self._pivots = np.empty((2, self.level.half), np.float32)
        self._top = math.inf  # no edge of N or of the coarse levels counts for more

    def update(self, leak: float) -> float:
        """Follow a change in the level's conductances.

        Returns the strength of the weakest wall that parts two clusters with loops, as a share of theirs. The cycle is
        slow on what lies behind such a wall.
        """
        words = self._spare[:3].reshape(-1, 3)
        twigs = words.view(spanning.TWIG).reshape(-1)
        critical, gap = self._grow(twigs, sites=self._spare[3].view(np.uint32))
        self._top = 2.0 ** (critical + 1 - EXPONENT_BIAS) if critical else math.inf
        self._multigrid.update(self._top)

        ones = self._spare[3]
        ones.fill(1)
        grounding = self._pivots  # the diagonal of N's edges, which is N·1
        grounding.fill(0)
        self._add_inflow(grounding, ones, 1)
        grounding *= self.level.free
        self._count = spanning.peel(twigs, words, grounding.reshape(-1), leak, self._entries)
        return 2.0**-gap

    def apply(self, r: Array, z: Array) -> None:
        """Precondition a residual that lives on the red sites."""
        x, y = self._spare[:2]
        _from_red(r, out=x)
        self._solve_forest(x)

        y.fill(0)
        self._add_inflow(y, x, -1)
        self._multigrid.correct(x, excess=y)

        _from_red(r, out=y)
        self._add_inflow(y, x, 1)
        self._solve_forest(y)
        np.copyto(z, y[RED])
        sweeps.fill(z, self.level.ghosts[RED])

    def _grow(self, twigs: Array, sites: Array) -> tuple[int, int]:
        """Marks the forest's edges in the level, and lists them in `twigs`."""
        level = self.level
        bits = level.a.view(np.uint32)
        # The factor's arrays are free just now.
        edges = self._entries.view(np.uint32)
        cluster = self._pivots.view(np.uint32).reshape(-1)

        spanning.number(sites.reshape(-1), level.free.reshape(-1))
        self._fill_ghosts(sites)
        twigs.view(np.uint8).fill(0)
        level.drop_entering()
        ends = spanning.sort_edges(bits, edges)
        count = math.prod(level.shape)
        all_loops = int(ends[1]) - count  # the open edges, less those of a spanning tree
        most_loops = int(CRITICAL_LOOPS * min(count, max(all_loops, 0)))
        found = spanning.grow(bits, edges, ends, level.strides, sites.reshape(-1), most_loops, cluster, twigs)
        level.copy_entering()
        return found

    def _solve_forest(self, x: Array) -> None:
        substitute(x.reshape(-1), self._entries[: self._count], self._pivots.reshape(-1), True, True)

    def _add_inflow(self, out: Array, x: Array, sign: float) -> None:
        """out += sign N x."""
        self._fill_ghosts(x)
        spanning.add_inflow(out, x, np.float32(sign), self.level.a, np.float32(self._top), self.level.strides)

    def _fill_ghosts(self, x: Array) -> None:
        for colour in (RED, BLACK):
            sweeps.fill(x[colour], self.level.ghosts[colour])


def _from_red(r: Array, out: Array) -> None:
    np.copyto(out[RED], r, casting="same_kind")
    out[BLACK] = 0
