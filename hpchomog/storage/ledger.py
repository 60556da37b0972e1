"""Every row that a run has computed, and its checkpoints.

A job is a deterministic function of its inputs and these rows. So resuming is simply running it again from the start:
what is in the ledger costs nothing, and the digits are those of an unbroken run.
"""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.config.settings import Settings
from hpchomog.errors import Error, InputError, Stopped
from hpchomog.estimators.task import Task
from hpchomog.parallel.ensemble import Ensemble
from hpchomog.parallel.signals import Watch
from hpchomog.reporting.progress import Progress
from hpchomog.results import Result, Timing
from hpchomog.storage import lock, store


class Ledger:
    """On rank 0. `snapshot` gives the result so far; `began` is when the invocation did, by `perf_counter`."""

    snapshot: Callable[[], Result]

    def __init__(self, settings: Settings, ensemble: Ensemble, watch: Watch, began: float) -> None:
        self.resources, self.ensemble, self.watch, self.began = settings.resources, ensemble, watch, began
        self.inputs = json.loads(json.dumps(settings.inputs()))
        self.progress = Progress(self.resources.progress)
        self._frozen = False
        self._pieces: dict[str, list[Array]] = {}
        self._saved_at, self._saving, self._unsaved = began, 0.0, False

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Claim the output file, take what it holds, and save what is new however the block ends."""
        path = self.resources.output
        with contextlib.closing(self.progress), lock.claim(path) if path else contextlib.nullcontext():
            if path and (stored := store.resume(path, self.inputs)):
                self._pieces = {key: [rows] for key, rows in stored.evaluations.items()}
            elif fault := self.save():
                raise InputError(fault)
            # A launcher may follow TERM with KILL before this round ends, so save what there is at once.
            self.watch.action = self._checkpoint
            try:
                yield
            except Stopped:
                raise
            except BaseException:
                self._checkpoint()
                raise
            finally:
                self.watch.action = None

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        """Within this block `rows` computes nothing: it gives what there is, or raises LookupError."""
        before, self._frozen = self._frozen, True
        try:
            yield
        finally:
            self._frozen = before

    def rows(self, task: Task, count: int) -> Array:
        pieces = self._pieces.setdefault(task.key, [])
        done = sum(map(len, pieces))
        if done < count and not self._frozen:
            self._stop_if_asked()
            for rows in self.ensemble.rows(task, done, count):
                pieces.append(rows)
                done, self._unsaved = done + len(rows), True
                self.progress.update(done, count)
                if done < count:
                    self._stop_if_asked()
                if time.perf_counter() - self._saved_at >= self.resources.checkpoint_every:
                    self._checkpoint()
        if len(pieces) > 1:
            pieces[:] = [np.concatenate(pieces)]
        if self._frozen and done < min(2, count):
            raise LookupError("nothing yet")
        return pieces[0][:count]

    def _stop_if_asked(self) -> None:
        """The time limit waits for one round, so that every invocation gets further than the last."""
        late = self.ensemble.accounts and time.perf_counter() - self.began >= self.resources.time_limit
        if reason := self.ensemble.stop or self.watch.reason() or ("the time limit" if late else ""):
            if fault := self.save():
                raise Error(f"stopped by {reason}, and {fault}")
            raise Stopped(
                f"stopped by {reason}; the same command goes on from {self.resources.output}", self.snapshot()
            )

    def _checkpoint(self) -> None:
        if self._unsaved and (fault := self.save()):
            print(f"hpchomog: warning: {fault}; going on, with the last checkpoint kept", file=sys.stderr, flush=True)

    def save(self, result: Result | None = None) -> str | None:
        """Returns what went wrong, if anything."""
        path, began = self.resources.output, time.perf_counter()
        if path is None:
            return None
        action, self.watch.action = self.watch.action, None  # a signal must not start a save within this one
        try:
            evaluations = {key: np.concatenate(pieces) for key, pieces in self._pieces.items() if pieces}
            store.write(path, store.Run(self.inputs, result or self.snapshot(), evaluations))
            self._unsaved = False
        except OSError as error:
            return f"cannot write {path}: {error.strerror or error}"
        finally:
            self.watch.action, self._saved_at = action, time.perf_counter()
            self._saving += self._saved_at - began
        return None

    def accounts(self) -> dict[str, Any]:
        """The fields of a result that tell what this invocation cost."""
        seconds, ranks, each = time.perf_counter() - self.began, self.ensemble.comm.size, self.ensemble.accounts
        work = ("solves", "fields", "estimators")
        busy = [sum(account[phase] for phase in work) for account in each]
        phases = {phase: float(sum(account[phase] for account in each)) for phase in work} | {
            "checkpoints": self._saving
        }
        phases["other"] = max(0.0, seconds * ranks - sum(phases.values()))
        timing = Timing(phases, max(busy) * ranks / sum(busy) - 1 if any(busy) else 0.0, seconds * ranks / 3600)
        solves = sum(account["count"] for account in each) // self.resources.ranks_per_solve
        return {"seconds": seconds, "ranks": ranks, "solves": solves, "timing": timing}
