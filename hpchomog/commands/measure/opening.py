"""From the user's file or array, and the options, to a specimen."""

import contextlib
import math
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpchomog.commands.measure.options import DEFAULT_BOUNDARY, CellOptions, MeasureOptions
from hpchomog.commands.shared.command import require_distinct
from hpchomog.commands.shared.figures import IntrusionCurve
from hpchomog.commands.shared.results import as_tuples
from hpchomog.errors import InputError, flag
from hpchomog.model import units
from hpchomog.model.lattice import AXES
from hpchomog.runs import memory
from hpchomog.runs.ranks import Ranks, together
from hpchomog.specimens.cell_specimen import CellSpecimen, Recipe
from hpchomog.specimens.examination import Examination, cropped, with_axes_last
from hpchomog.specimens.images.opening import Layout, open_stack
from hpchomog.specimens.images.stack import Stack, Voxel, stack_of
from hpchomog.specimens.network_specimen import NetworkSpecimen, intrusion
from hpchomog.specimens.networks import named_arrays, statoil
from hpchomog.specimens.networks.extracted import ExtractedNetwork
from hpchomog.specimens.networks.openpnm import read_openpnm


class Opened(NamedTuple):
    specimen: CellSpecimen | NetworkSpecimen
    axes: list[int]  # along which the whole is measured
    block_axes: list[int]  # all that are asked for
    mark: float  # a figure that tells this medium from another of its size; of an image, the share that conducts
    checksum: int | None  # which tells it from any other, if there is an output to go on from
    voxel: tuple[float, ...] | None = None  # its sides in metres, if they are known
    curve: IntrusionCurve | None = None


def open_medium(options: MeasureOptions, ranks: Ranks, files: contextlib.ExitStack) -> Opened:
    """Collective. It refuses at once what does not fit."""
    medium = together(ranks, lambda: _open(options, ranks.bytes_per_rank, files))
    return _of_cells(medium, options, ranks) if isinstance(medium, Stack) else _of_network(medium, options)


def _open(options: MeasureOptions, room: float, files: contextlib.ExitStack) -> Stack | ExtractedNetwork:
    """On every rank, which has `room` bytes of memory."""
    if isinstance(options.medium, Mapping):
        return read_openpnm("the network", options.medium, options.pore)
    if not isinstance(options.medium, str | os.PathLike):
        return _of_array(options.medium)
    path = Path(options.medium)
    if prefix := statoil.prefix_of(path):
        if "pore" in options:
            raise InputError("--pore is for images, and for networks that have a pore.phase")
        require_distinct(options, [("the network", each) for each in statoil.files(prefix)])
        return statoil.read_statoil(prefix, room)
    if path.is_file() and named_arrays.is_network(path):
        return read_openpnm(path.name, named_arrays.read_properties(path, room), options.pore)
    layout = Layout(options.shape, options.dtype, options.reading, options.dataset)
    return files.enter_context(open_stack(path, layout, room))


def _of_array(subject: object) -> Stack:
    if np.ma.is_masked(subject):
        raise InputError("some cells are masked; say what they are, as with .filled(0) where nothing flows")
    with contextlib.suppress(ValueError):
        array = np.asarray(subject)
        if array.dtype.kind in "biuf":
            return stack_of("the array", array)._replace(trusts_type=True)
    raise InputError("the medium must be a path, an array of real numbers, or the dictionary of a network")


def _of_network(network: ExtractedNetwork, options: MeasureOptions) -> Opened:
    notes = options.notes
    for name in (*CellOptions.declared(), "ranks_per_solve"):
        if options.given.get(name, False) is not False:
            raise InputError(f"{flag(name)} is for images and grids, and {network.name} is a network")
    if options.boundary != DEFAULT_BOUNDARY:
        raise InputError(
            "a network is measured between two reservoirs, with the throats that it has; leave out --boundary"
        )
    axes = options.axes_among(network.axes, network.name)
    sides = " x ".join(f"{side / units.MILLIMETRE.size:.4g}" for side in network.extent)
    notes.sources.append(f"{network.name}: {network.source}; the sample is {sides} mm")
    by_origin: dict[str, list[str]] = {}
    for axis in axes:
        by_origin.setdefault(network.reservoirs(axis).origin, []).append(AXES[axis])
    notes.sources += [f"the reservoirs along {' and '.join(names)} are {origin}" for origin, names in by_origin.items()]
    notes.warnings += network.doubts
    mark = float(sum(map(np.sum, network.conductances.values())))
    curve = _mercury_curve(network, axes[0], options) if options.intrusion else None
    faces = [marks for each in network.labelled.values() for marks in (each.inlet, each.outlet)]
    arrays = network.ends, network.coordinates, network.box, *(network.volumes or ()), *faces
    checksum = zlib.crc32(b"".join(each.tobytes() for each in arrays))
    return Opened(NetworkSpecimen(network), axes, axes, mark, checksum, curve=curve)


