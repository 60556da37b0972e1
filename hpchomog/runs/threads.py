"""BLAS gets one thread, and a large solve the cores that are free, unless the environment decides. Light to import."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from hpchomog.runs.mpi import launched

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
MOST_THREADS = 8  # unless more are asked for; a solve is bound by memory, whose bandwidth a few cores use up
QUOTA = Path("/sys/fs/cgroup/cpu.max")  # of a container, which may see more cores than it is given

_is_defaulted = False  # whether the variables are ours, and not the user's


def _threads_asked() -> tuple[int, str] | None:
    """The most threads that any variable asks for, and that variable."""
    values = {} if _is_defaulted else {name: os.environ.get(name, "").split(",")[0] for name in VARIABLES}
    asked = [(int(value), name) for name, value in values.items() if value.isdecimal()]
    return max(asked, key=lambda each: each[0], default=None)


def default_to_one_thread() -> None:
    """Call before NumPy loads, so that BLAS starts no threads."""
    global _is_defaulted
    if not _threads_asked():
        os.environ.update(dict.fromkeys(VARIABLES, "1"))
        _is_defaulted = "numpy" not in sys.modules


def one_thread() -> contextlib.AbstractContextManager[object]:
    """Hold a BLAS that is already loaded to one thread."""
    return contextlib.nullcontext() if _is_defaulted or _threads_asked() else _pools(len(sys.modules)).limit(limits=1)


def threads_among(cores_on_node: list[set[int]], ranks: int) -> int:
    """For this one of a call's `ranks`, given the cores of those that share its node."""
    own = own_cores()
    if asked := _threads_asked():
        return min(asked[0], len(own))
    pool = sys.modules.get("multiprocessing")
    if launched().size > ranks or (pool and pool.parent_process()):  # others run too, whose cores we cannot ask about
        return 1
    cores = len(own)
    with contextlib.suppress(OSError, ValueError):  # no such file, or no quota
        quota, period = map(int, QUOTA.read_text().split())
        cores = min(cores, quota // period)
    sharers = sum(not own.isdisjoint(theirs) for theirs in cores_on_node)
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "1" if "SLURM_JOB_ID" in os.environ else "")
    return max(1, min(cores // sharers, int(granted) if granted.isdecimal() else cores, MOST_THREADS))


def threads_alone() -> int:
    """The same for a call that is not collective."""
    return threads_among([own_cores()], ranks=1)


def oversubscribed(ranks_on_node: int) -> str | None:
    """A warning, if the environment asks for more threads than there are cores."""
    number, variable = _threads_asked() or (1, "")
    cores = os.cpu_count() or 1
    allowed = len(own_cores())
    if number <= 1 or (number <= allowed and number * ranks_on_node <= cores):
        return None
    return (
        f"{variable}={number} oversubscribes this node: it has {ranks_on_node} ranks on {cores} cores, "
        f"and this rank may use {allowed}. Set it to 1"
    )


def own_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


@functools.lru_cache(1)
def _pools(modules: int) -> ThreadpoolController:
    """Searching for libraries is slow, and only an import can add one: hence a cache by the number of modules."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
