"""`export`: one realization of a run's model, as a network for other programs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy import ndarray as Array

from hpchomog.calibration.calibrated import CalibratedPlug, Property
from hpchomog.commands.shared.alone import solve_alone
from hpchomog.commands.shared.command import Call, command, resolved
from hpchomog.commands.shared.figures import Cumulative
from hpchomog.commands.shared.media import EarlierRun, Size, axis, earlier_run, shape_of
from hpchomog.commands.shared.results import Line, Output, Summary, in_si_too, rows
from hpchomog.errors import InputError
from hpchomog.model import units
from hpchomog.model.lattice import AXES, BOUNDARIES, Lattice, clear_cut_edges
from hpchomog.model.rock import Model, doubts, possible_porosity
from hpchomog.model.transport import CURRENT, FLOW, Geometry, Quantity, Transport
from hpchomog.model.units import radius_unit
from hpchomog.options import Count, File, NameOrNumber, Option, Options, Text, file, one_of, raw, text, whole
from hpchomog.outputs import writing
from hpchomog.runs import memory
from hpchomog.solvers.graph.cells import Cells
from hpchomog.solvers.graph.solver import CircuitMethod
from hpchomog.specimens.conduction import conduction
from hpchomog.specimens.network_specimen import flow_between
from hpchomog.specimens.networks import openpnm, statoil, vtk
from hpchomog.specimens.networks.lattice_network import LatticeNetwork, network_of, realization

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NETWORK_WRITERS = {"statoil": statoil.write, "openpnm": openpnm.write, "vtk": vtk.write}
FIELD_FORMAT = "npy"  # the lattice itself
FORMATS = (*NETWORK_WRITERS, FIELD_FORMAT)
EDGE_ARRAYS = 30  # doubles on each edge; most are the Python lists of the Statoil files
QUANTILES = 201  # of the values, for their figure


class _Run(Options, kw_only=False):
    run: EarlierRun = Option(
        "RUN.h5",
        "a forward, fit or calibrate. In Python also its result, or one plug",
        raw,
        role="input",
        subject="the run",
    )


class ExportOptions(_Run):
    format: Text = Option("|".join(FORMATS), "for pnflow, OpenPNM, ParaView or `solve`", one_of(FORMATS))
    output: File = Option("FILE", "to write; for statoil, the start of the names of its files", file, role="output")
    sample: NameOrNumber = Option("NAME", "which plug, if the run is a calibration of many")
    size: Size = Option("NxNxN", "sites along each axis, or lengths; by default the run's", raw)
    seed: Count = Option("N", "another gives another network of the same rock; by default the run's", whole(least=0))
    axis: Option[str | int, int | None] = Option("x|y|z", "the direction of the flow; by default the run's", axis)
    boundary: Text = Option(
        "NAME", "sealed lets no throat wrap around the sides; by default the run's", one_of(BOUNDARIES)
    )

    def lattice(self, model: Model) -> Lattice:
        earlier = model.lattice
        shape = earlier.shape
        if self.size is not None:
            shape = shape_of(self.size, earlier.dim if text(self.size).strip().isdecimal() else None, model.spacing)
        lattice = Lattice(shape, self.boundary or earlier.boundary, earlier.axis if self.axis is None else self.axis)
        if lattice.dim != earlier.dim:
            raise InputError(f"--size {lattice} has {lattice.dim} axes, and the run's lattice {earlier.dim}")
        if self.format == FIELD_FORMAT:
            return lattice

        model.medium.require_radii(f"the {self.format} format")
        if self.boundary and lattice.rule.has_matrix:
            raise InputError("a network lies between two reservoirs, so its --boundary is reservoir or sealed")
        if model.spacing is None:
            raise InputError(f"{self.format} files are in metres, so the run needs a --spacing; or give --format npy")
        if lattice.length < 2:
            raise InputError(f"a network needs pores between its two faces, and the lattice {lattice} has none")
        if lattice.axis and self.format == "statoil":
            self.notes.warn(
                f"this format's flow is along x, so the axes x and {AXES[lattice.axis]} have changed places"
            )
        return dataclasses.replace(lattice, boundary="sealed" if lattice.rule.cuts_sides else "reservoir")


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
    unit: units.Unit | None = field(default=None, repr=False, compare=False)  # of the data that a law was fitted to

    def drawings(self) -> Mapping[str, Callable[[Self], Figure | None]]:
        return {"law": lambda result: result.distribution and result.distribution.figure()}

    def summary(self) -> Summary:
        unit = self.unit or units.permeability_unit(self.spacing)
        answer = [
            *rows("file", self.files),
            *rows("for pnflow", filter(None, [self.pnflow_input])),
            Line("permeability", in_si_too(unit.show(self.permeability, digits=6), self.permeability, unit)),
        ]
        if self.formation_factor:
            answer.append(Line("formation factor", f"{self.formation_factor:.6g}"))
        lattice = f"{self.size} sites, {self.boundary} boundary"
        if self.porosity:
            answer.append(Line("porosity", units.PERCENT.show(self.porosity)))
        if self.spacing:
            lattice += f", spacing {units.MICROMETRE.show(self.spacing, digits=9)}"
        inputs = [*rows("read", self.sources), Line("lattice", lattice)]
        return Summary(answer, alerts=rows("warning", self.warnings), inputs=inputs)


class _Properties(NamedTuple):
    permeability: float
    conductivity: float | None = None
    spacing: float | None = None
    porosity: float | None = None


@command(ExportOptions, "plug.h5 --format openpnm --output plug.npz", collective=False)
def export(options: ExportOptions, call: Call) -> ExportResult:
    """One realization of a run's model, as a network for other programs.

    It is not collective.

    Returns
    -------
    ExportResult

    Examples
    --------
    >>> rock = hpchomog.forward(size="6x6x6", spacing="60um", law="weibull:scale=9um,shape=2.5", coordination=4.4)
    >>> hpchomog.export(rock, format="statoil", output="rock").files
    ('rock_node1.dat', 'rock_node2.dat', 'rock_link1.dat', 'rock_link2.dat')
    """
    options = resolved(options)
    notes = options.notes
    output = options.output
    if output is None or options.format is None:
        raise InputError(f"give a --format, one of {', '.join(FORMATS)}, and an --output, the file to write")
    is_statoil = options.format == "statoil"
    pnflow_input = statoil.input_path(output) if is_statoil else None
    if is_statoil and pnflow_input is None:
        notes.warn("no input file for pnflow is written, since it cannot read a name with spaces or signs")
    if options.format == "vtk":
        vtk.require_name(output)

    seed, model, plug = earlier_run(options.run, options.sample, notes)
    lattice = options.lattice(model)
    _require_room(lattice)
    model = dataclasses.replace(model, lattice=lattice, compute_size=None)
    values = realization(model.medium, lattice, seed if options.seed is None else options.seed)
    try:
        found = _write(options.format, output, values, model, plug)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}; choose another --output") from None
    if found.porosity and not possible_porosity(found.porosity):
        notes.warn("the model's porosity is above 100 %, so no volume here is that of a rock")
    return ExportResult(
        distribution=_distribution(values, model),
        unit=model.permeability_unit if model.data_unit else None,
        files=tuple(map(str, statoil.files(output) if is_statoil else [output])),
        pnflow_input=str(pnflow_input) if pnflow_input else None,
        permeability=found.permeability,
        formation_factor=1 / found.conductivity if found.conductivity else None,
        porosity=possible_porosity(found.porosity),
        size=str(lattice),
        boundary=lattice.boundary,
        spacing=found.spacing,
        sources=tuple(notes.sources),
        warnings=(*notes.warnings, *([] if plug else doubts(model, [lattice]))),
    )


def _require_room(lattice: Lattice) -> None:
    needed = memory.Demand(lattice, EDGE_ARRAYS, rough=True).per_rank()
    advice = f"Export a part of the sample, as with --size {'x'.join(['64'] * lattice.dim)}"
    memory.require_bytes(f"a network of {lattice} sites", needed, memory.per_rank(ranks_on_node=1), advice)


def _distribution(values: Array, model: Model) -> Cumulative:
    """Of the open channels or cells."""
    shares = np.linspace(0, 1, QUANTILES)
    quantiles = np.quantile(values[values > 0] if values.any() else values, shares)
    return Cumulative(model.medium.quantity, radius_unit(model.spacing), quantiles, {"exported": shares})


def _write(kind: str, output: Path, values: Array, model: Model, plug: CalibratedPlug | None) -> _Properties:
    """A field is written as `solve` reads it, or for cells as `measure` does."""
    medium, lattice = model.medium, model.lattice
    is_grid = medium.quantity is Quantity.CELL and lattice.dim > 1
    if is_grid:
        sides = medium.cell.sides if medium.cell else (1.0,) * lattice.dim
        matrix = conduction(Cells(values[0], sides, lattice), CircuitMethod()).matrix
        found = _Properties(float(matrix[lattice.axis, lattice.axis]))
    else:
        clear_cut_edges(lattice, values)
        found = _of_channels(values, model, plug)
    if kind == FIELD_FORMAT:
        field = values[0] if is_grid else medium.geometry.shape.gains[FLOW] * values ** medium.quantity.exponent()
        with writing(output, "a field that hpchomog exported") as stream:
            np.save(stream, field)
        return found
    assert found.spacing and found.porosity
    network = network_of(values, model, found.spacing, found.porosity)
    if kind == "statoil":
        found = found._replace(conductivity=_conductivity_as_triangles(network))
    NETWORK_WRITERS[kind](output, network)
    return found


def _of_channels(radii: Array, model: Model, plug: CalibratedPlug | None) -> _Properties:
    """A calibrated plug takes its spacing from this realization's own solve, and keeps its measured porosity."""
    lattice, quantity, geometry = model.lattice, model.medium.quantity, model.medium.geometry

    def solved(transport: Transport) -> float:
        return solve_alone(radii ** quantity.exponent(transport), lattice.boundary, lattice.axis).permeability

    if (k4 := solved(FLOW)) == 0:
        raise InputError("nothing flows through this realization; try another --seed, or a larger --size")
    if quantity is not Quantity.RADIUS:
        return _Properties(k4)
    k2 = solved(CURRENT)
    spacing = model.spacing
    if plug and plug.formation_factor and plug.observe == Property.FORMATION_FACTOR:
        spacing = math.sqrt(k2 * geometry.factor(CURRENT, spacing=1) * plug.formation_factor.value)
    elif plug and plug.permeability:  # through which a porosity sets it too
        spacing = math.sqrt(k4 * geometry.factor(FLOW, spacing=1) / plug.permeability.value)
    conductivity = k2 * geometry.factor(CURRENT, spacing)
    porosity = (plug.measured.porosity or plug.porosity) if plug else model.measured_porosity
    if spacing and not porosity:
        of_tubes = math.pi * float(np.sum(radii**2)) / lattice.sites / spacing**2
        porosity = of_tubes if geometry is Geometry.TUBES else math.sqrt(conductivity)  # by Archie's F = φ⁻²
    return _Properties(k4 * geometry.factor(FLOW, spacing), conductivity, spacing, porosity)


def _conductivity_as_triangles(network: LatticeNetwork) -> float:
    held = np.select([network.is_inlet, network.is_outlet], [1, 0], np.nan)
    current = flow_between(network.ends, statoil.triangles_of(network).electrical, held, CircuitMethod()).total
    return current * network.extent[network.axis] ** 2 / network.extent.prod()
