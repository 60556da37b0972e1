"""The random medium: everything that decides the conductances, apart from the lattice's size.

`law` and `correlation` hold along x, and along every other axis as far as it has none of its own. A parameter that an
axis has of its own is named with that axis: `scale_z`, `correlation_y`.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.model import law_properties
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import AXES, Lattice
from hpchomog.model.law_properties import LARGEST_G, STEP, floored_log_radii
from hpchomog.model.laws import FreeForm, Law
from hpchomog.model.transport import Geometry, Quantity

# --- Closed channels

COORDINATION = "coordination"
PERCOLATION_THRESHOLD = {1: 1.0, 2: 0.5, 3: 0.2488}  # of p, by dimension: at or below it, nothing flows far
TYPICAL_COORDINATION = {2: 3.0, 3: 4.4}  # in 3D, the mean of 21 networks taken from images of rock
# Where the closing of channels lies in a table over the knots: low, to leave room for the widest channels, and midway
# between two knots, so that the curve between them adds as much conductance as it takes away.
CLOSING_KNOT = 0.5 - LARGEST_G + STEP / 2


@dataclass(frozen=True)
class OpenChannels:
    """With a coordination z, a channel is open with the probability p = z/(2d).

    Those of lowest g are closed, and the law is stretched over the rest: an edge that has the share u = Φ(−g) of all
    edges above it gets the radius that has the share u/p of the law above it.
    """

    open_share: float  # p

    @property
    def closing_g(self) -> float:
        """Channels are open above this g."""
        return float(-special.ndtri(self.open_share))

    def wider_share(self, g: Array) -> Array:
        """The share of the open channels that are wider than those at g."""
        return np.minimum(special.ndtr(-g) / self.open_share, 1)

    def radius(self, law: Law, g: Array) -> Array:
        """Zero for a closed channel."""
        if self.open_share == 1:
            return law.radius(g)
        is_open = g > self.closing_g
        radii = np.zeros_like(g)
        radii[is_open] = law.radius(self.law_g(g[is_open]))
        return radii

    def law_g(self, g: Array) -> Array:
        """The g at which the law has an open channel's radius."""
        return np.maximum(-special.ndtri(self.wider_share(g)), -LARGEST_G)

    def edge_g(self, law_g: Array) -> Array:
        """The inverse of `law_g`."""
        return -special.ndtri(self.open_share * special.ndtr(-law_g))

    def table_shift(self, log_share: Jet) -> Jet:
        """From g to the argument of `ClosedLaw`. It moves with ln p, of which only the derivatives count."""
        if self.open_share == 1:
            return Jet.constant(0.0, log_share.order)
        g = self.closing_g
        slope = self.open_share * math.sqrt(2 * math.pi) * math.exp(g * g / 2)  # −∂g/∂ln p, from Φ(−g) = p
        return log_share.through(CLOSING_KNOT - g, slope, slope - g * slope**2)


class ClosedLaw(Law):
    """A law with its closed channels, for tabulating. The coordination is one more parameter.

    Its argument is g plus `OpenChannels.table_shift`. The radius has a corner where the channels close; the shift holds
    that corner still as z changes, so that derivatives in z are those of a smooth function.
    """

    def __init__(self, law: Law, coordination: float, dim: int) -> None:
        super().__init__(**law.parameters, **{COORDINATION: coordination})
        self._law = law
        self._dim = dim

    def radius(self, g: Array) -> Array:
        channels, law = self._parts()
        return channels.radius(law, g - CLOSING_KNOT + channels.closing_g)

    def derivative(self, g: Array, name: str) -> Array:
        if name == COORDINATION:
            return super().derivative(g, name)
        channels, law = self._parts()
        return law.derivative(channels.law_g(g - CLOSING_KNOT + channels.closing_g), name)

    def _parts(self) -> tuple[OpenChannels, Law]:
        of_law = dict(self.parameters)
        coordination = of_law.pop(COORDINATION)
        return OpenChannels(coordination / (2 * self._dim)), self._law.with_parameters(**of_law)


def threshold_coordination(dim: int) -> float:
    return 2 * dim * PERCOLATION_THRESHOLD[dim]


def coordination_range(dims: Collection[int]) -> tuple[float, float]:
    """Where a fit looks. Nearer to the threshold hardly a sample conducts, and at 2d no derivative can be taken."""
    return 1.1 * max(map(threshold_coordination, dims)), 0.99 * 2 * min(dims)


# --- The medium

CORRELATION = "correlation"
SHORTEST_CORRELATION = 0.25  # spacings; a shorter correlation length cannot be told from none
LEAST_CORRELATION = 0.05  # spacings; the field's spectrum needs ever more aliases below this


def on_axis(name: str, axis: int) -> str:
    return f"{name}_{AXES[axis]}" if axis else name


