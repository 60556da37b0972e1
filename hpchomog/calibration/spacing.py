"""The spacing ℓ, which no mercury curve tells. With K₄ and K₂ the lattice's values for a = r⁴ and r²,

    k = c₄ π K₄ / (8 ℓ²),    F = ℓ² / (c₂ π K₂),

where c₄ and c₂ are the geometry's gains. The porosity gives k, as in bundle.py. Any one measurement sets ℓ, and the
others are then predictions.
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
    """The properties of a lattice at a spacing of 1 m. Its permeability, conductivity and porosity fall as 1/ℓ²."""

    permeability: Statistic
    conductivity: Statistic  # 1/F
    bundle: Statistic  # k/φ, at any spacing
    tuning: float = 1.0  # a factor on that, where the porosity sets the spacing

    @property
    def porosity(self) -> float:
        return self.permeability.value / self.bundle.value / self.tuning

    def spacing_from(self, observed: Property, value: float) -> float:
        """That which gives the `observed` property this value."""
        squared = {
            Property.PERMEABILITY: self.permeability.value / value,
            Property.FORMATION_FACTOR: self.conductivity.value * value,
            Property.POROSITY: self.porosity / value,
        }
        return math.sqrt(squared[observed])

    def permeability_at(self, spacing: float) -> Value:
        return _value(self.permeability.apply(lambda k: k / spacing**2))

    def formation_factor_at(self, spacing: float) -> Value:
        return _value(self.conductivity.apply(lambda conductivity: conductivity / spacing**2).reciprocal())

    def permeability_from(self, measured: Measured) -> dict[Property, Value]:
        """The permeability if the porosity alone, or the formation factor alone, had set the spacing."""
        found = {}
        if porosity := measured.get(Property.POROSITY):
            found[Property.POROSITY] = _value(self.bundle.apply(lambda ratio: ratio * porosity))
        if factor := measured.get(Property.FORMATION_FACTOR):
            # The errors of the two solves largely cancel in their ratio.
            ratio = propagate(lambda k, conductivity: k / conductivity / factor, self.permeability, self.conductivity)
            found[Property.FORMATION_FACTOR] = _value(ratio)
        return found


def _value(statistic: Statistic) -> Value:
    return Value(statistic.value, statistic.stderr)
