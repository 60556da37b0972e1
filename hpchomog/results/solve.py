"""The result of `solve`."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.model import units
from hpchomog.results.base import Result
from hpchomog.results.text import Row, Summary, counted, in_si_too, rows


@dataclass(frozen=True, kw_only=True)
class SolveResult(Result):
    """The flow through one given lattice. It also has the attributes of `Result`.

    Attributes
    ----------
    permeability : float
        Along the `axis`, to 1e-8 of itself; in m² if there is a spacing.
    matrix : tuple of tuples, or None
        The permeability in every direction. Only the periodic and Dirichlet boundaries have it.
    iterations : int
    warnings : tuple of str
    """

    permeability: float
    matrix: tuple[tuple[float, ...], ...] | None
    iterations: int
    warnings: tuple[str, ...] = ()

    @property
    def pressure(self) -> Array:
        """At each site, for a mean drop of 1 on each edge along the flow. Its shape is (N1, ..., Nd)."""
        return self._field("pressure")

    @property
    def flux(self) -> Array:
        """Through each edge: its conductance times its pressure drop. Its shape is that of the conductances."""
        return np.stack([self._field(f"flux_{axis + 1}") for axis in range(self.pressure.ndim)])

    def summary(self) -> Summary:
        unit = units.permeability_unit(self.spacing)
        permeability = in_si_too(unit.show(self.permeability, digits=9), self.permeability, unit)
        answer = [Row("permeability", f"{permeability}, to 1e-8 of itself")]
        for number, line in enumerate(self.matrix or ()):
            entries = " ".join(f"{entry / unit.size:15.8e}" for entry in line)
            answer.append(Row("" if number else "matrix", unit.after(entries)))
        effort = f"{self.solver} solver, {counted(self.iterations, 'iteration')}, {self.seconds:.3g} s"
        return Summary(
            answer, rows("warning", self.warnings), inputs=[self.lattice_row()], effort=[Row("effort", effort)]
        )

    def _field(self, name: str) -> Array:
        if name not in self.arrays:
            raise AttributeError("a lattice that is split over ranks keeps no pressure or flux")
        return self.arrays[name]
