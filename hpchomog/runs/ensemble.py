"""Sharing the realizations of a Monte Carlo sample among ranks.

Rank 0 runs the job, and broadcasts a round of about a second whenever it needs realizations. All ranks serve each
round. A realization depends only on its seed and its number, and rank 0 takes the rows in order, so the number of
workers changes no digit.

A worker is a group of `ranks_per_solve` ranks, which split each lattice. If a round has fewer realizations than
workers, teams of workers share the solves of one realization.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import SolverError
from hpchomog.estimators.realizer import Realizer, Work, Workspace
from hpchomog.estimators.simulator import compute_rows, largest_team
from hpchomog.estimators.task import Task
from hpchomog.jit import compiler
from hpchomog.model.noise import Sampler
from hpchomog.runs.mpi import fault_and_status, from_root, meet, portable
from hpchomog.runs.ranks import serving, using_petsc
from hpchomog.runs.signals import StopSignals
from hpchomog.runs.store import Evaluation
from hpchomog.solvers.petsc.options import UserOptions
from hpchomog.solvers.settings import Kind, SolverSettings
from hpchomog.solvers.slab import Slab

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
FIRST_OFFER = 256  # batches for each worker; later rounds offer twice what the last one got done
ROUND = 1.0  # seconds; a stop is noticed this soon, or after one realization

# The rows of batches, or why they have none, by the number of their task and their first realization.
Outcomes = dict[tuple[int, int], Array | SolverError]


@dataclasses.dataclass
class Request:
    """For a task's first `count` realizations. Their rows are added to those that are `done`, up to any `failure`."""

    task: Task
    count: int
    done: Evaluation
    failure: SolverError | None = None


class _Round(NamedTuple):
    tasks: list[Task] | None  # None if they are those of the last round
    offer: Array  # a batch in each row: the number of its task, and the start and stop of its realizations


