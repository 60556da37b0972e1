"""The permeability of an image: the mean velocity over its box, under a unit gradient of the pressure.

Only the clusters that carry flow get unknowns. system.py has the scheme, which is that of the smooth surface behind the
voxels. The staircase of the voxels themselves has a stiffer matrix A₂, and needs no second solve: its flux is at least
(f·u)² / (u·A₂u) for any u without divergence, and ours comes within a few per cent.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.solvers.graph.cells import (
    NO_NODE,
    Cells,
    Clusters,
    Face,
    find_clusters,
    floating_nodes,
    inside,
    link_cells,
    middle_plane,
    number_cells,
)
from hpchomog.solvers.graph.circuit import NO_NODES
from hpchomog.solvers.graph.preconditioner import STRONG
from hpchomog.solvers.stokes.preconditioner import BlockPreconditioner
from hpchomog.solvers.stokes.system import DIMENSIONS, PRESSURE, Ends, Spacing, System
from hpchomog.solvers.stokes.uzawa import solve

TOLERANCE = 1e-4
LEAST_TOLERANCE = 1e-7  # the fields have single precision

# Peak bytes, as measured on rock.
FOR_VOXEL = 2
FOR_LABELS = 10  # for each voxel, before the solve
FOR_FIELDS = 22  # for each voxel
FOR_PORE = 200
FOR_UNEQUAL_SIDES = 70
FOR_ELIMINATION = 460  # more, where the voxel is thin along one axis only, so that coarsening does not pay
FOR_MATRIX = 60


class Duct(NamedTuple):
    """Σu² / Σ|∇u|² in a straight duct is `slope` times its width squared, and a little more on voxels."""

    slope: float
    of_one_voxel: float


DUCTS = {2: Duct(1 / 10, 1 / 4), 3: Duct(0.04843, 1 / 8)}  # a slit, and a square

Progress = Callable[[int, int, float], None]  # hears the direction, the iteration and the estimated relative error


class Flow(NamedTuple):
    """In the unit of the voxel's sides. All is zero along a direction that is blocked or was not asked for."""

    matrix: Array  # of permeabilities
    staircase: Array  # along each axis
    throat_width: Array  # in voxels: the root mean square width of the passages, weighted by their dissipation
    error: Array  # relative, as estimated
    iterations: int
    speed: Array  # in the `middle_plane`, over the mean velocity. This and the fields are for the lattice's axis
    pressure: Array | None  # NaN where nothing flows
    velocity: Array | None  # (axis, *cell), at the centres


def stokes_flow(
    cells: Cells,
    tolerance: float = TOLERANCE,
    *,
    with_matrix: bool = False,
    with_fields: bool = False,
    progress: Progress | None = None,
) -> Flow:
    """Along the lattice's axis, or `with_matrix` along all. Collective."""
    lattice = cells.lattice
    _check(cells, with_matrix)
    clusters = find_clusters(cells, range(lattice.dim) if with_matrix else [lattice.axis])
    directions = [axis for axis, conducts in clusters.conducts.items() if cells.slab.sum(int(conducts.sum()))]
    flow = _no_flow(cells, with_fields)
    if not directions:
        return flow

    unit, spacing = _spacing(cells)
    system, numbers, places, floating = _discretize(cells, clusters, spacing)
    shown = middle_plane(numbers, lattice.axis).copy()
    numbers = numbers if with_fields else NO_NODES
    del clusters  # the solver needs the room
    preconditioner = BlockPreconditioner(system, places, floating)
    del places

    solutions = {}
    for i in directions:
        watcher = functools.partial(progress or (lambda *_: None), i)
        x, flux, flow.error[i], _ = solutions[i] = solve(system, preconditioner, i, tolerance, watcher)
        squares, excess = system.squares(x)
        flow.matrix[i, i] = flux
        flow.staircase[i] = flux**2 / (flux + excess)
        flow.throat_width[i] = _width(cells, i, unit**2 * squares / flux)
    del preconditioner
    for i, j in itertools.combinations(directions, 2):  # F of the sum holds twice their product
        flux = system.stationary_flux(solutions[i].x + solutions[j].x, [i, j], system.vector())
        flow.matrix[i, j] = flow.matrix[j, i] = (flux - flow.matrix[i, i] - flow.matrix[j, j]) / 2
    if lattice.axis in solutions:
        x, flux, *_ = solutions[lattice.axis]
        centred = [system.centred(x, shown[shown != NO_NODE], axis) for axis in range(lattice.dim)]
        flow.speed[shown != NO_NODE] = np.linalg.norm(centred, axis=0) * (lattice.sites / flux)
        _fill_fields(flow, cells, system, x, numbers, unit)
    scale = unit**2 / lattice.sites
    iterations = sum(solution.iterations for solution in solutions.values())
    return flow._replace(matrix=scale * flow.matrix, staircase=scale * flow.staircase, iterations=iterations)


