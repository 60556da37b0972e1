"""The forward model: from parameters to the statistics of each set of samples, in the user's units."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.config.settings import Settings
from hpchomog.errors import InputError
from hpchomog.estimators import estimators
from hpchomog.estimators.estimators import Estimate
from hpchomog.estimators.task import CORRELATION, Task, tabulate
from hpchomog.inverse.intervals import NoEstimate
from hpchomog.inverse.problem import OBSERVABLES, Population, Prediction
from hpchomog.model import laws
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.units import poiseuille
from hpchomog.results import Reduction, Value
from hpchomog.solvers import choice

MOST_REALIZATIONS = 50_000_000  # rank 0 keeps a row for each


@dataclass(frozen=True)
class Effort:
    """How one set of samples is simulated."""

    lattice: Lattice
    estimator: str
    nodes: int
    realizations: int

    def with_count(self, realizations: float) -> "Effort":
        return dataclasses.replace(self, realizations=math.ceil(realizations))


def shrunk(lattice: Lattice, side: int | None) -> Lattice:
    """The same proportions with at most `side` sites along the longest axis."""
    factor = max(lattice.shape) / side if side else 1
    return Lattice(tuple(min(n, max(2, round(n / factor))) for n in lattice.shape), lattice.boundary)


def grown(plan: list[Effort], error: float, target: float) -> list[Effort]:
    """The plan for the next try at `target`, given the `error` that this one left."""
    factor = (error / target) ** 2
    if factor * max(effort.realizations for effort in plan) > MOST_REALIZATIONS:
        needed = factor * max(effort.realizations for effort in plan)
        raise InputError(f"a precision of {target:g} would take about {needed:.1g} realizations; ask for a looser one")
    return [effort.with_count(effort.realizations * min(max(1.1 * factor, 1.2), 12)) for effort in plan]


class Response:
    """`rows(task, count)` gives the rows of a task's first realizations."""

    def __init__(self, settings: Settings, rows: Callable[[Task, int], Array]) -> None:
        self.settings, self.rows, self.unknowns = settings, rows, settings.unknowns
        self.scale = laws.multiplier(settings.law) if settings.law._continuous else None
        self.variables = tuple(name for name in self.unknowns if name != self.scale)
        self.lattices = [shrunk(samples.lattice, settings.compute_size) for samples in settings.sets]

    def law(self, x: Array) -> tuple[laws.Law, float]:
        """The law and the correlation length."""
        values = dict(zip(self.unknowns, np.exp(x).tolist(), strict=True))
        length = values.pop(CORRELATION, self.settings.correlation)
        return self.settings.law._replace(**values), length

    def solver(self, lattice: Lattice) -> str:
        resources = self.settings.resources
        return choice.choose(lattice, resources.solver, resources.needs_petsc)

    def plan(self, x: Array) -> list[Effort]:
        """The first batch of realizations that suits these parameters, or fewer if the user said so."""
        (law, length), settings, plan = self.law(x), self.settings, []
        for samples, lattice in zip(settings.sets, self.lattices, strict=True):
            seen = length / self._coarsening(samples.lattice, lattice, length)[0]
            estimator = estimators.choose(settings.estimator, lattice, law, seen)
            if estimator == "chain" and settings.resources.ranks_per_solve > 1:
                estimator = "chain" if settings.estimator == "chain" else "coupled"
            if settings.realizations == 1 and estimator != "chain":
                raise InputError("one realization only gives no error bar; ask for --realizations 2 or more")
            nodes = estimators.node_count(lattice, law, seen) if estimator == "coupled" else 0
            first = estimators.first_batch(estimator, lattice, law, seen)
            plan.append(Effort(lattice, estimator, nodes, min(first, settings.realizations or first)))
        return plan

    def default_precision(self, plan: list[Effort], costly: float) -> float:
        """1 %, or `costly` where that would take thousands of large solves."""
        correlated = self.settings.correlation or CORRELATION in self.unknowns
        slow = [e for e in plan if (correlated or e.estimator == "sample") and e.lattice.sites > 1024]
        return self.settings.precision or (costly if slow else 0.01)

    @staticmethod
    def _coarsening(full: Lattice, small: Lattice, length: float) -> tuple[float, bool]:
        """How many true spacings one computed spacing stands for, and whether that grows with L.

        A short L stays as it is, a long one keeps L/N, and in between it is held at a twelfth of the small lattice.
        """
        most, wanted = max(full.shape) / max(small.shape), length / max(1.0, max(small.shape) / 12)
        return min(max(wanted, 1.0), most), 1 < wanted < most

    def statistics(self, number: int, x: Array, effort: Effort, order: int) -> Estimate:
        """For set `number`: mean permeability, S and, if asked for, 1/F, as jets in x."""
        (law, length), settings = self.law(x), self.settings
        full, small = settings.sets[number].lattice, effort.lattice
        unknown = {name: Jet.variable(x[i], i, order) for i, name in enumerate(self.unknowns)}
        scale = unknown.get(self.scale or "") or Jet.variable(
            math.log(law.parameters.get(self.scale or "", 1)), None, order
        )
        law = law._replace(**{self.scale: 1.0}) if self.scale else law
        factor, moves = self._coarsening(full, small, length)
        coarsening = Jet.variable(math.log(factor), None, order)
        if CORRELATION in unknown:
            coarsening += (unknown[CORRELATION] - math.log(length)) * moves
            unknown[CORRELATION] -= coarsening
        task = Task(
            lattice=small,
            solver="series"
            if effort.estimator == "chain" and not settings.resources.needs_petsc
            else self.solver(small),
            seed=settings.seed,
            stream=number,
            estimator=effort.estimator,
            nodes=effort.nodes,
            powers=settings.powers,
            correlation=max(1.0, max(small.shape) / 12) if moves else length / factor,
            variables=self.variables,
            order=order,
            parameters=tuple(law.parameters.items()),
            knots=tabulate(law, self.variables, order) if law._continuous else {},
            discrete=law if isinstance(law, laws.Discrete) else None,
        )
        found = estimators.estimate(task, self.rows(task, effort.realizations))

        spacing = settings.spacing or 1.0
        flow = (scale * 4).exp() * poiseuille(settings.spacing)
        volume = (coarsening * sum(n > m for n, m in zip(full.shape, small.shape, strict=True))).exp() * (
            small.sites / full.sites
        )
        factors = [flow, volume, (scale * 2).exp() * (math.pi / spacing**2)][: len(found.values)]
        inner, sizes = [unknown[name] for name in self.variables], np.array([jet.value for jet in factors])
        return Estimate(
            [jet.compose(inner) * unit for jet, unit in zip(found.values, factors, strict=True)],
            found.covariance * np.outer(sizes, sizes),
            found.samples * flow.value,
            found.scatter * np.outer(sizes[::2], sizes[::2]) * volume.value,
            found.freedom,
        )

    def predict(self, x: Array, plan: list[Effort], order: int = 1) -> Prediction:
        logs, populations, blocks, freedom = [], [], [], math.inf
        for number, (samples, effort) in enumerate(zip(self.settings.sets, plan, strict=True)):
            found = self.statistics(number, x, effort, order)
            values, signs = np.array([jet.value for jet in found.values]), np.array([1, 1, -1])
            if not np.all(values > 0):
                raise NoEstimate(f"{effort.realizations} realizations are too few at {self.law(x)[0]}; ask for more")
            used = [OBSERVABLES.index(name) for name in samples.fitted]
            logs += [found.values[i].log() * float(signs[i]) for i in used]
            blocks.append(
                found.covariance[np.ix_(used, used)] / np.outer(values[used] * signs[used], values[used] * signs[used])
            )
            scatter = found.scatter / np.outer(values[::2], values[::2])
            spread = abs(scatter[-1, -1])
            together = float(np.clip(scatter[0, -1] / math.sqrt(scatter[0, 0] * spread), -1, 1))
            populations.append(Population(found.samples, values[1], spread, together))
            freedom = min(freedom, found.freedom)
        covariance, start = np.zeros((len(logs), len(logs))), 0
        for block in blocks:
            covariance[start : start + len(block), start : start + len(block)] = block
            start += len(block)
        return Prediction(x, logs, covariance, freedom, populations)

    def reduction(self, number: int, x: Array, effort: Effort, order: int) -> Reduction | None:
        """Measure the error of the smaller lattice by going half as large again. An error of order 1/N doubles."""
        full, small = self.settings.sets[number].lattice, effort.lattice
        if small == full:
            return None
        check = dataclasses.replace(effort, lattice=shrunk(full, max(small.shape) // 2)).with_count(
            2 * effort.realizations
        )
        fine, coarse = (observed(self.statistics(number, x, e, order)) for e in (effort, check))
        errors = {
            name: Value(
                1 - coarse[name].value / value.value, math.hypot(value.stderr, coarse[name].stderr) / value.value
            )
            for name, value in fine.items()
            if value.value
        }
        return Reduction(str(full), str(small), str(check.lattice), errors)


def observed(found: Estimate) -> dict[str, Value]:
    """The observables with their standard errors."""
    errors = np.sqrt(np.abs(np.diag(found.covariance)))
    values = {
        name: Value(float(jet.value), float(error))
        for name, jet, error in zip(OBSERVABLES, found.values, errors, strict=False)
    }
    if inverse := values.get("formation_factor"):
        factor = 1 / inverse.value if inverse.value else math.inf
        values["formation_factor"] = Value(factor, inverse.stderr * factor**2 if inverse.value else 0.0)
    return values
