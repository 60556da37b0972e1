"""The corrector of a large lattice: Krylov passes, until the true energy has settled."""

import math
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError, SolverError
from hpchomog.model.lattice import Lattice
from hpchomog.solvers import edges
from hpchomog.solvers.krylov import FOR_ENERGY, FOR_GRADIENT, Monitor
from hpchomog.solvers.petsc import Assembled
from hpchomog.solvers.reduced import Reduced
from hpchomog.solvers.slab import Slab

CEILING = 1e9  # conductances beyond this many times K are short circuits, and are solved as a tenth of it
STEEP = 1e5  # and beyond this many, multigrid is not to be trusted
SPREAD = {2: 4.0, 3: 25.0}  # <a²>/<a>² beyond which approximate Cholesky beats multigrid
PATIENCE = {2: 50, 3: 120}  # multigrid iterations that cost about as much as changing to it
NOT_STORED = np.empty((0, 0, 0, 0))


def survey(a: Array, slab: Slab) -> tuple[float, float, float]:
    """The least and greatest conductance, and <a²>/<a>². Refuses what is not a conductance."""
    flat = a.reshape(-1)
    least, most, total, squares, count = zip(
        *slab.gather((*edges.survey(flat, flat.view(np.int64)), flat.size)), strict=True
    )
    low, high = np.array([min(least), max(most)], np.int64).view(float).tolist()
    if min(least) < 0 or not high < math.inf:
        for fault, bad in (("NaN", np.isnan(a)), ("infinite", np.isinf(a)), ("negative", a < 0)):
            if slab.sum(int(bad.sum())):
                below = sum(slab.gather(a.shape[1])[: slab.rank]) * (np.arange(a.ndim) == 1)
                found = next(where for where in slab.gather((np.argwhere(bad)[:1] + below).tolist()) if where)[0]
                raise InputError(f"conductances must be finite and not negative, but the one at {found} is {fault}")
        low, high = 0.0, max(high, 0.0)  # only -0.0
    mean = sum(total) / sum(count)
    return low, high, sum(squares) / sum(count) / mean / mean if mean else 1.0


