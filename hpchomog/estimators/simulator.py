"""The forward model: from a medium to the statistics of each set of samples.

It turns the medium into tasks, and their rows into statistics. K is proportional to a power of the law's scale, so
every lattice is solved at the scale 1, and a change of the scale alone costs no solve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from numpy import ndarray as Array

from hpchomog.estimators.coarsening import Coarsening, ExtrapolatedSamples
from hpchomog.estimators.coupled import COUPLED
from hpchomog.estimators.filling import INTRUSIONS, intrusion_rows
from hpchomog.estimators.homogenization import DISTANCES, PROFILE, distance_rows, profile_rows
from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.sample import CHAIN
from hpchomog.estimators.sampling import ESTIMATORS, Planner, Sampling
from hpchomog.estimators.statistic import SimulatedSamples
from hpchomog.estimators.task import Task, tabulate
from hpchomog.model.correlation import LONGEST_WINDOW
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium

_OTHER_ROWS = {DISTANCES: distance_rows, PROFILE: profile_rows} | dict.fromkeys(INTRUSIONS.values(), intrusion_rows)


def compute_rows(realizer: Realizer, members: range) -> Array:
    """On any rank: the rows of these realizations, with the shape (realization, quantity, derivative)."""
    name = realizer.task.estimator
    return _OTHER_ROWS[name](realizer, members) if name in _OTHER_ROWS else ESTIMATORS[name].rows(realizer, members)


def largest_team(task: Task) -> int:
    """How many workers can share one realization."""
    return COUPLED.fields_solved(task.nodes) if task.estimator == COUPLED.name else 1


class Derivatives(NamedTuple):
    """Derivatives are taken up to `order`, in the logarithms of `unknowns`."""

    unknowns: tuple[str, ...] = ()
    order: int = 0


NO_DERIVATIVES = Derivatives()


class Prepared(NamedTuple):
    task: Task
    interpret: Callable[[Array], SimulatedSamples]  # from the task's rows


@dataclass(frozen=True)
class Simulator(Planner):
    """`rows(task, count)` gives the rows of a task's first realizations, wherever they are computed or stored."""

    rows: Callable[[Task, int], Array]

    def simulate(
        self, number: int, medium: Medium, sampling: Sampling, derivatives: Derivatives = NO_DERIVATIVES
    ) -> SimulatedSamples:
        """The samples of set `number`."""
        if sampling.extrapolates:
            return self._extrapolate(number, medium, sampling, derivatives)
        task, interpret = self.prepare(number, medium, sampling, derivatives)
        return interpret(self.rows(task, sampling.realizations))

    def prepare(
        self,
        number: int,
        medium: Medium,
        sampling: Sampling,
        derivatives: Derivatives = NO_DERIVATIVES,
        level: tuple[Lattice, Jet] | None = None,
    ) -> Prepared:
        """`simulate` on one lattice in two halves, for a caller that has many media computed at once.

        Under a compute size, the `level` is a lattice and the logarithm of its spacing, in the sample's spacings.
        """
        order = derivatives.order
        logs = _logs(medium, derivatives)

        log_scale = Jet.constant(0.0, order)
        if scale := medium.scale:
            log_scale = logs.pop(scale, log_scale + math.log(medium.parameters[scale]))
            medium = medium.with_parameters({scale: 1.0})

        coarsening = Coarsening(self.settings.lattices[number], sampling.lattice, medium)
        lattice, log_spacing = level or (sampling.lattice, Jet.constant(0.0, order))
        share = coarsening.share(lattice, log_spacing, logs)
        for name, length in medium.correlation_parameters.items():
            if name in logs or log_spacing.change().parts:
                logs[name] = logs.get(name, math.log(length)) - log_spacing
        if coarsening.held:
            logs.pop(coarsening.held, None)  # it acts through the spacing alone

        on_lattice = coarsening.medium_at(math.exp(log_spacing))
        task = self._task(number, on_lattice, lattice, sampling, Derivatives(tuple(logs), order))
        factors = {
            transport: (log_scale * medium.quantity.exponent(transport)).exp()
            * medium.geometry.factor(transport, self.settings.spacing)
            for transport in task.transports
        }

        def interpret(rows: Array) -> SimulatedSamples:
            return SimulatedSamples(sampling.estimator.from_rows(task, rows), list(logs.values()), factors, share)

        return Prepared(task, interpret)

    def _extrapolate(
        self, number: int, medium: Medium, sampling: Sampling, derivatives: Derivatives
    ) -> SimulatedSamples:
        """Realization m of every lattice counts as one, so that their errors may be correlated."""
        coarsening = Coarsening(self.settings.lattices[number], sampling.lattice, medium)
        log_spacing = coarsening.log_spacing(_logs(medium, derivatives), derivatives.order)
        steps = coarsening.steps(log_spacing)
        levels = [(coarsening.half, log_spacing), *((sampling.lattice, step.log_spacing) for step in steps)]
        prepared = [self.prepare(number, medium, sampling, derivatives, level) for level in levels]
        rows = [self.rows(each.task, sampling.realizations) for each in prepared]
        done = min(map(len, rows))
        simulated = [each.interpret(found[:done]) for each, found in zip(prepared, rows, strict=True)]
        return ExtrapolatedSamples(**vars(simulated[-1]), coarsening=coarsening, levels=simulated, steps=steps)

    def _task(
        self, number: int, medium: Medium, lattice: Lattice, sampling: Sampling, derivatives: Derivatives
    ) -> Task:
        """The half lattice shares a correlated field with the others, and draws independent radii afresh."""
        solving = self.settings.solving
        unsolved = sampling.estimator is CHAIN and not solving.needs_petsc
        is_half = lattice != sampling.lattice
        stream = self.settings.stream(number)
        is_window = self.settings.of_blocks and not solving.split and max(sampling.lattice.shape) <= LONGEST_WINDOW
        shares_field = is_half and bool(medium.correlation) and not is_window
        return Task(
            lattice=lattice,
            medium=tabulate(medium, lattice.dim, derivatives.unknowns, derivatives.order),
            solver="series" if unsolved else solving.kind(lattice),
            seed=self.settings.seed,
            estimator=sampling.estimator.name,
            responses=self.settings.responses(lattice),
            stream=stream + (len(self.settings.lattices) if is_half and not shares_field else 0),
            nodes=sampling.nodes,
            variables=derivatives.unknowns,
            order=derivatives.order,
            label=self.settings.label + (f" set {number}" if stream != number else ""),
            tolerance=sampling.tolerance,
            finer=sampling.lattice if shares_field else None,
            is_window=is_window,
            in_lanes=not unsolved and solving.has_lanes(lattice, medium),
        )


def _logs(medium: Medium, derivatives: Derivatives) -> dict[str, Jet]:
    unknowns, order = derivatives
    return {name: Jet.variable(math.log(medium.parameters[name]), i, order) for i, name in enumerate(unknowns)}
