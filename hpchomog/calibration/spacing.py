"""The spacing ℓ, which no mercury curve tells. With K₄ and K₂ the lattice's values for a = r⁴ and r²,

    k = π K₄ / (8 ℓ²),    F = ℓ² / (π K₂),    φ = d π <r²> / ℓ²,

where the mean is over all edges. Any one measurement sets ℓ, and the others are then predictions.
"""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass

from hpchomog.estimators.statistic import Statistic, propagate
from hpchomog.results.parts import Value


class Property(enum.StrEnum):
    """What is measured on a plug, in the order in which they are trusted to set the spacing."""

    PERMEABILITY = "permeability"
    FORMATION_FACTOR = "formation_factor"
    POROSITY = "porosity"

    @property
    def label(self) -> str:
        return self.value.replace("_", " ")


Measured = Mapping[Property, float]


@dataclass(frozen=True)
class UnitLattice:
    """The properties of a lattice at a spacing of 1 m. All three fall as 1/ℓ²."""

    permeability: Statistic
    conductivity: Statistic  # 1/F
    porosity: float

    def spacing_from(self, observed: Property, value: float) -> float:
        return spacing_from(observed, value, self.permeability.value, self.conductivity.value, self.porosity)

    def permeability_at(self, spacing: float) -> Value:
        return _value(self.permeability.apply(lambda k: k / spacing**2))

    def formation_factor_at(self, spacing: float) -> Value:
        return _value(self.conductivity.apply(lambda conductivity: conductivity / spacing**2).reciprocal())

    def permeability_from(self, measured: Measured) -> dict[str, Value | None]:
        """The permeability if the porosity alone, or the formation factor alone, had set the spacing."""
        found: dict[str, Value | None] = {Property.POROSITY.value: None, Property.FORMATION_FACTOR.value: None}
        if porosity := measured.get(Property.POROSITY):
            found[Property.POROSITY] = self.permeability_at(self.spacing_from(Property.POROSITY, porosity))
        if factor := measured.get(Property.FORMATION_FACTOR):
            # The errors of the two solves largely cancel in their ratio.
            ratio = propagate(lambda k, conductivity: k / conductivity / factor, self.permeability, self.conductivity)
            found[Property.FORMATION_FACTOR] = _value(ratio)
        return found


def spacing_from(observed: Property, value: float, permeability: float, conductivity: float, porosity: float) -> float:
    """The spacing that gives the `observed` property this value, from the properties at a spacing of 1 m."""
    squared = {
        Property.PERMEABILITY: permeability / value,
        Property.FORMATION_FACTOR: conductivity * value,
        Property.POROSITY: porosity / value,
    }
    return math.sqrt(squared[observed])


def _value(statistic: Statistic) -> Value:
    return Value(statistic.value, statistic.stderr)
