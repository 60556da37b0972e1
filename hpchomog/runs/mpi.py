"""Starting MPI, waiting for other ranks, and ending a job on all of them. Importing this loads neither MPI nor NumPy.

A fault of the installation or the launch becomes a message, where it would show as a crash or a hang.
"""

from __future__ import annotations

import contextlib
import math
import os
import re
import sys
import time
import traceback
from typing import TYPE_CHECKING, NamedTuple, NoReturn, TypeVar, cast

from hpchomog import log
from hpchomog.errors import Error, InputError
from hpchomog.runs import signals

if TYPE_CHECKING:
    from mpi4py import MPI


INDEPENDENT = "HPCHOMOG_INDEPENDENT"  # if set, the processes of one launch are separate runs
FIRST_MPICH_WITH_LONG_ADDRESSES = (5, 0, 0)

# Seconds.
GRACE = 3.0  # that a failed rank waits for the others before it aborts them
LONGEST_STAGGER = 5.0  # that higher ranks wait beyond this, so that one rank speaks
BUSY_WAIT = 0.002  # of polling without a pause, which is quickest when the others are about to arrive
SHORTEST_PAUSE, LONGEST_PAUSE = 0.0002, 0.02  # between later polls
FORWARDING = 0.2  # for the launcher to pass a message on

PAUSE_SHARE = 0.002  # of the time waited so far, so that a long wait is cheap and a short one ends promptly

# The variables of the rank and the size. Innermost first: mpirun may itself have been started by srun.
_LAUNCHERS = {
    "Open MPI's mpirun": ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    "a PMI launcher (MPICH's mpiexec, or srun --mpi=pmi2)": ("PMI_RANK", "PMI_SIZE"),
    "srun": ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
}
_OF_ANY_LAUNCHER = re.compile(r"RANK|^PMI|^ALPS_APP_PE$|^MP_CHILD$")  # in the names of their variables

T = TypeVar("T")


class Launch(NamedTuple):
    launcher: str = "none"
    rank: int = 0
    size: int = 1


def launched() -> Launch:
    """What the environment says, which is known before MPI starts."""
    if not os.environ.get(INDEPENDENT):
        for launcher, variables in _LAUNCHERS.items():
            rank, size = (os.environ.get(name, "") for name in variables)
            if rank.isdecimal() and size.isdecimal():
                return Launch(launcher, int(rank), int(size))
    return Launch()


def may_have_company() -> bool:
    """Whether to start MPI, which can take a second. Under a launcher that we do not know, only MPI can tell."""
    launch = launched()
    is_unknown = launch == Launch() and not os.environ.get(INDEPENDENT)
    return launch.size > 1 or bool(started_world()) or (is_unknown and any(map(_OF_ANY_LAUNCHER.search, os.environ)))


def world() -> MPI.Intracomm:
    """MPI's world, once it is known to hold every process that the launcher started."""
    by_pmix = "PMIX_RANK" in os.environ
    by_slurm_pmi2 = "PMI_JOBID" in os.environ
    pmi2_across_nodes = by_slurm_pmi2 and os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"
    try:
        import mpi4py

        # Under these launchers some libraries abort as they start, so look at this one first.
        look_first = (by_pmix or pmi2_across_nodes) and "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize
        if look_first:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).splitlines()[0]
        advice = "load your MPI module, or `pip install mpich`"
        raise InputError(f"mpi4py finds no MPI library ({cause}); {advice}") from None
    library = MPI.Get_library_version()
    if by_pmix and not MPI.Is_initialized() and _lacks_pmix(library):
        raise InputError(f"these processes were started through PMIx, which this MPI lacks: {_mismatch()}")
    if look_first:
        if pmi2_across_nodes and MPI.get_vendor()[1] >= FIRST_MPICH_WITH_LONG_ADDRESSES:
            _avoid_ucx(library)
        MPI.Init_thread()
    signals.reclaim()
    launch = launched()
    if launch.size > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launch.launcher} started {launch.size} processes, but each thinks it is rank 0 of 1: {_mismatch()}. "
            f"For separate runs on purpose, set {INDEPENDENT}=1"
        )
    return MPI.COMM_WORLD


