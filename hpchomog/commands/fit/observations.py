"""What was measured: the options of each set of samples, and the sets that their tables hold."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.shared.media import SizeOptions, shape_of
from hpchomog.commands.shared.results import rounded
from hpchomog.commands.shared.tables import Source, source
from hpchomog.errors import InputError, flag
from hpchomog.estimators.observables import FormationFactor, Measurements, observables
from hpchomog.inverse.likelihood.samples import SampleSets
from hpchomog.labdata.options import SampleTableOptions
from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Cell
from hpchomog.model.transport import CURRENT, FLOW, Quantity, Transport
from hpchomog.options import Count, Listed, Option, amount, raw, some_of, whole

if TYPE_CHECKING:
    from hpchomog.labdata import readers
    from hpchomog.labdata.readers import Samples


MOST_SETS = 40  # of one table; each needs a simulation of its own


class Observations(NamedTuple):
    """The observations that one group of options gives. A table may hold several sizes and axes."""

    lattices: list[Lattice]
    measurements: Measurements  # of all rows together, on the largest lattice
    samples: Samples | None
    places: Array  # of each sample's lattice

    def merged(self) -> Self:
        """For a medium that is the same along every axis, whose flows along the equal sides of a block are alike."""
        kinds = [(lattice.shape, lattice.length) for lattice in self.lattices]
        firsts, places = np.unique([*map(kinds.index, kinds)], return_inverse=True)
        return self._replace(lattices=[self.lattices[i] for i in firsts], places=places[self.places])

    def sets(self) -> list[Measurements]:
        """One for each lattice, with the figures that its samples give."""
        whole = self.measurements
        if len(self.lattices) > 1 and (whole.measured or CURRENT in whole.values):
            raise InputError("a formation factor needs samples of one size and axis; give each its own [[samples]]")
        found = []
        for place, lattice in enumerate(self.lattices):
            values = whole.values | ({FLOW: self.samples.values[self.places == place]} if self.samples else {})
            measured = {}
            for name, observable in observables().items():
                figure = whole.measured.get(name)
                is_wanted = observable.fitted_by_default or name in whole.fitted
                if figure is None and is_wanted and observable.transport in values:
                    figure = observable.from_table(values[observable.transport])
                if figure is not None:
                    measured[name] = figure
            count = values[FLOW].size if values else whole.count
            found.append(Measurements(lattice, measured, whole.fitted or tuple(measured), count, whole.weight, values))
        return found


class SampleSetOptions(SizeOptions, SampleTableOptions):
    """What was measured on samples of one size."""

    heading = "observations"
    data: Source = Option(
        "FILE",
        "measured permeabilities, one for each sample",
        source,
        rivals=("mean", "relvar", "count"),
        role="input",
    )
    mean: Option[float | str, object] = Option("K", "measured mean permeability", raw)
    relvar: Option[float, object] = Option("S", "measured relative variance: the variance over the squared mean", raw)
    formation_factor: Option[float, object] = Option("F", "measured formation factor", raw)
    count: Count = Option("N", "the number of samples behind these figures", whole(least=1))
    observe: Listed = Option("NAME,NAME", "fit only these moments: mean, relvar or formation-factor")

    @classmethod
    def declared(cls) -> dict[str, Option[Any, Any]]:
        """An observable that has been added gets its option here."""
        declared = super().declared()
        for name, observable in observables().items():
            if name not in declared:
                declared[name] = Option("VALUE", f"measured {observable.label}")
                declared[name].__set_name__(SampleSetOptions, name)
        return declared

    @property
    def names_moments(self) -> bool:
        return bool(self.observe) or any(name in self for name in observables().keys() - {FormationFactor.name})

    def table(
        self, spacing: float | None, quantity: Quantity, stated: Collection[str], by_moments: bool
    ) -> Observations:
        """What a table says of its samples replaces the options that are only defaults, and not `stated`."""
        samples = None if self.data is None else self._samples(spacing, quantity, by_moments)
        if samples:
            own = self._with({name: value for name, value in self.given.items() if name in stated})
            lattices, places = self._lattices(samples, self._shapes(samples, spacing, quantity, own), own)
        else:
            lattices, places = [self.lattice(spacing)], np.zeros(0, int)
        values = ({FLOW: samples.values} if samples else {}) | self._conductivities()
        asked = some_of(self.observe, observables(), "observation") if self.observe is not None else ()
        typed = {
            name: observable.read(self.given[name], flag(name), physical=bool(spacing))
            for name, observable in observables().items()
            if name in self
        }
        weight = self.weight if isinstance(self, OneOfSeveral) else 1.0
        return Observations(
            lattices, Measurements(lattices[0], typed, asked, self.count, weight, values), samples, places
        )

    def _samples(self, spacing: float | None, quantity: Quantity, by_moments: bool) -> Samples:
        from hpchomog.labdata import readers  # slow to import

        physical = bool(spacing) if quantity is Quantity.RADIUS else None  # any other law takes the unit of the data
        samples = readers.read_samples(cast("readers.Source", self.data), physical, self, bounds=not by_moments)
        self.notes.sources.append(samples.summary)
        if not samples.values.any():
            raise InputError("every permeability in the data is zero")
        if samples.censoring.all():
            raise InputError("every permeability in the data is only a bound, so they determine no law; see --floor")
        if by_moments and samples.censoring.any():
            self.notes.warn("the moments take the values at the floor as measured; --objective likelihood does not")
        return samples

    def _conductivities(self) -> dict[Transport, Array]:
        if "formation_factor_column" not in self:
            return {}
        if self.data is None or "formation_factor" in self:
            raise InputError("--formation-factor-column needs a --data file, and takes the place of --formation-factor")
        from hpchomog.labdata import readers

        factors = readers.read_formation_factors(self.data, self)
        self.notes.sources.append(factors.summary)
        return {CURRENT: 1 / factors.values}

    def _shapes(self, samples: Samples, spacing: float | None, quantity: Quantity, own: Self) -> list[tuple[int, ...]]:
        """Of each sample. A --size is that of the largest block. With neither it nor a spacing, a cell is a site."""
        if samples.sizes is None or ("size" in own and len({*samples.sizes}) == 1):
            return [self.lattice(spacing).shape] * samples.values.size
        if "size" in own:
            if samples.cells is None:
                raise InputError("the table gives each sample's size; leave out --size, or give --size-column none")
            sides = np.array([int(cells.partition("x")[0]) for cells in samples.cells])
            sites = np.outer(sides / sides.max(), self.lattice(spacing).shape).round().clip(1).astype(int)
            return [tuple(shape) for shape in sites.tolist()]
        sizes = samples.sizes if spacing or samples.cells is None else samples.cells
        if sizes is samples.cells and quantity is Quantity.RADIUS:
            raise InputError("give the channels across the largest block, as in --size 8x8x8; or else --quantity cell")
        shape_by_size = {size: _shape_in_table(size, own.dim, spacing) for size in {*sizes}}
        return [shape_by_size[size] for size in sizes]

    def _lattices(self, samples: Samples, shapes: list[tuple[int, ...]], own: Self) -> tuple[list[Lattice], Array]:
        """The distinct ones, largest first, and each sample's place among them."""
        axes = [self.axis] * len(shapes)
        if samples.axes is not None and "axis" not in own:  # in 2D the vertical is y
            axes = [min(int(axis), len(shape) - 1) for axis, shape in zip(samples.axes, shapes, strict=True)]
        boundary = self.boundary if "boundary" in own else samples.boundary or self.boundary

        rows = list(zip(shapes, axes, strict=True))
        distinct = sorted({*rows}, key=lambda row: (-math.prod(row[0]), row))
        if len(distinct) > MOST_SETS:
            raise InputError(
                f"the table has {len(distinct)} sizes and axes, and at most {MOST_SETS} are fitted; round the sizes"
            )
        places = {row: place for place, row in enumerate(distinct)}
        return [Lattice(shape, boundary, axis) for shape, axis in distinct], np.array([places[row] for row in rows])


