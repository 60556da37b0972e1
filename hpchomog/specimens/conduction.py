"""The effective conductivity of a box of cells, with bounds on that of the continuous medium.

The scheme is cell-centred finite volumes, as in TauFactor. Two cells are joined by the harmonic mean of their values,
times their face's area over the distance between their centres. A fixed potential lies half a cell beyond the last.
The unknown is the corrector φ, the potential less its uniform fall, and along the direction e

    conductivity = min Σ a (e + ∇φ)² / volume.

The scheme's flux has no divergence, so this is a lower bound. Only the cells that carry current become nodes of the
circuit; the others take no memory in the solver.
"""

import contextlib
import itertools
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import kernel
from hpchomog.solvers.graph.cells import (
    NO_NODE,
    Cells,
    Clusters,
    find_clusters,
    floating_nodes,
    inside,
    link_cells,
    middle_plane,
    number_cells,
)
from hpchomog.solvers.graph.circuit import NO_NODES, NO_STARTS, NO_WEIGHTS, SLOTS, Circuit, Drive, Halo, Links, Ties
from hpchomog.solvers.graph.solver import CircuitMethod, Solver
from hpchomog.solvers.slab import Slab

NO_SLOT = -1


class Conduction(NamedTuple):
    matrix: Array  # zero outside the rows and columns of the directions that were asked for
    connected: Array  # along each axis, the share of all cells that carry current
    iterations: int
    current: Array  # in the `middle_plane`: the current density over its mean, for the flow along the lattice's axis
    potential: Array | None = None  # of that flow, under a unit gradient; NaN where no current flows
    density: Array | None = None  # (axis, ...): of its current, whose mean is the conductivity


def conduction(cells: Cells, method: CircuitMethod, with_matrix: bool = False, with_fields: bool = False) -> Conduction:
    """Collective. Along the lattice's axis, or `with_matrix` along all."""
    lattice = cells.lattice
    clusters = find_clusters(cells, range(lattice.dim) if with_matrix else [lattice.axis])
    counts = np.zeros(lattice.dim, int)
    for direction, conducts in clusters.conducts.items():
        counts[direction] = cells.slab.sum(int(np.count_nonzero(conducts[clusters.pieces])))
    matrix = np.zeros((lattice.dim, lattice.dim))
    current = np.zeros(middle_plane(cells.values, lattice.axis).shape, np.float32)
    fields = []
    if with_fields:
        shape = cells.values.shape
        fields = [np.full(shape, np.nan, np.float32), np.zeros((lattice.dim, *shape), np.float32)]
    if not counts.any():
        return Conduction(matrix, counts / lattice.sites, 0, current, *fields)

    framed, halo = number_cells(cells, clusters)
    wiring, places = _wire(cells, clusters, framed, halo)
    shown = middle_plane(inside(framed), lattice.axis).copy()
    numbers = inside(framed) if with_fields else NO_NODES
    del clusters, framed  # the solver needs the room
    solver = Solver(wiring.circuit, places, method)
    del places

    potentials = {}
    for i in np.flatnonzero(counts).tolist():
        matrix[i, i], potentials[i] = solver.solve(wiring.drive(i))
    for i, j in itertools.combinations(potentials, 2):  # the energy of the sum holds twice their product
        both = Drive(*map(np.add, wiring.drive(i), wiring.drive(j)))
        energy = solver.energy(both, potentials[i] + potentials[j])
        matrix[i, j] = matrix[j, i] = (energy - matrix[i, i] - matrix[j, j]) / 2
    matrix *= np.sqrt(np.outer(wiring.scales, wiring.scales))
    if (x := potentials.get(lattice.axis)) is not None:
        squares = _densities(cells, wiring, x, shown[shown != NO_NODE]) ** 2
        current[shown != NO_NODE] = np.sqrt(squares.sum(axis=1) / 2) / matrix[lattice.axis, lattice.axis]
        if with_fields:
            _fill_fields(cells, wiring, x, numbers, *fields)
    return Conduction(matrix, counts / lattice.sites, solver.iterations, current, *fields)


def upper_bound(cells: Cells) -> float:
    """Of cells that one rank holds whole.

    The unknowns lie on the cells' corners, and an edge has the arithmetic mean of the cells around it. That lattice's
    energy is at least the energy of the multilinear interpolant, which is at least the true one.
    """
    from hpchomog.estimators.correctors import solve_field  # the lattice's solvers are slow to import
    from hpchomog.solvers.corrector import Corrector
    from hpchomog.solvers.settings import choose

    box = cells.lattice
    # A sealed side has corners of its own. Beyond it lies one layer of empty cells, which the period then closes.
    layers = [(0, axis in box.cut_axes) for axis in range(box.dim)]
    a = np.array([_around_edges(np.pad(cells.along(axis) * 1.0, layers), axis) for axis in range(box.dim)])
    lattice = box.resized(a.shape[1:])
    for along, side in zip(a, cells.sides, strict=True):
        along *= (cells.sides[box.axis] / side) ** 2
    for axis in box.cut_axes:  # the solver leaves these edges out, and zeros would make it expect a rough field
        np.moveaxis(a[axis], axis, 0)[-1] = np.moveaxis(a[axis], axis, 0)[0]
    with contextlib.closing(Corrector(lattice, choose(lattice), Slab())) as corrector:
        return solve_field(corrector, a).permeability * lattice.sites / box.sites


