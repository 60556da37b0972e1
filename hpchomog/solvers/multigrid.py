"""Lattice multigrid: the preconditioner for moderate contrast, on one rank or on the slabs of a split lattice.

Blocks of about 2^d sites merge, and a coarse conductance is the sum of the edges that cross, over the distance between
the blocks' centres. So every level is again a lattice. The V-cycle is one red-black Gauss-Seidel sweep each way.
"""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers import stencil
from hpchomog.solvers.level import BLACK, RED, Level, as_3d
from hpchomog.solvers.slab import Slab

GATHER_BELOW = 8192  # sites; smaller levels of a split lattice are solved whole on every rank
DENSE_UP_TO = 40  # sites
LAYER = np.dtype([("offset", np.uint32), ("block", np.uint32), ("weight", np.float32)])


def _blocks(widths: Array, wall: bool) -> Array:
    """The block of each layer. The reservoir stays alone, and a thin last layer joins the pair before it."""
    blocks = (np.arange(widths.size) + wall) // 2
    if (widths.size - wall) % 2 and widths.size - wall > 2 and widths[-1] < 0.8 * widths[-2]:
        blocks[-1] -= 1
    return blocks


def _layers(offsets: Array, blocks: Array, weights: Array | float) -> Array:
    layers = np.empty(offsets.size, LAYER)
    layers["offset"], layers["block"], layers["weight"] = offsets, blocks, weights
    return layers


class Dense:
    """The coarsest level, solved exactly."""

    def __init__(self, level: Level) -> None:
        self.level, f = level, level.interior(np.arange(2 * level.half))
        self.flat_x, self.flat_b = np.zeros((2, 2 * level.half), np.float32)
        sites = level.position(f.ravel())
        free, number, unit = level.free.ravel()[sites], np.arange(f.size).reshape(f.shape), np.eye(f.size)
        self.gradient = np.concatenate([unit[np.roll(number, -1, i).ravel()] - unit for i in range(level.dim)])[:, free]
        self.edges, self.sites = (
            (sites + 2 * level.half * np.arange(level.dim)[:, None]).ravel(),
            sites[free].astype(np.intp),
        )

    def update(self) -> None:
        matrix = (self.gradient.T * self.level.a.ravel()[self.edges]) @ self.gradient
        diagonal = matrix.diagonal().copy()
        if not self.level.pinned and diagonal.any():
            matrix += np.outer(diagonal, diagonal / diagonal.sum())  # fixes the free constant
        self.inverse = np.linalg.inv(matrix + np.diag(np.where(diagonal > 0, 1e-9 * diagonal, 1)))

    def cycle(self) -> None:
        self.flat_x[self.sites] = self.inverse @ self.flat_b[self.sites]


class Multigrid:
    def __init__(self, level: Level, widths: list[Array] | None = None) -> None:
        """On a coarse level, `widths[i]` holds the thickness of each layer of sites along axis i."""
        self.level, slab, finest = level, level.slab, widths is None
        x, b = np.zeros((2, 2, level.half), np.float32)
        (self.red, self.black), self.flat_x, self.flat_b = x, x.reshape(-1), b.reshape(-1)
        self.b_red, self.b_black = b[RED], None if finest else b[BLACK]
        self.spare = b[BLACK] if finest else np.zeros(level.half, np.float32)
        self.red_inverse, self.red_ghosts = level.inverse[RED], level.ghosts[RED]

        widths = widths or [np.ones(n) for n in level.shape]
        blocks = [_blocks(w, level.pinned and axis == slab.rank == 0) for axis, w in enumerate(widths)]
        merged = [np.bincount(block, w) for block, w in zip(blocks, widths, strict=True)]
        counts = slab.gather(merged[0].size)
        whole = sum(counts) * math.prod(w.size for w in merged[1:])

        # For each axis: all its layers, and those whose edges cross into the next block.
        inside, crossing = [], []
        for axis, (block, fine, coarse) in enumerate(zip(blocks, widths, merged, strict=True)):
            near, far = (w + np.append(w[1:], w[:1] if axis else slab.receive(w[:1], 1)) for w in (fine, coarse))
            near[-1] /= 1 + level.splits(axis)
            offsets, last = np.arange(block.size) * level.strides[axis], np.diff(block, append=-1) != 0
            inside.append(_layers(offsets, block, 1.0))
            crossing.append(_layers(offsets[last], block[last], near[last] / far))
        self.sums = [np.empty([w.size for w in merged], np.float32) for _ in merged]
        self.layers = [[*inside[:axis], crossing[axis], *inside[axis + 1 :]] for axis in range(level.dim)]
        for layers in self.layers if level.dim == 2 else ():
            layers.insert(1, _layers(np.zeros(1), np.zeros(1), 1.0))

        self.gathers = slab.size > 1 and (min(counts) <= 2 or whole < GATHER_BELOW)
        if self.gathers:
            merged[0], blocks[0] = np.concatenate(slab.gather(merged[0])), blocks[0] + sum(counts[: slab.rank])
        below = Level(tuple(w.size for w in merged), level.pinned, Slab() if self.gathers else slab)
        self.coarse: Multigrid | Dense = Dense(below) if whole <= DENSE_UP_TO else Multigrid(below, merged)

        steps = (np.append(b, b[-1])[:n] * s for b, n, s in zip(blocks, level.even, below.strides, strict=True))
        parent = np.zeros(2 * level.half, np.uint32)  # ghosts point at site 0, a corner that always holds zero
        level.interior(parent)[:] = sum(np.ix_(*(step.astype(np.uint32) for step in steps)), np.uint32(below.origin))
        self.parent = below.position(parent[::2])

    def update(self) -> None:
        """Follow a change in the level's conductances."""
        level = self.level
        for sums, a, layers in zip(self.sums, level.a, self.layers, strict=True):
            stencil.coarsen(as_3d(sums), a, level.origin, *layers)
        whole = [np.concatenate(level.slab.gather(sums)) for sums in self.sums] if self.gathers else self.sums
        self.coarse.level.load(whole, 1.0)
        self.coarse.update()

    def apply(self, r: Array, z: Array) -> None:
        """Precondition a residual that lives on the red sites."""
        np.copyto(self.b_red, r, casting="same_kind")
        self.cycle(z)

    def cycle(self, out: Array | None = None) -> None:
        level, coarse, red, black = self.level, self.coarse, self.red, self.black
        stencil.scale(red, self.b_red, self.red_inverse, self.red_ghosts)
        if level.split:
            level.exchange(RED, red)
        level.balance(BLACK, black, red, self.b_black)
        level.excess(self.spare, red, black, self.b_red)  # the black sites have just been balanced
        stencil.restrict(coarse.flat_b, self.spare, self.parent)
        if self.gathers:
            coarse.flat_b[:] = level.slab.total(coarse.flat_b)
        coarse.cycle()
        stencil.prolong(red, coarse.flat_x, self.parent, self.red_ghosts)
        if level.split:
            level.exchange(RED, red)
        level.balance(BLACK, black, red, self.b_black)
        level.balance(RED, red if out is None else out, black, self.b_red)
