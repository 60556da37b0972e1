"""From the medium that a user names to a specimen. Every rank opens it, and they share the look at its cells."""

import contextlib
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpchomog.config import measure
from hpchomog.config.given import Given
from hpchomog.config.measure import MeasureSettings
from hpchomog.config.notes import Notes
from hpchomog.config.options import CellOptions, options_of
from hpchomog.config.paths import require_distinct
from hpchomog.config.tables import reading_options
from hpchomog.errors import InputError, flag
from hpchomog.images import survey
from hpchomog.images.opening import Layout, open_stack
from hpchomog.images.stack import Stack, stack_of
from hpchomog.measuring.cell_specimen import CellSpecimen, Recipe
from hpchomog.measuring.network_specimen import NetworkSpecimen
from hpchomog.model import units
from hpchomog.model.lattice import AXES, axis_number
from hpchomog.networks import properties, read_statoil, statoil
from hpchomog.networks.extracted import ExtractedNetwork
from hpchomog.networks.read_openpnm import read_openpnm
from hpchomog.parallel.collective import together
from hpchomog.solvers.stencil.slab import Slab

OF_CELLS = (*options_of(CellOptions), "ranks_per_solve")
TRUE_CONDUCTS = {1.0: 1.0}


class Opened(NamedTuple):
    specimen: CellSpecimen | NetworkSpecimen
    axes: list[int]  # those that are asked for
    conducting: float  # the share of the cells that do, or may
    mark: float  # a figure that tells this medium from another of its size


@contextlib.contextmanager
def open_specimen(
    subject: object, settings: MeasureSettings, slab: Slab, room: float, notes: Notes
) -> Iterator[Opened]:
    """Collective. `room` is each rank's memory, in bytes."""
    with contextlib.ExitStack() as files:
        medium = together(slab, lambda: _open(subject, settings.given, room, files))
        if isinstance(medium, ExtractedNetwork):
            yield _of_network(medium, settings, notes)
        else:
            yield _of_cells(medium, settings, slab, notes)


def _open(subject: object, given: Given, room: float, files: contextlib.ExitStack) -> Stack | ExtractedNetwork:
    if isinstance(subject, Mapping):
        return read_openpnm("the network", subject)
    if not isinstance(subject, str | os.PathLike):
        return _of_array(subject)
    path = Path(subject)
    if prefix := read_statoil.prefix_of(path):
        for file in statoil.files(prefix):
            require_distinct(given, file, "the network")
        return read_statoil.read_statoil(prefix, room)
    if path.is_file() and properties.is_network(path):
        return read_openpnm(path.name, properties.read_properties(path, room))
    layout = Layout(
        measure.whole_numbers(given, "shape", "xX,×") or None, measure.dtype_of(given), reading_options(given)
    )
    return files.enter_context(open_stack(path, layout, room))


def _of_array(subject: object) -> Stack:
    if np.ma.is_masked(subject):
        raise InputError("some cells are masked; say what they are, as with .filled(0) where nothing flows")
    with contextlib.suppress(ValueError):
        array = np.asarray(subject)
        if array.dtype.kind in "biuf":
            return stack_of("the array", array)
    raise InputError("the medium must be a path, an array of real numbers, or the dictionary of a network")


def _of_network(network: ExtractedNetwork, settings: MeasureSettings, notes: Notes) -> Opened:
    given = settings.given
    for name in OF_CELLS:
        if given.get(name, False) is not False:
            raise InputError(f"{flag(name)} is for images and grids, and {network.name} is a network")
    if settings.boundary != measure.DEFAULT_BOUNDARY:
        raise InputError(
            "a network is measured between two reservoirs, with the throats that it has; leave out --boundary"
        )
    axes = _axes(given, network.name, network.axes)
    sides = " x ".join(f"{side / units.MILLIMETRE.size:.4g}" for side in network.extent)
    notes.sources.append(f"{network.name}: {network.source}; the sample is {sides} mm")
    by_origin: dict[str, list[str]] = {}
    for axis in axes:
        by_origin.setdefault(network.reservoirs(axis).origin, []).append(AXES[axis])
    notes.sources += [f"the reservoirs along {' and '.join(names)} are {origin}" for origin, names in by_origin.items()]
    notes.warnings += network.doubts
    return Opened(NetworkSpecimen(network), axes, 1.0, float(sum(map(np.sum, network.conductances.values()))))