def peak_bytes(
    cells: int, pores: int, sides: Sequence[float], with_matrix: bool = False, with_fields: bool = False
) -> int:
    """Of a rank that holds so many voxels, of which so many are pore."""
    shortest, *others = sorted(sides)
    for_pore = FOR_PORE + FOR_MATRIX * with_matrix + FOR_UNEQUAL_SIDES * (max(sides) > shortest)
    if others and (shortest / others[0]) ** 2 < STRONG:
        for_pore += FOR_ELIMINATION
    return max(FOR_LABELS * cells, FOR_VOXEL * cells + for_pore * pores) + FOR_FIELDS * cells * with_fields


def _check(cells: Cells, with_matrix: bool) -> None:
    lattice = cells.lattice
    if lattice.boundary not in ("sealed", "periodic"):
        raise InputError(f"Stokes flow takes the sealed or the periodic boundary, not {lattice.boundary}")
    if with_matrix:
        lattice.require_matrix()
    if lattice.boundary == "periodic" and all(cells.slab.gather(bool(cells.values.all()))):
        raise InputError(
            "a periodic image with no solid holds nothing back, so its permeability is infinite; "
            "check --pore, or take the sealed boundary"
        )


def _no_flow(cells: Cells, with_fields: bool) -> Flow:
    dim, shape = cells.lattice.dim, cells.values.shape
    speed = np.zeros(middle_plane(cells.values, cells.lattice.axis).shape, np.float32)
    pressure = np.full(shape, np.nan, np.float32) if with_fields else None
    velocity = np.zeros((dim, *shape), np.float32) if with_fields else None
    return Flow(np.zeros((dim, dim)), np.zeros(dim), np.zeros(dim), np.zeros(dim), 0, speed, pressure, velocity)


def _spacing(cells: Cells) -> tuple[float, Spacing]:
    """The solver's unit of length, and the voxel in it."""
    shape = cells.lattice.shape
    is_loop = np.array([axis < len(shape) and cells.wraps(axis) and shape[axis] == 1 for axis in range(DIMENSIONS)])
    sides = np.array([*cells.sides, math.inf][:DIMENSIONS], float)
    sides[is_loop] = math.inf
    return sides.min(), Spacing((sides.min() / sides).astype(np.float32), is_loop)


def _discretize(cells: Cells, clusters: Clusters, spacing: Spacing) -> tuple[System, Array, Array, Array]:
    """The system, the node of each cell, the nodes' places, and those of `floating_nodes`. Collective."""
    axis = cells.lattice.axis
    inlet, outlet = Face(axis, is_last=False), Face(axis, is_last=True)
    faces = cells.pinned_faces()
    added = int(inlet in faces)
    if added:
        pieces = clusters.pieces
        clusters = clusters._replace(pieces=np.concatenate([pieces.take([0], axis), pieces], axis))
    framed, halo = number_cells(cells, clusters)
    numbers = inside(framed)
    heads, places = link_cells(framed, halo.nodes)
    layers = [numbers[face.layer] if face in faces else NO_NODES for face in (inlet, outlet)]
    ends = Ends(axis, *(layer[layer != NO_NODE] for layer in layers))
    system = System(heads, halo, spacing, ends)
    return system, numbers[(*[slice(None)] * axis, slice(added, None))], places, floating_nodes(clusters, numbers)


def _width(cells: Cells, direction: int, ratio: float) -> float:
    """Of the duct in which Σu² / Σ|∇u|² has this `ratio`, in the coarsest side across the flow."""
    duct = DUCTS[cells.lattice.dim]
    side = max(side for axis, side in enumerate(cells.sides) if axis != direction)
    return math.sqrt(1 + max(ratio / side**2 - duct.of_one_voxel, 0) / duct.slope)


def _fill_fields(flow: Flow, cells: Cells, system: System, x: Array, numbers: Array, unit: float) -> None:
    if flow.pressure is None or flow.velocity is None:
        return
    flows = numbers != NO_NODE
    nodes = numbers[flows]
    for axis, component in enumerate(flow.velocity):
        component[flows] = unit**2 * system.centred(x, nodes, axis)
    axis, length = cells.lattice.axis, cells.lattice.length
    centres = np.array(cells.planes if axis == 0 else range(length)) + 0.5
    flow.pressure[flows] = unit * x[nodes, PRESSURE]
    np.moveaxis(flow.pressure, axis, -1)[...] += (length - centres) * cells.sides[axis]
