"""What a law describes. Imports nothing heavy."""

import enum

from hpchomog.model.transport import FLOW


class Quantity(enum.StrEnum):
    RADIUS = "radius"
    CONDUCTANCE = "conductance"  # for flow, which stands for the fourth power of a radius
    CELL = "cell"  # the same, but of each cell of a grid, where the others are of each edge

    def exponent(self, power_of_radius: int = FLOW) -> float:
        """The power of this quantity that equals that power of the radius."""
        return int(power_of_radius) if self is Quantity.RADIUS else power_of_radius / FLOW

    @property
    def plural(self) -> str:
        return {Quantity.RADIUS: "radii", Quantity.CONDUCTANCE: "conductances", Quantity.CELL: "cell values"}[self]

    def for_each_site(self, dim: int) -> int:
        """How many values are drawn."""
        return 1 if self is Quantity.CELL else dim