def join_under_srun() -> None:
    """Start MPI even for a command that needs none, so that the ranks can leave together.

    With a waiting time, srun kills all tasks that long after the first has left, even with status 0. The job scripts
    set one in SLURM_WAIT. One from --wait or the site's WaitTime cannot be seen, so any task of srun joins if it can.
    A task's child does not: MPI starts only once in a task, and the next child may need it.
    """
    if launched().size == 1:
        return
    is_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    has_plugin = "PMI_RANK" in os.environ or "PMIX_RANK" in os.environ
    if "SLURM_WAIT" in os.environ:
        world()
    elif is_task and has_plugin:
        with contextlib.suppress(InputError):
            world()


def started_world() -> MPI.Intracomm | None:
    """The world, if MPI is running on several ranks. Never starts it."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.size == 1:
        return None
    return mpi.COMM_WORLD


def mpi_version() -> str:
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def _mismatch() -> str:
    return (
        f"the launcher does not match mpi4py's MPI, {mpi_version()}. Use that MPI's own mpiexec, or srun with its "
        "--mpi plug-in (pmi2 for MPICH, pmix for Open MPI)"
    )


def _lacks_pmix(library: str) -> bool:
    """Known only of plain MPICH, which lists its build options, and only if it is offered no other protocol."""
    from hpchomog.solvers.petsc.library import mapped_files

    other_protocols = {"PMI_RANK", "PMI_PORT", "MPIR_CVAR_PMI_VERSION"} & os.environ.keys()
    plain_mpich = library.startswith("MPICH Version") and "pmix" not in library.lower()
    return plain_mpich and not other_protocols and "/libpmix" not in mapped_files()


def _avoid_ucx(library: str) -> None:
    """Have MPICH use its OFI network module, if it has one and the user has not chosen.

    Since MPICH 5 a node's UCX address is sent as 4096 bytes, mostly whatever follows it in memory. Unless those hold
    runs of zeros, a request exceeds the 1024 characters that SLURM reads, and MPI_Init aborts.
    """
    has_ofi = re.search(r"^MPICH Device:.*\bofi\b", library, re.MULTILINE)
    chosen = any(name.endswith("_CH4_NETMOD") for name in os.environ)  # MPICH reads it under three prefixes
    if has_ofi and not chosen:
        os.environ["MPIR_CVAR_CH4_NETMOD"] = "ofi"


def meet(comm: MPI.Intracomm, fault: str = "", status: int = 1) -> None:
    """A barrier in which a rank leaves its core to the others, and signal handlers run.

    A rank with a `fault` aborts the job if the others do not come.
    """
    arrival = comm.Ibarrier()
    began = time.perf_counter()
    patience = GRACE + min(math.log2(1 + comm.rank), LONGEST_STAGGER)
    while not arrival.Test():
        waited = time.perf_counter() - began
        if fault and waited > patience:
            abort(comm, fault, status)
        if waited > BUSY_WAIT:
            time.sleep(min(SHORTEST_PAUSE + PAUSE_SHARE * waited, LONGEST_PAUSE))


def abort(comm: MPI.Intracomm, fault: str, status: int) -> NoReturn:
    log.say(f"error on rank {comm.rank}: {fault}")
    time.sleep(FORWARDING)
    comm.Abort(status)
    time.sleep(GRACE)  # MPICH's Abort returns, and its launcher would report a rank that left first as a crash
    os._exit(status)


def from_root(comm: MPI.Intracomm | None, message: T | None = None) -> T:
    """Collective. Rank 0's message. It may be long in coming, and in a bare broadcast the others would spin."""
    if comm is None:
        return cast(T, message)
    meet(comm)
    return comm.bcast(message)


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
