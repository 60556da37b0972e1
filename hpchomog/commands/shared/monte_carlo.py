"""A Monte Carlo run. Rank 0 reads the options and leads; the others serve its requests for realizations."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypedDict, TypeVar

from numpy import ndarray as Array

from hpchomog import log
from hpchomog.commands.shared.checkpoints import Checkpoints, RunOptions
from hpchomog.commands.shared.command import Call, resolved
from hpchomog.commands.shared.media import lattice_inputs, medium_inputs
from hpchomog.commands.shared.results import Result
from hpchomog.commands.shared.running import Progress
from hpchomog.errors import Error, InputError, SolverError
from hpchomog.estimators.coarsening import require_proportions
from hpchomog.estimators.realizer import PHASES
from hpchomog.estimators.sampling import AUTO, ESTIMATORS, Plan, SimulationSettings
from hpchomog.estimators.simulator import NO_DERIVATIVES, Derivatives, Simulator
from hpchomog.estimators.task import Task
from hpchomog.model.jet import indices
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.transport import Quantity, Transport
from hpchomog.options import Amount, Count, Option, amount, one_of, whole
from hpchomog.runs import memory, store
from hpchomog.runs.ensemble import Ensemble, Request
from hpchomog.runs.evaluations import Evaluation, Evaluations
from hpchomog.runs.mpi import on_root, private, world
from hpchomog.runs.store import Json
from hpchomog.runs.threads import one_thread, warn_if_oversubscribed
from hpchomog.solvers.limits import LANE_ARRAYS, LANES_OF_FIELDS, Remedies
from hpchomog.solvers.settings import Kind

SMALLEST_COMPUTE_SIZE = 16  # its error is measured on half as many sites, which must still be a lattice
ROUGH_CONTRAST = 2  # from about here the solver may take its larger preconditioner
EFFORT_SPENT = "the run has used all of the default effort; for smaller errors, give --precision or --realizations"

R = TypeVar("R", bound=Result)


class EffortOptions(RunOptions):
    heading = "effort"
    realizations: Count = Option("N", "how many random lattices to solve", whole(least=1), rivals=("precision",))
    precision: Amount = Option("SHARE", "or else the relative Monte Carlo standard error to reach", amount())
    seed: Option[int, int] = Option(
        "N", "of the random numbers; one seed gives the same digits on any ranks", whole(least=0), 0, stored=True
    )

    def simulation(
        self, lattices: Iterable[Lattice], spacing: float | None, transports: set[Transport]
    ) -> SimulationSettings:
        return SimulationSettings(
            lattices=tuple(lattices),
            spacing=spacing,
            transports=tuple(transport for transport in Transport if transport in transports),
            solving=self.solving,
            seed=self.seed,
            realizations=self.realizations,
            precision=self.precision,
        )


class EstimatorOptions(EffortOptions):
    heading = EffortOptions.heading
    estimator: Option[str, str] = Option(
        "|".join([AUTO, *ESTIMATORS]),
        "auto takes the cheapest that is valid",
        one_of([AUTO, *ESTIMATORS]),
        AUTO,
        stored=True,
    )

    def simulation(
        self, lattices: Iterable[Lattice], spacing: float | None, transports: set[Transport]
    ) -> SimulationSettings:
        return dataclasses.replace(super().simulation(lattices, spacing, transports), estimator=self.estimator)


class ComputeSizeOptions(EstimatorOptions):
    heading = EffortOptions.heading
    compute_size: Count = Option(
        "N", "extrapolate from lattices of at most so many sites a side", whole(SMALLEST_COMPUTE_SIZE), stored=True
    )

    def simulation(
        self, lattices: Iterable[Lattice], spacing: float | None, transports: set[Transport]
    ) -> SimulationSettings:
        settings = super().simulation(lattices, spacing, transports)
        for lattice in settings.lattices:
            require_proportions(lattice, self.compute_size)
        return dataclasses.replace(settings, compute_size=self.compute_size)


def simulation_inputs(settings: SimulationSettings, medium: Medium) -> Json:
    powers = [transport.value for transport in settings.transports]
    return {**lattice_inputs(settings.lattices), **medium_inputs(medium), "powers": powers}


Leading = TypeVar("Leading", bound=RunOptions)


def collectively(options: Leading, call: Call, lead: Callable[[Leading, Run], R]) -> R:
    """`lead` is called on rank 0, whose options alone count. Every rank gets its result, or its error."""
    ranks = world() if options.comm is None else options.comm
    call.signals.install()
    with private(ranks) as comm, one_thread():
        own = on_root(comm, lambda: _for_run(options, comm.size))
        solving, has_output = comm.bcast((own.solving, bool(own.output)) if own else None)
        if not has_output:
            call.signals.pass_on()
        budget = memory.budget(comm)
        sampler = options.given.get("sampler")
        ensemble = Ensemble(comm, solving, call.signals, sampler if callable(sampler) else None, budget.threads)

        def job() -> R:
            assert own is not None
            run = Run(own, call, ensemble, budget)
            try:
                return lead(own, run)
            finally:
                vars(run).pop("snapshot", None)  # it refers to the run, which would keep all rows until a collection

        return ensemble.run(job, not call.from_shell)


def _for_run(options: Leading, ranks: int) -> Leading:
    options = resolved(options)
    options.require_ranks(ranks)
    _ = options.solving  # a mistake in it must reach every rank
    options.require_output()
    return options


@dataclass(frozen=True)
class Timing:
    """`phases` are seconds summed over ranks; `imbalance` is the busiest rank's work over the mean, less 1."""

    phases: dict[str, float]
    imbalance: float
    core_hours: float


