"""One realization of a medium, and its lattice between reservoirs as a list of pores and throats.

The reservoir plane becomes two faces of pores without volume, at the two ends of the flow's axis. Unless the sides are
sealed, some throats join opposite ones. Closed channels are left out, and so is all that no path joins to a face.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.realizer import Fields, Workspace
from hpchomog.estimators.task import Task, tabulate
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.rock import Model
from hpchomog.model.transport import Geometry, Transport
from hpchomog.solvers.graph.union_find import connected_clusters
from hpchomog.solvers.slab import Slab


def realization(medium: Medium, lattice: Lattice, seed: int) -> Array:
    """A run's first, for its seed. Its shape is (d, N1, ..., Nd), or (1, ...) for cells. Closed channels have 0."""
    task = Task(lattice, tabulate(medium, lattice.dim), "builtin", seed, estimator="sample", responses=())
    g = Fields(task, Workspace(Slab())).gaussian(range(1)).value
    channels = medium.open_channels(lattice.dim)
    by_axis = enumerate(g.reshape(-1, *lattice.shape))
    return np.array([channels.radius(medium.law_along(axis), its_g) for axis, its_g in by_axis])


@dataclass(frozen=True)
class LatticeNetwork:
    """In SI units. Pores are numbered along the flow: the inlet face first, and the outlet face last."""

    geometry: Geometry
    axis: int  # of the flow
    spacing: float  # between the centres of every throat's pores
    extent: Array  # of the sample along x, y and z
    coordinates: Array  # (pore, 3)
    is_inlet: Array
    is_outlet: Array
    pore_radii: Array  # at least that of its widest throat, so that no pore ever limits the flow or the mercury
    pore_volumes: Array  # with their clay
    clay_volumes: Array  # the part of each pore's volume that is the model's tail, and does not conduct
    ends: Array  # (throat, 2), the lower number first
    throat_radii: Array
    throat_volumes: Array
    is_periodic: Array  # whether a throat joins opposite sides

    @property
    def is_inner(self) -> Array:
        """Whether each pore lies on neither face."""
        return ~(self.is_inlet | self.is_outlet)

    def conductances(self, transport: Transport) -> Array:
        """Of each throat with its pores: times the viscosity, or over the brine's conductivity."""
        return self.geometry.factor(transport, self.spacing) * self.spacing * self.throat_radii ** int(transport)


def network_of(radii: Array, model: Model, spacing: float, porosity: float) -> LatticeNetwork:
    """From radii of the shape (d, N1, ..., Nd). Volumes do not depend on radii, so the porosity is exact."""
    axis = model.lattice.axis
    order = [0, 1, 2]
    order[0], order[axis] = axis, 0
    radii = radii[order[: len(radii)]].swapaxes(1, 1 + axis)  # built with the flow along the first axis
    shape = (*radii.shape[1:], 1, 1)[:3]
    grid = (shape[0] + 1, *shape[1:])
    ends, throat_radii, is_periodic = _open_channels(radii.reshape(-1, *shape), grid)
    places = np.indices(grid).reshape(3, -1).T
    on_face = np.isin(places[:, 0], (0, shape[0]))

    is_kept = _joined_to(on_face, ends)
    pores, ends = np.unique(ends[is_kept], return_inverse=True)
    ends = np.sort(ends.reshape(-1, 2), axis=1)
    throat_radii = throat_radii[is_kept]
    places = places[pores]
    pore_radii = np.zeros(len(pores))
    np.maximum.at(pore_radii, ends, throat_radii[:, None])

    extent = np.array(shape) * spacing
    volume = porosity * math.prod(extent)
    throats_of_pores = np.bincount(ends.ravel(), minlength=len(pores)) * ~on_face[pores]
    of_pores = throats_of_pores / throats_of_pores.sum()
    tail = model.tail.share if model.tail else 0.0
    in_throats = (1 - tail) * (1 - model.in_pores)
    return LatticeNetwork(
        geometry=model.medium.geometry,
        axis=axis,
        spacing=spacing,
        extent=extent[order],
        coordinates=(places + [0, 0.5, 0.5])[:, order] * spacing,
        is_inlet=places[:, 0] == 0,
        is_outlet=places[:, 0] == shape[0],
        pore_radii=pore_radii * model.medium.geometry.shape.pore_width,
        pore_volumes=volume * (1 - in_throats) * of_pores,
        clay_volumes=volume * tail * of_pores,
        ends=ends,
        throat_radii=throat_radii,
        throat_volumes=np.full(len(ends), volume * in_throats / len(ends)),
        is_periodic=is_periodic[is_kept],
    )


def _open_channels(radii: Array, grid: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Their ends as places in `grid`, their radii, and whether they wrap around."""
    places = np.arange(math.prod(grid)).reshape(grid)
    tails = np.broadcast_to(places[:-1], radii.shape)
    heads = np.array([np.roll(places, -1, axis)[:-1] for axis in range(len(radii))])
    is_channel = (radii > 0) & (tails != heads)
    is_channel[1:, 0] = False  # these would lie within the reservoir
    ends = np.column_stack([tails[is_channel], heads[is_channel]])
    return ends, radii[is_channel], ends[:, 1] < ends[:, 0]


def _joined_to(on_face: Array, ends: Array) -> Array:
    """For each channel, whether a path leads from it to a face."""
    _, clusters = connected_clusters(on_face.size, ends)
    return np.isin(clusters[ends[:, 0]], clusters[on_face])
