"""The matrix-free system that the Krylov solvers see: the red sites, with the black ones eliminated exactly."""

from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers import stencil
from hpchomog.solvers.cholesky import Cholesky
from hpchomog.solvers.level import BLACK, RED, Level, as_3d
from hpchomog.solvers.multigrid import Multigrid
from hpchomog.solvers.slab import Slab


class Reduced:
    def __init__(self, shape: tuple[int, ...], pinned: bool, slab: Slab) -> None:
        # Axes of length one carry no flow: a 3D lattice that has one is solved in 2D, and so is a chain.
        self.axes = [0, *([i for i in range(1, len(shape)) if shape[i] > 1] or [0])]
        self.shape = (shape[0], *([n for n in shape[1:] if n > 1] or [1]))
        self.slab = slab
        self.level = Level(self.shape, pinned, slab)
        self.size = self.level.half
        self._x, self._b = np.zeros((2, 2, self.size))
        self._red, self._black = self._x
        self.curvature = 0.0  # x·Ax of the last product

    @cached_property
    def _multigrid(self) -> Multigrid:
        return Multigrid(self.level)

    @cached_property
    def _cholesky(self) -> Cholesky:
        return Cholesky(self.level)

    def load(self, a: Array, factor: float, robust: bool) -> None:
        self.level.load([a[axis].reshape(self.shape) for axis in self.axes], factor)
        preconditioner = self._cholesky if robust else self._multigrid
        preconditioner.update()
        self.precondition = preconditioner.apply

    def multiply(self, x: Array, out: Array, filled: bool = True) -> None:
        """Residuals are zero on ghosts, and preconditioned ones come with their ghosts `filled`. So do CG's
        directions, and its dot products count each site once.
        """
        x = x if filled else self._filled(x)
        self.level.balance(BLACK, self._black, x, None)
        self.curvature = self.slab.sum(self.level.excess(out, x, self._black, None))

    def reduce(self, b: Array, factor: float) -> tuple[Array, float]:
        """The right-hand side on the red sites, and the energy that eliminating the black ones removes."""
        stencil.pack(self._b, as_3d(b.reshape(self.shape)), factor, 0.0, *self.level.geometry)
        self._red.fill(0)
        self.level.balance(BLACK, self._black, self._red, self._b[BLACK])
        removed = self.slab.sum(float(self._black @ self._b[BLACK]))
        rhs = b.reshape(-1)[: self.size] if b.size >= self.size else np.empty(self.size)  # b has served
        self.level.excess(rhs, self._red, self._black, self._b[RED])
        return np.negative(rhs, out=rhs), removed

    def expand(self, x: Array, phi: Array) -> None:
        """The potential on all sites, from that on the red ones."""
        self.level.balance(BLACK, self._black, self._filled(x), self._b[BLACK])
        stencil.unpack(as_3d(phi.reshape(self.shape)), self._x, *self.level.geometry)

    def _filled(self, x: Array) -> Array:
        np.copyto(self._red, x)
        stencil.fill(self._red, self.level.ghosts[RED])
        self.level.exchange(RED, self._red)
        return self._red