def _of_cells(stack: Stack, settings: MeasureSettings, slab: Slab, notes: Notes) -> Opened:
    given = settings.given
    _check_cells(stack, given)
    named = measure.phases_of(given)
    is_grid = named is None and (
        "unit" in given or stack.dtype.kind == "f" or ("cell" in given and stack.dtype != bool)
    )
    phases = None if is_grid else {label: value for label, value in (named or TRUE_CONDUCTS).items() if value}
    specimen = CellSpecimen(stack, _recipe(settings, phases))
    axes = _axes(given, stack.name, specimen.axes)
    if specimen.recipe.with_matrix:
        specimen.lattice(0).require_matrix()

    cells = math.prod(stack.shape)
    planes = slab.rows(stack.shape[0])
    if phases is None:
        mean = slab.sum(together(slab, lambda: survey.sum_values(stack, planes))) / cells
        shown = units.Unit(measure.unit_of(given) or "").show(mean, digits=6)
        notes.sources.append(f"{stack.name}: a grid of {specimen.size} cells, with the mean {shown}")
        return Opened(specimen, axes, conducting=1.0, mark=mean)
    counts = sum(slab.gather(together(slab, lambda: survey.count_labels(stack, planes))), Counter[float]())
    if named or stack.dtype != bool:
        _check_labels(stack, counts, named)
    conducting = ", ".join(f"{label:.10g} as {value:g}" for label, value in phases.items())
    notes.sources.append(
        f"{stack.name}: {specimen.size} voxels, labels {survey.listing(counts)}; conducting: {conducting}"
    )
    share = sum(counts[label] for label in phases) / cells
    return Opened(specimen, axes, conducting=share, mark=share)


def _recipe(settings: MeasureSettings, phases: Mapping[float, float] | None) -> Recipe:
    given = settings.given
    unit = measure.unit_of(given)
    return Recipe(
        phases=phases,
        unit=units.PERMEABILITY[unit] if unit else None,
        sides=measure.sides_of(given)[0],
        refine=given.integer("refine", least=1) or 1,
        boundary=settings.boundary,
        with_matrix=given.switch("matrix"),
        with_bounds=given.switch("bounds"),
    )


def _check_cells(stack: Stack, given: Given) -> None:
    dim = len(stack.shape)
    if dim not in (2, 3) or not all(stack.shape) or stack.dtype.kind not in "biuf":
        raise InputError(
            f"{stack.name} must hold real numbers along 2 or 3 axes, not {stack.dtype} of shape {stack.shape}"
        )
    if len(measure.sides_of(given)[0]) not in (1, dim):
        raise InputError(f"give one side of a cell, or one for each of the {dim} axes of {stack.name}")
    if given.switch("intrusion"):
        raise InputError(f"--intrusion needs a pore network, and {stack.name} is not one")
    if str(given.get("axis")).strip().lower() in list(AXES):
        raise InputError("programs disagree on which axis of an array is x; give --axis as 0, 1 or 2")


def _check_labels(stack: Stack, counts: Mapping[float, int], named: Mapping[float, float] | None) -> None:
    survey.require_segmented(stack, counts)
    if named is None:
        raise InputError(
            f"{stack.name} has the labels {survey.listing(counts)}. Say which is the pore with --pore LABEL, or give "
            "conductivities with --phases LABEL=1,LABEL=0.1. If these are the values of a grid, give --cell or --unit"
        )
    for label in named:
        if label not in counts:
            raise InputError(f"{stack.name} has no label {label:.10g}; its labels are {survey.listing(counts)}")


def _axes(given: Given, name: str, axes: list[int]) -> list[int]:
    if "axis" not in given:
        return axes
    axis = axis_number(given.get("axis"))
    if axis not in axes:
        raise InputError(f"{name} does not extend along --axis {given.get('axis')}")
    return [axis]
