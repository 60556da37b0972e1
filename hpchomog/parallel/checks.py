"""Faults of an installation or a launch, looked for at start-up and by `hpchomog doctor`."""

import contextlib
import functools
import os
import re
import sys
from pathlib import Path
from typing import Any

from hpchomog.errors import InputError
from hpchomog.parallel import launch


def world() -> Any:
    """MPI's world, once it is known to hold every process that the launcher started."""
    name, _, started = launch.launcher()
    try:
        import mpi4py

        # Under a PMIx launcher the wrong library aborts as it starts, so look at it first.
        wary = "PMIX_RANK" in os.environ and "mpi4py.MPI" not in sys.modules and mpi4py.rc.initialize
        if wary:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"mpi4py finds no MPI library ({cause}); load your MPI module, or `pip install mpich`"
        ) from None
    if wary:
        if _lacks_pmix(MPI.Get_library_version()):
            raise InputError(f"these processes were started through PMIx, which this MPI lacks: {_mismatch()}")
        MPI.Init_thread()
    if started > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{name} started {started} processes, but each thinks it is rank 0 of 1: {_mismatch()}. "
            f"For separate runs on purpose, set {launch.INDEPENDENT}=1"
        )
    return MPI.COMM_WORLD


def _mismatch() -> str:
    return (
        f"the launcher does not match mpi4py's MPI, {mpi_version()}. Use that MPI's own mpiexec, or srun with its "
        "--mpi plug-in (pmi2 for MPICH, pmix for Open MPI)"
    )


def _lacks_pmix(library: str) -> bool:
    """Known only of plain MPICH, which lists its build options, and only if it is offered no other protocol."""
    offered = {"PMI_RANK", "PMI_PORT", "MPIR_CVAR_PMI_VERSION"} & os.environ.keys()
    plain = library.startswith("MPICH Version") and "pmix" not in library.lower()
    return plain and not offered and "/libpmix" not in _mapped()


def _mapped() -> str:
    try:
        return Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return ""


def mpi_version() -> str:
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def mixed_libraries() -> str | None:
    """Call once PETSc's library is loaded, and before it starts."""
    found = sorted(set(re.findall(r"(/.*/libmpi(?:ch)?(?:-\w+)?\.so[.\d]*)$", _mapped(), re.MULTILINE)))
    if len(found) < 2:
        return None
    both = " and ".join(found)
    return f"mpi4py and PETSc use different MPI libraries ({both}); build both on one, or use --solver builtin"


def oversubscribed(ranks_on_node: int) -> str | None:
    asked = launch.threads_asked()
    if asked is None or asked[1] <= 1:
        return None
    cores = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    if asked[1] <= allowed and asked[1] * ranks_on_node <= cores:
        return None
    return (
        f"{asked[0]}={asked[1]} oversubscribes this node: it has {ranks_on_node} ranks on {cores} cores, "
        f"and this rank may use {allowed}. Set it to 1"
    )


def at_start(ranks_on_node: int, petsc: bool) -> None:
    if petsc and (fault := mixed_libraries()):
        raise InputError(fault)
    if warning := oversubscribed(ranks_on_node):
        print(f"hpchomog: warning: {warning}", file=sys.stderr)


def one_thread() -> contextlib.AbstractContextManager[Any]:
    """Hold BLAS to one thread, unless the environment asks for a number."""
    return contextlib.nullcontext() if launch.threads_asked() else _pools(len(sys.modules)).limit(limits=1)


@functools.lru_cache(1)
def _pools(modules: int) -> Any:
    """Searching for libraries is slow, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
