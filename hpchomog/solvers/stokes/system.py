"""Stokes's equations on the voxels of an image: A u + G p = f and Gᵀu = 0, or K x = b for short.

Pressures sit in the pore voxels, and velocities on the faces between two of them (Harlow and Welch). A node holds the
three faces that lie ahead of it, and closed ones are held at zero. A is the seven-point Laplacian of each component.
Along its own direction, a closed face is a zero one voxel away. Sideways, a face that lies inside the solid has the
mirror value, which puts the wall half a voxel away. One that has solid on one side only is a zero, which comes nearest
to the smooth surface that the voxels sample. The staircase of the voxels has the mirror value there too.

f is a unit force, and p is the pressure less its uniform fall. Between sealed sides, p is zero on both end planes, no
flow runs along them, and their faces have half a control volume. Those of the inlet belong to an added layer of nodes.

Harlow and Welch, Numerical calculation of time-dependent viscous incompressible flow of fluid with free surface,
Phys. Fluids 8 (1965).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import nonallocating
from hpchomog.jit.crew import Thread, add_up, share
from hpchomog.jit.simd import double, flat, lane, prefetch, total
from hpchomog.solvers.graph.circuit import (
    AHEAD,
    NO_NODES,
    NO_STARTS,
    NO_WEIGHTS,
    SLOTS,
    Halo,
    Laplacian,
    Links,
    outflow,
)
from hpchomog.solvers.graph.rows import COMPONENTS, HELD, row, row_of, set_row, unless_held

DIMENSIONS = 3  # of a velocity, also in 2D
PRESSURE = 3  # its column, after those of the velocity
CHUNK = 4096  # numbers of a vector; a loop that each thread began anywhere might round them differently
# Sets of slots are bits.
ALL_SLOTS = (1 << SLOTS) - 1
SIDEWAYS = np.array([ALL_SLOTS ^ 0b11 << 2 * axis for axis in range(DIMENSIONS)])  # of each axis


class Ends(NamedTuple):
    """This rank's nodes that hold the faces of the two end planes."""

    axis: int
    inlet: Array = NO_NODES
    outlet: Array = NO_NODES


class Spacing(NamedTuple):
    """Along each of three axes, in units of the shortest side of a voxel."""

    inverse: Array  # of the side; zero where nothing can vary: along an axis that is missing or is a loop
    is_loop: Array  # whether the period is a single voxel, so that each is its own neighbour


class System:
    """The matrix K. A vector has a row for each node and ghost. Collective."""

    def __init__(self, heads: Array, halo: Halo, spacing: Spacing, ends: Ends) -> None:
        self.halo = halo
        self.spacing = spacing
        self.ends = ends
        self._heads = heads
        self._end_nodes = np.concatenate([ends.inlet, ends.outlet]).astype(int)
        by_axis = spacing.inverse**2
        self._by_slot = np.repeat(by_axis, 2)
        is_across = np.arange(SLOTS) // 2 != ends.axis
        self._beside_ends = heads[self._end_nodes].T[is_across].astype(int)
        self._across = self._by_slot[is_across, None]
        sets = np.arange(ALL_SLOTS + 1)[:, None] >> np.arange(SLOTS) & 1
        self._weight_of_set = sets @ self._by_slot
        self._inverse_behind = np.zeros((len(sets), COMPONENTS), np.float32)  # of the sides, where a set leads back
        self._inverse_behind[:, :DIMENSIONS] = sets[:, ::2] * spacing.inverse
        self._to_pores = np.empty(halo.size, np.uint8)  # the slots of each node that lead to another
        _mark_slots(heads, self._to_pores)
        halo.exchange(self._to_pores)

        is_uniform = set(by_axis) <= {0, 1}
        weights = NO_WEIGHTS if is_uniform else np.tile(by_axis, (halo.size, 1))
        ground = np.full((halo.nodes, COMPONENTS), HELD, np.int8 if is_uniform else np.float32)
        _find_walls(heads, self._to_pores, self._weight_of_set, spacing.is_loop, ground)
        self._end_walls = self._open_ends(ground)
        # A, except that end faces have a whole control volume.
        self.viscous = Laplacian(Links(NO_STARTS, heads, weights), ground, halo)

    def _open_ends(self, ground: Array) -> Array:
        """Amends the ground near the end planes. Returns that which their faces have from the walls beside them."""
        axis, inlet, outlet = self.ends
        along = ground.dtype.type(self._by_slot[2 * axis])
        first_layer = self._heads[inlet, 2 * axis + 1]
        is_across = np.arange(COMPONENTS) != axis
        ground[first_layer] += along * (is_across & (ground[first_layer] != HELD))
        to_solid = ALL_SLOTS ^ self._to_pores[self._end_nodes]
        walls = 2 * self._weight_of_set[to_solid & SIDEWAYS[axis]]
        ground[inlet] = HELD
        ground[self._end_nodes, axis] = walls
        ground[outlet, axis] += along * (self._heads[outlet, 2 * axis] == outlet)
        return walls

    def vector(self) -> Array:
        return self.viscous.vector()

    def add_force(self, direction: int, out: Array) -> None:
        out[: self.halo.nodes, direction] += self.viscous.ground[:, direction] != HELD
        out[self._end_nodes, direction] -= 0.5

    def multiply(self, x: Array, factor: float, out: Array, kept: float = 0.0) -> float:
        """out ← factor K x + kept out. Returns x · out."""
        self.halo.exchange(x)
        factors = np.float32(factor), np.float32(kept)
        product = self.viscous.run(_multiply, self._to_pores, self._inverse_behind, x, out, *factors)

        axis, inlet, outlet = self.ends
        nodes = self._end_nodes
        flux = x[nodes, axis]
        shears = (flux - x[:, axis][self._beside_ends]) * self._across
        amends = -(shears.sum(axis=0) + self._end_walls * flux) / 2
        amends[inlet.size :] -= self.spacing.inverse[axis] * x[outlet, PRESSURE]
        out[nodes, axis] += factor * amends
        out[inlet, PRESSURE] = 0
        return self.halo.slab.sum(product + factor * float(np.sum(flux * amends)))

    def combine(self, x: Array, keep: float, y: Array, weight: float) -> None:
        """x ← keep x + weight y."""
        self.viscous.crew.run(_combine, x.ravel(), np.float32(keep), y.ravel(), np.float32(weight))

    def flux(self, x: Array, direction: int) -> float:
        """b · x: the velocity, summed over all voxels."""
        u = x[: self.halo.nodes, direction]
        return self.halo.slab.sum(float(u.sum(dtype=float) - u[self._end_nodes].sum(dtype=float) / 2))

    def stationary_flux(self, x: Array, directions: Iterable[int], out: Array) -> float:
        """F(x) = 2 b·x − x·K x, for the sum of the forces along these directions. Stores −K x."""
        return 2 * sum(self.flux(x, direction) for direction in directions) + self.multiply(x, -1, out)

    def squares(self, x: Array) -> Array:
        """Σ u², and by how much the staircase's u · A u is greater."""
        squares, excess = _squares(self._heads, self._to_pores, self._weight_of_set, x)
        squares -= np.sum(x[self._end_nodes, self.ends.axis].astype(float) ** 2) / 2
        return self.halo.slab.sum(np.array([squares, excess]))

    def centred(self, x: Array, nodes: Array, axis: int) -> Array:
        """One component of the velocity at the centres of these nodes. The ghosts of x must be up to date."""
        u = x[:, axis]
        behind = self._heads[nodes, 2 * axis]
        return (u[nodes] + u[behind] * ((behind != nodes) | self.spacing.is_loop[axis])) / 2