class Cost(TypedDict):
    """The fields of a result that tell what this invocation took."""

    seconds: float
    ranks: int
    solves: int
    timing: Timing


class NothingYet(LookupError):
    """Too few realizations are done to give an estimate."""


class Run:
    """`snapshot` gives the result so far. A signal may call it at any moment, so it must compute no realization."""

    snapshot: Callable[[], Result]

    def __init__(self, options: RunOptions, call: Call, ensemble: Ensemble, budget: memory.Budget) -> None:
        self.budget = budget
        self.ranks = ensemble.ranks
        self.progress = Progress(options.shows_progress(call))
        self._checkpoints = Checkpoints(options, call)
        self._solving = options.solving
        self._ensemble = ensemble
        self._signals = call.signals
        self._began = call.began
        self._evaluations = Evaluations()
        self._has_strayed = False

    def checkpointed(self, inputs: Json, compute: Callable[[], R]) -> R:
        """Claim the output file, go on from what it holds, and save what is new however `compute` ends."""
        checkpoints = self._checkpoints
        with contextlib.closing(self.progress), checkpoints.claimed(inputs, self._as_stored) as stored:
            if stored:
                self._evaluations = Evaluations(stored.evaluations)
            elif fault := checkpoints.save():  # which shows at once whether the file can be written
                raise InputError(fault)
            result = compute()
            if fault := checkpoints.save(result, is_last=True):
                raise Error(fault, result)
        return result

    def simulator(self, settings: SimulationSettings) -> Simulator:
        return Simulator(settings, self.rows)

    def rows(self, task: Task, count: int) -> Array:
        """Of the task's first `count` realizations."""
        (outcome,) = self.rows_of_all([(task, count)])
        if isinstance(outcome, SolverError):
            raise outcome
        return outcome

    def rows_of_all(self, wanted: list[tuple[Task, int]]) -> list[Array | SolverError]:
        """The same for several tasks, which share the ranks. One that fails costs the others nothing."""
        evaluations = [self._evaluations.of(task.record()) for task, _ in wanted]
        requests = [
            Request(task, range(len(done), count)) for (task, count), done in zip(wanted, evaluations, strict=True)
        ]
        self._note_wanted(evaluations)
        failures = {}
        total = sum(count for _, count in wanted)
        left = sum(len(request.realizations) for request in requests)
        if left:
            self._stop_if_asked()
        for ready in self._ensemble.compute(requests):
            for number, outcome in ready:
                if isinstance(outcome, SolverError):
                    failures[number] = outcome
                else:
                    evaluations[number].pieces.append(outcome)
                    self._checkpoints.has_unsaved = True
                    left -= len(outcome)
            self._after_round(total - left, total)
        return [failures.get(number) or evaluations[number].rows()[:count] for number, (_, count) in enumerate(wanted)]

    def rows_so_far(self, task: Task, count: int) -> Array:
        """Computes nothing."""
        evaluation = self._evaluations.of(task.record())
        if len(evaluation) < min(2, count):
            raise NothingYet
        return evaluation.rows()[:count]

    def cost(self) -> Cost:
        seconds = time.perf_counter() - self._began
        ranks = self._ensemble.ranks
        work = self._ensemble.work
        phases: dict[str, float] = {phase: float(sum(each.seconds[phase] for each in work)) for phase in PHASES}
        phases["checkpoints"] = self._checkpoints.seconds
        phases["other"] = max(0.0, seconds * ranks - sum(phases.values()))
        busy = [sum(each.seconds.values()) for each in work]
        imbalance = max(busy) * ranks / sum(busy) - 1 if any(busy) else 0.0
        core_seconds = seconds * ranks + sum(each.helping for each in work)
        return {
            "seconds": seconds,
            "ranks": ranks,
            "solves": sum(each.solves for each in work) // self._solving.ranks_per_solve,
            "timing": Timing(phases, imbalance, core_hours=core_seconds / 3600),
        }

    def solver_names(self, lattices: Iterable[Lattice]) -> str:
        """Of the solvers that serve these lattices."""
        kinds = [self._solving.kind(lattice) for lattice in lattices]
        if any(work.lacks_petsc for work in self._ensemble.work):
            kinds = [str(Kind.BUILTIN) if kind == Kind.PETSC else kind for kind in kinds]
        return ", ".join(dict.fromkeys(kinds))

    def _as_stored(self, result: Result | None) -> store.StoredRun:
        return dataclasses.replace((result or self.snapshot()).stored(), evaluations=self._evaluations.to_store())

    def _note_wanted(self, evaluations: list[Evaluation]) -> None:
        """A resumed run comes to all its stored points before any new one. Say so, once, if it does not."""
        for evaluation in evaluations:
            evaluation.is_wanted = True
        if self._has_strayed or all(evaluations) or not (unwanted := self._evaluations.unwanted()):
            return
        self._has_strayed = True
        log.warn(
            f"cannot reuse {unwanted:,} realizations in {self._checkpoints.path}, since this run needs them at "
            "other parameters or more exactly; --precision, --realizations, the release or the machine has changed"
        )

    def _after_round(self, done: int, total: int) -> None:
        self.progress.show(done / total, f"{done:,}/{total:,} realizations")
        if done < total:
            self._stop_if_asked()
        if self._checkpoints.is_due:
            self._checkpoints.checkpoint()

    def _stop_if_asked(self) -> None:
        """The time limit waits for one round, so that every invocation gets further than the last."""
        reason = self._ensemble.signal or self._signals.caught()
        if not reason and self._ensemble.work and self._checkpoints.is_late:
            reason = "the time limit"
        if reason:
            raise self._checkpoints.stopped(reason, self.snapshot)


