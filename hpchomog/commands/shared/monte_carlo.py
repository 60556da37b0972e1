"""A Monte Carlo run. Rank 0 reads the options and leads; the others serve its requests for realizations."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from numpy import ndarray as Array

from hpchomog import log
from hpchomog.commands.shared.command import Call, resolved
from hpchomog.commands.shared.media import lattice_inputs, medium_inputs
from hpchomog.commands.shared.results import Result
from hpchomog.commands.shared.running import Progress, RunOptions
from hpchomog.errors import Error, InputError, SolverError, Stopped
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
from hpchomog.runs.mpi import from_root
from hpchomog.runs.ranks import Ranks, joined, on_root
from hpchomog.runs.store import Json
from hpchomog.solvers.limits import LANE_ARRAYS, LANES_OF_FIELDS, Remedies
from hpchomog.solvers.settings import Kind, SolverSettings

SMALLEST_COMPUTE_SIZE = 16  # its error is measured on half as many sites, which must still be a lattice
ROUGH_CONTRAST = 2  # from about here the solver may take its larger preconditioner
WITH_COMPUTE_SIZE = Remedies("compute on a smaller one with --compute-size 32", can_split=True)
EFFORT_SPENT = "the run has used all of the default effort; for smaller errors, give --precision or --realizations"

R = TypeVar("R", bound=Result)
Leading = TypeVar("Leading", bound=RunOptions)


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
        names = self.declared().keys() & {"seed", "realizations", "precision", "estimator", "compute_size"}
        settings = SimulationSettings(
            lattices=tuple(lattices),
            spacing=spacing,
            transports=tuple(transport for transport in Transport if transport in transports),
            solving=self.solving,
            **{name: getattr(self, name) for name in names},
        )
        for lattice in settings.lattices:
            require_proportions(lattice, settings.compute_size)
        return settings


class EstimatorOptions(EffortOptions):
    heading = EffortOptions.heading
    estimator: Option[str, str] = Option(
        "|".join([AUTO, *ESTIMATORS]),
        "auto takes the cheapest that is valid",
        one_of([AUTO, *ESTIMATORS]),
        AUTO,
        stored=True,
    )


class ComputeSizeOptions(EstimatorOptions):
    heading = EffortOptions.heading
    compute_size: Count = Option(
        "N", "extrapolate from lattices of at most so many sites a side", whole(SMALLEST_COMPUTE_SIZE), stored=True
    )


def simulation_inputs(settings: SimulationSettings, medium: Medium) -> Json:
    powers = [transport.value for transport in settings.transports]
    return {**lattice_inputs(settings.lattices), **medium_inputs(medium), "powers": powers}


def collectively(options: Leading, call: Call, lead: Callable[[Leading, Run], R]) -> R:
    """`lead` is called on rank 0, whose options alone count. Every rank gets its result, or its error."""
    sampler = options.given.get("sampler")

    def settle() -> tuple[SolverSettings, bool]:
        nonlocal options
        options = resolved(options)
        options.require_ranks(ranks.size)
        options.require_output()
        return options.solving, "output" in options

    def job() -> R | Stopped:
        try:
            return lead(options, Run(options, call, ranks, ensemble))
        except Stopped as stopped:  # it holds a result, which may be large
            return stopped

    with joined(options.communicator()) as ranks:
        solving, has_output = on_root(ranks, settle)
        if not has_output:
            call.signals.pass_on()
        ensemble = Ensemble(ranks, solving, call.signals, sampler if callable(sampler) else None)
        ending = ensemble.run(job)
        if not call.from_shell:
            ending = from_root(ranks.comm, ending)
    if isinstance(ending, Stopped):
        raise ending
    return cast(R, ending)


@dataclass(frozen=True)
class Timing:
    """`phases` are seconds summed over ranks; `imbalance` is the busiest rank's work over the mean, less 1."""

    phases: dict[str, float]
    imbalance: float
    core_hours: float


class NothingYet(LookupError):
    """Too few realizations are done to give an estimate."""