class Iterative:
    """Holds the work arrays of one lattice, and the preconditioner of the last field."""

    def __init__(self, lattice: Lattice, slab: Slab, krylov: Any, smooth: bool) -> None:
        self.lattice, self.slab, self.krylov, self.smooth = lattice, slab, krylov, smooth
        self.shape = (len(slab.rows(lattice.shape[0])), *lattice.shape[1:])
        self._view = (self.shape[0], self.shape[1] if lattice.dim == 3 else 1, self.shape[-1] if lattice.dim > 1 else 1)
        self._dim = max(2, 1 + sum(n > 1 for n in self.shape[1:]))
        self._systems: dict[type, Any] = {}
        self._scratch = np.empty(self._view)
        self.iterations = 0

    def solve(self, a: Array, e: Array | None, direction: int = 0) -> float:
        """K along `direction`. Stores the unit drop along it plus ∇φ in `e`, if given."""
        self.iterations, self._tolerance = 0, FOR_ENERGY if e is None else FOR_GRADIENT
        least, self._top, spread = survey(a.reshape(-1, *self.shape), self.slab)
        self._given = self._a = a.reshape(-1, *self._view)
        self._robust = least == 0 or not spread < SPREAD[self._dim]
        # Multigrid is slow on what lies behind a wall of weak edges, and the error estimate then misses that part by
        # up to the ratio of the conductances. Random fields from a continuous law show no such surprise.
        self._caution = 1.0
        if not (self._robust or self.smooth) and 10 * least < self._top:
            wall = min(self.slab.gather(edges.weakest_wall(self._a, self._top / 10)))
            self._caution = 1.0 if wall == self._top / 10 else max(wall / self._top, 1e-8)
            self._robust = wall < 1e-10 * self._top  # single precision cannot hold what floats behind such a wall
        self._load()
        stored = NOT_STORED if e is None else e.reshape(self._a.shape)
        self._energy = self._minimize(direction, None, stored)
        return self._energy / self.lattice.sites

    def respond(self, flux: Array, e: Array) -> None:
        """Stores ∇ψ in `e`, where ∇*[a ∇ψ] = −∇*flux for the last field."""
        self._minimize(-1, flux.reshape(self._a.shape), e.reshape(self._a.shape))

    def close(self) -> None:
        self.krylov.close()
        if Assembled in self._systems:
            self._systems.pop(Assembled).close()

    def release(self) -> None:
        self._given = self._a = NOT_STORED

    @property
    def _on_multigrid(self) -> bool:
        return not (self._robust or self.krylov.assembles)

    def _load(self) -> None:
        kind = Assembled if self.krylov.assembles or (self._robust and self.slab.size > 1) else Reduced
        if kind not in self._systems:
            self._systems[kind] = kind(self.shape, self.lattice.pinned, self.slab)
        self._system, self._factor = self._systems[kind], 1 / (self._top or 1)
        self._system.load(self._a, self._factor, self._robust)

    def _minimize(self, direction: int, source: Array | None, e: Array) -> float:
        """Minimize Σ a (e_direction + ∇φ)², or with a source Σ a (∇φ)² + 2 source·∇φ."""
        sites, phi, failures = self.lattice.sites, None, 0
        if source is None:
            flux = self._a[:1] if direction == 0 else self._a * np.eye(len(self._a))[direction, :, None, None, None]
            energy, floor = self.slab.sum(float(flux.sum())), 0.0
        else:
            flux, energy, floor = source, 0.0, 1e-12 * self._energy
        for _ in range(100):
            step, converged, expected = self._pass(flux, energy, floor)
            trial = step if phi is None else phi + step
            before, energy = energy, self._evaluate(trial, direction, source, e)
            if self.krylov.monitored and abs(energy - expected) > 1e-4 * max(abs(before), abs(energy), floor):
                converged = False  # rounding has taken CG away from the true residual
            if energy <= before + self._tolerance * max(abs(before), floor) and math.isfinite(energy):
                phi = trial
            else:
                phi, converged = np.zeros(self._view) if phi is None else phi, False
                energy = self._evaluate(phi, direction, source, e)

            if self._on_multigrid and (not converged or (source is None and self._top * sites > STEEP * energy)):
                self._robust = True
                self._load()
                return self._minimize(direction, source, e)  # afresh: a failed pass can leave huge offsets in φ
            if source is None and self._top * sites > CEILING * energy:
                # Any path at all would dissipate more than its weakest edge over its length.
                weakest = min(self.slab.gather(np.min(self._given, where=self._given > 0, initial=math.inf)))
                if energy * sites < weakest / 2:
                    return 0.0
                self._top = CEILING / 10 * energy / sites
                self._a, self._robust = np.minimum(self._a, self._top), True
                self._tolerance = 1e-13  # the correction below is of first order in the error of e
                self._load()
            elif converged and self._settled(before, energy, floor):
                break
            elif not converged and (failures := failures + 1) > 3:
                raise SolverError(f"the {self.krylov.name} solver did not converge in {self.iterations} iterations")
            phi, flux = phi.copy(), np.empty_like(self._a)
            energy = self._evaluate(phi, direction, source, flux)
            flux *= self._a
            flux += 0 if source is None else source
        else:
            raise SolverError(
                f"the energy had not settled after {self.iterations} iterations of the {self.krylov.name} solver"
            )

        if self._a is not self._given:  # a short circuit keeps its flux and gets its true conductance back
            e = e if e.size else np.empty_like(self._a)
            self._evaluate(phi, direction, source, e)
            e *= np.divide(self._a, self._given, out=np.ones_like(e), where=self._given > self._a)
            energy += energy - self.slab.sum(float(np.vdot(self._given * e, e)))  # the first-order gain
        return energy

    def _settled(self, before: float, energy: float, floor: float) -> bool:
        if self.krylov.monitored:
            return abs(energy) >= 1e-4 * abs(before)
        return before - energy <= self._tolerance * max(abs(energy), floor)

    def _pass(self, flux: Array, energy: float, floor: float) -> tuple[Array, bool, float]:
        """The change of φ that frees `flux` of divergence (in the scratch array), whether it converged, and the
        energy that CG believes it has reached.
        """
        field, factor = self._scratch, self._factor
        edges.divergence(flux, self.slab.receive(flux[0, -1], -1), field)
        rhs, removed = self._system.reduce(field, factor)
        tolerance, patience = (
            (self._tolerance, 500) if self._robust else (self._tolerance * self._caution, PATIENCE[self._dim])
        )
        monitor = Monitor(energy * factor, removed, floor * factor, tolerance, patience)
        x, iterations, converged = self.krylov.solve(self._system, rhs, monitor)
        self.iterations += iterations
        self._system.expand(x, field)
        return field, converged, monitor.energy / factor

    def _evaluate(self, phi: Array, direction: int, source: Array | None, e: Array) -> float:
        energy = edges.energy(self._a, phi, self.slab.receive(phi[0], 1), direction, e)
        return self.slab.sum(energy if source is None else energy + 2 * float(np.vdot(source, e)))
