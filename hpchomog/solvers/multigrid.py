"""Lattice multigrid: the preconditioner for moderate contrast, on one rank or on the slabs of a split lattice.

Blocks of 2^d sites merge, and a coarse conductance is the sum of the edges that cross, over the distance between
the blocks' centres. So every level is again a lattice. The V-cycle is one red-black Gauss-Seidel sweep each way.
"""

import math

import numpy as np
from numpy import ndarray as Array

from . import stencil
from .level import BLACK, RED, Level
from .slab import Slab

GATHER_BELOW = 8192  # sites; smaller levels of a split lattice are solved whole on every rank


class Multigrid:
    def __init__(self, level: Level, pinned: bool, lengths: list[Array] | None = None) -> None:
        """`lengths[i]` holds the length of each layer of edges along axis i."""
        self.level, slab = level, level.slab
        self.x, self.b = np.zeros((2, 2, level.half), np.float32)
        self.red, self.black = self.x
        self.b_red, self.b_black = self.b[RED], None if lengths is None else self.b[BLACK]
        self.flat_x, self.flat_b = self.x.reshape(-1), self.b.reshape(-1)
        self.spare = self.b[BLACK] if lengths is None else np.zeros(level.half, np.float32)
        self.coarse: Multigrid | None = None
        counts = slab.gather(level.even[0] // 2)
        whole = (sum(counts), *(n // 2 for n in level.even[1:]))
        if math.prod(whole) == 1 or (pinned and whole[0] == 1):
            return

        self.weights, distances = [], []
        for axis, h in enumerate(lengths or [np.ones(n) for n in level.shape]):
            h = np.append(h[:-1], [h[-1] / 2] * 2) if h.size % 2 else h
            centre = h[::2] / 2
            if pinned and axis == 0 and slab.rank == 0:
                centre[0] = 0  # the pinned block sits on the reservoir
            following = np.append(centre[1:], slab.receive(centre[:1], 1) if axis == 0 else centre[0])
            distances.append(h[::2] - centre + h[1::2] + following)
            self.weights.append(
                (h[1::2] / distances[-1]).astype(np.float32).reshape([-1] + [1] * (level.dim - 1 - axis))
            )

        self.gathers = slab.size > 1 and (min(counts) == 1 or math.prod(whole) < GATHER_BELOW)
        if self.gathers:
            distances[0] = np.concatenate(slab.gather(distances[0]))
        coarse = Level(tuple(h.size for h in distances), pinned, Slab() if self.gathers else slab)
        self.coarse = Multigrid(coarse, pinned, distances)

        offset = coarse.origin + (sum(counts[: slab.rank]) * coarse.strides[0] if self.gathers else 0)
        steps = ((np.arange(n) // 2 * s).astype(np.uint32) for n, s in zip(level.even, coarse.strides, strict=True))
        block = np.zeros(2 * level.half, np.uint32)  # ghosts point at site 0, a corner that always holds zero
        level.interior(block)[:] = sum(np.ix_(*steps), np.uint32(offset))
        self.parent = coarse.position(block[::2])

    def update(self) -> None:
        """Follow a change in the level's conductances."""
        if self.coarse:
            components = [self.level.crossing_sums(axis) for axis in range(self.level.dim)]
            for component, weight in zip(components, self.weights, strict=True):
                component *= weight
            if self.gathers:
                components = [np.concatenate(self.level.slab.gather(component)) for component in components]
            self.coarse.level.load(components, 1.0)
            self.coarse.update()

    def apply(self, r: Array, z: Array) -> None:
        """Precondition a residual that lives on the red sites."""
        np.copyto(self.b_red, r, casting="same_kind")
        self._cycle()
        self.red[self.level.red_ghosts] = 0
        np.copyto(z, self.red)

    def _cycle(self) -> None:
        level, coarse, red, black = self.level, self.coarse, self.red, self.black
        stencil.scale(red, self.b_red, level.inverse[RED], level.ghosts[RED])
        level.exchange(RED, red)
        level.balance(BLACK, black, red, self.b_black)
        if coarse:
            level.excess(self.spare, red, black, self.b_red)  # the black sites have just been balanced
            stencil.restrict(coarse.flat_b, self.spare, self.parent)
            if self.gathers:
                coarse.flat_b[:] = level.slab.sum(coarse.flat_b)
            coarse._cycle()
            stencil.prolong(red, coarse.flat_x, self.parent, level.ghosts[RED])
            level.exchange(RED, red)
            level.balance(BLACK, black, red, self.b_black)
        level.balance(RED, red, black, self.b_red)
