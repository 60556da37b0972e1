"""Work on rank 0, or on each rank, whose outcome, a value or an error, reaches every rank."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar, cast

from hpchomog.errors import Error, InputError
from hpchomog.parallel import launch

if TYPE_CHECKING:
    from mpi4py import MPI

    from hpchomog.solvers.stencil.slab import Slab

T = TypeVar("T")


def on_root(comm: MPI.Intracomm, compute: Callable[[], T]) -> T | None:
    """Collective. Rank 0 returns `compute()`, and the others None. An error is raised on all."""
    if comm.rank != 0:
        if error := comm.bcast(None):
            raise error
        return None
    try:
        value = compute()
    except Exception as error:
        comm.bcast(portable(error))
        raise
    comm.bcast(None)
    return value


def together(slab: Slab, compute: Callable[[], T]) -> T:
    """Collective. Each rank returns what it has computed, or all raise the error of the first that has failed."""
    if slab.comm is None:
        return compute()
    value = fault = None
    try:
        value = compute()
    except Exception as error:
        fault = portable(error)
    launch.meet(slab.comm)  # where a rank that waits leaves its core to the others
    if first := next(filter(None, slab.gather(fault)), None):
        raise first
    return cast(T, value)


def portable(error: BaseException) -> BaseException:
    """A foreign exception may not survive the trip to another rank, so an account of it goes in its place."""
    if isinstance(error, Error | KeyboardInterrupt):
        return error
    frames = traceback.extract_tb(error.__traceback__)
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return Error(f"{type(error).__name__}: {error}{where}")


def fault_and_status(error: BaseException) -> tuple[str, int]:
    """What a rank says, and the job's exit status, if this error makes it abort the others."""
    status = InputError.status if isinstance(error, InputError) else Error.status
    return str(portable(error)) or "interrupted", status