def _mercury_curve(network: ExtractedNetwork, axis: int, options: MeasureOptions) -> IntrusionCurve:
    from hpchomog.labdata.wetting import mercury_wetting  # slow to import

    radii, saturations = intrusion(network, axis)
    pressures = mercury_wetting(options.reading).washburn_constant / radii
    return IntrusionCurve(as_tuples(radii), as_tuples(pressures), as_tuples(saturations), stderr=(0.0,) * radii.size)


def _of_cells(stack: Stack, options: MeasureOptions, ranks: Ranks) -> Opened:
    """Collective."""
    stack = with_axes_last(stack) if options.by_axis else stack
    if len(stack.shape) not in (2, 3) or not all(stack.shape) or stack.dtype.kind not in "biuf":
        hint = "; for a value along each axis, give --by-axis" if len(stack.shape) == 4 else ""
        raise InputError(
            f"{stack.name} must hold real numbers along 2 or 3 axes, not {stack.dtype} of shape {stack.shape}{hint}"
        )
    stack = cropped(stack, options.crop, options.notes) if options.crop else stack
    if options.intrusion:
        raise InputError(f"--intrusion needs a pore network, and {stack.name} is not one")
    if str(options.axis).strip().lower() in list(AXES):
        raise InputError("programs disagree on which axis of an array is x; give --axis as 0, 1 or 2")
    axes = options.axes_among(list(range(len(stack.shape))), stack.name)
    options.notes.warnings += stack.warnings

    planes = ranks.rows(stack.shape[0])
    examined = Examination(stack, options.outside, options.notes, planes, lambda do: ranks.gather(together(ranks, do)))
    is_grid = bool(options.by_axis) or ("cell" in options and stack.dtype != bool)
    phases, total = examined.contents(options.conductivities, options.unit, is_grid)
    voxel = examined.voxel(options.voxel or options.cell)
    if options.stokes and not voxel.in_metres:  # the permeability is then in voxels squared, by their shortest side
        voxel = Voxel(tuple(side / min(voxel.sides) for side in voxel.sides))
    recipe = Recipe(
        phases=phases,
        unit=options.unit.size if options.unit else None,
        voxel=voxel,
        refine=options.refine,
        boundary=options.boundary,
        with_matrix=options.matrix,
        with_bounds=options.bounds,
        with_fields="fields" in options,
        by_axis=bool(options.by_axis),
        stokes_tolerance=options.stokes_tolerance,
    )
    if options.stokes and not recipe.is_binary:
        raise InputError(f"--stokes needs the pores of {stack.name}: give --pore LABEL, or --phases that are all 1")
    sample = examined.outline(options.block_sizes)
    specimen = CellSpecimen(stack, recipe, sample)
    if options.matrix:
        specimen.lattice(0).require_matrix()
    whole_axes = examined.prism_axes(sample, axes) if sample else axes
    mark = total / math.prod(specimen.stack.shape)

    # While some ranks solve the whole, the others wait and leave them their memory.
    split = options.ranks_per_solve
    busy = ranks.on_node if split > 1 else min(1 if options.matrix else len(whole_axes), ranks.on_node)
    room = memory.room_for_work(ranks.bytes_per_rank * ranks.on_node / busy)
    demand = specimen.lattice(0), recipe, mark if phases else 1.0, split, options.solver_name == "petsc"
    together(ranks, lambda: memory.require_cells(*demand, room))
    checksum = examined.checksum(voxel) if options.output else None
    return Opened(specimen, whole_axes, axes, mark, checksum, voxel.sides if voxel.in_metres else None)
