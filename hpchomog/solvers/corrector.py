"""The corrector problem for a batch of fields, whichever solver serves it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.lattice import Lattice
from hpchomog.solvers.direct import Direct
from hpchomog.solvers.iterative import CEILING, Iterative
from hpchomog.solvers.krylov import Builtin
from hpchomog.solvers.petsc import Krylov
from hpchomog.solvers.slab import Slab


class Series:
    """Lines of edges that exchange no flow: each carries one flux from end to end."""

    def __init__(self, lattice: Lattice) -> None:
        self.shape = (-1, lattice.dim, lattice.shape[0], lattice.sites // lattice.shape[0])

    def solve(self, a: Array, e: Array, direction: int) -> None:
        self._along = along = a.reshape(self.shape)[:, 0]
        least = along.min(axis=1, keepdims=True)
        self._drop = np.divide(least, along, out=np.ones_like(along), where=along > least)
        self._drop /= self._drop.mean(axis=1, keepdims=True)
        e.fill(0)
        e.reshape(self.shape)[:, 0] = self._drop

    def respond(self, flux: Array, e: Array) -> None:
        free = flux.reshape(self.shape)[:, 0] / self._along
        e.fill(0)
        e.reshape(self.shape)[:, 0] = self._drop * free.mean(axis=1, keepdims=True) - free


class Corrector:
    """Fields have the shape (realizations, edges). Collective over the slab's group."""

    def __init__(self, lattice: Lattice, kind: str, slab: Slab, smooth: bool = False) -> None:
        """`smooth` vouches that the fields are drawn from a continuous law."""
        self.lattice, self.kind, self.slab, self.smooth = lattice, kind, slab, smooth
        self._batched: Any = Series(lattice) if kind == "series" else Direct(lattice) if kind == "direct" else None
        self.iterations = 0

    @cached_property
    def _iterative(self) -> Iterative:
        return Iterative(self.lattice, self.slab, Krylov(self.slab) if self.kind == "petsc" else Builtin(), self.smooth)

    def solve(self, a: Array, e: Array | None = None, direction: int = 0) -> Array:
        """K of each field along `direction`. Stores the unit drop along it plus ∇φ in `e`, if given."""
        self._a, self.iterations = a, 0
        if self._batched is None or (direction and self.kind == "series"):
            self._singly, permeability = list(range(len(a))), np.empty(len(a))
        else:
            e = np.empty_like(a) if e is None else e
            self._batched.solve(a, e, direction)
            permeability = (a * e * e).sum(axis=1) / self.lattice.sites
            # Rounding shows in one elimination where the flow has to cross edges far weaker than the strongest.
            sound = a.max(axis=1) <= CEILING * permeability
            self._singly = [] if self.kind == "series" else np.flatnonzero(~sound).tolist()
        for index in self._singly:
            permeability[index] = self._iterative.solve(a[index], None if e is None else e[index], direction)
            self.iterations += self._iterative.iterations
        return permeability

    def respond(self, flux: Array, e: Array) -> None:
        """Stores ∇ψ in `e`, where ∇*[a ∇ψ] = −∇*flux for the last fields. With flux = a' e, that is e'."""
        if self._batched is not None:
            self._batched.respond(flux, e)
        for index in self._singly:
            if len(self._singly) > 1:
                self._iterative.solve(self._a[index], None)
            self._iterative.respond(flux[index], e[index])

    def release(self) -> None:
        """Let go of the last fields, and keep the work arrays."""
        self._a = np.empty(0)
        if "_iterative" in vars(self):
            self._iterative.release()

    def close(self) -> None:
        if "_iterative" in vars(self):
            self._iterative.close()
