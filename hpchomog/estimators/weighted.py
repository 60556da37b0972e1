"""`sample` with importance sampling, for a K whose variance is ruled by rare fields.

A realization is two fields: a plain one, from the true density p, and a *tilted* one, from a density q that makes the
rare fields common. Either has the weight p/(p + q), which is at most 1 and depends on no parameter of the law. This is
the balance heuristic of Veach and Guibas (1995).

A tilt changes white noise of the shape (realization, component, plane, site), and gives the exact ratio q/p of any
noise. So every tilt is unbiased, and its constants bear only on the efficiency.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.sample import Estimator, permeabilities, sample_moments
from hpchomog.estimators.statistic import Moments
from hpchomog.estimators.task import Task
from hpchomog.jit.compiler import nonallocating
from hpchomog.jit.rows import WIDTH, add, as_row, put, row, rows_of
from hpchomog.jit.simd import where
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.noise import Noise
from hpchomog.model.transport import Response

# For each kind of tube: its radius over the lattice's side, and the mean to which its normal number is moved.
RADII = np.array([math.inf, 1 / 5, 1 / 10])
SHIFTS = np.array([1.8, 3.3, 3.3])
DEVIATION = 1.3  # that the number gets
# A bottleneck is made e^t times rarer than usual, for one of these t. For Weibull radii, K² is ruled by t near 8/shape.
RARITIES = np.linspace(1.5, 24, WIDTH)  # one for each vector lane
SIDESTEP = 0.3  # the chance that a path steps aside before it steps forward
THIN = 2  # layers for each site of a layer; a shorter lattice is hardly ever cut
TILT_ARRAYS = 3  # doubles on each edge for the second noise and the routes


class Weighted(Estimator):
    name = "weighted"
    can_split = False

    def column_names(self, responses: Sequence[Response]) -> list[str]:
        plain = [*super().column_names(responses), "weight"]
        return [*plain, *(f"tilted {name}" for name in plain)]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        task = realizer.task
        fields = realizer.fields
        tilt = TubeTilt(task.lattice) if task.medium.correlations else BottleneckTilt(task.lattice, task.has_cells)
        measured: dict[str, Array] = {}
        for copy, prefix in enumerate(("", "tilted ")):
            white = fields.white(members, copy)
            with realizer.workspace.timed("estimators"):
                if prefix:
                    tilt.apply(white, fields.noise, members)
                weights = 1 / (1 + tilt.density_ratio(white))
            found = permeabilities(realizer, fields.coloured(white)) | {"weight": realizer.constant(weights)}
            measured |= {prefix + name: values for name, values in found.items()}
        return measured

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Moments:
        def of_both(name: str) -> Jet:
            plain, tilted = task.as_stack(columns[name]), task.as_stack(columns[f"tilted {name}"])
            return task.as_jet(np.stack([plain, tilted], axis=-1))

        weights = of_both("weight").value
        draws = {response: of_both(f"K{response}") for response in task.responses}
        return sample_moments(draws, weights / weights.mean())

    def first_batch(self, lattice: Lattice, medium: Medium) -> int:
        return math.ceil(super().first_batch(lattice, medium) / 2)

    def noise(self, lattice: Lattice, medium: Medium) -> float:
        return super().noise(lattice, medium) / math.sqrt(2)

    def fields_solved(self, nodes: int) -> int:
        return 2

    def edge_arrays(self, derivatives: int, responses: int) -> int:
        return super().edge_arrays(derivatives, responses) + TILT_ARRAYS


WEIGHTED = Weighted()


class TubeTilt:
    """For correlated radii. A lattice of few patches owes its large K to a high g in some *tube* along the flow.

    A tube has a Gaussian profile, and the widest is the whole lattice. The noise's component along that profile is one
    normal number z. One tube is drawn at random, and its z is moved up.
    """

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._section = np.where(np.arange(lattice.dim) == lattice.axis, 1, lattice.shape)
        self._axes = tuple(range(-lattice.dim, 0))

    def apply(self, white: Array, noise: Noise, members: range) -> None:
        chances = noise.uniform(members, 1 + self._lattice.dim)
        kinds = (chances[:, 0] * RADII.size).astype(int)
        profiles = self._profiles(RADII[kinds], np.floor(chances[:, 1:] * self._section))
        z = np.sum(profiles * self._lines(white), self._axes)
        changes = (SHIFTS[kinds] + DEVIATION * z - z) / math.sqrt(self._lattice.length)
        self._shared(white)[...] += np.expand_dims(changes, self._axes) * profiles

    def density_ratio(self, white: Array) -> Array:
        from scipy import fft

        profiles = self._profiles(RADII, np.zeros((RADII.size, self._lattice.dim)))
        spectra = fft.fftn(self._lines(white), axes=self._axes)[:, None] * fft.fftn(profiles, axes=self._axes)
        z = fft.ifftn(spectra, axes=self._axes).real.reshape(len(white), RADII.size, -1)  # of every tube
        return np.exp((z**2 - ((z - SHIFTS[:, None]) / DEVIATION) ** 2) / 2).mean(axis=2).mean(axis=1) / DEVIATION

    def _shared(self, white: Array) -> Array:
        """The component that the edges of all directions share."""
        return white.reshape(len(white), -1, *self._lattice.shape)[:, -1]

    def _lines(self, white: Array) -> Array:
        """One standard normal number for each line of sites along the flow."""
        return self._shared(white).sum(axis=1 + self._lattice.axis, keepdims=True) / math.sqrt(self._lattice.length)

    def _profiles(self, radii: Array, centres: Array) -> Array:
        """Unit vectors over the cross-section."""
        places = np.moveaxis(np.indices(self._section.tolist()), 0, -1)
        offsets = (places - np.expand_dims(centres, tuple(range(1, places.ndim)))) / self._section
        squares = np.sum((offsets - offsets.round()) ** 2, axis=-1)
        profiles = np.exp(-squares / np.expand_dims(2 * radii**2, self._axes))
        return profiles / np.sqrt(np.sum(profiles**2, self._axes, keepdims=True))


class BottleneckTilt:
    """For independent radii, whose K follows the narrowest channel on the best path.

    A large K needs a *path* from end to end on which every g is high. In a long, thin lattice a small K matters too,
    and needs a *cut*: a layer in which every g along the flow is low. Either is drawn at random, with one of the
    rarities, and its edges are conditioned to lie beyond the threshold of that rarity.
    """

    def __init__(self, lattice: Lattice, has_cells: bool) -> None:
        self._routes = _routes(lattice, has_cells)
        length, width = self._routes.forward.shape
        self._cut_share = 0.5 if length > THIN * width else 0.0
        # For each rarity, ln of the chance that one edge lies beyond the threshold.
        self._of_path = -RARITIES / length
        self._of_cut = -(RARITIES + math.log(length)) / width

    def apply(self, white: Array, noise: Noise, members: range) -> None:
        g = white.reshape(len(white), -1)
        forward, aside, _ = self._routes
        chances = noise.uniform(members, 3 + (len(forward) if len(aside) else 0))
        is_cut = chances[:, 0] < self._cut_share
        rarity = (chances[:, 1] * RARITIES.size).astype(int)

        (rows,) = np.nonzero(is_cut)
        cuts = rows[:, None], forward[(chances[rows, 2] * len(forward)).astype(int)]
        g[cuts] = -_conditioned(-g[cuts], self._of_cut[rarity[rows], None])

        (rows,) = np.nonzero(~is_cut)
        edges = np.full((len(rows), 2 * len(forward)), -1)
        _walk(*self._routes, np.ascontiguousarray(chances[rows, 2:]), edges)
        rows = np.broadcast_to(rows[:, None], edges.shape)[edges >= 0]
        paths = rows, edges[edges >= 0]
        g[paths] = _conditioned(g[paths], self._of_path[rarity[rows]])

    def density_ratio(self, white: Array) -> Array:
        g = white.reshape(len(white), -1)
        width = self._routes.forward.shape[1]
        rarities = np.array([-special.ndtri_exp(self._of_path), np.exp(-self._of_path)])
        sums = np.empty((len(g), WIDTH))
        _sum_paths(*self._routes, g, rarities, rows_of(float, width), rows_of(float, width), sums)
        of_paths = sums.mean(axis=1) / width
        of_cuts = self._cut_ratios(g) if self._cut_share else 0.0
        return (1 - self._cut_share) * of_paths + self._cut_share * of_cuts

    def _cut_ratios(self, g: Array) -> Array:
        length, width = self._routes.forward.shape
        thresholds = special.ndtri_exp(self._of_cut)
        widest = g[:, self._routes.forward].max(axis=2)
        rows, layers = np.nonzero(widest < thresholds[0])
        ratios = np.mean((widest[rows, layers, None] < thresholds) * np.exp(-width * self._of_cut), axis=1)
        return np.bincount(rows, ratios, minlength=len(g)) / length


class Routes(NamedTuple):
    """Where a path may go from each place in each layer across the flow."""

    forward: Array  # [layer, place]: the edge to the next layer
    aside: Array  # [way, layer, place]: an edge within the layer
    arrivals: Array  # [way, place]: the place at its other end


def _routes(lattice: Lattice, has_cells: bool) -> Routes:
    """A path through cells, which have one g for each site, is straight."""
    sites = np.moveaxis(np.arange(lattice.sites).reshape(lattice.shape), lattice.axis, 0)
    places = np.arange(sites[0].size).reshape(sites.shape[1:])
    across = [axis for axis in range(lattice.dim) if axis != lattice.axis]
    aside = []
    arrivals = []
    for number, axis in enumerate(across):
        if lattice.shape[axis] > 1 and not has_cells:
            edges = axis * lattice.sites + sites
            aside += [edges, np.roll(edges, 1, 1 + number)]
            arrivals += [np.roll(places, -1, number), np.roll(places, 1, number)]
    forward = sites if has_cells else lattice.axis * lattice.sites + sites
    shape = lattice.length, places.size
    return Routes(
        np.ascontiguousarray(forward.reshape(shape)),
        np.array(aside, int).reshape(-1, *shape),
        np.array(arrivals, int).reshape(-1, places.size),
    )


def _conditioned(g: Array, log_chance: Array) -> Array:
    """Standard normal numbers, moved into the upper tail that has this chance."""
    return -special.ndtri_exp(special.log_ndtr(-g) + log_chance)


@nonallocating
def _walk(forward: Array, aside: Array, arrivals: Array, chances: Array, edges: Array) -> None:
    """The `edges` of one random path for each row of `chances`. In each layer: one aside, if any, and one forward."""
    length, width = forward.shape
    for path in range(len(chances)):
        place = int(chances[path, 0] * width)
        for layer in range(length):
            if len(aside) and chances[path, 1 + layer] < SIDESTEP:
                way = int(chances[path, 1 + layer] / SIDESTEP * len(aside))
                edges[path, 2 * layer] = aside[way, layer, place]
                place = arrivals[way, place]
            edges[path, 2 * layer + 1] = forward[layer, place]


@nonallocating
def _sum_paths(
    forward: Array,
    aside: Array,
    arrivals: Array,
    g: Array,
    rarities: Array,
    entering: Array,
    leaving: Array,
    sums: Array,
) -> None:
    """For q/p of each field and rarity: the sum over all paths of their chance times a product, layer by layer.

    An edge's factor is the rarity's gain if its g is above the threshold, and otherwise 0. `rarities` holds those two.
    """
    length, width = forward.shape
    straight = 1 - SIDESTEP if len(aside) else 1.0
    thresholds, gains = row(rarities, 0), row(rarities, 1)
    sideways = gains * (SIDESTEP / max(len(aside), 1))
    for field in range(len(g)):
        for place in range(width):
            put(entering, place, 1)
        for layer in range(length):
            for place in range(width):
                put(leaving, place, straight * row(entering, place))
            for way in range(len(aside)):
                for place in range(width):
                    factor = where(thresholds < g[field, aside[way, layer, place]], sideways, 0)
                    add(leaving, arrivals[way, place], factor * row(entering, place))
            for place in range(width):
                factor = where(thresholds < g[field, forward[layer, place]], gains, 0)
                put(entering, place, factor * row(leaving, place))
        total = as_row(0, sums)
        for place in range(width):
            total += row(entering, place)
        put(sums, field, total)
