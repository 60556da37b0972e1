"""Sharing the realizations of a Monte Carlo sample among ranks.

Rank 0 runs the job, and broadcasts a round of about a second whenever it needs realizations. All ranks serve each
round, until rank 0 broadcasts the end. A realization depends only on its seed and its number, and rank 0 takes the rows
in order, so the number of workers changes no digit.

A worker is a group of `ranks_per_solve` ranks, which split each lattice. If a round has fewer realizations than
workers, teams of workers share the solves of one realization.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import Error, SolverError
from hpchomog.estimators.realizer import Realizer, Team, Work, Workspace
from hpchomog.estimators.simulator import compute_rows, largest_team
from hpchomog.estimators.task import Task
from hpchomog.jit import compiler
from hpchomog.model.noise import Sampler
from hpchomog.runs.mpi import fault_and_status, from_root, meet, portable
from hpchomog.runs.signals import StopSignals
from hpchomog.solvers import petsc
from hpchomog.solvers.petsc.options import UserOptions
from hpchomog.solvers.settings import Kind, SolverSettings
from hpchomog.solvers.slab import Slab

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
FIRST_OFFER = 256  # batches for each worker; later rounds offer twice what the last one got done
ROUND = 1.0  # seconds; a stop is noticed this soon, or after one realization


class Request(NamedTuple):
    task: Task
    realizations: range


class Batch(NamedTuple):
    """The realizations `start` to `stop` of the task with this number."""

    task: int
    start: int
    stop: int


Outcome = Array | SolverError  # of a batch: its rows, or why it has none


class _Round(NamedTuple):
    tasks: list[Task] | None  # None if they are those of the last round
    offer: Array  # one batch in each row


class _End(NamedTuple):
    result: object = None
    error: BaseException | None = None


class _Report(NamedTuple):
    done: dict[Batch, Outcome]
    error: BaseException | None
    work: Work
    signal: str


class Ensemble:
    """Creating it, and `run`, are collective over `comm`. Each rank brings its own `sampler`."""

    def __init__(
        self, comm: MPI.Intracomm, solving: SolverSettings, signals: StopSignals, sampler: Sampler | None, threads: int
    ) -> None:
        self._comm = comm
        self._signals = signals
        self._worker = Worker(comm, solving, sampler, threads)
        self.ranks = comm.size
        self.work: list[Work] = []  # of every rank, once there has been a round
        self.signal = ""  # the first that any rank has reported

    def run(self, job: Callable[[], T], shares_result: bool = True) -> T:
        """Call `job` on rank 0. Every rank returns its result, or raises its error.

        A result can be large. Unless it is shared, the other ranks get None in its place.
        """
        end = self._lead(job, shares_result) if self._comm.rank == 0 else self._follow()
        self._worker.close()
        if end.error:
            raise end.error
        return cast(T, end.result)

    def compute(self, requests: list[Request]) -> Iterator[list[tuple[int, Outcome]]]:
        """On rank 0, round by round: the outcomes of batches, each with the number of its request.

        A request's batches come in order, and end at the first that failed. A round offers each worker more batches
        than it is likely to finish, so that a fast one never waits for a slow one. The rest come first in the next.
        """
        waiting = np.concatenate([_batches(number, request) for number, request in enumerate(requests)])
        in_order = _InOrder([request.realizations.start for request in requests])
        tasks: list[Task] | None = [request.task for request in requests]
        each = FIRST_OFFER
        while len(waiting):
            offer = waiting[: each * self._worker.workers]
            done = self._gather(_Round(tasks, offer))
            undone = np.array([batch not in done for batch in map(Batch._make, offer.tolist())])
            waiting = np.concatenate([offer[undone], waiting[len(offer) :]])
            ready = in_order.release(done)
            failed = [number for number, outcome in ready if isinstance(outcome, SolverError)]
            waiting = waiting[~np.isin(waiting[:, 0], failed)]
            tasks = None
            each = 2 * math.ceil(len(done) / self._worker.workers)
            yield ready

    def _lead(self, job: Callable[[], object], shares_result: bool) -> _End:
        try:
            end = _End(job())
        except (Exception, KeyboardInterrupt) as error:
            bare = type(error)(str(error)) if isinstance(error, Error) and not shares_result else error
            self._tell(_End(error=portable(bare)))
            return _End(error=error)
        self._tell(end if shares_result else _End())
        return end

    def _follow(self) -> _End:
        message: _Round | _End
        while isinstance(message := from_root(self._comm), _Round):
            self._serve(message)
        return message

    def _tell(self, message: _Round | _End) -> None:
        if self.ranks > 1:
            from_root(self._comm, message)

    def _gather(self, message: _Round) -> dict[Batch, Outcome]:
        self._tell(message)
        reports = self._serve(message)
        self.work = [report.work for report in reports]
        done = {}
        for report in reports:
            self.signal = self.signal or report.signal
            if report.error:
                raise report.error
            done.update(report.done)
        return done

    def _serve(self, message: _Round) -> list[_Report]:
        """Collective. Rank 0 gets every rank's report."""
        done = {}
        error: BaseException | None = None
        try:
            if message.tasks:
                self._worker.take(message.tasks)
            done = self._worker.serve(message.offer)
        except (Exception, KeyboardInterrupt) as caught:
            error = caught
        work = self._worker.workspace.work
        if self.ranks == 1:
            return [_Report(done, error, work, self._signals.caught())]
        if error:  # the others may be waiting for this rank inside a solve
            meet(self._comm, *fault_and_status(error))
            error = portable(error)
        else:
            meet(self._comm)
        return self._comm.gather(_Report(done, error, work, self._signals.caught())) or []


