"""The boundaries, as data. They differ only in where the corrector φ is held at zero, and in which edges exist.

A pinned axis has φ = 0 on its plane x = 0, which on a periodic box is both of its faces. The *sides* are the axes
across the flow. Imports nothing heavy.
"""

from typing import NamedTuple


class Boundary(NamedTuple):
    pins_ends: bool  # the axis of the flow
    pins_sides: bool
    cuts_sides: bool  # whether the edges that wrap around them are left out

    @property
    def has_matrix(self) -> bool:
        """Whether all axes are treated alike, so that the correctors of all directions belong to one problem."""
        return self.pins_ends == self.pins_sides and not self.cuts_sides

    def bias_order(self, dim: int) -> int:
        """The p in the bias N^-p of the mean. A face disturbs the layer beside it, which is the share 1/N of all."""
        return 1 if self.pins_ends or self.pins_sides or self.cuts_sides else dim


BOUNDARIES = {
    "periodic": Boundary(pins_ends=False, pins_sides=False, cuts_sides=False),
    "reservoir": Boundary(pins_ends=True, pins_sides=False, cuts_sides=False),
    "sealed": Boundary(pins_ends=True, pins_sides=False, cuts_sides=True),
    "dirichlet": Boundary(pins_ends=True, pins_sides=True, cuts_sides=False),
}
