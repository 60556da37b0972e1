"""What is carried through the channels. Imports nothing heavy."""

import enum
import math


class Transport(enum.IntEnum):
    """The value is the power of the radius in a channel's conductance."""

    FLOW = 4  # Poiseuille's law
    CURRENT = 2  # Ohm's law

    def factor(self, spacing: float | None) -> float:
        """From the lattice's K to the permeability, or to the conductivity over the brine's, which is 1/F.

        Without a spacing, the permeability is K itself.
        """
        if self is Transport.CURRENT:
            return math.pi / (spacing or 1) ** 2
        return math.pi / 8 / spacing**2 if spacing else 1.0


FLOW = Transport.FLOW
CURRENT = Transport.CURRENT
