"""Mercury intrusion: how a lattice fills, whatever its law.

Mercury fills the channels that are wide enough *and* joined to an inlet by such channels. The inlets are the two
reservoir faces, which are the plane x1 = 0. The order of filling depends on g alone, so the curve of any law follows.
One pass of union-find gives the whole curve, as in Newman and Ziff (2000).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.estimators.coarsening import Coarsening, shrunk
from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.task import MediumTables, Task
from hpchomog.jit.compiler import inlined, kernel
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import SMALLEST_RADIUS
from hpchomog.model.medium import COORDINATION, CORRELATION, PERCOLATION_THRESHOLD, OpenChannels
from hpchomog.model.rock import Filling, Model, Volume
from hpchomog.solvers.graph.union_find import find_root, join_roots

SITES_IN_ALL = 1 << 22  # over the realizations; leaves the saturation an error of about 0.002 where it rises fastest
FEWEST_REALIZATIONS = 4
MOST_REALIZATIONS = 1024
MOST_SITES = 1.4e9  # their edges are numbered in 32 bits
CURVE_G = np.linspace(4, -4, 257)  # the values of a law's g at which its curve is given

LEVEL_STEP = 1 / 64  # in g; between levels, the saturation is linear to 4e-4
HIGHEST_LEVEL = 4.5  # three edges in a million lie beyond, at either end
# A row is as long as the levels, so on a small lattice it adds up several realizations, or a stored run would be large.
SITES_IN_ROW = 1 << 16
MOST_IN_ROW = 32
INLET = 0  # the one cluster of all reservoir sites
INTRUSIONS = {volume: f"summed intrusion of {volume}" for volume in Volume}  # the `estimator` of their tasks


def simulate_filling(
    rows: Callable[[Task, int], Array],
    lattice: Lattice,
    channels: OpenChannels,
    in_pores: float,
    seed: int,
    correlation: float = 0.0,
    count: int | None = None,
) -> Filling:
    """`rows` is as in `Simulator`. The pores hold the share `in_pores` of the volume, and the channels the rest."""
    parameters = {COORDINATION: 2 * lattice.dim * channels.open_share, CORRELATION: correlation}
    tables = MediumTables(parameters, channels, ((CORRELATION, correlation),) * lattice.dim if correlation else ())
    along_first = Lattice((lattice.length, *np.delete(lattice.shape, lattice.axis).tolist()))
    count = count or min(max(math.ceil(SITES_IN_ALL / lattice.sites), FEWEST_REALIZATIONS), MOST_REALIZATIONS)
    row_count = max(math.ceil(count / realizations_in_row(lattice)), 2)  # an error needs two
    parts = []
    for volume, share in ((Volume.PORES, in_pores), (Volume.CHANNELS, 1 - in_pores)):
        if share:
            task = Task(along_first, tables, solver="none", seed=seed, estimator=INTRUSIONS[volume], responses=())
            part = rows(task, row_count)[:, ::-1, 0]
            parts.append(part * (share / part[:, -1].mean()))
    filled = np.sum(parts, axis=0)
    reachable = filled[:, -1:]
    saturation = filled.sum(axis=0) / reachable.sum()
    stderr = (filled - saturation * reachable).std(axis=0, ddof=1) / reachable.mean() / math.sqrt(row_count)
    wider_share = channels.wider_share(levels(channels))[::-1]
    wider_share[-1] = 1
    return Filling(
        wider_share=np.append(0, wider_share),
        saturation=np.append(0, saturation),
        stderr=np.append(0, stderr),
        breakthrough_share=min(PERCOLATION_THRESHOLD[lattice.dim] / channels.open_share, 1),
    )


def mercury_curve(rows: Callable[[Task, int], Array], model: Model, seed: int) -> tuple[Array, Array, Array]:
    """Falling radii, with the saturation at each and its standard error."""
    medium = model.medium
    lattice = shrunk(model.lattice, model.compute_size)
    correlation = Coarsening(model.lattice, lattice, medium).computed_medium.correlation
    # A discrete law may have radii of 0, which are closed channels too.
    positive_share = 1.0 if medium.law.is_continuous else float(medium.law.share_wider(np.array([SMALLEST_RADIUS]))[0])
    if not positive_share:
        raise InputError("every radius of this law is 0, so there is nothing for --intrusion to fill")
    channels = OpenChannels(min(medium.open_channels(lattice.dim).open_share * positive_share, 1))
    filling = simulate_filling(rows, lattice, channels, model.in_pores, seed, correlation)

    law = medium.law
    tail = model.tail
    radii = np.unique(np.append(law.radius(CURVE_G), tail.radii(law) if tail else []))[::-1]
    radii = radii[radii > 0]
    wider_share = law.share_wider(radii) / positive_share
    saturation = filling.saturation_at(wider_share)
    stderr = np.interp(wider_share, filling.wider_share, filling.stderr)
    if tail:
        return radii, tail.saturation(law, radii, saturation), (1 - tail.share) * stderr
    return radii, saturation, stderr


def require_fillable(lattice: Lattice, split: bool) -> None:
    if split:
        raise InputError("mercury intrusion needs the whole lattice on one rank; leave out --ranks-per-solve")
    if lattice.length < 2:
        raise InputError(f"mercury needs pores between the two faces, and the lattice {lattice} has none")
    if lattice.sites > MOST_SITES:
        raise InputError(f"mercury intrusion is limited to {MOST_SITES:g} sites, and the lattice {lattice} has more")


def levels(channels: OpenChannels) -> Array:
    """Rising values of g. The lowest stands for all open channels."""
    return np.arange(max(channels.closing_g, -HIGHEST_LEVEL), HIGHEST_LEVEL, LEVEL_STEP)


def realizations_in_row(lattice: Lattice) -> int:
    return min(max(SITES_IN_ROW // lattice.sites, 1), MOST_IN_ROW)


def intrusion_rows(realizer: Realizer, members: range) -> Array:
    """A row holds the filled volume at each level, counted in channels or in the ends of channels."""
    task = realizer.task
    channels = task.medium.channels
    grid = levels(channels)
    planes, rows, columns = (*task.lattice.shape, 1, 1)[:3]
    in_row = realizations_in_row(task.lattice)
    in_pores = task.estimator == INTRUSIONS[Volume.PORES]
    filled = np.zeros((len(members), grid.size))
    for row, member in zip(filled, members, strict=True):
        fields = realizer.fields.gaussian(range(member * in_row, (member + 1) * in_row)).value
        with realizer.workspace.timed("estimators"):
            for g in fields:
                edges, starts = _sort_by_level(g, channels.closing_g, grid[0], grid.size)
                row += _fill(edges, starts, planes, rows, columns, in_pores)
    return filled[..., None]


@kernel
def _sort_by_level(g: Array, closing_g: float, lowest: float, count: int) -> tuple[Array, Array]:
    """The open edges by a counting sort. Those between the levels j and j + 1 are edges[starts[j] : starts[j + 1]]."""
    level_of = np.empty(g.size, np.int16)
    starts = np.zeros(count + 2, np.int64)
    for edge in range(g.size):
        level_of[edge] = min(max((g[edge] - lowest) / LEVEL_STEP, 0), count - 1) if g[edge] > closing_g else count
    for found in level_of:  # apart, so that the loop above runs in vectors
        starts[found + 1] += 1
    for level in range(count + 1):
        starts[level + 1] += starts[level]
    edges = np.empty(g.size, np.uint32)
    free = starts.copy()
    for edge in range(g.size):
        edges[free[level_of[edge]]] = edge
        free[level_of[edge]] += 1
    return edges, starts[: count + 1]


@kernel
def _fill(edges: Array, starts: Array, planes: int, rows: int, columns: int, in_pores: bool) -> Array:
    """Union-find from the widest channels down. Each cluster keeps its volume at its root, which is its lowest site."""
    sites = planes * rows * columns
    parent = np.empty(sites, np.uint32)
    for site in range(sites):
        parent[site] = site
    volume = np.zeros(sites, np.uint32)
    if in_pores:
        for edge in edges[: starts[-1]]:
            tail, head, is_channel = _ends(edge, planes, rows, columns)
            volume[tail] += is_channel
            volume[head] += is_channel
        volume[INLET] = 0

    filled = np.empty(starts.size - 1)
    for level in range(filled.size - 1, -1, -1):
        for edge in edges[starts[level] : starts[level + 1]]:
            tail, head, is_channel = _ends(edge, planes, rows, columns)
            one = find_root(parent, tail)
            other = find_root(parent, head)
            root = join_roots(parent, one, other)
            volume[root] = volume[one] + volume[other] * (one != other) + (is_channel & (not in_pores))
        filled[level] = volume[INLET]
    return filled


@inlined
def _ends(edge: int, planes: int, rows: int, columns: int) -> tuple[np.uint32, np.uint32, bool]:
    """The sites that an edge joins, and whether it is a channel: not a loop, nor within the reservoir."""
    plane = rows * columns
    sites = planes * plane
    past_first, past_second = edge >= sites, edge >= 2 * sites  # in arithmetic, since no branch could be foreseen
    tail = edge - (past_first + past_second) * sites
    stride = plane + past_first * (columns - plane) + past_second * (1 - columns)
    period = sites + past_first * (plane - sites) + past_second * (columns - plane)
    head = tail + stride - period * (np.uint32(tail) % np.uint32(period) + stride >= period)
    tail, head = tail * (tail >= plane), head * (head >= plane)  # or else the `INLET`
    return np.uint32(tail), np.uint32(head), tail != head
