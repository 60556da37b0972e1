"""Lattice multigrid: the preconditioner for moderate contrast, on one rank or on the slabs of a split lattice.

Blocks of about 2^d sites merge, and a coarse conductance is the sum of the edges that cross, over the distance between
the blocks' centres. So every level is again a lattice. The V-cycle is one red-black Gauss-Seidel sweep each way.
"""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers.preconditioners import agglomeration
from hpchomog.solvers.stencil import sweeps
from hpchomog.solvers.stencil.layout import Layout
from hpchomog.solvers.stencil.level import BLACK, NO_GHOSTS, RED, Level, as_3d
from hpchomog.solvers.stencil.slab import ABOVE, Slab

DENSE_UP_TO = 40  # sites; inverting such a matrix costs less than the calls of one more level
DENSE_LEAK = 1e-9  # of the diagonal; keeps the matrix regular where single precision has cut a cluster off
THIN = 0.8  # a last layer below this share of its neighbour's width makes no block of its own
LAYER = np.dtype([("offset", np.uint32), ("block", np.uint32), ("weight", np.float32)])


class Multigrid:
    """One level of the V-cycle, and through `coarse` all below it. It solves for `flat_x`, given `flat_b`."""

    def __init__(self, level: Level, room: Array, widths: list[Array] | None = None) -> None:
        """`room` holds two fields in single precision, which need not last from one cycle to the next.

        On a coarse level, `widths[i]` holds the thickness of each layer of sites along axis i.
        """
        self.level = level
        self._share_out(room, finest=widths is None)
        slab = level.slab
        widths = widths or [np.ones(n) for n in level.shape]
        blocks = [_blocks(along, wall=level.has_pinned_layer(axis)) for axis, along in enumerate(widths)]
        merged = [np.bincount(block, along) for block, along in zip(blocks, widths, strict=True)]
        self._layers = _summed_layers(level, blocks, widths, merged)
        self._sums = [np.empty([along.size for along in merged], np.float32) for _ in merged]

        planes = slab.gather(merged[0].size)
        sites = sum(planes) * math.prod(along.size for along in merged[1:])
        holders = agglomeration.holders(planes, sites)
        self._group = agglomeration.Group(slab, holders) if holders < slab.size else None
        if self._group:
            merged[0], planes_before = self._group.join(merged[0])
            blocks[0] += planes_before
        self.coarse = self._level_below(merged, sites)
        self._parents = _parents(level, self.coarse.level, blocks)
        self._red_parents = self._parents[: level.half]

    def _level_below(self, widths: list[Array], sites: int) -> "Multigrid | Dense | Elsewhere":
        shape = tuple(along.size for along in widths)
        group = self._group
        if group and not group.is_holder:
            return Elsewhere(Layout(shape))
        below = Level(shape, self.level.pinned, group.holders if group else self.level.slab)
        if sites <= DENSE_UP_TO:
            return Dense(below)
        return Multigrid(below, np.zeros((2, 2, below.half), np.float32), widths)

    def _share_out(self, room: Array, finest: bool) -> None:
        """The finest level has no source on its black sites, and uses their room for the residual."""
        x, b = room
        self.flat_x = x.reshape(-1)
        self.flat_b = b.reshape(-1)
        self._red = x[RED]
        self._black = x[BLACK]
        self._b_red = b[RED]
        self._b_black = None if finest else b[BLACK]
        self._excess = b[BLACK] if finest else np.zeros_like(b[BLACK])
        self._red_inverse = self.level.inverse[RED]
        self._red_ghosts = self.level.ghosts[RED]

    def update(self, top: float = math.inf) -> None:
        """Follow a change in the level's conductances. On the coarse levels, none counts for more than `top`."""
        level = self.level
        for sums, a, layers in zip(self._sums, level.a, self._layers, strict=True):
            sweeps.coarsen(as_3d(sums), a, np.float32(top), level.origin, *layers)
        whole = self._group.collect(self._sums) if self._group else self._sums
        if not isinstance(self.coarse, Elsewhere):
            self.coarse.level.load(whole, 1.0)
            self.coarse.update()

    def close(self) -> None:
        """Free the communicators."""
        if isinstance(self.coarse, Multigrid):
            self.coarse.close()
        if self._group:
            self._group.close()

    def apply(self, r: Array, z: Array) -> None:
        """Precondition a residual that lives on the red sites."""
        np.copyto(self._b_red, r, casting="same_kind")
        self.cycle(z)

    def correct(self, x: Array, excess: Array) -> None:
        """For another smoother, on one rank: add the coarse correction to x, given A x − b on both colours."""
        coarse = self.coarse
        sweeps.restrict(coarse.flat_b, excess.reshape(-1), self._parents)
        coarse.cycle()
        sweeps.prolong(x.reshape(-1), coarse.flat_x, self._parents, NO_GHOSTS)

    def cycle(self, out: Array | None = None) -> None:
        """Smooth from zero, correct on the coarse level, and smooth back. The red sites go to `out`, if given."""
        level = self.level
        coarse = self.coarse
        red = self._red
        black = self._black

        sweeps.scale(red, self._b_red, self._red_inverse, self._red_ghosts)
        if level.split:
            level.exchange(RED, red)
        level.balance(BLACK, black, red, self._b_black)

        level.excess(self._excess, red, black, self._b_red)  # the black sites have just been balanced
        sweeps.restrict(coarse.flat_b, self._excess, self._red_parents)
        if self._group:
            self._group.add_up(coarse.flat_b)
        coarse.cycle()
        if self._group:
            self._group.spread(coarse.flat_x)
        sweeps.prolong(red, coarse.flat_x, self._red_parents, self._red_ghosts)
        if level.split:
            level.exchange(RED, red)

        level.balance(BLACK, black, red, self._b_black)
        level.balance(RED, red if out is None else out, black, self._b_red)


