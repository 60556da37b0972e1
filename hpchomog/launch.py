"""How this process was started, as far as the environment tells. Needs neither MPI nor NumPy."""

import os

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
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
