"""What the user may say about the solver, and which one then serves a lattice.

series     chains, and lattices of one layer
direct     tiny lattices, up to the sizes in `limits.py`
petsc      large lattices, where it is installed; and any on request
builtin    all others, on the same kernels

The realizations of a small lattice go to `lattice/lanes.py` first, and `direct` or `builtin` gets those that it leaves.
Importing this loads neither Numba nor PETSc.
"""

import math
import os
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice
from hpchomog.solvers import limits
from hpchomog.solvers.petsc import library, options

if TYPE_CHECKING:
    from hpchomog.model.medium import Medium

SOLVERS = ("auto", "petsc", "builtin")


@dataclass(frozen=True)
class SolverSettings:
    """None of these changes a result beyond the solver's accuracy."""

    solver: str = "auto"
    petsc_options: str = ""
    ranks_per_solve: int = 1
    is_for_one_field: bool = False  # or for batches
    may_start_mpi: bool = True  # as PETSc does; if not, it serves only on request

    @property
    def split(self) -> bool:
        return self.ranks_per_solve > 1

    @property
    def needs_petsc(self) -> str:
        """The option that only PETSc can serve, if any."""
        return "--petsc-options" if self.petsc_options else ""

    @property
    def assembles(self) -> bool:
        """Whether the user names a preconditioner, which then needs a matrix."""
        return "pc_type" in self._option_names()

    @property
    def may_need_checking(self) -> bool:
        """Whether the user has a stopping test of their own, after which the built-in solver checks the result."""
        return options.have_own_test(self._option_names())

    @property
    def requires_petsc(self) -> bool:
        return self.solver == "petsc" or bool(self.needs_petsc)

    @property
    def may_use_petsc(self) -> bool:
        """On some lattice. PETSc starts MPI, which every rank must then join."""
        return self.asks_for_petsc or (self.solver == "auto" and self.may_start_mpi and library.is_installed())

    @property
    def asks_for_petsc(self) -> bool:
        return self.requires_petsc or bool(os.environ.get("PETSC_OPTIONS"))

    def kind(self, lattice: Lattice) -> str:
        if self.needs_petsc and self.solver == "builtin":
            raise InputError(f"{self.needs_petsc} needs PETSc, so it cannot go with --solver builtin")
        if self.requires_petsc:
            if fault := library.fault():
                option = self.needs_petsc or "--solver petsc"
                raise InputError(f"{option} needs PETSc, but {fault}. The README shows how to add it")
            return str(Kind.PETSC)
        kind = Kind.BUILTIN if self.split else choose(lattice, self.is_for_one_field)
        is_large = lattice.sites >= limits.PETSC_FROM[max(2, lattice.extended_axes)]
        suits = kind is Kind.BUILTIN and self.solver == "auto" and (is_large or self.asks_for_petsc)
        can_serve = suits and self.may_use_petsc and not library.fault() and lattice.sites <= library.most_indices()
        return str(Kind.PETSC if can_serve else kind)

    def has_lanes(self, lattice: Lattice, medium: "Medium") -> bool:
        """Whether fields of this medium go to the lanes first. Their number has no say, so it changes no digit."""
        from hpchomog.model.medium import effective_medium  # the laws are slow to import

        dim = max(2, lattice.extended_axes)
        if self.split or medium.sampler or lattice.sites > limits.LANES_IF_ROCK[dim]:
            return False
        if (kind := self.kind(lattice)) not in (Kind.DIRECT, Kind.BUILTIN):
            return False
        rough = effective_medium(medium, lattice)
        ratio = math.exp(min(rough.log_mean - rough.log_permeability, math.log(2 * limits.WIDE)))
        is_smooth = dim == 3 and min(medium.correlations(lattice.dim)) >= limits.SMOOTH_LENGTH
        if not medium.coordination and ratio < (limits.SMOOTH_ROCK if is_smooth else limits.MILD):
            return lattice.sites <= limits.LANES_IF_MILD[dim]
        suits_wide = kind == Kind.BUILTIN and lattice.sites <= limits.LANES_IF_WIDE[dim]
        return ratio < (limits.WIDE if suits_wide else limits.ROCK)

    def _option_names(self) -> set[str]:
        return options.names(f"{os.environ.get('PETSC_OPTIONS', '')} {self.petsc_options}")


class Kind(StrEnum):
    """The solvers. Each equals its name as a plain string."""

    SERIES = "series"
    DIRECT = "direct"
    BUILTIN = "builtin"
    PETSC = "petsc"


def choose(lattice: Lattice, is_for_one_field: bool = False) -> Kind:
    """The solver for a whole lattice, without PETSc."""
    if lattice.in_series:
        return Kind.SERIES
    most_sites = limits.DIRECT_ALONE_UP_TO if is_for_one_field else limits.DIRECT_UP_TO
    return Kind.DIRECT if lattice.sites <= most_sites[max(2, lattice.extended_axes)] else Kind.BUILTIN
