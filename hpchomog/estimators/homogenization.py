"""How far u_ε lies from u*, and its gradient from that of the two-scale expansion (solvers/source.py).

Both distances depend on A*, which the same realizations estimate. So a row holds no distance, but the inner products of
u_ε and the parts v_k of u* at a rough `reference` for A*. Then u* = Σ c_k v_k with c_k = θ reference_k / A*_kk, and any
number of rows gives the distances at their own A*, whose Monte Carlo error they carry.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.correctors import corrector_of
from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.task import Task, TaskRecord
from hpchomog.estimators.values import Value
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import OpenChannels
from hpchomog.model.transport import Quantity
from hpchomog.solvers.source import drained_clusters, homogenized_parts, solve_source, two_scale, with_faces

RESOLVED = 2e-5  # the solver's relative error, which is the root of that in energy; a smaller distance is not seen
DISTANCES, PROFILE = "distances", "profile"  # the `estimator` of a `SourceTask`


@dataclass(frozen=True, kw_only=True)
class SourceTask(Task):
    """Its lattice is the periodic one of the correctors, and its responses are the whole matrix."""

    source: Array = field(repr=False, compare=False)
    reference: tuple[float, ...]
    closing: OpenChannels  # as `drawn` takes it

    @cached_property
    def parts(self) -> Array:
        return homogenized_parts(self.source, np.array(self.reference))

    @cached_property
    def pinned(self) -> Task:
        """The same edges, between faces."""
        medium = dataclasses.replace(self.medium, quantity=Quantity.CONDUCTANCE)
        lattice = Lattice(self.lattice.shape, "dirichlet")
        return dataclasses.replace(self, lattice=lattice, medium=medium, in_lanes=False)

    @cached_property
    def gradient_products(self) -> Array:
        """Of the `parts`."""
        return _gradient_products(self.parts, None)

    def record(self) -> TaskRecord:
        record = super().record()
        record["parameters"] = record["parameters"] | {f"A{k + 1}": entry for k, entry in enumerate(self.reference)}
        return record


class _Realization(NamedTuple):
    """The fields are with faces, and zero off the cluster."""

    a: Array
    matrix: Array
    cluster: Array | None  # the sites of the largest that the faces drain; None if no edge is closed
    plain: Array  # u_ε, and then each v_k
    expanded: Array  # u_ε, and then the two-scale expansion of each v_k


def _realizations(realizer: Realizer, members: range) -> Iterator[_Realization]:
    task, workspace = cast(SourceTask, realizer.task), realizer.workspace
    lattice = task.lattice
    fields = realizer.drawn(members, task.closing)
    drops = workspace.array("gradients", (lattice.dim, len(members), fields[0].size))
    with workspace.timed("solves", lattice.dim * len(members)):
        matrices = workspace.corrector(task).solve_matrix(fields.reshape(len(members), -1), drops)
    for a, matrix, e in zip(fields, matrices, drops.swapaxes(0, 1), strict=True):
        cluster = None if a.all() else _largest(drained_clusters(a))
        with workspace.timed("solves", 1):
            source = task.source if cluster is None else task.source * cluster
            u, *_ = solve_source(workspace.corrector(task.pinned), a, source)
        with workspace.timed("estimators"):
            correctors = [corrector_of(e[i].reshape(a.shape), i, lattice, workspace.slab) for i in range(len(a))]
            centred = [with_faces(phi - phi.mean(where=True if cluster is None else cluster)) for phi in correctors]
            plain = np.array([with_faces(u), *task.parts])
            expanded = np.array([plain[0], *(two_scale(part, centred) for part in task.parts)])
            if cluster is not None:
                plain *= with_faces(cluster)
                expanded *= with_faces(cluster)
        yield _Realization(a, matrix, cluster, plain, expanded)


def _largest(clusters: Array) -> Array:
    return clusters == 1 + np.bincount(clusters.ravel())[1:].argmax()


def _products(fields: Array) -> Array:
    flat = fields.reshape(len(fields), -1)
    return np.einsum("in,jn->ij", flat, flat)


def _gradient_products(fields: Array, is_open: Array | None) -> Array:
    """Over the edges that lie within no face."""
    dim = fields.ndim - 1
    total = np.zeros((len(fields), len(fields)))
    for axis in range(dim):
        lines = tuple(slice(None) if other == axis else slice(1, fields.shape[1 + other] - 1) for other in range(dim))
        rises = np.diff(fields[:, *lines], axis=1 + axis)
        total += _products(rises if is_open is None else rises * is_open[axis][lines])
    return total


def distance_rows(realizer: Realizer, members: range) -> Array:
    """A row holds the matrix as that of `sample` does, θ, and four tables of inner products."""
    task = cast(SourceTask, realizer.task)
    rows = []
    for a, matrix, cluster, plain, expanded in _realizations(realizer, members):
        with realizer.workspace.timed("estimators"):
            is_open = None if cluster is None else (a > 0) & cluster
            values = _products(plain)
            tables = [values, values[1:, 1:], _gradient_products(expanded, is_open)]
            tables.append(task.gradient_products if is_open is None else _gradient_products(task.parts, is_open))
            entries = [matrix[response.i, response.j] for response in task.responses]
            rows.append(np.concatenate([entries, 1.0 if cluster is None else cluster.mean(), *tables], axis=None))
    return np.array(rows)[..., None]


def profile_rows(realizer: Realizer, members: range) -> Array:
    """A row holds the middle line along x of the cluster, u_ε, the v_k, and their expansions."""
    line: tuple[slice | int, ...] = (slice(None), *(sites // 2 for sites in realizer.task.lattice.shape[1:]))
    rows = []
    for a, _, cluster, plain, expanded in _realizations(realizer, members):
        inside = with_faces(np.ones(a.shape[1:]) if cluster is None else cluster)
        rows.append([each[line] for each in (inside, *plain, *expanded[1:])])
    return np.array(rows)


def diagonals(task: Task, rows: Array) -> Array:
    """Of each realization's matrix, from `distance_rows` or those of `sample`."""
    return rows[:, [column for column, response in enumerate(task.responses) if response.i == response.j], 0]