class Elsewhere:
    """A level that another rank of the group solves. Only its right-hand side and solution pass through here."""

    def __init__(self, level: Layout) -> None:
        self.level = level
        self.flat_x, self.flat_b = np.zeros((2, 2 * level.half), np.float32)

    def cycle(self) -> None:
        pass


class Dense:
    """The coarsest level, solved exactly with the matrix ∇ᵀ a ∇ on its free sites."""

    def __init__(self, level: Level) -> None:
        self.level = level
        self.flat_x, self.flat_b = np.zeros((2, 2 * level.half), np.float32)
        f = level.interior(np.arange(2 * level.half))
        sites = level.position(f.ravel())
        free = level.free.ravel()[sites]
        self._sites = sites[free].astype(np.intp)
        self._edges = (sites + 2 * level.half * np.arange(level.dim)[:, None]).ravel()

        number = np.arange(f.size).reshape(f.shape)
        unit = np.eye(f.size)
        differences = [unit[np.roll(number, -1, axis).ravel()] - unit for axis in range(level.dim)]
        self._gradient = np.concatenate(differences)[:, free]

    def update(self) -> None:
        matrix = (self._gradient.T * self.level.a.ravel()[self._edges]) @ self._gradient
        diagonal = matrix.diagonal().copy()
        if not any(self.level.pinned) and diagonal.any():
            matrix += np.outer(diagonal, diagonal / diagonal.sum())  # fixes the free constant
        matrix += np.diag(np.where(diagonal > 0, DENSE_LEAK * diagonal, 1))
        self._inverse = np.linalg.inv(matrix)

    def cycle(self) -> None:
        self.flat_x[self._sites] = self._inverse @ self.flat_b[self._sites]


def _blocks(widths: Array, wall: bool) -> Array:
    """The block of each layer. A pinned one, a `wall`, stays alone, and a thin last layer joins the pair before it."""
    blocks = (np.arange(widths.size) + wall) // 2
    paired = widths.size - wall
    if paired % 2 and paired > 2 and widths[-1] < THIN * widths[-2]:
        blocks[-1] -= 1
    return blocks


def _summed_layers(level: Level, blocks: list[Array], widths: list[Array], merged: list[Array]) -> list[list[Array]]:
    """For each axis, the planes, rows and columns in which `sweeps.coarsen` finds the edges that leave their block."""
    every = []
    crossing = []
    for axis, block in enumerate(blocks):
        offsets = np.arange(block.size) * level.strides[axis]
        every.append(_layers(offsets, block, 1.0))
        fine = _distances(widths[axis], axis, level.slab)
        if level.splits(axis):
            fine[-1] /= 2
        coarse = _distances(merged[axis], axis, level.slab)
        last = np.diff(block, append=-1) != 0
        crossing.append(_layers(offsets[last], block[last], fine[last] / coarse))

    summed = [[*every[:axis], crossing[axis], *every[axis + 1 :]] for axis in range(level.dim)]
    if level.dim == 3:
        return summed
    one_row = _layers(np.zeros(1), np.zeros(1), 1.0)
    return [[planes, one_row, columns] for planes, columns in summed]


def _distances(widths: Array, axis: int, slab: Slab) -> Array:
    """From the centre of each layer to that of the next."""
    beyond = slab.receive(widths[:1], ABOVE) if axis == 0 else widths[:1]
    return (widths + np.append(widths[1:], beyond)) / 2


def _layers(offsets: Array, blocks: Array, weights: Array | float) -> Array:
    layers = np.empty(offsets.size, LAYER)
    layers["offset"] = offsets
    layers["block"] = blocks
    layers["weight"] = weights
    return layers


def _parents(level: Level, below: Layout, blocks: list[Array]) -> Array:
    """For each site of a flattened field, where its block lies in one of the level below."""
    offsets = []
    for block, layers, stride in zip(blocks, level.even, below.strides, strict=True):
        with_extra = np.append(block, block[-1])[:layers]  # the extra layer of an odd axis joins the last block
        offsets.append((with_extra * stride).astype(np.uint32))
    parent = np.zeros(2 * level.half, np.uint32)  # ghosts point at site 0, a corner that always holds zero
    level.interior(parent)[:] = sum(np.ix_(*offsets), np.uint32(below.origin))
    # Pinned sites take no correction.
    return np.concatenate([below.position(parent[colour::2] * level.free[colour]) for colour in (RED, BLACK)])
