"""The model of a rock, as one run hands it to the next through `--model`.

It is a medium on a lattice, with the spacing that gives it units and with the place of its pore volume.
"""

import enum
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from numpy import ndarray as Array

from hpchomog.model import law_text, units
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import SMALLEST_RADIUS, TAIL_ROUNDING, distribution
from hpchomog.model.law_text import Record
from hpchomog.model.laws import FreeForm, Law
from hpchomog.model.medium import CORRELATIONS, AxisLaw, Cell, Medium, SamplerMark
from hpchomog.model.transport import FLOW, Geometry, Quantity
from hpchomog.model.units import Unit

LOOSEST_PACKING = 0.6  # the porosity beyond which grains no longer touch

LENGTHS_ACROSS = 10  # correlation lengths; on a shorter side, the variance feels the field's period
MOST_OVERLAPPING = 0.05  # the share of channels that may be wider than they are long
ROCK_POROSITY = 0.2

BREAKTHROUGH_G = 0.4  # a third of the channels are wider, as when mercury crosses a rock


class Volume(enum.StrEnum):
    """Where the pore space lies. It decides the mercury curve, and not the flow."""

    CHANNELS = "channels"  # every open channel holds an equal share
    PORES = "pores"  # every pore holds a share in proportion to its open channels

    def in_pores(self, geometry: Geometry) -> float:
        """The share of the pore space that the pores hold."""
        return geometry.shape.in_pores or float(self is Volume.PORES)


@dataclass(frozen=True)
class Filling:
    """The saturation against w, the share of the open channels that are wide enough to be entered.

    The saturation is the filled share of the pore volume that can be reached at all. Both rise from 0 to 1.
    """

    wider_share: Array  # w
    saturation: Array
    stderr: Array
    breakthrough_share: float  # the w at which mercury first crosses a large lattice

    def saturation_at(self, wider_share: Array | float) -> Array:
        return np.interp(wider_share, self.wider_share, self.saturation)

    def share_at(self, saturation: Array | float) -> Array:
        return np.interp(saturation, self.saturation, self.wider_share)

    @property
    def breakthrough(self) -> float:
        """The saturation at breakthrough. Below it, mercury has only entered from the faces."""
        return float(self.saturation_at(self.breakthrough_share))

    def of_law(self, law: Law, radii: Array) -> Array:
        """The saturation when channels down to each of these radii can be entered."""
        return self.saturation_at(law.share_wider(radii))


@dataclass(frozen=True)
class Tail:
    """Pore space that mercury fills but that carries no flow: roughness and microporosity, which pnflow calls clay.

    Its radii are kept relative to the law's at breakthrough, so that they follow when a fit rescales the law.
    """

    share: float  # of the pore volume
    ratios: tuple[float, ...]  # falling radii, relative to that one
    filled: tuple[float, ...]  # at each, the share of the whole pore volume that mercury has filled in the tail

    @classmethod
    def beside(cls, law: Law, share: float, radii: Array, filled: Array) -> Self:
        return cls(share, tuple((radii / _breakthrough_radius(law)).tolist()), tuple(filled.tolist()))

    def radii(self, law: Law) -> Array:
        return np.multiply(self.ratios, _breakthrough_radius(law))

    def saturation(self, law: Law, radii: Array, of_lattice: Array) -> Array:
        """That of the whole pore volume, from the lattice's own at these radii."""
        in_tail = np.interp(-np.log(radii), -np.log(self.radii(law)), self.filled)
        return (1 - self.share) * of_lattice + in_tail


def _breakthrough_radius(law: Law) -> float:
    return max(float(law.radius(np.array([BREAKTHROUGH_G]))[0]), SMALLEST_RADIUS)


