"""How a command runs: its solver, its progress, and the file that it saves to as it goes."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NoReturn, TypeVar

from hpchomog import log
from hpchomog.commands.shared.command import Call
from hpchomog.commands.shared.results import Result
from hpchomog.errors import Error, InputError, Stopped, flag
from hpchomog.options import Amount, File, Option, Options, Text, duration, file, one_of, raw, switch, whole
from hpchomog.runs import lock, store
from hpchomog.runs.mpi import may_have_company, world
from hpchomog.runs.ranks import together
from hpchomog.runs.store import Json, StoredRun
from hpchomog.solvers.settings import SOLVERS, SolverSettings
from hpchomog.solvers.slab import Slab

if TYPE_CHECKING:
    from mpi4py import MPI
    from tqdm import tqdm

# Seconds.
QUIET = 2.0  # a shorter run shows no progress
BETWEEN_LINES = 10.0
PAUSE = 0.002  # between the polls of a rank 0 that has no more work

SAVING_SHARE = 0.1  # of the time of shared jobs, at most

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


class SolverOptions(Options):
    heading = "solver and output"
    solver: Option[str, str] = Option("|".join(SOLVERS), "auto picks by the lattice", one_of(SOLVERS), default="auto")
    petsc_options: Text = Option('"-OPTION ..."', 'for PETSc, such as "-pc_type hypre -log_view"; K keeps its accuracy')
    ranks_per_solve: Option[int, int] = Option("N", "ranks that share one lattice", whole(least=1), default=1)
    output: File = Option("FILE.h5", "for the result; the same command goes on from it", file, role="output")
    comm: Option[MPI.Intracomm, MPI.Intracomm | None] = Option(
        None, "the MPI communicator, all of whose ranks must make this call; by default all that were started", raw
    )

    @property
    def solving(self) -> SolverSettings:
        return SolverSettings(self.solver, (self.petsc_options or "").strip(), self.ranks_per_solve)

    @property
    def real_output(self) -> Path | None:
        """Behind any links, so that two names of one file share a lock."""
        return Path(os.path.realpath(self.output)) if self.output else None

    def communicator(self) -> MPI.Intracomm | None:
        return world() if self.comm is None and may_have_company() else self.comm

    def require_ranks(self, ranks: int) -> None:
        if ranks % self.ranks_per_solve:
            raise InputError(
                f"--ranks-per-solve {self.ranks_per_solve} must divide the number of ranks, which is {ranks}"
            )


class RunOptions(SolverOptions):
    heading = SolverOptions.heading
    checkpoint_every: Option[float | str, float] = Option("TIME", "between checkpoints", duration, default=60)
    time_limit: Amount = Option("TIME", "save and exit with 75 after this long: 3600, 55min or 00:55:00", duration)
    progress: Option[bool, bool | None] = Option(
        "", "on standard error; by default on for the command, off in Python", switch
    )

    def shows_progress(self, call: Call) -> bool:
        return call.from_shell if self.progress is None else self.progress

    def checkpoints(self, call: Call) -> Checkpoints:
        time_limit = math.inf if self.time_limit is None else self.time_limit
        return Checkpoints(self.real_output, call, self.checkpoint_every, time_limit)

    def require_output(self) -> None:
        for name in ("time_limit", "checkpoint_every"):
            if getattr(self, name) is not None and name in self and self.output is None:
                raise InputError(f"{flag(name)} needs --output, the file to save to")


class Progress:
    """On standard error: a bar on a terminal, and plain lines in a log."""

    def __init__(self, enabled: bool) -> None:
        self.label = ""
        self._began = time.monotonic()
        self._due = self._began + QUIET if enabled else math.inf
        self._bar: tqdm[NoReturn] | None = None

    def show(self, share: float, what: str) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        line = ", ".join(filter(None, [what, f"{now - self._began:.0f} s", self.label]))
        if not sys.stderr.isatty():
            log.say(line)
            self._due = now + BETWEEN_LINES
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=line, total=1, leave=False, miniters=0, bar_format="|{bar:20}| {desc}")
        self._bar.set_description_str(line, refresh=False)
        self._bar.update(share - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Checkpoints:
    """When a run saves, when it stops, and what it does if the disk fails it. Without a `path`, nothing is saved.

    Only one rank may claim and save it.
    """

    def __init__(self, path: Path | None, call: Call, every: float = math.inf, time_limit: float = math.inf) -> None:
        self.path = path
        self.evaluations = store.Evaluations()  # of a Monte Carlo run
        self.has_unsaved = False
        self.seconds = 0.0  # that all saves have taken
        self._call = call
        self._every = every
        self._time_limit = time_limit
        self._saved_at = call.began
        self._so_far: Callable[[], Result] | None = None
        self._is_taken_over: Callable[[], bool] = lambda: False

    @contextlib.contextmanager
    def claimed(self, inputs: Json, so_far: Callable[[], Result] | None = None) -> Iterator[StoredRun | None]:
        """Gives the run that the file holds, if any. A signal or a failure saves the result `so_far`."""
        with lock.claim(self.path) if self.path else contextlib.nullcontext(self._is_taken_over) as self._is_taken_over:
            stored = store.resume(self.path, inputs) if self.path else None
            self.evaluations = store.Evaluations(stored.evaluations if stored else ())
            self._so_far = so_far
            self._call.signals.on_signal = self.checkpoint  # at once: a launcher may send KILL before this round ends
            try:
                yield stored
            except Stopped:
                raise
            except BaseException:
                self.checkpoint()
                raise
            finally:
                self._call.signals.on_signal = None
                self._so_far = None  # it refers to the run, which would keep all its rows until a collection

    @property
    def is_due(self) -> bool:
        return time.perf_counter() - self._saved_at >= self._every

    def reason_to_stop(self, has_advanced: bool) -> str:
        """The time limit waits for some progress, so that every invocation gets further than the last."""
        is_late = has_advanced and self._call.seconds >= self._time_limit
        return self._call.signals.caught() or ("the time limit" if is_late else "")

    def checkpoint(self) -> None:
        if self.has_unsaved and (fault := self.save()):
            log.warn(f"{fault}; going on, with the last checkpoint kept")

    def stopped(self, reason: str) -> Error:
        """Saves, and gives the error that ends the run."""
        assert self._so_far is not None
        result = self._so_far()
        if fault := self.save(result):
            return Error(f"stopped by {reason}, and {fault}")
        return Stopped(f"stopped by {reason}; the same command goes on from {self.path}", result)

    def save(self, last: Result | None = None) -> str | None:
        """Of the result so far. Returns what went wrong, if anything. The `last` result goes elsewhere if it must."""
        if self.path is None:
            return None
        began = time.perf_counter()
        so_far, self._so_far = self._so_far, None  # so that a signal starts no save within this one
        try:
            if (result := last or (so_far and so_far())) is None:
                return None
            rows = [(each.task, each.rows()) for each in self.evaluations]
            stored = dataclasses.replace(result.stored(), evaluations=rows)
            is_lost = self._is_taken_over()
            fault = f"another job has taken over {self.path}" if is_lost else store.save(self.path, stored)
            if fault and last and (copy := store.rescue(self.path.name, stored)):
                fault += f". The run is in {copy} on {socket.gethostname()}"
            self.has_unsaved = self.has_unsaved and fault is not None
            return fault
        finally:
            self._so_far = so_far
            self._saved_at = time.perf_counter()
            self.seconds += self._saved_at - began


@contextlib.contextmanager
def keeping(result: Result, path: Path) -> Iterator[None]:
    """While a file is written beside a finished result. If that fails, the result is still printed."""
    try:
        yield
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror}", result) from None


class Sharing(Generic[Outcome]):
    """Long, independent solves on many ranks. Each outcome reaches rank 0 as soon as it is known, to be saved.

    A signal or the time limit raises `Stopped`, with the bare reason.
    """

    def __init__(self, slab: Slab, checkpoints: Checkpoints, call: Call, keep: Callable[[Outcome], None]) -> None:
        """`keep` is called on rank 0."""
        self._slab = slab
        self._checkpoints = checkpoints
        self._call = call
        self._keep = keep
        self._working = 0  # the other ranks that rank 0 has yet to hear the last of
        self._has_advanced = False

    def share_out(self, jobs: Sequence[Job], do: Callable[[Job], Outcome], show: Callable[[float], None]) -> None:
        """Collective. Each rank takes jobs that follow each other. `show` hears which share of them it has done."""
        comm, rank = self._slab.comm, self._slab.rank
        own = self._slab.rows(len(jobs))

        def work() -> None:
            self._working = 0 if rank else self._slab.size - 1
            try:
                for done, number in enumerate(own, start=1):
                    self.attend(Slab())
                    outcome = do(jobs[number])
                    if comm and rank:
                        comm.send(outcome, 0)
                    self.finish(outcome)
                    show(done / len(own))
            finally:
                if comm and rank:
                    comm.send(None, 0)
                while self._working:
                    time.sleep(PAUSE)
                    self._collect()

        together(self._slab, work)

    def finish(self, outcome: Outcome) -> None:
        self._has_advanced = True
        if self._slab.rank == 0:
            self._keep(outcome)
            self._checkpoints.has_unsaved = True

    def attend(self, solving: Slab) -> None:
        """Between two steps of a solve, and collective over its ranks."""
        self._collect()
        checkpoints = self._checkpoints
        if checkpoints.path and (reason := max(solving.gather(checkpoints.reason_to_stop(self._has_advanced)))):
            raise Stopped(reason)

    def _collect(self) -> None:
        while self._working and self._slab.comm and self._slab.comm.iprobe():
            if (outcome := self._slab.comm.recv()) is None:
                self._working -= 1
            else:
                self.finish(outcome)
        if self._checkpoints.is_due and self._checkpoints.seconds < SAVING_SHARE * self._call.seconds:
            self._checkpoints.checkpoint()
