"""What a law describes. Imports nothing heavy."""

import enum

from hpchomog.model.transport import FLOW


class Quantity(enum.StrEnum):
    RADIUS = "radius"
    CONDUCTANCE = "conductance"  # for flow, which stands for the fourth power of a radius

    def exponent(self, power_of_radius: int = FLOW) -> float:
        """The power of this quantity that equals that power of the radius."""
        return int(power_of_radius) if self is Quantity.RADIUS else power_of_radius / FLOW

    @property
    def plural(self) -> str:
        return "radii" if self is Quantity.RADIUS else "conductances"