@dataclass(frozen=True)
class Model:
    medium: Medium
    spacing: float | None  # in metres; None for lattice units
    lattice: Lattice
    compute_size: int | None = None
    volume: Volume = Volume.CHANNELS
    lengths: tuple[str, ...] = ()  # further names of lengths: those of a user's law, which is stored as a table
    tail: Tail | None = None  # of a calibrated plug
    data_unit: str = ""  # of the table to which a law of conductances was fitted, which that law has too
    measured_porosity: float | None = None  # of the blocks that it was fitted to

    @property
    def tube_porosity(self) -> float | None:
        """The volume of tubes over that of the lattice, which is above 1 if they overlap enough."""
        has_tubes = self.medium.geometry is Geometry.TUBES
        return self.medium.porosity(self.lattice.dim, self.spacing) if self.spacing and has_tubes else None

    @property
    def porosity(self) -> float | None:
        return possible_porosity(self.tube_porosity)

    @property
    def in_pores(self) -> float:
        return self.volume.in_pores(self.medium.geometry)

    @property
    def coordination(self) -> float:
        return self.medium.coordination or 2.0 * self.lattice.dim

    @property
    def radius_unit(self) -> Unit:
        """Or that of whatever the law describes."""
        return Unit(self.data_unit) if self.data_unit else units.radius_unit(self.spacing)

    @property
    def permeability_unit(self) -> Unit:
        return Unit(self.data_unit) if self.data_unit else units.permeability_unit(self.spacing)

    def unit_of(self, parameter: str) -> Unit:
        """The unit in which people are shown a parameter."""
        if parameter in CORRELATIONS and self.medium.cell:
            return Unit("m") if self.medium.cell.in_metres else units.NO_UNIT
        if parameter in CORRELATIONS:
            return units.MICROMETRE if self.spacing else units.SPACINGS
        plain, axis = self.medium.locate(parameter)
        if plain in (*self.medium.law_along(axis).lengths, *self.lengths):
            return self.radius_unit
        return units.NO_UNIT

    def to_si(self, parameter: str) -> float:
        """The factor from a parameter of the medium to its value in results. Only correlation lengths have one."""
        if parameter not in CORRELATIONS:
            return 1.0
        return self.medium.cell.sides[CORRELATIONS.index(parameter)] if self.medium.cell else self.spacing or 1.0

    def to_record(self) -> Record:
        return {
            "law": law_text.to_record(self.medium.law),
            "lengths": sorted({*self.lengths, *(name for law in self.medium.laws for name in law.lengths)}),
            "correlation": self.medium.correlation,
            "coordination": self.medium.coordination,
            "volume": self.volume.value,
            "spacing": self.spacing,
            "size": list(self.lattice.shape),
            "boundary": self.lattice.boundary,
            "compute_size": self.compute_size,
            "axis": self.lattice.axis,
            "quantity": self.medium.quantity.value,
            "axis_laws": [
                (axis, law_text.to_record(law), [*own]) for axis, (law, own) in self.medium.axis_laws.items()
            ],
            "axis_correlations": list(self.medium.axis_correlations.items()),
            "sampler": self.medium.sampler,
            "geometry": self.medium.geometry.value,
            "tail": asdict(self.tail) if self.tail else None,
            "cell": self.medium.cell,
            "data_unit": self.data_unit,
            "measured_porosity": self.measured_porosity,
        }

    def __reduce__(self) -> tuple[Callable[[Record], "Model"], tuple[Record]]:
        """Travel between ranks as a record, since a user's class may not survive pickling."""
        return model_from_record, (self.to_record(),)


def model_from_record(record: Record) -> Model:
    sampler, tail, cell = record["sampler"], record["tail"], record["cell"]
    medium = Medium(
        law=law_text.from_record(record["law"]),
        correlation=record["correlation"],
        coordination=record["coordination"],
        quantity=Quantity(record["quantity"]),
        axis_laws={axis: _axis_law(law, own) for axis, law, own in record["axis_laws"]},
        axis_correlations=dict(record["axis_correlations"]),
        sampler=SamplerMark(*sampler) if sampler else None,
        geometry=Geometry(record["geometry"]),
        cell=Cell(tuple(cell[0]), cell[1]) if cell else None,
    )
    return Model(
        medium=medium,
        volume=Volume(record["volume"]),
        spacing=record["spacing"],
        lattice=Lattice(tuple(record["size"]), record["boundary"], record["axis"]),
        compute_size=record["compute_size"],
        lengths=tuple(record["lengths"]),
        tail=Tail(tail["share"], tuple(tail["ratios"]), tuple(tail["filled"])) if tail else None,
        data_unit=record["data_unit"],
        measured_porosity=record["measured_porosity"],
    )


