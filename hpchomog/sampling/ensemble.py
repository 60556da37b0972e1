"""The one place that shares work among ranks.

Rank 0 runs the job, and broadcasts a round of about a second whenever it needs realizations. The others serve rounds
until it broadcasts the end. Groups of `ranks_per_solve` ranks act as one worker.
"""

import contextlib
import math
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy import ndarray as Array

from .. import launch
from ..errors import Error, InputError, SolverError
from ..model.noise import batch_size
from ..solvers import compiler, petsc
from ..solvers.slab import Slab
from .measure import measure
from .realization import Realizer, Workshop
from .task import Task

ROUND = 1.0  # seconds; a stop is noticed this soon, or after one realization


class Ensemble:
    """Collective over `comm`. `alarm` returns the reason why this rank was asked to stop, if it was."""

    def __init__(self, comm: Any, ranks_per_solve: int, petsc_options: str, alarm: Callable[[], str]) -> None:
        self.comm, self.options, self.alarm = comm, petsc_options, alarm
        self._exit = contextlib.ExitStack()
        group, self.workers = None, comm
        if ranks_per_solve > 1:
            group = self._split(comm, comm.rank // ranks_per_solve)
            self.workers = self._split(comm, comm.rank % ranks_per_solve)
        if comm.rank:
            compiler.only_read()
        self.workshop = Workshop(Slab(group))
        self.accounts: list[Counter[str]] = []  # of every rank, on rank 0
        self.stop = ""
        self._teams: dict[int, Any] = {1: None}
        self._realizer: Realizer | None = None
        self._pace: dict[Any, float] = {}  # seconds per batch
        self._petsc = False

    def _split(self, comm: Any, colour: int) -> Any:
        part = comm.Split(colour, comm.rank)
        self._exit.callback(part.Free)
        return part

    def run(self, job: Callable[[], Any]) -> Any:
        """Call `job` on rank 0. Every rank returns its result, or raises its error."""
        outcome: Any = None
        if self.comm.rank == 0:
            try:
                outcome = job()
            except (Exception, KeyboardInterrupt) as error:
                outcome = error
            self.comm.bcast(("end", portable(outcome)))
        else:
            while (message := self.comm.bcast(None))[0] != "end":
                self._round(*message)
            outcome = message[1]
        self.workshop.close()
        self._exit.close()
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def rows(self, task: Task, start: int, stop: int) -> Iterator[Array]:
        """On rank 0: the rows of realizations `start` to `stop`, round by round."""
        batch, kind = batch_size(task.lattice), (task.lattice, task.estimator, task.nodes, task.order)
        known = False
        while start < stop:
            each = max(1, int(ROUND / self._pace.get(kind, ROUND)))
            end = min(stop, (start // batch + each * self.workers.size) * batch)
            began = time.perf_counter()
            reports = self._round(*self.comm.bcast((None if known else task, start, end)))
            self.accounts = [accounts for _, _, accounts, _ in reports]
            self.stop = self.stop or next((alarm for *_, alarm in reports if alarm), "")
            for _, error, _, _ in reports:
                if error:
                    raise error
            pieces = sorted((piece for done, *_ in reports for piece in done), key=lambda piece: piece[0])
            pace = (time.perf_counter() - began) / math.ceil(len(pieces) / self.workers.size)
            self._pace[kind] = max(pace, self._pace.get(kind, ROUND) / 16)
            start, known = end, True
            yield np.concatenate([rows for _, rows in pieces])

    def _round(self, task: Task | None, start: int, stop: int) -> Any:
        done, error = [], None
        try:
            if task is not None:
                self._prepare(task)
            done = self._share(start, stop)
        except (Exception, KeyboardInterrupt) as caught:
            error = caught
        if self.comm.size == 1:
            return [(done, error, self.workshop.accounts, self.alarm())]
        # The others may be waiting for a failed rank inside a solve.
        fault = "" if error is None else str(portable(error)) or "interrupted"
        launch.meet(self.comm, fault, 2 if isinstance(error, InputError) else 1)
        return self.comm.gather((done, portable(error), self.workshop.accounts, self.alarm()))

    def _prepare(self, task: Task) -> None:
        if task.solver == "petsc" and not self._petsc:
            petsc.initialize(self.comm, self.options)
            self._exit.enter_context(petsc.user_options(self.options))
            self._petsc = True
        self._realizer = Realizer(task, self.workshop)

    def _share(self, start: int, stop: int) -> list[tuple[int, Array]]:
        """This worker's batches. Whole turns go one batch to a worker; teams share the solves of what is left."""
        assert self._realizer
        task, workers = self._realizer.task, self.workers
        batch = batch_size(task.lattice)
        batches = [
            range(max(first, start), min(first + batch, stop)) for first in range(start // batch * batch, stop, batch)
        ]
        whole = len(batches) - len(batches) % workers.size
        mine = [(members, None) for members in batches[workers.rank : whole : workers.size]]
        if left := batches[whole:]:
            size = min(workers.size // len(left), task.nodes + 2) if task.estimator == "coupled" and batch == 1 else 1
            if size not in self._teams:
                self._teams[size] = self._split(workers, workers.rank // size)
            mine += [(members, self._teams[size]) for members in left[workers.rank // size :][:1]]
        done = []
        for members, team in mine:
            place = f"realization {members.start}" + (f" to {members[-1]}" if len(members) > 1 else "")
            try:
                rows = measure(self._realizer, members, team)
                if not np.isfinite(rows).all():
                    raise SolverError("the result is not finite")
            except SolverError as error:
                raise SolverError(f"{place} of seed {task.seed}, at {dict(task.parameters)}: {error}") from None
            if self.workshop.slab.rank == 0 and (team is None or team.rank == 0):
                done.append((members.start, rows))
        return done


def portable(outcome: Any) -> Any:
    """`outcome`, or for a foreign exception, which may not survive the trip to another rank, an account of it."""
    if isinstance(outcome, BaseException) and not isinstance(outcome, Error | KeyboardInterrupt):
        frames = traceback.extract_tb(outcome.__traceback__)
        where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
        return Error(f"{type(outcome).__name__}: {outcome}{where}")
    return outcome


def abort(comm: Any, error: BaseException) -> NoReturn:
    launch.abort(comm, str(portable(error)), 2 if isinstance(error, InputError) else 1)
