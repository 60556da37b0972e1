"""The matrix-free system that the Krylov solvers see: the red sites, with the black ones eliminated exactly.

With D the sum of a site's conductances and W the conductances from red to black sites, that is

    (D_red − W D_black⁻¹ Wᵀ) x = b_red + W D_black⁻¹ b_black.
"""

from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers.preconditioners.cholesky import Cholesky
from hpchomog.solvers.preconditioners.forest import Forest
from hpchomog.solvers.preconditioners.multigrid import Multigrid
from hpchomog.solvers.preconditioners.split_cholesky import SplitCholesky
from hpchomog.solvers.stencil import sweeps
from hpchomog.solvers.stencil.layout import flowing_axes, flowing_shape
from hpchomog.solvers.stencil.level import BLACK, RED, Level, as_3d
from hpchomog.solvers.stencil.slab import Slab

LEAK = 1e-14  # a hundred times the rounding of a product, which a weakly attached cluster would otherwise amplify


class Reduced:
    """A `driver.System` on this rank's planes, whose `shape` is given."""

    def __init__(self, shape: tuple[int, ...], pinned: tuple[bool, ...], slab: Slab) -> None:
        self.axes = flowing_axes(shape, pinned)
        self.shape = flowing_shape(shape, pinned)
        self.slab = slab
        with_chains_second = (*(pinned[axis] for axis in self.axes), False)
        self.level = Level(self.shape, with_chains_second[: len(self.shape)], slab)
        self.size = self.level.half
        self.leak = LEAK
        self.curvature = 0.0  # x·Ax of the last product
        fields = np.zeros((2, 2, self.size))
        self._x, self._b = fields
        self._red, self._black = self._x
        self.solution = self._b[RED]  # room for a driver, from `reduce` until `expand`
        # The preconditioners borrow this room: that of x between products, and that of b between solves.
        self._spare = fields.view(np.float32).reshape(4, 2, self.size)

    @cached_property
    def _multigrid(self) -> Multigrid:
        return Multigrid(self.level, self._spare[:2])

    @cached_property
    def _forest(self) -> Forest:
        return Forest(self._multigrid, self._spare)

    @cached_property
    def _cholesky(self) -> Cholesky:
        return SplitCholesky(self.level) if self.level.split else Cholesky(self.level)

    def load(self, a: Array, factor: float, rough: bool, leak: float = LEAK) -> None:
        """Take the conductances, times `factor`, and set `precondition(r, z)`."""
        self.level.load([a[axis].reshape(self.shape) for axis in self.axes], factor)
        self.leak = leak
        if rough:
            vars(self).pop("_forest", None)  # both at once would raise the peak of memory
            self.precondition = self._cholesky.apply
            self._cholesky.update(leak)
        else:
            self._multigrid.update()
            self.precondition = self._multigrid.apply

    def load_for_forest(self, a: Array, factor: float) -> float:
        """Like `load`. Returns the strength of the weakest wall that this preconditioner does not see through."""
        self.level.load([a[axis].reshape(self.shape) for axis in self.axes], factor)
        self.leak = LEAK
        vars(self).pop("_cholesky", None)
        self.precondition = self._forest.apply
        return self._forest.update(LEAK)

    def multiply(self, x: Array, out: Array, filled: bool = True) -> None:
        """out = A x.

        Residuals are zero on ghosts, and preconditioned ones come with their ghosts `filled`. So do CG's directions,
        and its dot products count each site once.
        """
        x = x if filled else self._filled(x)
        self.level.balance(BLACK, self._black, x, None)
        self.curvature = self.slab.sum(self.level.excess(out, x, self._black, None))

    def reduce(self, b: Array, factor: float) -> tuple[Array, float]:
        """The right-hand side on the red sites, and the energy that eliminating the black ones removes."""
        self._b.fill(0)
        sweeps.pack(self._b, as_3d(b.reshape(self.shape)), factor, 0.0, *self.level.geometry)
        self._red.fill(0)
        self.level.balance(BLACK, self._black, self._red, self._b[BLACK])
        removed = self.slab.sum(float(self._black @ self._b[BLACK]))
        rhs = b.reshape(-1)[: self.size] if b.size >= self.size else np.empty(self.size)  # b has served
        self.level.excess(rhs, self._red, self._black, None)  # a sweep that took b would be one more to compile
        np.subtract(self._b[RED], rhs, out=rhs)
        rhs *= self.level.inverse[RED] > 0
        return rhs, removed

    def expand(self, x: Array, phi: Array) -> None:
        """The potential on all sites, from that on the red ones."""
        self.level.balance(BLACK, self._black, self._filled(x), self._b[BLACK])
        sweeps.unpack(as_3d(phi.reshape(self.shape)), self._x, *self.level.geometry)

    def close(self) -> None:
        if multigrid := vars(self).pop("_multigrid", None):
            multigrid.close()

    def _filled(self, x: Array) -> Array:
        np.copyto(self._red, x)
        sweeps.fill(self._red, self.level.ghosts[RED])
        self.level.exchange(RED, self._red)
        return self._red
