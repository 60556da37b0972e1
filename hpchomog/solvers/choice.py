"""Which solver serves a lattice. Importing this costs neither Numba nor PETSc."""

import ctypes
import importlib.util
import sys
from enum import StrEnum
from functools import cache
from pathlib import Path

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice

NOT_INSTALLED = "petsc4py is not installed"
SOLVERS = ("auto", "petsc", "builtin")
DIRECT_UP_TO = {2: 1024, 3: 343}  # sites, by dimension; beyond these, iterating costs less than the fill-in


class Kind(StrEnum):
    """The solvers. Each equals its name as a plain string."""

    SERIES = "series"
    DIRECT = "direct"
    BUILTIN = "builtin"
    PETSC = "petsc"


@cache
def petsc_fault() -> str | None:
    """Why petsc4py cannot be used, if it cannot. Loads its library, but starts neither it nor MPI."""
    if "petsc4py.PETSc" in sys.modules:
        return None
    if importlib.util.find_spec("petsc4py") is None:
        return NOT_INSTALLED
    try:
        import petsc4py.lib

        folder = Path(*petsc4py.lib.getPathArchPETSc())
        library = next(folder.glob("PETSc*.so"))
        ctypes.CDLL(str(library))
    except (ImportError, OSError, StopIteration) as error:
        return f"petsc4py does not import ({error}); is PETSC_DIR set?"
    return None


def choose(lattice: Lattice, solver: str = "auto", needs_petsc: str = "") -> Kind:
    """The solver for a lattice, given one of `SOLVERS`. `needs_petsc` names an option that only PETSc can serve."""
    if needs_petsc and solver == "builtin":
        raise InputError(f"{needs_petsc} needs PETSc, so it cannot go with --solver builtin")
    if solver == "petsc" or needs_petsc:
        if fault := petsc_fault():
            option = needs_petsc or "--solver petsc"
            raise InputError(f"{option} needs PETSc, but {fault}. The README shows how to add it")
        return Kind.PETSC
    if lattice.in_series:
        return Kind.SERIES
    dim = sum(n > 1 for n in lattice.shape)
    if lattice.sites <= DIRECT_UP_TO[dim]:
        return Kind.DIRECT
    return Kind.BUILTIN if solver == "builtin" or petsc_fault() else Kind.PETSC
