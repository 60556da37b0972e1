"""An image or a grid: from its stack of labels or values to the cells of the whole or of a block, and their figures.

An image is a grid whose cells take the conductivity of their label. The conductivity is that of the whole
cross-section, the formation factor is its inverse, and the tortuosity is the cells' mean over it, as in TauFactor.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice
from hpchomog.solvers.graph.cells import Cells, middle_plane
from hpchomog.solvers.stokes import flow
from hpchomog.specimens.conduction import conduction, upper_bound
from hpchomog.specimens.examination import Outline, is_label
from hpchomog.specimens.images.stack import Stack, Voxel, written
from hpchomog.specimens.specimen import Along, Block, Finding, Request

MOST_PIXELS = 1000  # along a side of the picture
# Peak bytes, as measured by `scripts/benchmark_measure.py`.
FOR_CELL = 10
FOR_PORE = 80  # a cell that conducts, where all do so alike
FOR_PHASE = 230  # where they do not
FOR_ELIMINATION = 300  # more, if their values are too rough to coarsen; every rank then holds all of this
FOR_PETSC = 700
FOR_DIRECTION = 8  # the potentials that the matrix needs
FOR_UPPER_BOUND = 400  # for each cell
FOR_AXES = 80  # more, for a cell that has a value for each
FOR_FIELDS = 28  # for each cell, and each thing that flows
MANY = 10**6  # cells


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How a stack becomes cells, and what is asked of them."""

    phases: Mapping[float, float] | None  # the conductivity of each label that conducts; None for a grid
    unit: float | None  # of a grid's permeabilities, in m²
    voxel: Voxel  # with a side for each axis
    refine: int
    boundary: str
    with_matrix: bool
    with_bounds: bool
    with_fields: bool
    by_axis: bool  # whether a cell has a value for each axis, along the last axis of what is read
    stokes_tolerance: float | None  # if Stokes flow is asked for

    @property
    def is_binary(self) -> bool:
        return set((self.phases or {}).values()) == {1}

    def bytes_per_cell(self, dim: int, conducting: float, is_split: bool, uses_petsc: bool) -> float:
        """At the peak of a solve, if the share `conducting` of the cells conducts."""
        is_uniform = self.is_binary and len(set(self.voxel.sides)) == 1
        for_node = FOR_PETSC if uses_petsc else FOR_PORE if is_uniform else FOR_PHASE
        if self.phases is None and not is_split:
            for_node += FOR_ELIMINATION
        if self.with_matrix:
            for_node += FOR_DIRECTION * dim
        peak = max(FOR_CELL + conducting * for_node, FOR_UPPER_BOUND * self.with_bounds) + FOR_AXES * self.by_axis
        if self.stokes_tolerance:
            peak = max(
                peak, flow.peak_bytes(MANY, math.ceil(conducting * MANY), self.voxel.sides, self.with_matrix) / MANY
            )
        return peak + FOR_FIELDS * self.with_fields * (2 if self.stokes_tolerance else 1)


