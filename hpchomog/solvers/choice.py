"""Which solver serves a lattice. Importing this costs neither Numba nor PETSc."""

from enum import StrEnum

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice
from hpchomog.solvers.limits import DIRECT_ALONE_UP_TO, DIRECT_UP_TO
from hpchomog.solvers.petsc import library

SOLVERS = ("auto", "petsc", "builtin")


class Kind(StrEnum):
    """The solvers. Each equals its name as a plain string."""

    SERIES = "series"
    DIRECT = "direct"
    BUILTIN = "builtin"
    PETSC = "petsc"


def choose(lattice: Lattice, solver: str = "auto", needs_petsc: str = "", is_for_one_field: bool = False) -> Kind:
    """The solver for a lattice, given one of `SOLVERS`. `needs_petsc` names an option that only PETSc can serve."""
    if needs_petsc and solver == "builtin":
        raise InputError(f"{needs_petsc} needs PETSc, so it cannot go with --solver builtin")
    if solver == "petsc" or needs_petsc:
        if fault := library.fault():
            option = needs_petsc or "--solver petsc"
            raise InputError(f"{option} needs PETSc, but {fault}. The README shows how to add it")
        return Kind.PETSC
    if lattice.in_series:
        return Kind.SERIES
    if lattice.sites <= (DIRECT_ALONE_UP_TO if is_for_one_field else DIRECT_UP_TO)[max(2, lattice.extended_axes)]:
        return Kind.DIRECT
    if solver == "builtin" or library.fault() or lattice.sites > library.most_indices():
        return Kind.BUILTIN
    return Kind.PETSC
