"""The result of `export`."""

from dataclasses import dataclass, field

from hpchomog.model import units
from hpchomog.results.base import Output
from hpchomog.results.cumulative import Cumulative
from hpchomog.results.text import Row, Summary, in_si_too, rows


@dataclass(frozen=True, kw_only=True)
class ExportResult(Output):
    """The files of one network, and its own properties. These are solved to 1e-8, and have no Monte Carlo error.

    Attributes
    ----------
    files : tuple of str
    pnflow_input : str or None
        Beside the files of the Statoil format.
    permeability : float
        In m² if there is a spacing.
    formation_factor : float, or None for a law of conductances
        Of the files as they are: the triangles of the Statoil format do not conduct current quite as the lattice does.
    porosity : float or None
    size, boundary : str
    spacing : float or None
        In metres. The network's side is its size times this.
    """

    files: tuple[str, ...]
    pnflow_input: str | None = None
    permeability: float
    formation_factor: float | None
    porosity: float | None
    size: str
    boundary: str
    spacing: float | None
    sources: tuple[str, ...]
    warnings: tuple[str, ...]
    distribution: Cumulative | None = field(default=None, repr=False, compare=False)  # for `plot`

    def summary(self) -> Summary:
        unit = units.permeability_unit(self.spacing)
        answer = [
            *rows("file", self.files),
            *rows("for pnflow", filter(None, [self.pnflow_input])),
            Row("permeability", in_si_too(unit.show(self.permeability, digits=6), self.permeability, unit)),
        ]
        if self.formation_factor:
            answer.append(Row("formation factor", f"{self.formation_factor:.6g}"))
        lattice = f"{self.size} sites, {self.boundary} boundary"
        if self.porosity:
            answer.append(Row("porosity", units.PERCENT.show(self.porosity)))
        if self.spacing:
            lattice += f", spacing {units.MICROMETRE.show(self.spacing, digits=9)}"
        inputs = [*rows("read", self.sources), Row("lattice", lattice)]
        return Summary(answer, alerts=rows("warning", self.warnings), inputs=inputs)
