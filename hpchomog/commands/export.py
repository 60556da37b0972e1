"""`export`: one realization of a run's model, as a network for other programs."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.calibration.spacing import Property, spacing_from
from hpchomog.commands.permeability import solve_alone
from hpchomog.config.export import FIELD_FORMAT, ExportSettings, export_settings
from hpchomog.errors import InputError
from hpchomog.measuring.cells import Cells
from hpchomog.measuring.conduction import conduction
from hpchomog.model.faces import clear_cut_edges
from hpchomog.model.lattice import Lattice
from hpchomog.model.plausibility import doubts
from hpchomog.model.quantity import Quantity
from hpchomog.model.transport import CURRENT, FLOW, Transport
from hpchomog.networks.formats import FORMATS
from hpchomog.networks.network import network_of
from hpchomog.networks.realization import realization
from hpchomog.parallel import memory
from hpchomog.results.export import ExportResult
from hpchomog.solvers.graph.solver import Method
from hpchomog.storage.atomic import replacing

EDGE_ARRAYS = 30  # doubles on each edge; most are the Python lists of the Statoil files


class _Properties(NamedTuple):
    spacing: float | None
    permeability: float
    conductivity: float | None
    porosity: float | None


def export(run: object, keywords: Mapping[str, object]) -> ExportResult:
    settings = export_settings(run, keywords)
    model = settings.model
    lattice = model.lattice
    needed = memory.Demand(lattice, EDGE_ARRAYS, rough=True).per_rank()
    if needed > memory.per_rank(ranks_on_node=1):
        raise InputError(
            f"a network of {lattice} sites needs about {needed / memory.GB:,.0f} GB of memory; "
            f"export a part of the sample, as with --size {'x'.join(['64'] * lattice.dim)}"
        )
    radii = realization(model.medium, lattice, settings.seed)
    if model.medium.quantity is Quantity.CELL and lattice.dim > 1:
        radii = radii[0]  # a grid, as `measure` reads it
        properties = _of_cells(radii, lattice)
    else:
        clear_cut_edges(lattice, radii)
        properties = _properties(settings, radii)
    try:
        _write(settings, radii, properties)
    except OSError as error:
        raise InputError(f"cannot write {settings.output}: {error.strerror}; choose another --output") from None
    return ExportResult(
        files=tuple(map(str, settings.files)),
        permeability=properties.permeability,
        formation_factor=1 / properties.conductivity if properties.conductivity else None,
        porosity=properties.porosity,
        size=str(lattice),
        boundary=lattice.boundary,
        spacing=properties.spacing,
        sources=tuple(settings.notes.sources),
        warnings=(*settings.notes.warnings, *([] if settings.plug else doubts(model, [lattice]))),
    )


def _of_cells(values: Array, lattice: Lattice) -> _Properties:
    found = conduction(Cells(values, (1.0,) * lattice.dim, lattice), Method())
    return _Properties(None, float(found.matrix[lattice.axis, lattice.axis]), conductivity=None, porosity=None)


def _properties(settings: ExportSettings, radii: Array) -> _Properties:
    """A calibrated plug takes its spacing from this realization's own solve, and keeps its measured porosity."""
    lattice = settings.model.lattice
    quantity = settings.model.medium.quantity

    def solved(transport: Transport) -> float:
        return solve_alone(radii ** quantity.exponent(transport), lattice.boundary, lattice.axis).permeability

    k4 = solved(FLOW)
    if k4 == 0:
        raise InputError(f"nothing flows through this realization; try --seed {settings.seed + 1}, or a larger --size")
    if quantity is not Quantity.RADIUS:
        return _Properties(spacing=None, permeability=k4, conductivity=None, porosity=None)
    k2 = solved(CURRENT)
    tube_area = math.pi * float(np.sum(radii**2)) / lattice.sites  # for each site

    spacing = settings.model.spacing
    porosity = None
    if (plug := settings.plug) and plug.observe:
        value = getattr(plug.measured, plug.observe)
        spacing = spacing_from(Property(plug.observe), value, k4 * FLOW.factor(1), k2 * CURRENT.factor(1), tube_area)
        porosity = plug.measured.porosity
    if spacing and porosity is None:
        porosity = tube_area / spacing**2
    return _Properties(spacing, k4 * FLOW.factor(spacing), k2 * CURRENT.factor(spacing), porosity)


def _write(settings: ExportSettings, radii: Array, properties: _Properties) -> None:
    if settings.format == FIELD_FORMAT:
        with replacing(settings.output) as stream:
            np.save(stream, radii ** settings.model.medium.quantity.exponent())
        return
    assert properties.spacing and properties.porosity
    network = network_of(
        _along_first(radii, settings.model.lattice.axis), properties.spacing, properties.porosity, settings.model.volume
    )
    FORMATS[settings.format].write(settings.output, network)


def _along_first(radii: Array, axis: int) -> Array:
    """The same lattice, with this axis and the first exchanged."""
    order = list(range(len(radii)))
    order[0], order[axis] = axis, 0
    return radii[order].swapaxes(1, 1 + axis)