def profile_of(row: Array, factors: Array) -> Array:
    """u_ε, u* and the two-scale expansion, from one of the `profile_rows` and the c_k. They are NaN off the cluster."""
    inside, u, *parts = row
    plain, expanded = np.split(np.array(parts), 2)
    return np.where(inside > 0, [u, factors @ plain, factors @ expanded], np.nan)


# --- From the rows to the errors and their rates


@dataclass(frozen=True)
class SizeErrors:
    """Relative errors in L², as root mean squares, on a lattice with `size` sites along each axis."""

    size: int
    realizations: int
    error: Value  # of u* for u_ε
    gradient_error: Value  # of the gradient of the two-scale expansion for ∇u_ε, over the norm of ∇u*


@dataclass(frozen=True)
class ErrorRates:
    """The p in ε^p: the slope of a straight line through the logarithms. None if there is no slope to see."""

    error: Value | None
    gradient_error: Value | None


class Convergence:
    """From the `distance_rows` on growing lattices. The last gives A*.

    A quantity's *influences* are the shares of its Monte Carlo error that come from each realization of each size.
    """

    def __init__(self, tasks: list[SourceTask], rows: list[Array]) -> None:
        largest = tasks[-1]
        dim = largest.lattice.dim
        self._sides = [task.lattice.length for task in tasks]
        self._counts = list(map(len, rows))
        widths = np.cumsum([len(largest.responses), 1, (dim + 1) ** 2, dim**2, (dim + 1) ** 2])
        _, shares, *self._tables = zip(*(np.split(each[..., 0], widths, axis=1) for each in rows), strict=True)
        diagonal = diagonals(largest, rows[-1])
        self.factors = shares[-1].mean() * np.array(largest.reference) / diagonal.mean(axis=0)  # the c_k
        scatter = shares[-1] / shares[-1].mean() - diagonal / diagonal.mean(axis=0)
        self._of_factors = np.array([self._influences(-1, each) for each in (scatter * self.factors).T])

    def estimates(self) -> tuple[tuple[SizeErrors, ...], ErrorRates]:
        errors, rate = self._series(*self._tables[:2])
        gradient_errors, gradient_rate = self._series(*self._tables[2:])
        sizes = tuple(map(SizeErrors, self._sides, self._counts, errors, gradient_errors))
        return sizes, ErrorRates(rate, gradient_rate)

    def _series(self, distances: tuple[Array, ...], norms: tuple[Array, ...]) -> tuple[list[Value], Value | None]:
        found = [self._error(number, *tables) for number, tables in enumerate(zip(distances, norms, strict=True))]
        errors, influences = map(np.array, zip(*found, strict=True))
        values = list(map(Value, errors.tolist(), (errors * np.linalg.norm(influences, axis=1)).tolist()))
        if len(errors) < 2 or errors.min() < RESOLVED:
            return values, None
        logs = np.log(self._sides) - np.log(self._sides).mean()
        weights = -logs / (logs @ logs)
        return values, Value(float(weights @ np.log(errors)), float(np.linalg.norm(weights @ influences)))

    def _error(self, number: int, distances: Array, norms: Array) -> tuple[float, Array]:
        """‖u − Σ c_k v_k‖ / ‖Σ c_k v_k‖ from the tables of one size, and the influences of its logarithm."""
        c = self.factors
        z = np.append(1, -c)
        distances = distances.reshape(-1, z.size, z.size)
        norms = norms.reshape(-1, c.size, c.size)
        above, below = distances @ z @ z, norms @ c @ c
        if above.mean() <= 0:  # by rounding, in a uniform medium
            return 0.0, np.zeros(sum(self._counts))
        own = self._influences(number, above / above.mean() - below / below.mean()) / 2
        slopes = -(distances.mean(axis=0) @ z)[1:] / above.mean() - norms.mean(axis=0) @ c / below.mean()
        return math.sqrt(above.mean() / below.mean()), own + slopes @ self._of_factors

    def _influences(self, number: int, deviations: Array) -> Array:
        """Of the mean of these deviations, which belong to one size."""
        by_size = [np.zeros(count) for count in self._counts]
        by_size[number] = deviations / math.sqrt(deviations.size * (deviations.size - 1))
        return np.concatenate(by_size)