def check_can_run(
    settings: SimulationSettings,
    plan: Plan,
    medium: Medium,
    budget: memory.Budget,
    derivatives: Derivatives = NO_DERIVATIVES,
    remedies: Remedies | None = None,
) -> None:
    """The `remedies` out are by default those of a command that has --compute-size."""
    remedies = remedies or Remedies("compute on a smaller one with --compute-size 32", can_split=True)
    solving = settings.solving
    if solving.split and medium.quantity is Quantity.CELL:
        raise InputError("a medium of cells needs each realization on one rank; leave out --ranks-per-solve")
    if settings.with_matrix and not medium.has_square_cells:
        raise InputError("a medium of oblong cells has no --matrix here; run each --axis in turn")
    stack = len(indices(len(derivatives.unknowns), derivatives.order))
    rough = not medium.is_smooth or medium.contrast > ROUGH_CONTRAST
    for sampling in plan:
        responses = settings.responses(sampling.lattice)
        edge_arrays = sampling.estimator.edge_arrays(stack, len(responses))
        if medium.correlation:
            edge_arrays += 3 + 5 * stack  # the noise and the spectra
        if medium.quantity is Quantity.CELL:
            edge_arrays += 5 * stack  # the harmonic means and the fluxes
        if sampling.lattice.dim == 1:
            edge_arrays += 2  # a chain's formula
        if solving.has_lanes(sampling.lattice, medium):
            edge_arrays = LANES_OF_FIELDS * (edge_arrays + LANE_ARRAYS)
        demand = memory.Demand(sampling.lattice, edge_arrays, rough, solving)
        memory.require(demand, budget.bytes_per_rank, remedies)
        numbers_in_row = stack * len(sampling.estimator.column_names(responses))
        memory.require_rows(
            max(settings.realizations or 0, sampling.realizations), numbers_in_row, budget.bytes_per_rank
        )
    warn_if_oversubscribed(budget.ranks_on_node)
