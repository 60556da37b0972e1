"""One thread for each rank, unless the environment asks for more. Imports nothing heavy."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


class Threads(NamedTuple):
    number: int
    variable: str


def threads_asked() -> Threads | None:
    """The most threads that any variable asks for."""
    values = {variable: os.environ.get(variable, "").split(",")[0] for variable in VARIABLES}
    asked = [Threads(int(value), variable) for variable, value in values.items() if value.isdecimal()]
    return max(asked, key=lambda threads: threads.number, default=None)


def default_to_one_thread() -> None:
    """Call before NumPy loads, so that BLAS starts no threads."""
    if not threads_asked():
        os.environ.update(dict.fromkeys(VARIABLES, "1"))


def one_thread() -> contextlib.AbstractContextManager[object]:
    """Hold a BLAS that is already loaded to one thread."""
    return contextlib.nullcontext() if threads_asked() else _pools(len(sys.modules)).limit(limits=1)


def oversubscribed(ranks_on_node: int) -> str | None:
    asked = threads_asked()
    if asked is None or asked.number <= 1:
        return None
    cores = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    if asked.number <= allowed and asked.number * ranks_on_node <= cores:
        return None
    return (
        f"{asked.variable}={asked.number} oversubscribes this node: it has {ranks_on_node} ranks on {cores} cores, "
        f"and this rank may use {allowed}. Set it to 1"
    )


@functools.lru_cache(1)
def _pools(modules: int) -> ThreadpoolController:
    """Searching for libraries is slow, and only an import can add one: hence a cache by the number of modules."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