def _around_edges(values: Array, along: int) -> Array:
    for axis in range(values.ndim):
        if axis != along:
            values = (values + np.roll(values, 1, axis)) / 2
    return values


class _Wiring(NamedTuple):
    circuit: Circuit
    tie_slots: Array  # the slot of the face through which each tie leads
    scales: Array  # along each axis, the conductivity that an energy of 1 in every cell stands for

    def drive(self, direction: int) -> Drive:
        """The potential falls by 1 from cell to cell."""
        slots = np.zeros(SLOTS)
        slots[2 * direction : 2 * direction + 2] = -1, 1
        return Drive(slots, np.where(self.tie_slots == NO_SLOT, 0, slots[self.tie_slots] / 2))


def _densities(cells: Cells, wiring: _Wiring, x: Array, nodes: Array) -> Array:
    """Of the current out of each face of these nodes, which are in order, under a unit gradient."""
    links, ties, _ = wiring.circuit
    drive = wiring.drive(cells.lattice.axis)
    heads = links.heads[nodes]
    weights = links.weights[nodes] if links.weights.size else heads != nodes[:, None]
    currents = weights * (drive.slots + x[nodes, None] - x[heads])
    shown = np.isin(ties.nodes, nodes)
    tied = ties.nodes[shown]
    through_ties = ties.weights[shown] * (drive.ties[shown] + x[tied])
    np.add.at(currents, (nodes.searchsorted(tied), wiring.tie_slots[shown]), through_ties)
    axis = cells.lattice.axis
    factors = wiring.scales[axis] * cells.lattice.sites * np.repeat(cells.sides, 2) / cells.sides[axis]
    return currents[:, : factors.size] * factors


def _fill_fields(cells: Cells, wiring: _Wiring, x: Array, numbers: Array, potential: Array, density: Array) -> None:
    """Plane by plane, which takes little more memory than the fields themselves."""
    axis = cells.lattice.axis
    for plane, is_node in enumerate(numbers != NO_NODE):
        nodes = numbers[plane][is_node]
        places = np.nonzero(is_node)[axis - 1] if axis else cells.planes[plane]
        potential[plane][is_node] = (x[nodes] + cells.lattice.length - 0.5 - places) * cells.sides[axis]
        outward = _densities(cells, wiring, x, nodes)
        density[:, plane][:, is_node] = (outward[:, 1::2] - outward[:, ::2]).T / 2


def _wire(cells: Cells, clusters: Clusters, framed: Array, halo: Halo) -> tuple[_Wiring, Array]:
    """The circuit, and the places of its nodes. Collective."""
    numbers = inside(framed)
    dim = numbers.ndim
    heads, places = link_cells(framed, halo.nodes)

    sides = np.array(cells.sides)
    by_axis = (sides.min() / sides) ** 2  # a face's area over the distance that it bridges, in any unit
    greatest = float(max(cells.slab.gather(cells.values.max())))
    by_slot = np.zeros(SLOTS)
    by_slot[: 2 * dim] = np.repeat(by_axis, 2)
    if cells.values.dtype == bool and by_axis.min() == 1 and min(cells.lattice.shape) > 1:
        values = np.broadcast_to(1.0, (1, halo.size))
        weights = NO_WEIGHTS
    else:
        values = np.empty((1 if cells.by_axis is None else dim, halo.size))
        for axis, along in enumerate(values):
            along[: halo.nodes] = cells.along(axis)[numbers != NO_NODE] / greatest
            halo.exchange(along)
        loops = np.repeat([axis < dim and cells.wraps(axis) and cells.lattice.shape[axis] == 1 for axis in range(3)], 2)
        weights = _harmonic_means(heads, values, by_slot, loops)

    nodes, slots = _ties(cells, clusters, numbers)
    through_faces = values[slots // 2 % len(values), nodes] * by_slot[slots]
    ties = Ties(nodes, 2 * np.where(slots == NO_SLOT, values[:, nodes].max(axis=0), through_faces))
    links = Links(NO_STARTS, heads, weights)
    return _Wiring(Circuit(links, ties, halo), slots, greatest / by_axis / cells.lattice.sites), places


def _ties(cells: Cells, clusters: Clusters, numbers: Array) -> tuple[Array, Array]:
    """Their nodes and slots. A floating cluster gets one, which fixes its level and carries no current."""
    nodes = [floating_nodes(clusters, numbers)]
    slots = [np.full(nodes[0].size, NO_SLOT)]
    for face in cells.pinned_faces():
        layer = numbers[face.layer]
        nodes.append(layer[(layer != NO_NODE) & cells.open_to(face)])
        slots.append(np.full(nodes[-1].size, 2 * face.axis + face.is_last))
    return np.concatenate(nodes), np.concatenate(slots)


@kernel
def _harmonic_means(heads: Array, values: Array, by_slot: Array, loops: Array) -> Array:
    """`values` has a row for each axis, or one for all. `loops` marks the slots where a cell is its own neighbour."""
    weights = np.zeros(heads.shape)
    for i in range(len(heads)):
        for slot in range(SLOTS):
            j = heads[i, slot]
            row = min(slot // 2, len(values) - 1)
            if values[row, i] == 0 or values[row, j] == 0:
                heads[i, slot] = i
            elif j != i or loops[slot]:
                weights[i, slot] = by_slot[slot] * 2 / (1 / values[row, i] + 1 / values[row, j])
    return weights
