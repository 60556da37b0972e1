"""From the medium that a user names to a `Specimen`. Every rank opens it, and they share the look at its cells."""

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
from hpchomog.parallel.collective import on_each
from hpchomog.solvers.stencil.slab import Slab

OF_CELLS = (
    "pore",
    "phases",
    "voxel",
    "cell",
    "unit",
    "shape",
    "dtype",
    "refine",
    "bounds",
    "matrix",
    "ranks_per_solve",
)
OF_GRIDS = ("unit", "cell")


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
        medium: list[Stack | ExtractedNetwork] = []
        on_each(slab, lambda: medium.append(_open(subject, settings.given, room, files)))
        if isinstance(medium[0], ExtractedNetwork):
            yield _of_network(medium[0], settings, notes)
        else:
            yield _of_cells(medium[0], settings, slab, notes)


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
    phases = measure.phases_of(given)
    if phases is None and stack.dtype == bool and "unit" not in given:
        phases = {1: 1.0}
    unit = measure.unit_of(given)
    sides, _ = measure.sides_of(given)
    recipe = Recipe(
        phases=phases and {label: value for label, value in phases.items() if value},
        unit=units.PERMEABILITY[unit] if unit else None,
        sides=sides,
        refine=given.integer("refine", least=1) or 1,
        boundary=settings.boundary,
        with_matrix=given.switch("matrix"),
        with_bounds=given.switch("bounds"),
    )
    specimen = CellSpecimen(stack, recipe)
    axes = _axes(given, stack.name, specimen.axes)
    if recipe.with_matrix:
        specimen.lattice(0).require_matrix()

    cells = math.prod(stack.shape)
    planes = slab.rows(stack.shape[0])
    if phases is None and (stack.dtype.kind == "f" or any(name in given for name in OF_GRIDS)):
        mean = sum(on_each(slab, lambda: survey.sum_values(stack, planes))) / cells
        notes.sources.append(
            f"{stack.name}: a grid of {specimen.size} cells, with the mean {mean:.6g} {unit or ''}".strip()
        )
        return Opened(specimen, axes, 1.0, mean)
    counts = sum(on_each(slab, lambda: survey.count_labels(stack, planes)), Counter[float]())
    _check_labels(stack, counts, phases if "pore" in given or "phases" in given or phases is None else {})
    assert recipe.phases
    conducting = ", ".join(
        f"{label:.10g}" + (f" as {value:g}" if value != 1 else "") for label, value in recipe.phases.items()
    )
    notes.sources.append(
        f"{stack.name}: {specimen.size} voxels, labels {survey.listing(counts)}; conducting: {conducting}"
    )
    share = sum(counts[label] for label in recipe.phases) / cells
    return Opened(specimen, axes, share, share)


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
