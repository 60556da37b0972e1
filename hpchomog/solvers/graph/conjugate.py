"""Flexible conjugate gradients: each direction is made conjugate to the last, so the preconditioner may vary."""

from typing import Protocol

from numpy import ndarray as Array

from hpchomog.jit.compiler import kernel
from hpchomog.solvers.graph.system import System
from hpchomog.solvers.vectors import advance, turn


class Preconditioner(Protocol):
    def apply(self, r: Array, z: Array) -> None:
        """Stores about A⁻¹ r in z."""


class Iteration:
    """After `restart`, call `search` and `step` in turn. Collective."""

    def __init__(self, system: System, preconditioner: Preconditioner) -> None:
        self._system = system
        self._preconditioner = preconditioner
        self._z = system.vector()
        self._p = system.vector()
        self._ap = system.vector()
        self._product = 0.0
        self.curvature = 0.0  # p · A p

    def restart(self) -> None:
        self.curvature = 0.0

    def search(self, r: Array) -> float:
        """Find the next direction p. Returns r · z."""
        halo = self._system.halo
        self._preconditioner.apply(r, self._z)
        self._product, overlap = map(halo.slab.sum, _products(self._z[: halo.nodes], r, self._ap))
        turn(self._p, self._z, -overlap / self.curvature if self.curvature > 0 else 0.0)
        return self._product

    def step(self, x: Array, r: Array) -> None:
        """Go along p to the least energy."""
        self.curvature = self._system.multiply(self._p, self._ap)
        if self.curvature > 0:
            advance(x, r, self._p[: self._system.halo.nodes], self._ap, self._product / self.curvature)


@kernel
def _products(z: Array, r: Array, ap: Array) -> tuple[float, float]:
    with_r = with_ap = 0.0
    for i in range(z.size):
        with_r += z[i] * r[i]
        with_ap += z[i] * ap[i]
    return with_r, with_ap
