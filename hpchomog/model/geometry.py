"""What a channel of the lattice stands for. The solves are the same for each; only these constants differ."""

import enum
import math
from typing import NamedTuple

from hpchomog.model.transport import CURRENT, FLOW, Transport

MERCURY_ANGLE = math.radians(40)  # between mercury's vapour and the wall


class Shape(NamedTuple):
    """Of the pores and throats."""

    gains: dict[Transport, float]  # a throat's conductance, over that of a round tube one spacing long
    shape_factor: float | None  # a triangle's area over its squared perimeter; None for a circle
    in_pores: float | None  # the share of the volume, unless `--volume` decides
    pore_width: float  # a pore's radius, over that of its widest throat


class Geometry(enum.StrEnum):
    TUBES = "tubes"  # one cylinder holds both the volume and the resistance, as in the source paper
    THROATS = "throats"  # pores hold the volume, and short triangular throats the resistance

    @property
    def shape(self) -> Shape:
        return _SHAPES[self]

    def factor(self, transport: Transport, spacing: float | None) -> float:
        """From the lattice's K to the permeability, or to 1/F."""
        return self.shape.gains[transport] * transport.factor(spacing)

    @property
    def inscribed_share(self) -> float:
        """A throat's inscribed radius, over that of the round tube which mercury enters at the same pressure."""
        return inscribed_share(self.shape.shape_factor) if self.shape.shape_factor else 1.0


# Those of throats were measured on networks that had been extracted from images of rock.
_SHAPES = {
    Geometry.TUBES: Shape({FLOW: 1, CURRENT: 1}, shape_factor=None, in_pores=None, pore_width=1),
    Geometry.THROATS: Shape({FLOW: 10.5, CURRENT: 7}, shape_factor=0.031, in_pores=0.9, pore_width=1.3),
}


def inscribed_share(shape_factor: float) -> float:
    """Of a triangle that keeps the wetting phase in all three corners. Its angles then count only through G."""
    angle = MERCURY_ANGLE
    corners = math.pi - 3 * angle + 3 * math.sin(angle) * math.cos(angle)
    return (1 + math.sqrt(4 * shape_factor * corners) / math.cos(angle)) / 2
