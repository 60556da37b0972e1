"""All that touches PETSc. Importing this package does not load it; `initialize` does."""

import contextlib
import re
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from hpchomog.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

    from hpchomog.model.lattice import Lattice
    from hpchomog.solvers.krylov import Driver
    from hpchomog.solvers.slab import Slab

_FOR_SOLVER = re.compile("(ksp|pc|mat|mg|sub|dm)_")  # options that last for one run; the others are read at start-up
_OPTION_START = re.compile(r"(?:^|\s)-(?=[a-z])")
_PACKAGES = ("hypre", "suitesparse")


def initialize(comm: "MPI.Intracomm", options: str = "") -> None:
    """Collective over `comm`, which becomes PETSc's world unless PETSc is running already."""
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        # PETSc's handler would turn SIGTERM and SIGPIPE into a crash.
        petsc4py.init(["hpchomog", "-no_signal_handler", *_for_start_up(options)], comm=comm)
    from petsc4py import PETSc

    if PETSc.ScalarType is not np.float64:
        raise InputError("this PETSc is not built for real double precision; use a real build, or --solver builtin")


def _for_start_up(options: str) -> list[str]:
    words = []
    for option in _OPTION_START.split(options)[1:]:
        if not _FOR_SOLVER.match(option):
            words += f"-{option}".split()
    return words


def describe() -> str:
    """The version and the solver packages, such as "3.18.5, hypre, suitesparse". Call `initialize` first."""
    from petsc4py import PETSc

    version = ".".join(map(str, PETSc.Sys.getVersion()))
    return ", ".join([version, *filter(PETSc.Sys.hasExternalPackage, _PACKAGES)])


@contextlib.contextmanager
def user_options(text: str) -> Iterator[None]:
    """Put the user's options in PETSc's database for one run. Call `initialize` first."""
    from petsc4py import PETSc

    database = PETSc.Options()
    before = database.getAll()
    database.insertString(text)
    try:
        yield
    finally:
        for key in filter(_FOR_SOLVER.match, database.getAll()):
            database.delValue(key)
        for key in filter(_FOR_SOLVER.match, before):
            database.setValue(key, before[key] or None)


def driver(lattice: "Lattice", slab: "Slab") -> "Driver":
    """PETSc's Krylov methods for one lattice. Call `initialize` first."""
    from hpchomog.solvers.petsc.ksp import Ksp

    return Ksp(lattice, slab)


def __getattr__(name: str) -> ModuleType:
    """`PETSc` is petsc4py's module, once `initialize` has loaded it."""
    if name == "PETSc" and "petsc4py.PETSc" in sys.modules:
        return sys.modules["petsc4py.PETSc"]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
