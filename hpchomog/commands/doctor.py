"""`doctor`: what is found of MPI, the launcher, PETSc and threads, and what is wrong with it."""

from __future__ import annotations

import platform
from typing import TYPE_CHECKING

from hpchomog.errors import InputError
from hpchomog.parallel import memory
from hpchomog.parallel.launch import launched
from hpchomog.parallel.threads import oversubscribed, threads_asked
from hpchomog.parallel.world import mpi_version, world
from hpchomog.results.doctor import DoctorResult
from hpchomog.jit import cache
from hpchomog.solvers import petsc
from hpchomog.solvers.petsc import library
from hpchomog.version import __version__

if TYPE_CHECKING:
    from mpi4py import MPI


def doctor() -> DoctorResult:
    """Collective."""
    launch = launched()
    found = {
        "hpchomog": f"{__version__}, Python {platform.python_version()}",
        "launcher": f"{launch.launcher}, {launch.size} started",
        "kernel cache": cache.describe(),
    }
    try:
        comm = world()
    except InputError as error:
        return DoctorResult(found=found, problems=(str(error),))

    budget = memory.budget(comm)
    threads = threads_asked()
    found["MPI"] = f"{mpi_version()}, {comm.size} ranks, {budget.ranks_on_node} on this node"
    found["kernel cache"] = " | ".join(dict.fromkeys(comm.allgather(found["kernel cache"])))  # nodes may differ
    found["memory"] = f"{budget.bytes_per_rank / memory.GB:.1f} GB for each rank"
    found["threads"] = f"{threads.number if threads else 1} for each rank"
    found["PETSc"], petsc_problem = _examine_petsc(comm)
    problems = comm.allgather(petsc_problem) + comm.allgather(oversubscribed(budget.ranks_on_node))
    return DoctorResult(found=found, problems=tuple(dict.fromkeys(filter(None, problems))))


def _examine_petsc(comm: MPI.Intracomm) -> tuple[str, str | None]:
    """What was found, and the problem if there is one. PETSc is started only if every rank can."""
    fault = next(filter(None, comm.allgather(library.fault())), None)
    if fault:
        return f"{fault}; the built-in solver serves", None if fault == library.NOT_INSTALLED else fault
    petsc.initialize(comm)
    return petsc.describe(), None
