"""Faults of an installation or a launch, looked for at start-up and by `hpchomog doctor`."""

import contextlib
import functools
import os
import re
import sys
from pathlib import Path
from typing import Any

from .. import launch
from ..errors import InputError


def world() -> Any:
    """MPI's world, once it is known to hold every process that the launcher started."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"mpi4py finds no MPI library ({cause}); load your MPI module, or `pip install mpich`"
        ) from None
    name, _, started = launch.launcher()
    if started > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{name} started {started} processes, but each thinks it is rank 0 of 1: the launcher does not match "
            f"mpi4py's MPI, {mpi_version()}. Use that MPI's own mpiexec, or srun with its --mpi plug-in "
            f"(pmi2 for MPICH, pmix for Open MPI). For separate runs on purpose, set {launch.INDEPENDENT}=1"
        )
    return MPI.COMM_WORLD


def mpi_version() -> str:
    from mpi4py import MPI

    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def mixed_libraries() -> str | None:
    """Call once PETSc's library is loaded, and before it starts."""
    try:
        mapped = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return None
    found = sorted(set(re.findall(r"(/.*/libmpi(?:ch)?(?:-\w+)?\.so[.\d]*)$", mapped, re.MULTILINE)))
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
