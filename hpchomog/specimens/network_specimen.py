"""What is measured on a pore network, or on a block of it: the flow, the current and the mercury curve.

The pores of the inlet are held at the pressure 1, and those of the outlet at 0. With conductances g at unit
viscosity, the flow Q is the least energy Σ g (Δp)², and the permeability is Q × length / area. With electrical
conductances, the same gives the inverse of the formation factor.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.model.transport import CURRENT, FLOW
from hpchomog.solvers.graph.circuit import SLOTS, Circuit, Drive, Halo, Ties, links_between
from hpchomog.solvers.graph.solver import CircuitMethod, Solver
from hpchomog.solvers.graph.union_find import connected_clusters
from hpchomog.solvers.slab import Slab
from hpchomog.specimens.networks.extracted import ExtractedNetwork
from hpchomog.specimens.specimen import Along, Block, Finding, Request

WHOLE = Block(1, (0, 0, 0))
SHOWN_LAYERS = 3  # of pores, in the picture
LEAST_SHARE = 1e-9  # of a throat that lies in a block; a pore on the very face is then as good as in the reservoir
POINTS = 80  # of the mercury curve
MARGIN = 1.05  # in the radius: the curve begins empty and ends full


class NetworkSpecimen:
    kind = "network"

    def __init__(self, network: ExtractedNetwork) -> None:
        self.network = network
        self.size = str(network.pores)
        self.axes = network.axes

    def blocks(self, size: int) -> list[Block]:
        if size ** len(self.axes) > self.network.pores:
            raise InputError(
                f"--subvolumes {size} is the number of blocks along each axis, which would be more blocks than the "
                f"{self.network.pores:,} pores"
            )
        return [Block(size, place) for place in np.ndindex(*(size if axis in self.axes else 1 for axis in range(3)))]

    def length(self, size: int, axis: int) -> float:
        return float(self.network.extent[axis]) / size

    def side(self, size: int) -> float:
        """Of a cube or a square as large as a block, in metres."""
        return float(np.prod(self.network.extent[self.axes]) ** (1 / len(self.axes))) / size

    def measure(self, request: Request) -> Finding:
        network = self.network
        axis = request.axis
        method = request.method
        section = _section(network, axis, request.block or WHOLE)
        ends = network.ends[section.throats]
        flows = {
            transport: flow_between(ends, conductances[section.throats] / section.shares, section.pressures, method)
            for transport, conductances in network.conductances.items()
        }
        conductivities = {transport: flow.total * section.length / section.area for transport, flow in flows.items()}
        conductivity = conductivities.get(CURRENT)
        porosity, connected_porosity = _porosities(network, section, section.throats[flows[FLOW].conducts])
        along = Along(
            axis,
            conductivity=conductivity,
            formation_factor=1 / conductivity if conductivity else None,
            tortuosity=porosity / conductivity if porosity and conductivity else None,
            connected_porosity=connected_porosity,
            permeability=conductivities[FLOW],
        )
        picture = self._picture(axis, section.throats, flows[FLOW].fluxes) if request.with_picture else {}
        return Finding({axis: along}, porosity, sum(flow.iterations for flow in flows.values()), picture)

    def _picture(self, axis: int, throats: Array, fluxes: Array) -> dict[str, Array]:
        """The throats of a slice through the middle: their two ends, along the flow and across it, and their flux."""
        network = self.network
        across, normal = sorted({0, 1, 2} - {axis}, key=lambda each: each not in self.axes)
        ends = network.coordinates[network.ends[throats]]
        depths = np.abs(ends[:, :, normal].mean(axis=1) - network.box[:, normal].mean())
        is_shown = (depths < SHOWN_LAYERS * network.spacing / 2) & ~network.wraps[throats].any(axis=1)
        return {"throats": ends[is_shown][:, :, [axis, across]], "current": fluxes[is_shown]}


class _Section(NamedTuple):
    """A part of a network between two reservoirs."""

    pores: Array  # whether each of the network's lies in it
    throats: Array  # the numbers of those that it has
    shares: Array  # of their lengths, that lie in it
    pressures: Array  # of each pore: 1 in the inlet, 0 in the outlet, and otherwise NaN
    length: float
    area: float
    volume: float


class Flow(NamedTuple):
    total: float  # the flow, for a pressure drop of 1
    conducts: Array  # whether each throat belongs to a cluster that carries it
    fluxes: Array  # over the total
    iterations: int


def _section(network: ExtractedNetwork, axis: int, block: Block) -> _Section:
    """A block keeps the pores whose centres lie in it. A throat that leaves by an end face is cut there."""
    counts = np.where(np.isin(range(3), network.axes), block.size, 1)
    sides = network.extent / counts
    places = (network.coordinates - network.box[0]) / sides - block.place  # 0 to 1 within the block
    cells = np.clip(np.floor(places + block.place), 0, counts - 1) - block.place
    pores = (cells == 0).all(axis=1)
    inside = pores[network.ends]
    is_kept = inside.all(axis=1) & ~network.wraps[:, axis]
    shares = np.ones(len(inside))
    pressures = np.full(len(pores), np.nan)

    planes = []
    reservoirs = network.reservoirs(axis)
    for face, held, last in ((0, reservoirs.inlet, 0), (1, reservoirs.outlet, counts[axis] - 1)):
        if block.place[axis] == last:
            planes.append(places[held, axis].mean() if held.any() else face)
        else:
            planes.append(face)
            held = np.sign(cells[:, axis]) == 2 * face - 1
            leaving = np.flatnonzero(inside.any(axis=1) & held[network.ends].any(axis=1) & ~network.wraps.any(axis=1))
            near, far = (places[network.ends[leaving][marks[leaving]]] for marks in (inside, ~inside))
            share = (face - near[:, axis]) / (far - near)[:, axis]
            crossings = np.delete(near + share[:, None] * (far - near), axis, axis=1)
            is_kept[leaving] = (np.abs(crossings - 0.5) <= 0.5).all(axis=1)
            shares[leaving] = np.maximum(share, LEAST_SHARE)
        pressures[held] = 1 - face
    throats = np.flatnonzero(is_kept)
    length = (planes[1] - planes[0]) * sides[axis]
    return _Section(pores, throats, shares[throats], pressures, length, sides.prod() / sides[axis], sides.prod())


def flow_between(ends: Array, weights: Array, held: Array, method: CircuitMethod) -> Flow:
    """Through throats of these conductances. `held` is 1 for a pore of the inlet, 0 for the outlet, and else NaN."""
    conducts = weights > 0
    conducts[conducts] = _conducting(ends[conducts], held)
    fluxes = np.zeros(len(ends))
    if not conducts.any():
        return Flow(0.0, conducts, fluxes, 0)
    total, pressures, iterations = _solve(ends[conducts], weights[conducts], held, method)
    fluxes[conducts] = weights[conducts] * np.abs(np.diff(pressures[ends[conducts]])[:, 0]) / total
    return Flow(float(total), conducts, fluxes, iterations)


def _conducting(ends: Array, pressures: Array) -> Array:
    """Whether each throat is part of a cluster that touches both reservoirs, which do not join clusters themselves."""
    pores = len(pressures)
    is_free = np.isnan(pressures[ends])
    throats = np.repeat(pores + np.arange(len(ends)), 2).reshape(-1, 2)
    cluster_of = connected_clusters(pores + len(ends), np.column_stack([throats[is_free], ends[is_free]]))[1][pores:]
    touching = [cluster_of[(pressures[ends] == held).any(axis=1)] for held in (0, 1)]
    return np.isin(cluster_of, np.intersect1d(*touching))


def _solve(ends: Array, weights: Array, held: Array, method: CircuitMethod) -> tuple[float, Array, int]:
    """The flow for a pressure drop of 1, which equals the energy; the pressures; and the iterations."""
    is_free = np.isnan(held[ends])
    free_ends = is_free.sum(axis=1)
    flow = float(weights[free_ends == 0].sum())  # straight from one reservoir to the other
    pores = np.unique(ends[is_free])
    pressures = held.copy()
    if not pores.size:
        return flow, pressures, 0
    scale = weights.max()
    tied = ends[free_ends == 1]
    is_node = is_free[free_ends == 1]
    links = links_between(pores.searchsorted(ends[free_ends == 2]), weights[free_ends == 2] / scale, pores.size)
    ties = Ties(pores.searchsorted(tied[is_node]), weights[free_ends == 1] / scale)
    solver = Solver(Circuit(links, ties, Halo(Slab(), pores.size)), None, method)
    energy, pressures[pores] = solver.solve(Drive(np.zeros(SLOTS), -held[tied[~is_node]]))
    return flow + energy * scale, pressures, solver.iterations


def _porosities(network: ExtractedNetwork, section: _Section, conducting: Array) -> tuple[float | None, float | None]:
    """Of all, and of what carries flow. A throat's volume goes half to the block of each of its pores."""
    if network.volumes is None:
        return None, None
    of_pores, of_throats = network.volumes
    of_pores = of_pores * section.pores
    of_throats = of_throats * section.pores[network.ends].mean(axis=1)
    connected = of_pores[np.unique(network.ends[conducting])].sum() + of_throats[conducting].sum()
    return float(of_pores.sum() + of_throats.sum()) / section.volume, float(connected) / section.volume