class Run:
    """`snapshot` gives the result so far. A signal may call it at any moment, so it must compute no realization."""

    snapshot: Callable[[], Result]

    def __init__(self, options: RunOptions, call: Call, ranks: Ranks, ensemble: Ensemble) -> None:
        self.ranks = ranks
        self.progress = Progress(options.shows_progress(call))
        self._checkpoints = options.checkpoints(call)
        self._solving = options.solving
        self._ensemble = ensemble
        self._call = call
        self._has_strayed = False

    def require_room(
        self,
        settings: SimulationSettings,
        plan: Plan,
        medium: Medium,
        derivatives: Derivatives = NO_DERIVATIVES,
        remedies: Remedies = WITH_COMPUTE_SIZE,
    ) -> None:
        """Refuse a plan that cannot run on these ranks."""
        solving = settings.solving
        if solving.split and medium.quantity is Quantity.CELL:
            raise InputError("a medium of cells needs each realization on one rank; leave out --ranks-per-solve")
        if settings.with_matrix and not medium.has_square_cells:
            raise InputError("a medium of oblong cells has no --matrix here; run each --axis in turn")
        room = self.ranks.bytes_per_rank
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
            memory.require(memory.Demand(sampling.lattice, edge_arrays, rough, solving), room, remedies)
            numbers_in_row = stack * len(sampling.estimator.column_names(responses))
            memory.require_rows(max(settings.realizations or 0, sampling.realizations), numbers_in_row, room)

    def checkpointed(self, inputs: Json, compute: Callable[[], R]) -> R:
        """Claim the output file, go on from what it holds, and save what is new however `compute` ends."""
        checkpoints = self._checkpoints
        with contextlib.closing(self.progress), checkpoints.claimed(inputs, lambda: self.snapshot()) as stored:
            if not stored and (fault := checkpoints.save()):  # which shows at once whether the file can be written
                raise InputError(fault)
            result = compute()
            if fault := checkpoints.save(result):
                raise Error(fault, result)
        del self.snapshot  # it refers to this run, which would keep all its rows until a collection
        return result

    def simulator(self, settings: SimulationSettings) -> Simulator:
        return Simulator(settings, self.rows)

    def rows(self, task: Task, count: int) -> Array:
        """Of the task's first `count` realizations."""
        return self.compute([(task, count)])[0]

    def compute(self, wanted: list[tuple[Task, int]]) -> list[Array]:
        """The same for several tasks, which share the ranks."""
        outcomes = self.rows_of_all(wanted)
        for outcome in outcomes:
            if isinstance(outcome, SolverError):
                raise outcome
        return cast(list[Array], outcomes)

    def rows_of_all(self, wanted: list[tuple[Task, int]]) -> list[Array | SolverError]:
        """The same, where a task that fails costs the others nothing."""
        checkpoints = self._checkpoints
        requests = [Request(task, count, checkpoints.evaluations.of(task.record())) for task, count in wanted]
        self._note_wanted([request.done for request in requests])
        total = sum(request.count for request in requests)
        if any(request.done.count < request.count for request in requests):
            self._stop_if_asked()
        for _ in self._ensemble.compute(requests):
            checkpoints.has_unsaved = True
            done = sum(min(request.done.count, request.count) for request in requests)
            self.progress.show(done / total, f"{done:,}/{total:,} realizations")
            if done < total:
                self._stop_if_asked()
            if checkpoints.is_due:
                checkpoints.checkpoint()
        return [request.failure or request.done.rows()[: request.count] for request in requests]

    def rows_so_far(self, task: Task, count: int) -> Array:
        """Computes nothing."""
        evaluation = self._checkpoints.evaluations.of(task.record())
        if evaluation.count < min(2, count):
            raise NothingYet
        return evaluation.rows()[:count]

    def cost(self) -> dict[str, Any]:
        """The fields of a result that tell what this invocation took."""
        seconds = self._call.seconds
        ranks = self.ranks.size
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

    def _note_wanted(self, evaluations: list[store.Evaluation]) -> None:
        """A resumed run comes to all its stored points before any new one. Say so, once, if it does not."""
        for evaluation in evaluations:
            evaluation.is_wanted = True
        if self._has_strayed or all(each.count for each in evaluations):
            return
        if unwanted := sum(each.count for each in self._checkpoints.evaluations if not each.is_wanted):
            self._has_strayed = True
            log.warn(
                f"cannot reuse {unwanted:,} realizations in {self._checkpoints.path}, since this run needs them at "
                "other parameters or more exactly; --precision, --realizations, the release or the machine has changed"
            )

    def _stop_if_asked(self) -> None:
        if reason := self._ensemble.signal or self._checkpoints.reason_to_stop(has_advanced=bool(self._ensemble.work)):
            raise self._checkpoints.stopped(reason)
