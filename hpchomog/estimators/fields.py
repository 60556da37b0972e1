"""From random numbers to conductances, with exact derivatives in the parameters.

A stack holds a field and its derivatives, in the order of `task.indices`. Its shape is (derivative, realization, edge).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators import kernels
from hpchomog.estimators.cubics import Function, clear_of, cubics
from hpchomog.estimators.task import Task
from hpchomog.estimators.workspace import Workspace
from hpchomog.model.closure import COORDINATION
from hpchomog.model.correlation import Correlation
from hpchomog.model.jet import Jet
from hpchomog.model.medium import CORRELATION
from hpchomog.model.noise import Noise


class Blend(NamedTuple):
    """Stands for the field t g + √(1 − t²) other, with one t for each realization."""

    other: Jet
    t: Array


class Fields:
    """The random fields of one task, on this rank's planes."""

    def __init__(self, task: Task, workspace: Workspace) -> None:
        self._task = task
        self._workspace = workspace
        self._indices = task.indices
        self._planes = workspace.slab.rows(task.lattice.shape[0])
        self._tables: dict[tuple[int, int], tuple[list[Function], Array]] = {}
        self._g_moves = task.order > 0 and (CORRELATION in task.variables or COORDINATION in task.variables)
        self._has_closed = task.radii.closure.open_share < 1
        self._shift = Jet.constant(0.0, task.order)  # from g to the argument of the tables
        if self._has_closed:
            self._shift = task.radii.closure.table_shift(self._number_of(COORDINATION), task.order)
        self.noise = Noise(task.lattice, task.seed, task.stream)
        self._correlation = None
        if task.radii.correlation:
            self._correlation = Correlation(task.lattice.shape, self._log_length())

    def gaussian(self, members: range, copy: int = 0) -> Jet:
        """g, of shape (realizations, edges)."""
        return self.coloured(self.white(members, copy))

    def white(self, members: range, copy: int = 0) -> Array:
        """The noise behind g, of shape (realizations, components, planes, sites of a plane)."""
        with self._workspace.timed("fields"):
            if self._correlation:
                return self._correlation.white(self.noise, members, copy)
            return self.noise.normal(members, copy, self._task.lattice.dim, self._planes)

    def coloured(self, white: Array) -> Jet:
        """g, from its noise."""
        with self._workspace.timed("fields"):
            if self._correlation:
                return self._correlation.colour(white)
            return Jet.constant(white.reshape(len(white), -1), self._task.order)

    def conductances(self, power: int, g: Jet, blend: Blend | None = None) -> Array:
        """The stack of a = r^power. With a blend, the stack of ∂a/∂g follows it in the same array."""
        with self._workspace.timed("fields"):
            if discrete := self._task.radii.discrete:
                return self._task.radii.closure.radius(discrete, g.value)[None] ** power
            stacks = 2 if blend else 1
            other, t = blend or Blend(g, np.ones(len(g.value)))
            functions, table = self._table(power, stacks)
            values = self._workspace.array(f"conductances{power}", (len(functions), *g.value.shape))
            kernels.evaluate(
                table, clear_of(self._task.radii.jumps, g.value), other.value, t, float(self._shift), values
            )
            if self._g_moves:
                change = g.change()
                if blend:
                    change = change * t[:, None] + other.change() * np.sqrt(1 - t * t)[:, None]
                self._add_chain_rule(dict(zip(functions, values, strict=True)), change + self._shift.change(), stacks)
            return values[: stacks * len(self._indices)]

    def covary(self, stack: Array, out: Array) -> None:
        """Apply the covariance matrix of g."""
        if self._correlation is None:
            out[:] = stack
            return
        smoothed = self._correlation.covary(Jet(dict(zip(self._indices, stack, strict=True)), self._task.order))
        for row, index in zip(out, self._indices, strict=True):
            row[:] = smoothed.parts[index]

    def _number_of(self, variable: str) -> int | None:
        variables = self._task.variables
        return variables.index(variable) if variable in variables else None

    def _log_length(self) -> Jet:
        value = math.log(self._task.radii.correlation)
        number = self._number_of(CORRELATION)
        return (
            Jet.constant(value, self._task.order) if number is None else Jet.variable(value, number, self._task.order)
        )

    def _table(self, power: int, stacks: int) -> tuple[list[Function], Array]:
        """The functions of the stacks, then those that only the chain rule needs; and their cubics."""
        if (power, stacks) not in self._tables:
            task = self._task
            functions = [Function(slopes, index) for slopes in range(stacks) for index in self._indices]
            if self._g_moves:
                functions += [Function(stacks, index) for index in task.radii.knots if len(index) < task.order]
                if task.order == 2:
                    functions.append(Function(stacks + 1, ()))
            table = cubics(Jet(task.radii.knots, task.order), power, functions, self._has_closed)
            self._tables[power, stacks] = functions, table
        return self._tables[power, stacks]

    def _add_chain_rule(self, values: dict[Function, Array], change: Jet, stacks: int) -> None:
        """The tables' argument moves, by δ = `change`. That adds a' δ + a'' δ²/2 to a, and likewise to a'."""
        order = self._task.order
        lower = [index for index in self._task.radii.knots if len(index) < order]
        for slopes in range(stacks):  # a comes first, since it needs a' as it was
            slope = Jet({index: values[Function(slopes + 1, index)] for index in lower}, order)
            if order == 2:
                slope += change * (values[Function(slopes + 2, ())] / 2)
            for index, part in (slope * change).parts.items():
                values[Function(slopes, index)] += part