def intrusion(network: ExtractedNetwork, axis: int) -> tuple[Array, Array]:
    """The mercury curve: falling radii, and the share of the volume that can be reached which is filled at each.

    Mercury enters from both reservoirs, wherever a wide enough path leads.
    """
    if network.radii is None or network.volumes is None:
        raise InputError(f"--intrusion needs the diameters and the volumes, and {network.name} lacks one of them")
    reservoirs = network.reservoirs(axis)
    of_pores = _widest_paths(network.ends, *network.radii, reservoirs.inlet | reservoirs.outlet)
    of_throats = np.minimum(of_pores[network.ends].max(axis=1), network.radii[1])
    entries = np.concatenate([of_pores, of_throats])
    volumes = np.concatenate(network.volumes).clip(0) * (entries > 0)
    counted = entries[(volumes > 0) & np.isfinite(entries)]
    if not counted.size:
        raise InputError(f"mercury can reach no volume of {network.name}")
    radii = np.geomspace(counted.max() * MARGIN, counted.min() / MARGIN, POINTS)
    filled = np.array([volumes[entries >= radius].sum() for radius in radii])
    return radii, filled / filled[-1]


def _widest_paths(ends: Array, pore_radii: Array, throat_radii: Array, is_inlet: Array) -> Array:
    """For each pore, the narrowest radius on the best way to it, or 0. This is Dijkstra's search."""
    radii = pore_radii.tolist()
    neighbours: list[list[tuple[int, float]]] = [[] for _ in radii]
    for (one, other), radius in zip(ends.tolist(), throat_radii.tolist(), strict=True):
        neighbours[one].append((other, radius))
        neighbours[other].append((one, radius))
    entries = [0.0] * len(radii)
    front = sorted((-radii[pore], pore) for pore in np.flatnonzero(is_inlet).tolist())
    while front:
        negated, pore = heapq.heappop(front)
        if -negated > entries[pore]:
            entries[pore] = -negated
            for other, radius in neighbours[pore]:
                heapq.heappush(front, (-min(entries[pore], radius, radii[other]), other))
    return np.array(entries)
