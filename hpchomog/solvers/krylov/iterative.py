"""The corrector of a large lattice, by the cheapest method that can be trusted with its field.

A pass is one Krylov solve for the change of φ that frees the present flux of divergence. Passes repeat until the true
energy has settled. A method that fails, or finds K too small for its precision, hands the field to the next.
"""

import math
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import SolverError
from hpchomog.jit.crew import Crew
from hpchomog.model.faces import clear_cut_edges
from hpchomog.model.lattice import Lattice
from hpchomog.solvers import limits
from hpchomog.solvers.krylov import methods
from hpchomog.solvers.krylov.contrast import survey
from hpchomog.solvers.krylov.driver import Builtin, Driver, System
from hpchomog.solvers.krylov.methods import Method
from hpchomog.solvers.krylov.reduced import Reduced
from hpchomog.solvers.krylov.windowed import Windowed
from hpchomog.solvers.monitor import FOR_ANY_FIELD, FOR_ENERGY, FOR_GRADIENT, Monitor, Stop
from hpchomog.solvers.stencil import edges
from hpchomog.solvers.stencil.slab import Slab
from hpchomog.solvers.vectors import dot

MOST_PASSES = 100  # enough for a user's KSP that gains only a fifth with each
MOST_FAILURES = 3  # passes of a user's KSP that may end unconverged
DEPTH = 1e-5  # below this share of its first value, the running energy of a pass is lost to single precision
DRIFT = 1e-4  # a relative gap between the running and the true energy that shows CG to have left the true residual
ONE_PASS = 1e-4  # a pass that leaves less than this share of the energy has come too near DEPTH to be the last
ROUNDING = 4e-9  # such a gap after single precision is twice the error that its rounding has left, or more
LEAST_RESPONSE = 1e-12  # of the corrector's energy; a smaller response is resolved no finer


class Outcome(Enum):
    """Of a pass."""

    CONVERGED = auto()
    ROUNDED = auto()  # single precision was not enough, so the same method goes on in double
    FAILED = auto()


class Problem(NamedTuple):
    """Minimize Σ a (e_direction + ∇φ)², or with a source Σ a (∇φ)² + 2 source·∇φ."""

    direction: int
    source: Array | None = None
    floor: float = 0.0  # tolerances are relative to the energy, or to this if it is greater


