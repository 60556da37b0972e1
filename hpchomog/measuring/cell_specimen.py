"""An image or a grid: from its stack of labels or values to what is measured on it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.images.stack import Stack
from hpchomog.measuring.cells import Cells
from hpchomog.measuring.conduction import Conduction, conduction, middle_plane
from hpchomog.measuring.specimen import Block, Finding
from hpchomog.model.lattice import Lattice
from hpchomog.results.measure import Along
from hpchomog.solvers.graph.solver import Method
from hpchomog.solvers.stencil.slab import Slab

MOST_PIXELS = 1000  # along a side of the picture


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How a stack becomes cells, and what is asked of them."""

    phases: Mapping[float, float] | None  # the conductivity of each label that conducts; None for a grid
    unit: float | None  # of a grid's permeabilities, in m²
    sides: tuple[float, ...]  # of a cell: one for each axis, or one for all
    refine: int
    boundary: str
    with_matrix: bool
    with_bounds: bool


class CellSpecimen:
    def __init__(self, stack: Stack, recipe: Recipe) -> None:
        self.stack = stack
        self.recipe = recipe
        self.kind = "grid" if recipe.phases is None else "image"
        self.size = "x".join(map(str, stack.shape))
        self.axes = list(range(len(stack.shape)))
        self._read_layer = functools.lru_cache(maxsize=1)(stack.read)  # neighbouring blocks share their planes

    def blocks(self, size: int) -> list[Block]:
        if size > min(self.stack.shape):
            raise InputError(f"--subvolumes {size} is the side of a block, and {self.stack.name} is only {self.size}")
        return [Block(size, place) for place in np.ndindex(*(length // size for length in self.stack.shape))]

    def measure(self, axis: int, method: Method, block: Block | None = None) -> Finding:
        if block is None:
            return self.measure_cells(self.part(axis, Slab()), method, self.recipe.with_matrix)
        planes, *across = (range(n * block.size, (n + 1) * block.size) for n in block.place)
        read = self._read_layer(planes)[:, *(slice(span.start, span.stop) for span in across)]
        cells = self._cells(self._refined(read), self.lattice(axis, read.shape), Slab())
        return self.measure_cells(cells, method, with_matrix=False)

    def lattice(self, axis: int, shape: tuple[int, ...] | None = None) -> Lattice:
        """Of the refined cells."""
        refined = (length * self.recipe.refine for length in shape or self.stack.shape)
        return Lattice(tuple(refined), self.recipe.boundary, axis)

    def part(self, axis: int, slab: Slab) -> Cells:
        """Reads this rank's planes of the whole, and no others."""
        lattice = self.lattice(axis)
        refine = self.recipe.refine
        planes = slab.rows(lattice.shape[0])
        read = self.stack.read(range(planes.start // refine, math.ceil(planes.stop / refine)))
        return self._cells(self._refined(read)[planes.start % refine :][: len(planes)], lattice, slab)

    def measure_cells(self, cells: Cells, method: Method, with_matrix: bool) -> Finding:
        """Collective."""
        lattice = cells.lattice
        found = conduction(cells, method, with_matrix)
        porosity = cells.slab.sum(int(np.count_nonzero(cells.values))) / lattice.sites
        mean = porosity if cells.values.dtype == bool else cells.slab.sum(float(cells.values.sum())) / lattice.sites
        axes = [self._along(cells, axis, found, mean) for axis in (self.axes if with_matrix else [lattice.axis])]
        planes = {"conducts": middle_plane(cells.values, lattice.axis) > 0, "current": found.current}
        step = math.ceil(max(middle_plane(np.broadcast_to(0, lattice.shape), lattice.axis).shape) / MOST_PIXELS)
        picture = {name: np.concatenate(cells.slab.gather(plane))[::step, ::step] for name, plane in planes.items()}
        matrix = found.matrix * (self.recipe.unit or 1) if with_matrix else None
        return Finding(axes, porosity if self.kind == "image" else None, found.iterations, picture, matrix)

    def _along(self, cells: Cells, axis: int, found: Conduction, mean: float) -> Along:
        unit = self.recipe.unit or 1
        value = float(found.matrix[axis, axis]) * unit
        lower = upper = None
        if self.recipe.with_bounds:
            from hpchomog.measuring.upper_bound import upper_bound  # loads the lattice's solvers

            lattice = Lattice(cells.lattice.shape, cells.lattice.boundary, axis)
            lower, upper = value, max(value, upper_bound(cells._replace(lattice=lattice)) * unit)
        if self.recipe.unit:
            return Along(axis, permeability=value, lower=lower, upper=upper)
        if self.kind == "grid":
            return Along(axis, value, lower=lower, upper=upper)
        formation_factor, tortuosity = (1 / value, mean / value) if value else (None, None)
        return Along(axis, value, formation_factor, tortuosity, float(found.connected[axis]), None, lower, upper)

    def _cells(self, values: Array, lattice: Lattice, slab: Slab) -> Cells:
        sides = self.recipe.sides
        return Cells(values, sides * lattice.dim if len(sides) == 1 else sides, lattice, slab)

    def _refined(self, read: Array) -> Array:
        values = self._conductivities(read)
        for axis in range(values.ndim if self.recipe.refine > 1 else 0):
            values = values.repeat(self.recipe.refine, axis)
        return values

    def _conductivities(self, read: Array) -> Array:
        """Booleans if they are all 0 or 1, which takes the least memory and time."""
        phases = self.recipe.phases
        if phases is None:
            return np.ascontiguousarray(read, float)
        values = np.zeros(read.shape, bool if set(phases.values()) == {1} else float)
        for label, conductivity in phases.items():
            np.copyto(values, values.dtype.type(conductivity), where=read == label)
        return values
