"""On any rank: from a seed to conductances, and from those to K, with exact derivatives in the parameters.

A *stack* holds a field and its derivatives, in the order of `task.indices`. Its shape is (derivative, realization,
edge). Where ranks split a lattice, each has its own planes, and every method is collective over them.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, cast, get_args

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.estimators import kernels
from hpchomog.estimators.correctors import CellCorrector
from hpchomog.estimators.task import Partial, Task, clear_of, cubics
from hpchomog.jit.crew import Crew
from hpchomog.model.correlation import Correlation, Window
from hpchomog.model.jet import Index, Jet
from hpchomog.model.law_properties import KNOTS
from hpchomog.model.medium import COORDINATION, CORRELATIONS, OpenChannels
from hpchomog.model.noise import Noise, Sampler
from hpchomog.model.transport import FLOW, Response, Transport
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.slab import Slab

Phase = Literal["solves", "fields", "estimators"]
PHASES: tuple[Phase, ...] = get_args(Phase)

# Once glibc has freed so large a block, it keeps the pages of smaller arrays for the next: see mallopt(3).
np.empty(30 << 20, np.uint8)


@dataclass
class Work:
    solves: int = 0
    helping: float = 0.0  # the seconds of further threads
    lacks_petsc: bool = False  # so that the built-in solver has stood in for it
    seconds: dict[Phase, float] = field(default_factory=lambda: dict.fromkeys(PHASES, 0.0))


class Workspace:
    """What one rank keeps from task to task: its solvers, its large arrays, and a count of its work."""

    def __init__(self, slab: Slab, sampler: Sampler | None = None) -> None:
        self.slab = slab
        self.sampler = sampler
        self.work = Work()
        self._correctors: dict[tuple[object, ...], Corrector] = {}
        self._arrays: dict[str, Array] = {}

    def corrector(self, task: Task) -> Corrector:
        key = (task.lattice, task.solver, task.medium.is_smooth, task.in_lanes, task.has_cells)
        if key not in self._correctors:
            kind = CellCorrector if task.has_cells else Corrector
            self._correctors[key] = kind(task.lattice, task.solver, self.slab, task.medium.is_smooth, task.in_lanes)
        return self._correctors[key]

    def array(self, name: str, shape: tuple[int, ...]) -> Array:
        """The same memory for the same name, since fresh pages cost as much as a pass over them."""
        size = math.prod(shape)
        if name not in self._arrays or self._arrays[name].size < size:
            self._arrays[name] = np.empty(size)
        return self._arrays[name][:size].reshape(shape)

    @contextlib.contextmanager
    def timed(self, phase: Phase, solves: int = 0) -> Iterator[None]:
        self.work.solves += solves
        start = time.perf_counter()
        helped = Crew.helping
        yield
        self.work.helping += Crew.helping - helped
        self.work.seconds[phase] += time.perf_counter() - start

    def close(self) -> None:
        while self._correctors:
            _, corrector = self._correctors.popitem()
            corrector.close()


class Fields:
    """The random fields of one task, on this rank's planes: from random numbers to conductances.

    With g for a standard normal field, an edge's conductance is a(g) = r(g)^power, from the cubics of task.py. The
    law's parameters change a(·); correlation lengths and the coordination move its argument, by the chain rule.
    """

    def __init__(self, task: Task, workspace: Workspace) -> None:
        self._task = task
        self._workspace = workspace
        self._indices = task.indices
        self._planes = workspace.slab.rows(task.lattice.shape[0])
        self._tables: dict[tuple[int, int], tuple[list[Partial], Array]] = {}
        self._medium = medium = task.medium
        self.components = medium.quantity.for_each_site(task.lattice.dim)
        self._g_moves = task.order > 0 and not {*CORRELATIONS, COORDINATION}.isdisjoint(task.variables)
        log_share = self._log(COORDINATION, medium.channels.open_share)
        self._shift = medium.channels.table_shift(log_share)  # from g to the argument of the tables
        self.noise = Noise(task.noise_lattice, task.seed, task.stream)
        self._correlation: Correlation | Window | None = None
        if medium.correlations:
            log_lengths = [self._log(*each) for each in medium.correlations]
            if task.is_window:
                self._correlation = Window(task.lattice.shape, log_lengths, self.components)
            else:
                self._correlation = Correlation(task.lattice.shape, log_lengths, self.components, workspace.slab)

    def gaussian(self, members: range, copy: int = 0) -> Jet:
        """g, of shape (realizations, edges). The next call for the same `copy` may overwrite it."""
        return self.coloured(self.white(members, copy))

    def white(self, members: range, copy: int = 0) -> Array:
        """The noise behind g, of shape (realizations, components, planes, sites of a plane)."""
        with self._workspace.timed("fields"):
            if self._correlation:
                return self._correlation.white(self.noise, members, copy)
            room = partial(self._workspace.array, f"noise{copy}")
            return self.noise.normal(members, copy, self.components, self._planes, allocate=room)

    def coloured(self, white: Array) -> Jet:
        """g, from its noise."""
        with self._workspace.timed("fields"):
            if self._correlation:
                return self._correlation.colour(white)
            return Jet.constant(white.reshape(len(white), -1), self._task.order)

    def conductances(self, power: int, g: Jet, blend: tuple[Jet, Array] | None = None) -> Array:
        """The stack of a = r^power.

        A `blend` is another field and a t for each realization. Then a is taken at t g + √(1 − t²) other, and the stack
        of ∂a/∂g follows it in the same array.
        """
        with self._workspace.timed("fields"):
            stacks = 2 if blend else 1
            other, t = blend or (g, np.ones(len(g.value)))
            functions, table = self._table(power, stacks)
            values = self._workspace.array(f"conductances{power}", (len(functions), *g.value.shape))
            if any(law.knots for law in self._medium.laws):
                kernels.evaluate(table, self._clear_of_jumps(g.value), other.value, t, float(self._shift), values)
            self._fill_discrete(power, g.value, values[0])
            if self._g_moves:
                change = g.change()
                if blend:
                    change = change * t[:, None] + other.change() * np.sqrt(1 - t * t)[:, None]
                self._add_chain_rule(dict(zip(functions, values, strict=True)), change + self._shift.change(), stacks)
            return values[: stacks * len(self._indices)]

    def sampled(self, members: range) -> Array:
        """The stack of the conductances that the user's function draws."""
        sampler = self._workspace.sampler
        if sampler is None:
            raise InputError("every rank must pass the sampler, since a function cannot be sent between ranks")
        with self._workspace.timed("fields"):
            planes = slice(self._planes.start, self._planes.stop)
            return np.array([[self.noise.sampled(sampler, m)[:, planes].ravel() for m in members]])

    def covary(self, stack: Array, out: Array) -> None:
        """Apply the covariance matrix of g."""
        if self._correlation is None:
            out[:] = stack
            return
        smoothed = self._correlation.covary(self._task.as_jet(stack))
        for row, index in zip(out, self._indices, strict=True):
            row[:] = smoothed.parts[index]

    def _log(self, name: str, value: float) -> Jet:
        """The logarithm of a parameter, which may be one of the task's variables."""
        log, variables, order = math.log(value), self._task.variables, self._task.order
        return Jet.variable(log, variables.index(name), order) if name in variables else Jet.constant(log, order)

    def _by_law(self, field: Array) -> list[Array]:
        """Views of the edges that each law governs."""
        return np.split(field, len(self._medium.laws), axis=1)

    def _clear_of_jumps(self, g: Array) -> Array:
        laws = self._medium.laws
        if not any(law.jumps for law in laws):
            return g
        return np.hstack([clear_of(np.array(law.jumps), part) for law, part in zip(laws, self._by_law(g), strict=True)])

    def _fill_discrete(self, power: int, g: Array, a: Array) -> None:
        medium = self._medium
        if not any(law.discrete for law in medium.laws):
            return
        for law, its_g, its_a in zip(medium.laws, self._by_law(g), self._by_law(a), strict=True):
            if law.discrete:
                its_a[:] = medium.channels.radius(law.discrete, its_g) ** medium.quantity.exponent(power)

    @property
    def _of_laws(self) -> list[Index]:
        """The derivatives that some law's table has."""
        return [index for index in self._indices if any(index in law.knots for law in self._medium.laws)]

    def _table(self, power: int, stacks: int) -> tuple[list[Partial], Array]:
        """The functions of the stacks, then those that only the chain rule needs; and each law's cubics."""
        if (power, stacks) not in self._tables:
            order = self._task.order
            functions = [Partial(slopes, index) for slopes in range(stacks) for index in self._indices]
            if self._g_moves:
                functions += [Partial(stacks, index) for index in self._of_laws if len(index) < order]
                if order == 2:
                    functions.append(Partial(stacks + 1, ()))
            exponent = self._medium.quantity.exponent(power)
            logs = [Jet(law.knots or {(): np.zeros_like(KNOTS)}, order) for law in self._medium.laws]
            has_closed = self._medium.channels.open_share < 1
            table = np.array([cubics(each, exponent, functions, has_closed) for each in logs])
            self._tables[power, stacks] = functions, table
        return self._tables[power, stacks]

    def _add_chain_rule(self, values: dict[Partial, Array], change: Jet, stacks: int) -> None:
        """The tables' argument moves, by δ = `change`. That adds a' δ + a'' δ²/2 to a, and likewise to a'."""
        order = self._task.order
        lower = [index for index in self._of_laws if len(index) < order]
        for slopes in range(stacks):  # a comes first, since it needs a' as it was
            slope = Jet({index: values[Partial(slopes + 1, index)] for index in lower}, order)
            if order == 2:
                slope += change * (values[Partial(slopes + 2, ())] / 2)
            for index, part in (slope * change).parts.items():
                values[Partial(slopes, index)] += part