class Iterative:
    """Holds the work arrays of one lattice, and the preconditioner of the last field. Collective over the slab."""

    def __init__(self, lattice: Lattice, slab: Slab, driver: Driver, smooth: bool) -> None:
        self.lattice = lattice
        self.slab = slab
        self.driver = driver
        self.smooth = smooth
        self.iterations = 0
        planes = len(slab.rows(lattice.shape[0]))
        self.shape = (planes, *lattice.shape[1:])
        middle = lattice.shape[1] if lattice.dim == 3 else 1
        last = lattice.shape[-1] if lattice.dim > 1 else 1
        self._view = (planes, middle, last)  # that of `edges.py`
        self._dim = max(2, 1 + sum(n > 1 for n in self.shape[1:]))
        self._for_energy = FOR_ENERGY if smooth else FOR_ANY_FIELD
        if lattice.sites <= limits.DIRECT_UP_TO[self._dim]:  # the error estimate needs many sites to average over
            self._for_energy = FOR_GRADIENT
        self._crew = Crew(limits.threads_for(math.prod(self.shape), slab.threads), parts=planes)
        self._policy = methods.Policy(self._dim, slab, self._crew, smooth)
        self._scratch = np.empty(self._view)
        self._with_cuts = np.empty((lattice.dim, *self._view)) if lattice.cut_axes else None
        self._method = Method.MULTIGRID
        self._in_single = False
        self._windowed: Windowed | None = None
        self._checker: Iterative | None = None

    def solve(self, a: Array, e: Array | None, direction: int, tolerance: float = 0.0) -> float:
        """K along `direction`. Stores e_direction + ∇φ in `e`, if given. `tolerance` can only loosen the usual one."""
        self.take(a, max(tolerance, self._for_energy if e is None else FOR_GRADIENT))
        stored = edges.NOT_STORED if e is None else e.reshape(self._a.shape)
        self._energy = self.minimize(Problem(direction), stored)
        self._clear_cuts(stored)
        return self._energy / self.lattice.sites

    def respond(self, flux: Array, e: Array) -> None:
        """Stores ∇ψ in `e`, where ∇*[a ∇ψ] = −∇*flux for the last field."""
        source = flux.reshape(self._a.shape)
        if self._contrast.least == 0 or self.lattice.cut_axes:
            source = _on_open_edges(source, self._a)
        self.minimize(Problem(edges.NO_DRIVE, source, LEAST_RESPONSE * self._energy), e.reshape(self._a.shape))
        self._clear_cuts(e)

    def release(self) -> None:
        """Let go of the last field."""
        self._a = edges.NOT_STORED
        self._windowed = None
        if self._checker:
            self._checker.release()

    def close(self) -> None:
        self.driver.close()
        for part in (self._checker, vars(self).get("_reduced")):
            if part:
                part.close()

    def take(self, a: Array, tolerance: float) -> None:
        """Prepare to `minimize` on this field. It is judged before its sides are cut, which slows no method."""
        self.iterations = 0
        self._tolerance = tolerance
        self._contrast = survey(a.reshape(-1, *self.shape), self.slab, self._crew)
        self._a = a.reshape(-1, *self._view)
        self._windowed = None
        self._checker_has_field = False
        method, self._caution = self._policy.first(self._a, self._contrast, tolerance)
        if self._with_cuts is not None:
            np.copyto(self._with_cuts, self._a)
            self._clear_cuts(self._with_cuts)
            self._a = self._with_cuts
        self._load(method)

    def minimize(self, problem: Problem, e: Array, start: Array | None = None) -> float:
        """The least energy, from φ = `start` or zero. Stores its gradient in `e`."""
        phi = None
        while self._method is not Method.WINDOWED:
            phi, energy, trusted = self._passes(problem, start, e)
            if trusted:
                return energy if self.driver.vouches else self._checked(problem, phi, e)
            self._hand_on()
        return self._minimize_windowed(problem, phi, e)

    @cached_property
    def _reduced(self) -> Reduced:
        return Reduced(self.shape, self.lattice.pinned, self.slab, self._crew.threads)

    def _clear_cuts(self, field: Array) -> None:
        if field.size:
            clear_cut_edges(self.lattice, field, has_last_plane=self.slab.rank == self.slab.size - 1)

    def _hand_on(self) -> None:
        if self._method is Method.MULTIGRID:
            self._load(self._policy.after_multigrid(self._a, self._tolerance))
        elif self._method is Method.FOREST:
            self._load(Method.ROUGH)
        else:
            self._method = Method.WINDOWED

    def _load(self, method: Method) -> None:
        rough = method is not Method.MULTIGRID
        assembled = self.driver.assembled()
        self._method = Method.ROUGH if assembled else method
        self._system: System = assembled or self._reduced
        self._factor = math.ldexp(1, -math.frexp(self._contrast.top)[1])  # a power of two rounds nothing
        if method is Method.ROUGH and not assembled:
            limits.require_indices(self.lattice, self.slab.size, rough=True, ways=limits.WaysOut())
        if self._method is not Method.FOREST:
            self._system.load(self._a, self._factor, rough)
        else:
            wall = self._reduced.load_for_forest(self._a, self._factor)
            self._caution = min(wall / methods.WALL, 1)
            if wall < methods.FOREST_WALL:
                self._load(Method.ROUGH)
        is_ours = isinstance(self.driver, Builtin) and self.slab.size == 1
        self._in_single = is_ours and self._method.suits_single(self._tolerance * self._caution)

    def _checked(self, problem: Problem, phi: Array, e: Array) -> float:
        """A user's stopping test may pass any φ. So our own CG goes on from there, until our test is met too."""
        self._checker = checker = self._checker or Iterative(self.lattice, self.slab, Builtin(), self.smooth)
        if not self._checker_has_field:
            checker.take(self._a, self._tolerance)
            self._checker_has_field = True
        before = checker.iterations
        energy = checker.minimize(problem, e, start=phi)
        self.iterations += checker.iterations - before
        return energy

    def _minimize_windowed(self, problem: Problem, start: Array | None, e: Array) -> float:
        if self._windowed is None:
            limits.require_indices(self.lattice, self.slab.size, rough=True, ways=limits.WaysOut())
            self._windowed = Windowed(self.lattice, self._reduced, self._a, self._contrast.top)
        if problem.source is None:
            assert start is not None
            energy = self._windowed.solve(start, problem.direction, e)
        else:
            self._windowed.respond(problem.source, e)
            energy = math.nan  # that of a response is of no use
        self.iterations += self._windowed.iterations
        return energy

    def _passes(self, problem: Problem, phi: Array | None, e: Array) -> tuple[Array, float, bool]:
        """The best φ that the present method finds from `phi` or zero, its energy, and whether they can be trusted."""
        failures = 0
        for _ in range(MOST_PASSES):
            before = self._find_source(problem, phi)
            phi, energy, outcome = self._improve(problem, phi, before, e)
            if problem.source is None and not self._resolves(energy):
                return phi, energy, False
            if outcome is Outcome.CONVERGED and self._settled(before, energy, problem.floor):
                return phi, energy, True
            if outcome is Outcome.FAILED:
                if self._method is not Method.ROUGH or not self.driver.tuned:
                    return phi, energy, False
                failures += 1
            if failures > MOST_FAILURES:
                raise SolverError(f"the {self.driver.name} solver did not converge in {self.iterations} iterations")
            self._in_single = False
            phi = phi.copy()  # the next pass needs the scratch array
        if not self.driver.tuned:
            return self._scratch if phi is None else phi, energy, False
        raise SolverError(
            f"the energy had not settled after {self.iterations} iterations of the {self.driver.name} solver"
        )

    def _find_source(self, problem: Problem, phi: Array | None) -> float:
        """The divergence of the flux at `phi` or zero goes to the scratch array. Returns the energy there."""
        if phi is None and problem.source is None:  # the flux is a, along the direction
            axes = problem.direction, problem.direction + 1
            return edges.divergence(self._a, axes, self._scratch, self.slab, self._crew)
        flux, energy = problem.source, 0.0
        if phi is not None:
            flux = np.empty_like(self._a)
            energy = self._evaluate(problem, phi, flux)
            flux *= self._a
            if problem.source is not None:
                flux += problem.source
        assert flux is not None
        edges.divergence(flux, (0, len(flux)), self._scratch, self.slab, self._crew)
        return energy

    def _improve(self, problem: Problem, phi: Array | None, before: float, e: Array) -> tuple[Array, float, Outcome]:
        """One pass from `phi`, where None is zero: the new φ, its true energy, and how the pass went."""
        stop, expected = self._pass(before, problem.floor)
        trial = self._scratch if phi is None else phi + self._scratch
        energy = self._evaluate(problem, trial, e)
        scale = max(abs(before), problem.floor)
        spoilt = Outcome.ROUNDED if self._in_single and stop is not Stop.STALLED else Outcome.FAILED
        if not (math.isfinite(energy) and energy <= before + self._tolerance * scale):
            phi = np.zeros(self._view) if phi is None else phi
            return phi, self._evaluate(problem, phi, e), spoilt
        most_gap = DRIFT * max(scale, abs(energy)) if self.driver.monitored else math.inf
        if self._in_single:
            most_gap = max(ROUNDING, self._tolerance) * max(abs(energy), problem.floor / LEAST_RESPONSE)
        is_sound = stop is Stop.CONVERGED and not abs(energy - expected) > most_gap
        return trial, energy, Outcome.CONVERGED if is_sound else spoilt

    def _pass(self, energy: float, floor: float) -> tuple[Stop, float]:
        """From the source to the change of φ, in the scratch array. Why CG ended, and the energy that it expects."""
        field = self._scratch
        factor = self._factor
        monitor = Monitor(
            energy=energy * factor,
            floor=(floor + DEPTH * abs(energy)) * factor,
            tolerance=self._tolerance if self._method is Method.ROUGH else self._tolerance * self._caution,
            patience=self._method.patience(self._dim),
        )
        if self._in_single:
            iterations, stop = self._reduced.solve_in_single(field, factor, monitor)
        else:
            rhs, removed = self._system.reduce(field, factor)
            monitor.energy -= removed
            x, iterations, stop = self.driver.solve(self._system, rhs, monitor)
            self._system.expand(x, field)
        self.iterations += iterations
        return stop, monitor.energy / factor

    def _resolves(self, energy: float) -> bool:
        return methods.resolves(self._method, self._contrast, self._system.leak, energy, self.lattice.sites)

    def _settled(self, before: float, energy: float, floor: float) -> bool:
        """Whether a converged pass was the last. Without the monitor, only one that gains nothing shows that."""
        if not self.driver.vouches:
            return True  # the checker has the last word
        if self.driver.monitored:
            return abs(energy) >= ONE_PASS * abs(before)
        return before - energy <= self._tolerance * max(abs(energy), floor)

    def _evaluate(self, problem: Problem, phi: Array, e: Array) -> float:
        """The energy of `phi`. Stores its gradient in `e`."""
        energy = edges.energy(self._a, phi, problem.direction, e, self.slab, self._crew)
        if problem.source is not None:
            energy += 2 * self.slab.sum(dot(problem.source.reshape(-1), e.reshape(-1)))
        return energy


def _on_open_edges(flux: Array, a: Array) -> Array:
    """`flux`, with zero wherever `a` is zero. It is copied only if that changes it."""
    stray = (a == 0) & (flux != 0)
    return np.where(stray, 0.0, flux) if stray.any() else flux
