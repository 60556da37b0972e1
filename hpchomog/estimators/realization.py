"""From noise to K and its sensitivities, with exact derivatives in the parameters.

With a subscript for any derivative and F = (a e)_α less its term a e_α:

    K_α = <F e>,    ∇*[a e_α] = −∇*F,    D = ∂K/∂g = (∂a/∂g) e²/n.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators import kernels
from hpchomog.estimators.task import STEP, Task
from hpchomog.model.correlation import Correlation
from hpchomog.model.jet import Index, Jet, leibniz
from hpchomog.model.noise import Noise
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.slab import Slab

# Knots at −1, 0, 1, 2 to the coefficients of the cubic through them.
_LAGRANGE = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Workshop:
    """What one rank keeps from task to task: the solver, large arrays, and its accounts."""

    def __init__(self, slab: Slab) -> None:
        self.slab = slab
        self.accounts: Counter[str] = Counter()  # seconds by phase, and the number of solves
        self._correctors: dict[Any, Corrector] = {}
        self._arrays: dict[Any, Array] = {}

    def corrector(self, task: Task) -> Corrector:
        if (task.lattice, task.solver) not in self._correctors:
            self._correctors[task.lattice, task.solver] = Corrector(
                task.lattice, task.solver, self.slab, not task.discrete
            )
        return self._correctors[task.lattice, task.solver]

    def array(self, name: Any, *shape: int) -> Array:
        size = shape[0] * shape[1] * shape[2]
        if name not in self._arrays or self._arrays[name].size < size:
            self._arrays[name] = np.empty(size)
        return self._arrays[name][:size].reshape(shape)

    @contextlib.contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.accounts[phase] += time.perf_counter() - start  # type: ignore[assignment]

    def close(self) -> None:
        while self._correctors:
            self._correctors.popitem()[1].close()


class Realizer:
    """Stacks of derivatives have the shape (derivative, realization, edge), in the order of `task.indices`."""

    def __init__(self, task: Task, workshop: Workshop) -> None:
        self.task, self.workshop, self.slab = task, workshop, workshop.slab
        self.indices, self.sites = task.indices, task.lattice.sites
        self.noise = Noise(task.lattice, task.seed, task.stream)
        self.rows = self.slab.rows(task.lattice.shape[0])
        self.correlation = None
        if task.correlation:
            length = Jet.variable(np.log(task.correlation), task.length_variable, task.order)
            self.correlation = Correlation(task.lattice.shape, length)
        self._tables: dict[tuple[int, int], tuple[list[tuple[int, Index]], Array]] = {}
        self.product = self._terms(self.indices, 2)
        self._sensitivity = self._terms(self.indices[::-1], 3)  # highest first, so that it can work in place
        self._sources = [self._terms([index], 2, flux=True) for index in self.indices[1:]]

    def _terms(self, outputs: list[Index], factors: int, flux: bool = False) -> Array:
        number, counted = self.indices.index, Counter[tuple[int, ...]]()
        for index in outputs:
            for first, *others in leibniz(index, factors):
                if first or not flux:
                    counted[(0 if flux else number(index), number(first), *sorted(map(number, others)), -1)[:4]] += 1
        return np.array([(*term, count) for term, count in counted.items()])

    def gaussian(self, members: range, copy: int) -> Jet:
        """g, of shape (realizations, edges)."""
        with self.workshop.timed("fields"):
            white = self.noise.normal(members, copy, self.task.lattice.dim + bool(self.correlation), self.rows)
            if self.correlation:
                return self.correlation.colour(white)
            return Jet({(): white.reshape(len(members), -1)}, self.task.order)

    def conductances(self, power: int, g: Jet, other: Jet, t: Array, slopes: int = 1) -> Array:
        """The stack of r^power at t g + √(1 − t²) other; for `slopes` = 2, that of its derivative in g follows."""
        with self.workshop.timed("fields"):
            if self.task.discrete:
                return self.task.discrete.radius(g.value)[None] ** power
            functions, table = self._table(power, slopes)
            values = self.workshop.array(("conductances", power), len(functions), *g.value.shape)
            kernels.evaluate(table, g.value, other.value, t, values)
            if len(g.parts) > 1:
                self._stretch(values, functions, g * t[:, None] + other * np.sqrt(1 - t * t)[:, None], slopes)
            return values[: slopes * len(self.indices)]

    def _table(self, power: int, slopes: int) -> tuple[list[tuple[int, Index]], Array]:
        """Functions (k, β): the kth derivative in g of a's derivative β in the law's parameters."""
        if (power, slopes) not in self._tables:
            length = self.task.length_variable
            wanted = [(k, index) for k in range(slopes) for index in self.indices]
            functions = [(k + index.count(length), tuple(i for i in index if i != length)) for k, index in wanted]
            functions += [(k + 1, ()) for k, index in wanted if index == (length, length)]
            knots = (Jet(self.task.knots, self.task.order) * power).exp().parts
            table = np.empty((len(functions), knots[()].size - 3, 4))
            for row, (k, index) in zip(table, functions, strict=True):
                windows = np.lib.stride_tricks.sliding_window_view(knots[index], 4)
                cubic = np.einsum("kj,ij->ki", windows, _LAGRANGE)
                if not (k or index):  # a law steep enough to make the cubic dip below zero gets a line there
                    steep = windows.max(axis=1) > 8 * windows.min(axis=1)
                    cubic[steep] = windows[steep, 1:3] @ [[1, -1, 0, 0], [0, 1, 0, 0]]
                row[:] = cubic @ np.linalg.matrix_power(np.diag([1, 2, 3], -1) / STEP, k)
            self._tables[power, slopes] = functions, table
        return self._tables[power, slopes]

    def _stretch(self, values: Array, functions: list[tuple[int, Index]], g: Jet, slopes: int) -> None:
        """The chain rule through g, which moves with the correlation length."""
        length, count = self.task.length_variable, len(self.indices)
        assert length is not None
        for row, index in enumerate(self.indices * slopes):
            for _ in range(index.count(length)):
                values[row] *= g.parts[length,]
            if index == (length, length):
                values[row] += values[slopes * count + row // count] * g.parts[index]

    def solve(self, a: Array, sensitive: bool) -> Array:
        """K and its derivatives, of shape (realizations, derivative).

        If `sensitive`, the second half of the stack `a` is ∂a/∂g, and becomes n D.
        """
        shop, count = self.workshop, len(self.indices)
        corrector, out = shop.corrector(self.task), np.empty((a.shape[1], count))
        e = shop.array("gradients", count, *a.shape[1:]) if sensitive or count > 1 else None
        with shop.timed("solves"):
            out[:, 0] = corrector.solve(a[0], None if e is None else e[0])
        shop.accounts["count"] += len(out)
        if e is None:
            return out
        for number, terms in enumerate(self._sources, 1):
            with shop.timed("estimators"):
                flux = shop.array("flux", 1, *a.shape[1:])
                kernels.contract(terms, a, e, flux)
                out[:, number] = self.total(self.product[:1], flux, e, 1)[:, 0] / self.sites
            if sensitive or len(self.indices[number]) < self.task.order:
                with shop.timed("solves"):
                    corrector.respond(flux[0], e[number])
                shop.accounts["count"] += len(out)
        if sensitive:
            with shop.timed("estimators"):
                kernels.contract(self._sensitivity, a[count:], e, a[count:])
        return out

    def total(self, terms: Array, x: Array, y: Array, outputs: int) -> Array:
        """`kernels.inner`, over the whole lattice."""
        return self.slab.sum(kernels.inner(terms, x, y, outputs))

    def along_flow(self, field: Array) -> Array:
        """The sum of a field of shape (realizations, edges) over the edges along the flow."""
        return self.slab.sum(field[:, : field.shape[1] // self.task.lattice.dim].sum(axis=1))
