"""Warnings of models that can be computed, but that no rock is like."""

import math
from collections.abc import Iterable

from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws.properties import TAIL_ROUNDING, distribution
from hpchomog.model.rock import Model
from hpchomog.model.transport import FLOW

LENGTHS_ACROSS = 10  # correlation lengths; on a shorter side, the variance feels the field's period
MOST_OVERLAPPING = 0.05  # the share of channels that may be wider than they are long
ROCK_POROSITY = 0.2


def doubts(model: Model, lattices: Iterable[Lattice], scale_is_fitted: bool = False) -> list[str]:
    found = [doubt(model, lattice) for lattice in lattices for doubt in (_long_correlation, _vanishing_chain)]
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
