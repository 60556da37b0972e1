"""What the user may say about the solver."""

import os
from dataclasses import dataclass

from hpchomog.model.lattice import Lattice
from hpchomog.solvers.choice import choose
from hpchomog.solvers.petsc import options


@dataclass(frozen=True)
class SolverSettings:
    """None of these changes a result beyond the solver's accuracy."""

    solver: str = "auto"
    petsc_options: str = ""
    ranks_per_solve: int = 1
    is_for_one_field: bool = False  # or for batches

    @property
    def split(self) -> bool:
        return self.ranks_per_solve > 1

    @property
    def needs_petsc(self) -> str:
        """The option that only PETSc can serve, if any."""
        if self.split:
            return "--ranks-per-solve"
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
    def asks_for_petsc(self) -> bool:
        return self.requires_petsc or bool(os.environ.get("PETSC_OPTIONS"))

    def kind(self, lattice: Lattice) -> str:
        """The built-in solver is the faster, so PETSc serves only if it is asked for."""
        solver = self.solver if self.asks_for_petsc else "builtin"
        return str(choose(lattice, solver, self.needs_petsc, self.is_for_one_field))

    def _option_names(self) -> set[str]:
        return options.names(f"{os.environ.get('PETSC_OPTIONS', '')} {self.petsc_options}")
