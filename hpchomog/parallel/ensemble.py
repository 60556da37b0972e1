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

from hpchomog.errors import Error, InputError, SolverError
from hpchomog.estimators.measure import measure
from hpchomog.estimators.realization import Realizer, Workshop
from hpchomog.estimators.task import Task
from hpchomog.model.noise import batch_size
from hpchomog.parallel import launch
from hpchomog.solvers import compiler, petsc
from hpchomog.solvers.slab import Slab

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
        """On rank 0: the rows of realizations `start` to `stop` in order, round by round.

        A round offers each worker more batches than it is likely to finish, so that a fast one never waits for a slow
        one. What is left over comes first in the next round.
        """
        batch, workers = batch_size(task.lattice), self.workers.size
        waiting = np.maximum(np.arange(start // batch * batch, stop, batch), start)  # each batch's first realization
        ahead: dict[int, Array] = {}
        each = 256
        news: Task | None = task
        while waiting.size:
            offer = waiting[: each * workers]
            reports = self._round(*self.comm.bcast((news, offer, stop)))
            self.accounts = [accounts for _, _, accounts, _ in reports]
            self.stop = self.stop or next((alarm for *_, alarm in reports if alarm), "")
            for _, error, _, _ in reports:
                if error:
                    raise error
            done = dict(piece for pieces, *_ in reports for piece in pieces)
            waiting = np.concatenate([offer[~np.isin(offer, list(done))], waiting[offer.size :]])
            each, news, ready = 2 * math.ceil(len(done) / workers), None, []
            ahead |= done
            while start in ahead:
                ready.append(ahead.pop(start))
                start += len(ready[-1])
            yield np.concatenate(ready)

    def _round(self, task: Task | None, offer: Array, stop: int) -> Any:
        done, error = [], None
        try:
            if task is not None:
                self._prepare(task)
            done = self._share(offer.tolist(), stop)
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

    def _share(self, offer: list[int], stop: int) -> list[tuple[int, Array]]:
        """This worker's batches, for one round. When fewer are left than workers, teams share their solves."""
        assert self._realizer
        task, workers, began = self._realizer.task, self.workers, time.perf_counter()
        batch, size = batch_size(task.lattice), 1
        if task.estimator == "coupled" and batch == 1:
            size = max(1, min(workers.size // len(offer), task.nodes + 2))
            offer = offer[: len(offer) // workers.size * workers.size or None]  # the rest get a round of their own
        if size not in self._teams:
            self._teams[size] = self._split(workers, workers.rank // size)
        done, team = [], self._teams[size]
        for first in offer[workers.rank // size :: workers.size]:
            members = range(first, min(stop, first // batch * batch + batch))
            place = f"realization {members.start}" + (f" to {members[-1]}" if len(members) > 1 else "")
            try:
                rows = measure(self._realizer, members, team)
                if not np.isfinite(rows).all():
                    raise SolverError("the result is not finite")
            except SolverError as error:
                raise SolverError(f"{place} of seed {task.seed}, at {dict(task.parameters)}: {error}") from None
            if self.workshop.slab.rank == 0 and (team is None or team.rank == 0):
                done.append((members.start, rows))
            if self.workshop.slab.gather(time.perf_counter() - began)[0] > ROUND:
                break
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