CORRELATIONS = tuple(on_axis(CORRELATION, axis) for axis in range(len(AXES)))


class AxisLaw(NamedTuple):
    law: Law
    own: tuple[str, ...]  # its other parameters follow those of the medium's `law`

    def following(self, leader: Law) -> "AxisLaw":
        if type(leader) is not type(self.law):
            return AxisLaw(self.law, tuple(self.law.parameters))
        shared = {name: leader.parameters[name] for name in self.law.parameters if name not in self.own}
        return AxisLaw(self.law.with_parameters(**shared), self.own)

    def owning(self, name: str, value: float) -> "AxisLaw":
        return AxisLaw(self.law.with_parameters(**{name: value}), tuple(dict.fromkeys([*self.own, name])))


class SamplerMark(NamedTuple):
    """Stands for a user's function that draws the conductances."""

    name: str
    checksum: float  # of its first realization


class Cell(NamedTuple):
    """Of a medium of cells that are not unit squares."""

    sides: tuple[float, ...]
    in_metres: bool

    def gains(self, axis: int) -> tuple[float, ...]:
        """By which the edges along each axis conduct better than those along this one."""
        return tuple((self.sides[axis] / side) ** 2 for side in self.sides)


@dataclass(frozen=True)
class Medium:
    law: Law  # with a `sampler`, only a histogram of its first realization
    correlation: float = 0.0  # the correlation length in spacings; 0 for independent edges
    coordination: float | None = None  # open channels for each pore; None if all are open
    quantity: Quantity = Quantity.RADIUS
    axis_laws: Mapping[int, AxisLaw] = field(default_factory=dict)
    axis_correlations: Mapping[int, float] = field(default_factory=dict)
    sampler: SamplerMark | None = None
    geometry: Geometry = Geometry.TUBES
    cell: Cell | None = None

    def law_along(self, axis: int) -> Law:
        return self.axis_laws[axis].law if axis in self.axis_laws else self.law

    @property
    def laws(self) -> list[Law]:
        """The distinct ones."""
        return [self.law, *(each.law for each in self.axis_laws.values())]

    def correlations(self, dim: int) -> tuple[float, ...]:
        return tuple(self.axis_correlations.get(axis, self.correlation) for axis in range(dim))

    @property
    def parameters(self) -> dict[str, float]:
        """All that a fit can vary, by name."""
        found = self.law.parameters | {CORRELATION: self.correlation}
        for axis, (law, own) in self.axis_laws.items():
            found |= {on_axis(name, axis): law.parameters[name] for name in own}
        found |= {on_axis(CORRELATION, axis): length for axis, length in self.axis_correlations.items()}
        if self.coordination:
            found[COORDINATION] = self.coordination
        return found

    def locate(self, name: str) -> tuple[str, int]:
        """The plain name and the axis of a parameter: ("scale", 2) for scale_z."""
        plain, _, letter = name.rpartition("_")
        if plain and letter in list(AXES[1:]) and name not in self.law.parameters:
            return plain, AXES.index(letter)
        return name, 0

    def name_along(self, plain: str, axis: int) -> str:
        """The parameter that sets `plain` along this axis."""
        return on_axis(plain, axis) if on_axis(plain, axis) in self.parameters else plain

    def with_parameters(self, values: Mapping[str, float]) -> "Medium":
        """A parameter that is named with an axis becomes that axis's own."""
        shared = {name: value for name, value in values.items() if not self.locate(name)[1]}
        correlation = shared.pop(CORRELATION, self.correlation)
        coordination = shared.pop(COORDINATION, self.coordination)
        law = self.law.with_parameters(**shared)
        laws = {axis: each.following(law) for axis, each in self.axis_laws.items()}
        lengths = dict(self.axis_correlations)
        for name, value in values.items():
            plain, axis = self.locate(name)
            if axis and plain == CORRELATION:
                lengths[axis] = value
            elif axis:
                laws[axis] = laws.get(axis, AxisLaw(law, own=())).owning(plain, value)
        return replace(
            self, law=law, correlation=correlation, coordination=coordination, axis_laws=laws, axis_correlations=lengths
        )

    @property
    def correlation_parameters(self) -> dict[str, float]:
        return {name: value for name, value in self.parameters.items() if name in CORRELATIONS}

    @property
    def scale(self) -> str | None:
        """The parameter that only multiplies the law of every axis, if there is one. Changing it needs no solve."""
        name = law_properties.scale_parameter(self.law)
        is_shared = all(name in law.parameters and name not in own for law, own in self.axis_laws.values())
        return name if is_shared else None

    @property
    def scales(self) -> set[str]:
        """The parameters that together multiply the law of every axis. None, if some law has no scale."""
        plain = {axis: law_properties.scale_parameter(self.law_along(axis)) for axis in (0, *self.axis_laws)}
        return {self.name_along(name, axis) for axis, name in plain.items() if name} if all(plain.values()) else set()

    @cached_property
    def contrast(self) -> float:
        """The greatest standard deviation of the logarithm of the conductance, of any axis."""
        return max(law_properties.contrast(law, self.quantity.exponent()) for law in self.laws)

    def tail_index(self, axis: int) -> float:
        """Moments of the resistance along this axis are finite below this order, which is 0 if it can be infinite."""
        return law_properties.tail_index(self.law_along(axis), self.quantity.exponent())

    @property
    def has_square_cells(self) -> bool:
        return self.cell is None or len({*self.cell.sides}) == 1

    @property
    def is_isotropic(self) -> bool:
        return not self.axis_laws and not self.axis_correlations and self.has_square_cells

    @property
    def is_continuous(self) -> bool:
        return all(law.is_continuous for law in self.laws)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether the range of some law has a gap, as between two populations of pores."""
        return not self.is_continuous or any(map(law_properties.has_gap, self.laws))

    @property
    def is_smooth(self) -> bool:
        """Whether the conductances are sure to be free of zeros and of gaps."""
        return not (self.coordination or self.has_gaps or any(isinstance(law, FreeForm) for law in self.laws))

    def open_channels(self, dim: int) -> OpenChannels:
        return OpenChannels(self.coordination / (2 * dim) if self.coordination else 1.0)

    def patches(self, lattice: Lattice) -> float:
        """About how many independent patches of edges the lattice holds."""
        lengths = self.correlations(lattice.dim)
        widths = [max(1.0, math.sqrt(2 * math.pi) * length) for length in lengths]  # ∫ covariance
        return math.prod(max(1.0, sites / width) for sites, width in zip(lattice.shape, widths, strict=True))

    def porosity(self, dim: int, spacing: float) -> float:
        """The volume of the channels over that of the lattice: each site has up to `dim` tubes, one spacing long."""
        areas = {law: math.pi * law_properties.mean_square(law) for law in self.laws}
        return self.open_channels(dim).open_share * sum(areas[self.law_along(axis)] for axis in range(dim)) / spacing**2

    def require_radii(self, what: str) -> None:
        if self.quantity is not Quantity.RADIUS:
            raise InputError(f"{what} needs the radii of the channels, and this medium has only {self.quantity.plural}")


# --- Effective-medium theory, which needs no solve

_G = np.linspace(-5, 5, 81)
_WEIGHTS = np.exp(-(_G**2) / 2) / np.exp(-(_G**2) / 2).sum()
NEWTON_STEPS = 40
LONGEST_STEP = 2.0  # in ln c; t is far from linear beyond it
SETTLED = 1e-9


class Rough(NamedTuple):
    log_permeability: float  # in lattice units
    spread: float  # the standard deviation of ln K
    log_mean: float  # of the conductances


def effective_medium(medium: Medium, lattice: Lattice) -> Rough:
    """Rough figures for a lattice's K and its scatter, as if the law along the flow held on every axis.

    K is the conductance c at which the edges' disturbances t = (a − c) / (a + (d − 1) c) vanish on average. Over n
    independent patches the mean of t errs by sd(t)/√n, which moves ln K by as much over the slope of E t in ln c.
    """
    dim = max(lattice.extended_axes, 1)
    log_a = medium.quantity.exponent() * floored_log_radii(medium.law_along(lattice.axis), _G)
    open_share = medium.open_channels(lattice.dim).open_share
    log_a = np.append(log_a, -np.inf)
    weights = np.append(open_share * _WEIGHTS, 1 - open_share)
    log_mean = float(np.logaddexp.reduce(log_a[:-1] + np.log(weights[:-1])))
    if dim == 1:  # the harmonic mean
        log_c = -special.logsumexp(-log_a[:-1], b=_WEIGHTS)
        deviation = math.sqrt(_WEIGHTS @ np.expm1(log_c - log_a[:-1]) ** 2)
        return Rough(float(log_c), deviation / math.sqrt(medium.patches(lattice)), log_mean)

    log_c = float(np.median(log_a))
    for _ in range(NEWTON_STEPS):
        b = special.expit(log_a - log_c - math.log(dim - 1))  # a / (a + (d − 1) c), which is t (d − 1)/d + 1/d
        slope = max(weights @ (b * (1 - b)), SETTLED)
        step = (weights @ b - 1 / dim) / slope
        log_c += min(max(step, -LONGEST_STEP), LONGEST_STEP)
        if abs(step) < SETTLED:
            break
    deviation = math.sqrt(weights @ (b - weights @ b) ** 2) / slope
    return Rough(log_c, deviation / math.sqrt(medium.patches(lattice)), log_mean)
