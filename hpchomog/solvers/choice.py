"""Which solver serves a lattice. Importing this costs neither Numba nor PETSc."""

import ctypes
import importlib.util
import sys
from functools import cache
from pathlib import Path

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice

NOT_INSTALLED = "petsc4py is not installed"
SOLVERS = ("auto", "petsc", "builtin")
DIRECT_UP_TO = {2: 1024, 3: 343}  # sites


@cache
def petsc_fault() -> str | None:
    """Why petsc4py cannot be used, if it cannot. Loads its library, but starts neither it nor MPI."""
    if "petsc4py.PETSc" in sys.modules:
        return None
    if importlib.util.find_spec("petsc4py") is None:
        return NOT_INSTALLED
    try:
        import petsc4py.lib

        ctypes.CDLL(str(next(Path(*petsc4py.lib.getPathArchPETSc()).glob("PETSc*.so"))))
    except (ImportError, OSError, StopIteration) as error:
        return f"petsc4py does not import ({error}); is PETSC_DIR set?"
    return None


def choose(lattice: Lattice, solver: str = "auto", needs_petsc: str = "") -> str:
    """`series`, `direct`, `petsc` or `builtin`. `needs_petsc` names an option that only PETSc can serve."""
    if needs_petsc and solver == "builtin":
        raise InputError(f"{needs_petsc} needs PETSc, so it cannot go with --solver builtin")
    if solver == "petsc" or needs_petsc:
        if fault := petsc_fault():
            raise InputError(
                f"{needs_petsc or '--solver petsc'} needs PETSc, but {fault}. The README shows how to add it"
            )
        return "petsc"
    if lattice.in_series:
        return "series"
    if lattice.sites <= DIRECT_UP_TO[sum(n > 1 for n in lattice.shape)]:
        return "direct"
    return "builtin" if solver == "builtin" or petsc_fault() else "petsc"