class _InOrder:
    """Holds back a batch until the earlier ones of its task are done."""

    def __init__(self, starts: list[int]) -> None:
        self._next = starts
        self._held: dict[Batch, Outcome] = {}

    def release(self, done: dict[Batch, Outcome]) -> list[tuple[int, Outcome]]:
        self._held.update(done)
        ready = []
        for batch in sorted(self._held):
            if batch.start == self._next[batch.task]:
                outcome = self._held.pop(batch)
                ready.append((batch.task, outcome))
                if not isinstance(outcome, SolverError):
                    self._next[batch.task] = batch.stop
        return ready


def _batches(number: int, request: Request) -> Array:
    """One batch in each row. They end on multiples of the batch size, wherever the request begins."""
    size = request.task.batch_size
    wanted = request.realizations
    starts = np.arange(wanted.start // size * size, wanted.stop if wanted else 0, size)
    columns = [np.full_like(starts, number), np.maximum(starts, wanted.start), np.minimum(starts + size, wanted.stop)]
    return np.stack(columns, axis=1)


class Worker:
    """One rank's share of each round. Creating and closing it, and `take`, are collective over `comm`."""

    def __init__(self, comm: MPI.Intracomm, solving: SolverSettings, sampler: Sampler | None, threads: int) -> None:
        self._comm = comm
        self._solving = solving
        self._cleanup = contextlib.ExitStack()
        group = None
        self._peers = comm  # one rank of each worker
        if solving.split:
            group = self._split(comm, comm.rank // solving.ranks_per_solve)
            self._peers = self._split(comm, comm.rank % solving.ranks_per_solve)
        if comm.rank != 0:
            compiler.keep_quiet()
        self.workers = self._peers.size
        self.workspace = Workspace(Slab(group, threads), sampler)
        self._teams = {1: Team()}  # by their size
        self._tasks: list[Task] = []
        self._realizer: Realizer | None = None
        self._has_tried_petsc = False
        self._petsc_options: UserOptions | None = None  # None unless PETSc serves

    def take(self, tasks: list[Task]) -> None:
        """The tasks that the next rounds are about. If any rank lacks PETSc, the built-in solver stands in for it."""
        if not self._has_tried_petsc and any(task.solver == Kind.PETSC for task in tasks):
            self._start_petsc()
        if self._petsc_options is None:
            tasks = [_without_petsc(task) for task in tasks]
        self._tasks = tasks

    def serve(self, offer: Array) -> dict[Batch, Outcome]:
        """Work through this worker's share of the batches in `offer`, for one round."""
        began = time.perf_counter()
        team_size, offer = self._form_teams(offer)
        team = self._teams[team_size]
        slab = self.workspace.slab
        done = {}
        for batch in map(Batch._make, offer[self._peers.rank // team_size :: self.workers].tolist()):
            outcome = self._compute(batch, team)
            if slab.rank == 0 and team.rank == 0:
                done[batch] = outcome
            elapsed = slab.gather(time.perf_counter() - began)[0]  # a group goes by one clock
            if elapsed > ROUND or isinstance(outcome, SolverError):
                break
        if self._petsc_options and self._comm.rank == 0 and self.workspace.work.solves:
            self._petsc_options.warn_of_unused()
        return done

    def close(self) -> None:
        self.workspace.close()
        self._cleanup.close()

    def _start_petsc(self) -> None:
        self._has_tried_petsc = True
        text = self._solving.petsc_options
        if petsc.initialize(self._comm, text, self._solving.requires_petsc):
            self._petsc_options = UserOptions(text)
            self._cleanup.callback(self._petsc_options.close)
        else:
            self.workspace.work.lacks_petsc = True

    def _form_teams(self, offer: Array) -> tuple[int, Array]:
        """The size of the teams, and the batches that this round takes."""
        task = self._tasks[0]
        largest = largest_team(task)
        if len(self._tasks) > 1 or largest == 1 or task.batch_size > 1:
            return 1, offer
        if len(offer) >= self.workers:
            return 1, offer[: len(offer) - len(offer) % self.workers]  # the rest get a round of their own
        size = min(self.workers // len(offer), largest)
        if size not in self._teams:
            self._teams[size] = Team(self._split(self._peers, self._peers.rank // size))
        return size, offer

    def _compute(self, batch: Batch, team: Team) -> Outcome:
        task = self._tasks[batch.task]
        if self._realizer is None or self._realizer.task is not task:
            self._realizer = Realizer(task, self.workspace)
        self._realizer.team = team
        try:
            rows = compute_rows(self._realizer, range(batch.start, batch.stop))
            if not np.isfinite(rows).all():
                raise SolverError("the result is not finite")
        except SolverError as error:
            failure = SolverError(f"{_name(batch, task)}: {error}")
            if team.size > 1:  # its team may be waiting for this worker
                raise failure from None
            return failure
        return rows

    def _split(self, comm: MPI.Intracomm, colour: int) -> MPI.Intracomm:
        part = comm.Split(colour, comm.rank)
        self._cleanup.callback(part.Free)
        return part  # type: ignore[return-value]  # a part of an intracommunicator is one too


def _without_petsc(task: Task) -> Task:
    return dataclasses.replace(task, solver=Kind.BUILTIN) if task.solver == Kind.PETSC else task


def _name(batch: Batch, task: Task) -> str:
    last = f" to {batch.stop - 1}" if batch.stop - batch.start > 1 else ""
    parameters = ",".join(f"{name}={value:.6g}" for name, value in task.medium.parameters.items() if value)
    return f"realization {batch.start}{last} of seed {task.seed}" + (f", at {parameters}" if parameters else "")
