"""From a medium to the statistics of each set of samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from numpy import ndarray as Array

from hpchomog.estimators import choice as estimators
from hpchomog.estimators.sample import Sample
from hpchomog.estimators.task import Task, tabulate
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.response import Response, responses_of
from hpchomog.model.transport import Transport
from hpchomog.observables.simulated import SimulatedSamples
from hpchomog.simulation.coarsening import Coarsening, shrunk
from hpchomog.simulation.sampling import Plan, Sampling, economized
from hpchomog.solvers.settings import SolverSettings

DEFAULT_PRECISION = 0.01
CHEAP_SITES = 1024  # up to here, the thousands of solves that `sample` needs for that precision take a second
# The formats in which the savings came.
THRIFT_SINCE = 2
CONTROL_SINCE = 3


@dataclass(frozen=True)
class SimulationSettings:
    lattices: tuple[Lattice, ...]  # one for each set of samples
    spacing: float | None
    transports: tuple[Transport, ...]
    solving: SolverSettings
    estimator: str = estimators.AUTO
    seed: int = 0
    realizations: int | None = None
    precision: float | None = None
    compute_size: int | None = None
    reports_realizations: bool = True  # whether their K are a result, so that they should be equally likely
    with_matrix: bool = False
    precision_is_of_mean: bool = False  # or of the relative variance, which also rules the error of a fit

    def responses(self, lattice: Lattice) -> tuple[Response, ...]:
        return responses_of(lattice, self.transports, self.with_matrix)


class Derivatives(NamedTuple):
    """Derivatives are taken up to `order`, in the logarithms of `unknowns`."""

    unknowns: tuple[str, ...] = ()
    order: int = 0


NO_DERIVATIVES = Derivatives()


class Prepared(NamedTuple):
    task: Task
    interpret: Callable[[Array], SimulatedSamples]  # from the task's rows


@dataclass(frozen=True)
class Simulator:
    """`rows(task, count)` gives the rows of a task's first realizations, wherever they are computed or stored.

    A run goes on without the savings that are newer than the format it was `begun_in`, since only then do its stored
    rows serve.
    """

    settings: SimulationSettings
    rows: Callable[[Task, int], Array]
    begun_in: float = math.inf

    @property
    def may_save(self) -> bool:
        return self.begun_in >= THRIFT_SINCE

    @property
    def is_thrifty(self) -> bool:
        """Whether to compute no more than the precision needs. On small lattices there is nothing to gain."""
        settings = self.settings
        is_large = any(shrunk(lattice, settings.compute_size).sites > CHEAP_SITES for lattice in settings.lattices)
        return self.may_save and is_large and not settings.realizations

    def first_plan(self, medium: Medium) -> Plan:
        """The first batch of realizations that suits the medium, or fewer if the user said so."""
        return tuple(self.first_sampling(lattice, medium) for lattice in self.settings.lattices)

    def first_sampling(self, full: Lattice, medium: Medium) -> Sampling:
        """For samples of the size `full`."""
        settings = self.settings
        lattice = shrunk(full, settings.compute_size)
        medium = Coarsening(full, lattice, medium).computed_medium
        estimator = estimators.choose(settings.estimator, lattice, medium, settings.solving.split, self._aim)
        count = estimator.first_batch(lattice, medium)
        if settings.realizations:
            estimators.require_error_bar(estimator, settings.realizations)
            count = min(count, settings.realizations)
        first = Sampling(lattice, estimator, estimator.nodes(lattice, medium), count)
        if not self.is_thrifty:
            return first
        return economized(first, medium, settings.precision or DEFAULT_PRECISION, settings.precision_is_of_mean)

    def precision(self, plan: Plan, correlated: bool, if_costly: float) -> float:
        """The user's, or a default that is looser where it would take thousands of large solves."""
        costly = any(
            sampling.lattice.sites > CHEAP_SITES and (correlated or isinstance(sampling.estimator, Sample))
            for sampling in plan
        )
        return self.settings.precision or (if_costly if costly else DEFAULT_PRECISION)

    def simulate(
        self, number: int, medium: Medium, sampling: Sampling, derivatives: Derivatives = NO_DERIVATIVES
    ) -> SimulatedSamples:
        """The samples of set `number`."""
        task, interpret = self.prepare(number, medium, sampling, derivatives)
        return interpret(self.rows(task, sampling.realizations))

    def prepare(
        self, number: int, medium: Medium, sampling: Sampling, derivatives: Derivatives = NO_DERIVATIVES
    ) -> Prepared:
        """`simulate` in two halves, for a caller that has many media computed at once."""
        unknowns, order = derivatives
        logs = {name: Jet.variable(math.log(medium.parameters[name]), i, order) for i, name in enumerate(unknowns)}

        # K is proportional to a power of the scale, so the lattice is solved at scale 1.
        log_scale = Jet.constant(0.0, order)
        if scale := medium.scale:
            log_scale = logs.pop(scale, log_scale + math.log(medium.parameters[scale]))
            medium = medium.with_parameters({scale: 1.0})

        coarsening = Coarsening(self.settings.lattices[number], sampling.lattice, medium)
        log_factor = coarsening.log_factor(logs.get(coarsening.longest), order)
        for name, length in medium.correlation_parameters.items():
            if name in logs or log_factor.change().parts:
                logs[name] = logs.get(name, math.log(length)) - log_factor
        if coarsening.is_held and self.may_save:
            logs.pop(coarsening.longest, None)  # it acts through the factor alone

        task = self._task(number, coarsening.computed_medium, sampling, Derivatives(tuple(logs), order))
        factors = {
            transport: (log_scale * medium.quantity.exponent(transport)).exp()
            * medium.geometry.factor(transport, self.settings.spacing)
            for transport in task.transports
        }

        def interpret(rows: Array) -> SimulatedSamples:
            estimates = sampling.estimator.from_rows(task, rows)
            return SimulatedSamples(estimates, list(logs.values()), factors, coarsening.variance_ratio(log_factor))

        return Prepared(task, interpret)

    @property
    def _aim(self) -> estimators.Aim:
        """A fixed number of realizations keeps the digits of earlier releases, unless it is said to be for the mean."""
        settings = self.settings
        is_free = not settings.realizations or settings.precision_is_of_mean
        return estimators.Aim(
            precision=settings.precision or DEFAULT_PRECISION,
            is_for_mean=settings.precision_is_of_mean,
            may_weight=self.is_thrifty and not settings.reports_realizations,
            may_control=is_free and settings.reports_realizations and self.begun_in >= CONTROL_SINCE,
        )

    def _task(self, number: int, medium: Medium, sampling: Sampling, derivatives: Derivatives) -> Task:
        solving = self.settings.solving
        unsolved = not sampling.estimator.needs_solver and not solving.needs_petsc
        return Task(
            lattice=sampling.lattice,
            medium=tabulate(medium, sampling.lattice.dim, derivatives.unknowns, derivatives.order),
            solver="series" if unsolved else solving.kind(sampling.lattice),
            seed=self.settings.seed,
            estimator=sampling.estimator.name,
            responses=self.settings.responses(sampling.lattice),
            stream=number,
            nodes=sampling.nodes,
            variables=derivatives.unknowns,
            order=derivatives.order,
            tolerance=sampling.tolerance,
        )
