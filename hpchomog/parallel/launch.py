"""How this process was started, and how it ends if others wait for it. Imports neither MPI nor NumPy."""

import math
import os
import sys
import time
from typing import Any, NoReturn

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
GRACE = 3.0  # seconds that a failed rank waits for the others before it aborts them
INDEPENDENT = "HPCHOMOG_INDEPENDENT"
# Innermost first: mpirun may itself have been started by srun.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpiexec, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launcher() -> tuple[str, int, int]:
    """The launcher's name, this process's number, and how many it started."""
    for name, rank, size in () if os.environ.get(INDEPENDENT) else _LAUNCHERS:
        if os.environ.get(rank, "").isdecimal() and os.environ.get(size, "").isdecimal():
            return name, int(os.environ[rank]), int(os.environ[size])
    return "none", 0, 1


def threads_asked() -> tuple[str, int] | None:
    """The variable that asks for the most threads, if any is set."""
    values = {name: os.environ.get(name, "").split(",")[0] for name in THREADS}
    return max(((name, int(n)) for name, n in values.items() if n.isdecimal()), key=lambda pair: pair[1], default=None)


def meet(comm: Any, fault: str = "", status: int = 1) -> None:
    """A barrier in which signal handlers run. A rank with a `fault` aborts the job if the others do not come."""
    arrival, began = comm.Ibarrier(), time.perf_counter()
    while not arrival.Test():
        waited = time.perf_counter() - began
        if fault and waited > GRACE + min(math.log2(1 + comm.rank), 5):  # staggered, so that one rank speaks
            abort(comm, fault, status)
        if waited > 0.002:
            time.sleep(0.0002)


def abort(comm: Any, fault: str, status: int) -> NoReturn:
    print(f"hpchomog: error on rank {comm.rank}: {fault}", file=sys.stderr, flush=True)
    time.sleep(0.2)  # lets the launcher forward the message
    comm.Abort(status)
    os._exit(status)  # MPICH's Abort can return before the launcher has ended this rank