class CellSpecimen:
    def __init__(self, stack: Stack, recipe: Recipe, outline: Outline | None) -> None:
        """With an `outline`, the whole is the sample's box, and its volumes and areas are the sample's."""
        self.stack = stack.cropped(outline.box) if outline else stack
        self.recipe = recipe
        self.kind = "grid" if recipe.phases is None else "image"
        self.size = written(self.stack.shape)
        self.axes = list(range(len(stack.shape)))
        self.sides = tuple(side / recipe.refine for side in recipe.voxel.sides)  # of a refined cell
        self._outline = outline
        self._image_shape = stack.shape  # from whose origin the blocks start
        self._read_layer = functools.lru_cache(maxsize=1)(stack.read)  # neighbouring blocks share their planes

    def blocks(self, size: int) -> list[Block]:
        if size > min(self.stack.shape):
            raise InputError(f"--subvolumes {size} is the side of a block, and {self.stack.name} is only {self.size}")
        places = list(np.ndindex(*(length // size for length in self._image_shape)))
        if self._outline:
            places = [place for place in places if not self._outline.reaches_outside[size][place]]
        if not places:
            raise InputError(f"no block of --subvolumes {size} lies wholly inside the sample; choose a smaller side")
        return [Block(size, place) for place in places]

    def length(self, size: int, axis: int) -> float:
        return size * self.recipe.voxel.sides[axis]

    def side(self, size: int) -> float:
        return size

    def lattice(self, axis: int, shape: tuple[int, ...] | None = None) -> Lattice:
        """Of the refined cells."""
        refined = (length * self.recipe.refine for length in shape or self.stack.shape)
        return Lattice(tuple(refined), self.recipe.boundary, axis)

    def measure(self, request: Request) -> Finding:
        return self.solve(self.cells(request), request)

    def cells(self, request: Request) -> Cells:
        """Reads this rank's planes, and no others."""
        refine = self.recipe.refine
        if block := request.block:
            planes, *across = (range(n * block.size, (n + 1) * block.size) for n in block.place)
            values = self._refined(self._read_layer(planes)[:, *(slice(span.start, span.stop) for span in across)])
            lattice = self.lattice(request.axis, (block.size,) * len(block.place))
        else:
            lattice = self.lattice(request.axis)
            planes = request.slab.rows(lattice.shape[0])
            read = self.stack.read(range(planes.start // refine, math.ceil(planes.stop / refine)))
            values = self._refined(read)[planes.start % refine :][: len(planes)]
        if self.recipe.by_axis:
            return Cells(values.max(axis=-1), self.sides, lattice, request.slab, np.moveaxis(values, -1, 0))
        return Cells(values, self.sides, lattice, request.slab)

    def solve(self, cells: Cells, request: Request) -> Finding:
        """Collective."""
        recipe, slab = self.recipe, cells.slab
        share = self._outline.share if self._outline and not request.block else 1.0  # of the box, in the sample
        found, fields = self._conduct(cells, request, share)
        if recipe.stokes_tolerance:
            fields |= self._add_stokes_flow(found, cells, request, share, recipe.stokes_tolerance)
        if request.write_fields:
            request.write_fields(slab, fields, cells.lattice.shape, self.sides)
        planes = found.picture if request.with_picture else {}
        found.picture = {name: _thinned(np.concatenate(slab.gather(plane))) for name, plane in planes.items()}
        return found

    def _conduct(self, cells: Cells, request: Request, share: float) -> tuple[Finding, dict[str, Array]]:
        """Current or diffusion, or Darcy's flow through a grid of permeabilities; and its fields."""
        recipe, lattice = self.recipe, cells.lattice
        solved = conduction(cells, request.method, request.with_matrix, with_fields=bool(request.write_fields))
        scale = (recipe.unit or 1) / share
        porosity = cells.slab.sum(int(np.count_nonzero(cells.values))) / lattice.sites / share
        mean = porosity if recipe.is_binary else cells.slab.sum(float(cells.values.sum())) / lattice.sites / share

        def along(axis: int) -> Along:
            value = float(solved.matrix[axis, axis]) * scale
            figures = {"permeability" if recipe.unit else "conductivity": value}
            if recipe.with_bounds:
                upper = upper_bound(cells._replace(lattice=replace(lattice, axis=axis))) * scale
                figures |= {"lower": value, "upper": max(value, upper)}
            if recipe.phases:
                figures["connected_porosity"] = float(solved.connected[axis]) / share
            if recipe.phases and value:
                figures |= {"formation_factor": 1 / value, "tortuosity": mean / value}
            return Along(axis, **figures)

        found = Finding(
            {axis: along(axis) for axis in (self.axes if request.with_matrix else [request.axis])},
            porosity if recipe.phases else None,
            solved.iterations,
            {"conducts": middle_plane(cells.values, request.axis) > 0, "current": solved.current * share},
            {"matrix": solved.matrix * scale} if request.with_matrix else {},
        )
        if solved.potential is None or solved.density is None:
            return found, {}
        if recipe.unit:
            return found, {"pressure": solved.potential, "velocity": solved.density * recipe.unit}
        return found, {"potential": solved.potential, "current": solved.density}

    def _add_stokes_flow(
        self, found: Finding, cells: Cells, request: Request, share: float, tolerance: float
    ) -> dict[str, Array]:
        """Through the voxels that conduct; all others are walls. Gives its fields."""
        solved = flow.stokes_flow(
            cells,
            tolerance,
            with_matrix=request.with_matrix,
            with_fields=bool(request.write_fields),
            progress=lambda axis, _, error: request.watcher(f"Stokes flow along axis {axis}", error, tolerance),
        )
        for axis, along in found.axes.items():
            found.axes[axis] = replace(
                along,
                permeability=float(solved.matrix[axis, axis]) / share,
                permeability_staircase=float(solved.staircase[axis]) / share,
                throat_width=float(solved.throat_width[axis]) / self.recipe.refine or None,
            )
        found.iterations += solved.iterations
        found.picture["speed"] = solved.speed * share
        if request.with_matrix:
            found.matrices["permeability_matrix"] = solved.matrix
        return {name: getattr(solved, name) for name in ("pressure", "velocity")}

    def _refined(self, read: Array) -> Array:
        values = self._conductivities(read)
        for axis in self.axes if self.recipe.refine > 1 else ():
            values = values.repeat(self.recipe.refine, axis)
        return values

    def _conductivities(self, read: Array) -> Array:
        """Booleans if they are all 0 or 1, which takes the least memory and time."""
        phases = self.recipe.phases
        if phases is None:
            inside = np.where(is_label(read, self._outline.outside), 0, read) if self._outline else read
            return np.ascontiguousarray(inside, float)
        values = np.zeros(read.shape, bool if self.recipe.is_binary else float)
        for label, conductivity in phases.items():
            values += (read == label) * values.dtype.type(conductivity)
        return values


def _thinned(picture: Array) -> Array:
    step = math.ceil(max(picture.shape) / MOST_PIXELS)
    return picture[::step, ::step]