def _axis_law(record: Record, own: list[str]) -> AxisLaw:
    """A user's class comes back as a table with other parameters, which follow no other law's."""
    law = law_text.from_record(record)
    return AxisLaw(law, tuple(law.parameters if isinstance(law, FreeForm) else own))


def possible_porosity(porosity: float | None) -> float | None:
    """None in place of one that no rock can have."""
    return porosity if porosity is not None and porosity <= 1 else None


def archies_porosity(formation_factor: float) -> float | None:
    """From F = φ⁻². None in place of one that no rock of grains can have."""
    porosity = float(formation_factor**-0.5)
    return porosity if porosity <= LOOSEST_PACKING else None


def doubts(model: Model, lattices: Iterable[Lattice], scale_is_fitted: bool = False) -> list[str]:
    """Warnings of a model that can be computed, but that no rock is like."""
    lattices = sorted(lattices, key=lambda lattice: lattice.sites)
    found = [_long_correlation(model, smallest) for smallest in lattices[:1]]
    found += [_vanishing_chain(model, lattice) for lattice in lattices]
    found.append(_wide_channels(model, scale_is_fitted))
    return [text for text in dict.fromkeys(found) if text]


def field_doubts(mean_conductance: float, spacing: float | None) -> list[str]:
    """Of a given field, which with a spacing holds r⁴ in m⁴."""
    radius = mean_conductance ** (1 / FLOW)
    if spacing is None or 2 * radius <= spacing:
        return []
    return [
        f"with --spacing the field is r^4 in m^4, so these channels have a radius of about {radius:.3g} m, and are "
        f"wider than the spacing of {units.MICROMETRE.show(spacing)}. The permeability is that of no rock: "
        "scale the field to m^4, or leave out --spacing"
    ]


def _vanishing_chain(model: Model, lattice: Lattice) -> str | None:
    if lattice.length == 1 or not lattice.in_series or model.medium.tail_index(lattice.axis) > 1 + TAIL_ROUNDING:
        return None
    return (
        "under this law the resistance of a channel has no finite mean (Weibull radii: shape 4 or less), so an "
        "infinite chain has the permeability zero. This result holds for this length alone, and falls as it grows"
    )


def _long_correlation(model: Model, lattice: Lattice) -> str | None:
    pairs = zip(model.medium.correlations(lattice.dim), lattice.shape, strict=True)
    length, side = max((pair for pair in pairs if pair[1] > 1), key=lambda pair: pair[0] / pair[1], default=(0, 1))
    if LENGTHS_ACROSS * length <= side:
        return None
    return (
        f"the correlation length, {length:.3g} spacings, is not small beside the lattice's side of {side} spacings: "
        "the field is periodic, and its variance no longer falls with volume as a rock's would"
    )


def _wide_channels(model: Model, scale_is_fitted: bool) -> str | None:
    porosity = model.tube_porosity
    if model.spacing is None or porosity is None:
        return None
    by_law = map(distribution, model.medium.laws)
    overlapping = max(float(probabilities[2 * radii > model.spacing].sum()) for radii, probabilities in by_law)
    if porosity <= 1 and overlapping <= MOST_OVERLAPPING:
        return None
    # The porosity goes as r²/ℓ². A fit keeps the permeability, r⁴/ℓ², so there it goes as 1/ℓ.
    excess = porosity / ROCK_POROSITY
    roomy = model.spacing * (excess if scale_is_fitted else math.sqrt(excess))
    return (
        f"the channels are wider than a spacing of {units.MICROMETRE.show(model.spacing)} allows: they give a porosity "
        f"of {100 * porosity:,.0f} %, and {100 * overlapping:.0f} % of them are wider than they are long. Check the "
        f"units; the porosity would be {100 * ROCK_POROSITY:.0f} % with --spacing {units.as_flag(roomy)}"
    )
