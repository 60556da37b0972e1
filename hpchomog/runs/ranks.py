"""The ranks of one call, or this process alone: what each may use, and how they stay in step.

Every function here is collective, and costs nothing without MPI. An error on one rank is raised on all, or else
aborts the job, so that no rank waits for ever.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar, cast

from hpchomog import log
from hpchomog.runs import memory, signals, threads
from hpchomog.runs.mpi import fault_and_status, from_root, meet, portable
from hpchomog.solvers import petsc
from hpchomog.solvers.petsc.options import UserOptions
from hpchomog.solvers.settings import SolverSettings
from hpchomog.solvers.slab import Slab

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
Request = TypeVar("Request")


class Ranks(Slab):
    """With the `threads` that this rank may give a large solve, and the `bytes_per_rank` that all can count on."""

    def __init__(self, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(comm)
        cores_on_node = [threads.own_cores()]
        if comm is not None:
            from mpi4py import MPI

            node = comm.Split_type(MPI.COMM_TYPE_SHARED)
            cores_on_node = node.allgather(threads.own_cores())
            node.Free()
        self.on_node = len(cores_on_node)
        self.threads = threads.threads_among(cores_on_node, self.size)
        self.bytes_per_rank = min(self.gather(memory.per_rank(self.on_node)))


@contextlib.contextmanager
def joined(comm: MPI.Intracomm | None) -> Iterator[Ranks]:
    """The block works on a copy of `comm`, so its messages cannot be taken for those of a rank that has left it."""
    own = comm.Dup() if comm is not None and comm.size > 1 else None
    failure: tuple[str, int] = ("", 0)
    try:
        ranks = Ranks(own)
        if ranks.rank == 0 and (warning := threads.oversubscribed(ranks.on_node)):
            log.warn(warning)
        with threads.one_thread():
            yield ranks
    except BaseException as error:
        failure = fault_and_status(error)
        raise
    finally:
        if comm and own:
            meet(comm, *failure)
            own.Free()


def together(slab: Slab, compute: Callable[[], T]) -> T:
    """Each rank returns what it has computed on its own, or all raise the error of the first that has failed."""
    if slab.comm is None:
        return compute()
    value = fault = None
    try:
        value = compute()
    except (Exception, KeyboardInterrupt) as error:
        fault = error
    meet(slab.comm)
    for rank, failed in enumerate(slab.gather(fault and portable(fault))):
        if failed:
            raise fault if fault and rank == slab.rank else failed
    return cast(T, value)


def on_root(slab: Slab, compute: Callable[[], T]) -> T:
    """Every rank gets what rank 0 has computed, or its error."""
    return from_root(slab.comm, together(slab, lambda: None if slab.rank else compute()))


def serving(slab: Slab, lead: Callable[[], T], serve: Callable[[Request], object]) -> T | None:
    """Rank 0 returns `lead()`. Until then, the others `serve` each request that it sends by `from_root`."""

    def lead_and_dismiss() -> T:
        try:
            return lead()
        finally:
            from_root(slab.comm)

    request: Request | None
    while slab.rank and (request := from_root(slab.comm)) is not None:
        serve(request)
    return together(slab, lambda: None if slab.rank else lead_and_dismiss())


@contextlib.contextmanager
def using_petsc(slab: Slab, solving: SolverSettings) -> Iterator[UserOptions | None]:
    """Starts PETSc with the user's options. Gives None if some rank lacks it, and the user has not asked for it."""
    is_started = petsc.initialize(slab.comm, solving.petsc_options, solving.requires_petsc)
    signals.reclaim()
    if not is_started:
        yield None
        return
    with contextlib.closing(UserOptions(solving.petsc_options)) as typed, threads.one_thread():  # of its own BLAS
        yield typed
        if slab.rank == 0:
            typed.warn_of_unused()
