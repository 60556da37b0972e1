"""What the user may say about the solver."""

import os
from dataclasses import dataclass

from hpchomog.model.lattice import Lattice
from hpchomog.solvers.choice import choose


@dataclass(frozen=True)
class SolverSettings:
    """None of these changes a result beyond the solver's accuracy."""

    solver: str = "auto"
    petsc_options: str = ""
    ranks_per_solve: int = 1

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
        return "pc_type" in self.petsc_options + os.environ.get("PETSC_OPTIONS", "")

    def kind(self, lattice: Lattice) -> str:
        return str(choose(lattice, self.solver, self.needs_petsc))