def _shape_in_table(size: str, dim: int | None, spacing: float | None) -> tuple[int, ...]:
    try:
        return shape_of(size, dim, spacing)
    except InputError as error:
        raise InputError(f"the table has a sample of the size {size}: {error}") from None


class OneOfSeveral(SampleSetOptions):
    weight: Option[float, float] = Option("W", "of this set in the misfit or the likelihood", amount(), default=1)


def sample_sets(tables: Sequence[Observations]) -> SampleSets | None:
    """Of the tables that have samples. Two columns of one table share their groups, and its depths order them."""
    columns = []
    first_set = 0
    for table in tables:
        if samples := table.samples:
            depths = np.full(samples.values.size, np.nan) if samples.depths is None else samples.depths
            columns.append((samples.values, samples.censoring, first_set + table.places, samples.groups, depths))
            first_set += len(table.lattices)
    return SampleSets.of(*map(np.concatenate, zip(*columns, strict=True))) if columns else None


def cell_of(samples: Samples | None) -> Cell | None:
    """That of the grid whose blocks these are, unless it is a unit square."""
    if samples is None or samples.sizes is None or samples.cells is None:
        return None
    lengths = [units.split(length, "a block's length") for length in samples.sizes[0].split("x")]
    counts = map(int, samples.cells[0].split("x"))
    sides = tuple(
        rounded(amount * units.LENGTH.get(unit, 1) / count, 9)
        for (amount, unit), count in zip(lengths, counts, strict=True)
    )
    in_metres = bool(lengths[0][1])
    return Cell(sides, in_metres) if in_metres or {*sides} != {1} else None


def require_moments(measurements: Measurements) -> None:
    measured = measurements.measured
    count = measurements.count
    if not measured:
        raise InputError("give observations: --data FILE, or some of --mean, --relvar and --formation-factor")
    if count == 1 and "relvar" in measurements.fitted:
        raise InputError("one sample only gives no variance: a relative variance needs a count of 2 or more")
    for name in measurements.fitted:
        if name not in measured:
            raise InputError(f"--observe names {name}, which was not measured")
    if count and "relvar" in measurements.fitted and measured["relvar"] > count * (1 + 1e-9):  # one holds all the flow
        raise InputError(f"{count} samples cannot have a relative variance above {count}")