@nonallocating
def _combine(x: Array, keep: float, y: Array, weight: float, thread: Thread) -> None:
    for chunk in range(*share((x.size + CHUNK - 1) // CHUNK, thread)):
        for m in range(np.uint64(chunk * CHUNK), np.uint64(min((chunk + 1) * CHUNK, x.size))):
            x[m] = keep * x[m] + weight * y[m]


@nonallocating
def _mark_slots(heads: Array, to_pores: Array) -> None:
    for i in range(len(heads)):
        slots = 0
        for slot in range(SLOTS):
            slots |= (heads[i, slot] != i) << slot
        to_pores[i] = slots


@nonallocating
def _find_walls(heads: Array, to_pores: Array, weight_of_set: Array, is_loop: Array, ground: Array) -> None:
    """A slot that leads to no node stands for a zero, and counts twice where it stands for a mirror value."""
    for i in range(len(heads)):
        to_solid = np.uint8(ALL_SLOTS ^ to_pores[i])
        for axis in range(DIMENSIONS):
            j = heads[i, 2 * axis + 1]
            mirrored = np.uint8(to_solid & ~to_pores[j] & SIDEWAYS[axis])
            is_open = (j != i) | is_loop[axis]
            ground[i, axis] = weight_of_set[to_solid] + weight_of_set[mirrored] if is_open else HELD


@nonallocating
def _squares(heads: Array, to_pores: Array, weight_of_set: Array, u: Array) -> tuple[float, float]:
    squares = excess = 0.0
    for i in range(len(heads)):
        for axis in range(DIMENSIONS):
            one_sided = np.uint8((to_pores[i] ^ to_pores[heads[i, 2 * axis + 1]]) & SIDEWAYS[axis])
            square = np.float64(u[i, axis]) ** 2
            squares += square
            excess += weight_of_set[one_sided] * square
    return squares, excess


@nonallocating
def _multiply(
    starts: Array, heads: Array, weights: Array, ground: Array, parts: Array, to_pores: Array, inverse_behind: Array,
    x: Array, out: Array, factor: float, kept: float, thread: Thread,
) -> float:  # fmt: skip
    inverse = row(inverse_behind, ALL_SLOTS)
    for part in range(*share(parts.size - 1, thread)):
        product = double(row_of(0, 0, 0, 0))
        for node in range(parts[part], parts[part + 1]):
            i = np.uint32(node)
            own = row(x, i)
            first = SLOTS * i
            ahead = row(x, flat(heads, first + 1)), row(x, flat(heads, first + 3)), row(x, flat(heads, first + 5))
            behind = row(x, flat(heads, first)), row(x, flat(heads, first + 2)), row(x, flat(heads, first + 4))
            prefetch(out, COMPONENTS * (i + AHEAD))
            pressures = row_of(lane(ahead[0], PRESSURE), lane(ahead[1], PRESSURE), lane(ahead[2], PRESSURE), 0)
            entering = row_of(lane(behind[0], 0), lane(behind[1], 1), lane(behind[2], 2), 0)

            gradient = (pressures - lane(own, PRESSURE)) * inverse
            force = unless_held(row(ground, i), outflow(starts, heads, weights, ground, x, i, AHEAD) + gradient)
            inflow = total(row(inverse_behind, to_pores[i]) * entering - inverse * own)
            result = factor * (force + row_of(0, 0, 0, inflow)) + kept * row(out, i)
            set_row(out, i, result)
            product += double(result * own)
        thread.sums[part] = total(product)
    return add_up(parts.size - 1, thread)