class Realizer:
    """From conductances to K and its sensitivities. Results have the shape (realization, derivative).

    With α for any derivative, and F the derivative (a e)_α of the flux less its term a e_α:

        K_α = <F e>,    ∇*[a e_α] = −∇*F,    D = ∂K/∂g = (∂a/∂g) e²/n.
    """

    def __init__(self, task: Task, workspace: Workspace) -> None:
        self.task = task
        self.workspace = workspace
        self.fields = Fields(task, workspace)
        self.team = Slab()  # workers that share the solves of one realization
        self.kept: dict[object, Any] = {}  # what an estimator sets up once for all batches
        self._indices = task.indices
        self._product = kernels.product_terms(self._indices)
        self._sensitivity = kernels.sensitivity_terms(self._indices)
        self._sources = {index: kernels.source_terms(self._indices, index) for index in self._indices[1:]}

    def drawn(self, members: range, closing: OpenChannels | None = None) -> Array:
        """The conductances of these realizations, with the shape (realization, d, this rank's planes, N2, ...).

        A task's tables close a channel gradually. K cannot tell, but a source feels every channel that is nearly
        closed. So it takes tables with all channels open, and the `closing` is done here.
        """
        fields, lattice = self.fields, self.task.lattice
        if self.task.medium.has_sampler:
            a = fields.sampled(members)
        elif closing and closing.open_share < 1:
            g = fields.gaussian(members)
            a = fields.conductances(FLOW, g.map(closing.law_g)) * (g.value > closing.closing_g)
        else:
            a = fields.conductances(FLOW, fields.gaussian(members))
        return self._on_edges(a).reshape(len(members), lattice.dim, -1, *lattice.shape[1:])

    def solve(self, transport: Transport, a: Array) -> dict[Response, Array]:
        """Each response and its derivatives. The highest ones of e are not needed, so a first one costs no solve."""
        return self._solve(transport, self._on_edges(a), keeps_drops=False)[0]

    def solve_with_sensitivity(self, transport: Transport, stacks: Array) -> Iterator[tuple[Response, Array, Array]]:
        """From the stacks of a and ∂a/∂g, which may be overwritten: each response, its derivatives, and its n D."""
        task = self.task
        a, slope = np.split(stacks, 2)
        on_edges = self._on_edges(a)
        values, drops = self._solve(transport, on_edges, keeps_drops=True)
        if task.has_cells:
            fluxes = {axis: task.as_jet(on_edges) * task.as_jet(e) for axis, e in drops.items()}
        for response, value in values.items():
            _, i, j = response
            if task.has_cells:
                found = self._cells.sensitivity(task.as_jet(a), task.as_jet(slope), fluxes[i], fluxes[j], task.gains)
                yield response, value, task.as_stack(found)
            elif len(values) > 1:
                yield response, value, slope * drops[i] * drops[j]
            else:
                with self.workspace.timed("estimators"):
                    kernels.contract(self._sensitivity, slope, drops[i], slope)
                yield response, value, slope

    def inner_product(self, x: Array, y: Array, derivatives: bool = True) -> Array:
        """Σ x y over all edges, for two stacks. Without `derivatives`, they are left at zero."""
        wanted = self._product if derivatives else self._product[:1]
        products = np.zeros((x.shape[1], len(self._indices)))
        kernels.inner(wanted, x, y, products)
        return self.workspace.slab.sum(products)

    def constant(self, values: Array) -> Array:
        """A result that depends on no parameter."""
        return self.task.as_stack(Jet.constant(values, self.task.order)).T

    @property
    def _cells(self) -> CellCorrector:
        return cast(CellCorrector, self.workspace.corrector(self.task))

    def _on_edges(self, a: Array) -> Array:
        task = self.task
        return task.as_stack(self._cells.edges(task.as_jet(a), task.gains)) if task.has_cells else a

    def _solve(
        self, transport: Transport, a: Array, keeps_drops: bool
    ) -> tuple[dict[Response, Array], dict[int, Array]]:
        """Each response; and with `keeps_drops`, the whole stack of e for each direction."""
        task, workspace = self.task, self.workspace
        corrector = workspace.corrector(task)
        responses = [each for each in task.responses if each.transport is transport]
        count = a.shape[1]
        if len(responses) > 1:  # no fit observes a matrix, so it has no derivatives
            e = workspace.array("gradients", (task.lattice.dim, *a.shape))
            with workspace.timed("solves", len(e) * count):
                matrices = corrector.solve_matrix(a[0], e[:, 0], task.tolerance)
            return {each: matrices[:, each.i, each.j, None] for each in responses}, dict(enumerate(e))

        needs_drops = keeps_drops or len(a) > 1
        e = workspace.array("gradients", a.shape) if needs_drops else np.empty(0)
        permeability = np.empty((count, len(a)))
        with workspace.timed("solves", count):
            permeability[:, 0] = corrector.solve(a[0], e[0] if needs_drops else None, tolerance=task.tolerance)
        for row, (index, source) in enumerate(self._sources.items(), start=1):
            with workspace.timed("estimators"):
                flux = workspace.array("flux", (1, *a.shape[1:]))
                kernels.contract(source, a, e, flux)
                permeability[:, row] = self.inner_product(flux, e, derivatives=False)[:, 0] / task.lattice.sites
            if keeps_drops or len(index) < task.order:
                with workspace.timed("solves", count):
                    corrector.respond(flux[0], e[row])
        return {responses[0]: permeability}, {task.lattice.axis: e}
