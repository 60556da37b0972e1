"""Starting MPI, and the faults of an installation or a launch that would otherwise show as a crash or a hang."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING

from hpchomog import log
from hpchomog.errors import InputError
from hpchomog.parallel.launch import INDEPENDENT, launched
from hpchomog.parallel.threads import oversubscribed

if TYPE_CHECKING:
    from mpi4py import MPI


def world() -> MPI.Intracomm:
    """MPI's world, once it is known to hold every process that the launcher started."""
    try:
        import mpi4py

        # Under a PMIx launcher the wrong library aborts as it starts, so look at it first.
        look_first = "PMIX_RANK" in os.environ and "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize
        if look_first:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).splitlines()[0]
        advice = "load your MPI module, or `pip install mpich`"
        raise InputError(f"mpi4py finds no MPI library ({cause}); {advice}") from None
    if look_first:
        if _lacks_pmix(MPI.Get_library_version()):
            raise InputError(f"these processes were started through PMIx, which this MPI lacks: {_mismatch()}")
        MPI.Init_thread()
    launch = launched()
    if launch.size > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launch.launcher} started {launch.size} processes, but each thinks it is rank 0 of 1: {_mismatch()}. "
            f"For separate runs on purpose, set {INDEPENDENT}=1"
        )
    return MPI.COMM_WORLD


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


def warn_if_oversubscribed(ranks_on_node: int) -> None:
    if warning := oversubscribed(ranks_on_node):
        log.warn(warning)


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