class Ensemble:
    """Creating it, and `run`, are collective. Each rank brings its own `sampler`."""

    def __init__(self, ranks: Slab, solving: SolverSettings, signals: StopSignals, sampler: Sampler | None) -> None:
        self.work: list[Work] = []  # of every rank, once there has been a round
        self.signal = ""  # the first that any rank has reported
        self._ranks = ranks
        self._solving = solving
        self._signals = signals
        self._cleanup = contextlib.ExitStack()
        self._peers = ranks  # one rank of each worker
        group = None
        if solving.split:
            group = self._split(ranks, ranks.rank // solving.ranks_per_solve)
            self._peers = Slab(self._split(ranks, ranks.rank % solving.ranks_per_solve))
        self._workspace = Workspace(Slab(group, ranks.threads), sampler)
        self._teams = {1: Slab()}  # by their size
        self._tasks: list[Task] = []
        self._realizer: Realizer | None = None
        self._petsc: UserOptions | None = None  # once it serves
        if ranks.rank:
            compiler.keep_quiet()

    def run(self, job: Callable[[], T]) -> T | None:
        """Rank 0 returns `job()`, and the others None. Its error is raised on all."""
        with self._cleanup, contextlib.closing(self._workspace):
            return serving(self._ranks, job, self._serve)

    def compute(self, requests: list[Request]) -> Iterator[None]:
        """On rank 0, within the job. It yields after each round.

        A round offers each worker more batches than it is likely to finish, so that a fast one never waits for a slow
        one. The rest come first in the next.
        """
        waiting = np.concatenate([_batches(number, request) for number, request in enumerate(requests)])
        held: Outcomes = {}  # until the earlier batches of their task are done
        tasks: list[Task] | None = [request.task for request in requests]
        workers = self._peers.size
        each = FIRST_OFFER
        while len(waiting):
            offer, later = np.split(waiting, [each * workers])
            finished = self._serve(from_root(self._ranks.comm, _Round(tasks, offer)))
            is_left = [(number, start) not in finished for number, start, _ in offer.tolist()]
            waiting = np.concatenate([offer[is_left], later])
            held |= finished
            for number, request in enumerate(requests):
                while (outcome := held.pop((number, request.done.count), None)) is not None:
                    if isinstance(outcome, SolverError):
                        request.failure = outcome
                        waiting = waiting[waiting[:, 0] != number]
                    else:
                        request.done.add(outcome)
            tasks = None
            each = 2 * math.ceil(len(finished) / workers)
            yield

    def _serve(self, message: _Round) -> Outcomes:
        """Collective. Rank 0 gets what all have finished, or raises the first error."""
        comm = self._ranks.comm
        if comm is None:
            self.work = [self._workspace.work]
            return self._own_share(*message)
        own: Outcomes | BaseException
        try:
            own = self._own_share(*message)
        except (Exception, KeyboardInterrupt) as error:
            own = portable(error)
            meet(comm, *fault_and_status(error))  # the others may be waiting for this rank inside a solve
        else:
            meet(comm)
        reports = comm.gather((own, self._workspace.work, self._signals.caught())) or []
        self.work = [work for _, work, _ in reports]
        finished: Outcomes = {}
        for theirs, _, signal in reports:
            self.signal = self.signal or signal
            if isinstance(theirs, BaseException):
                raise theirs
            finished |= theirs
        return finished

    def _own_share(self, tasks: list[Task] | None, offer: Array) -> Outcomes:
        """Work through this worker's batches, for one round."""
        self._tasks = self._with_solvers(tasks) if tasks else self._tasks
        began = time.perf_counter()
        team_size, offer = self._form_teams(offer)
        team = self._teams[team_size]
        group = self._workspace.slab
        finished = {}
        for number, start, stop in offer[self._peers.rank // team_size :: self._peers.size].tolist():
            outcome = self._rows(self._tasks[number], range(start, stop), team)
            if group.rank == 0 and team.rank == 0:
                finished[number, start] = outcome
            elapsed = group.gather(time.perf_counter() - began)[0]  # a group goes by one clock
            if elapsed > ROUND or isinstance(outcome, SolverError):
                break
        if self._petsc and self._ranks.rank == 0 and self._workspace.work.solves:
            self._petsc.warn_of_unused()  # now, and not hours later
        return finished

    def _with_solvers(self, tasks: list[Task]) -> list[Task]:
        """Starts PETSc for the first task that takes it. If any rank lacks it, the built-in solver stands in."""
        work = self._workspace.work
        if not (self._petsc or work.lacks_petsc) and any(task.solver == Kind.PETSC for task in tasks):
            self._petsc = self._cleanup.enter_context(using_petsc(self._ranks, self._solving))
            work.lacks_petsc = self._petsc is None
        if self._petsc:
            return tasks
        return [dataclasses.replace(task, solver=Kind.BUILTIN) if task.solver == Kind.PETSC else task for task in tasks]

    def _form_teams(self, offer: Array) -> tuple[int, Array]:
        """The size of the teams, and the batches that this round takes."""
        task = self._tasks[0]
        workers = self._peers.size
        largest = largest_team(task)
        if len(self._tasks) > 1 or largest == 1 or task.batch_size > 1:
            return 1, offer
        if len(offer) >= workers:
            return 1, offer[: len(offer) - len(offer) % workers]  # the rest get a round of their own
        size = min(workers // len(offer), largest)
        if size not in self._teams:
            self._teams[size] = Slab(self._split(self._peers, self._peers.rank // size))
        return size, offer

    def _rows(self, task: Task, members: range, team: Slab) -> Array | SolverError:
        if self._realizer is None or self._realizer.task is not task:
            self._realizer = Realizer(task, self._workspace)
        self._realizer.team = team
        try:
            rows = compute_rows(self._realizer, members)
            if not np.isfinite(rows).all():
                raise SolverError("the result is not finite")
        except SolverError as error:
            failure = SolverError(f"{_name(task, members)}: {error}")
            if team.size > 1:  # its team may be waiting for this worker
                raise failure from None
            return failure
        return rows

    def _split(self, ranks: Slab, colour: int) -> MPI.Intracomm:
        assert ranks.comm is not None
        part = ranks.comm.Split(colour, ranks.rank)
        self._cleanup.callback(part.Free)
        return part  # type: ignore[return-value]  # a part of an intracommunicator is one too


def _batches(number: int, request: Request) -> Array:
    """One in each row. They end on multiples of the batch size, wherever the request begins."""
    size = request.task.batch_size
    first, stop = request.done.count, request.count
    starts = np.arange(first // size * size, stop if first < stop else 0, size)
    return np.stack([np.full_like(starts, number), np.maximum(starts, first), np.minimum(starts + size, stop)], axis=1)


def _name(task: Task, members: range) -> str:
    last = f" to {members[-1]}" if len(members) > 1 else ""
    parameters = ",".join(f"{name}={value:.6g}" for name, value in task.medium.parameters.items() if value)
    return f"realization {members[0]}{last} of seed {task.seed}" + (f", at {parameters}" if parameters else "")
