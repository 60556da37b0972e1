"""Measured samples: their values and bounds, and which of them belong together.

A row is a sample, unless it repeats the value of a named plug. The rows of one plug, depth or block are a group.
"""

import hashlib
import math
import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from hpchomog import log
from hpchomog.errors import InputError
from hpchomog.labdata import names
from hpchomog.labdata.grid import Floats, Row, as_text, both_ends, bound_of, within_memory
from hpchomog.labdata.layout import find_table
from hpchomog.labdata.names import DEPTH, FORMATION_FACTOR, PERMEABILITY, SIZE, sample_key
from hpchomog.labdata.numbers import ColumnReader, Readings
from hpchomog.labdata.options import FileOptions, PlugTableOptions
from hpchomog.labdata.radii import refuse_histogram
from hpchomog.labdata.sources import Source, not_understood, read_grids
from hpchomog.labdata.strays import read_without_strays
from hpchomog.labdata.table import MOST_PERMEABLE, Column, Fault
from hpchomog.model import units
from hpchomog.model.units import LATTICE_UNITS, Unit, permeability_size

Parsed = TypeVar("Parsed")

_SPELLINGS_OF_AXES = (("0", "x", "h", "hor", "horizontal"), ("1", "y"), ("2", "z", "v", "vert", "vertical"))
_AXES = {name: axis for axis, spellings in enumerate(_SPELLINGS_OF_AXES) for name in spellings}
_SIZE = re.compile(r"((\d{1,12}\.?|\d{0,12}\.\d{1,17})(e[-+]?\d\d?)?([cmun]?m)?(x(?=.)|$)){1,3}")
_PLACES = names.Words(r"^(well|borehole|core)( (no|nr|number|id|name))?$")
_MOST_VALUES_OF_A_PLUG = 3  # one for each axis
_TIED = 0.75  # the share of a plug's further rows that repeat a value, above which that is no chance
_LONGEST_PLUG = 1.0  # metres; rows of one name that lie farther apart are of two plugs
_BLOCK = re.compile(r"b(\d+(?:_\d+)*)")  # its name, which is its place
_FEWEST_HOSTS = 8  # groups, with fewer of which an interval would say little
_FEWEST_AT_A_FLOOR = 3
_NEIGHBOURS = 10  # the values above the least one, which show the resolution and the density there
_FLOOR_LEVEL = 1e-3  # of the test for a floor


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """The permeabilities of a table. Each array has one entry for each sample.

    Attributes
    ----------
    values
        In m² if `physical`. A bound has its limit, and a zero stays zero.
    censoring
        -1 where the true value is at or below `values`, +1 where it is above, and 0 where it was measured.
    groups
        Equal for the rows of one plug, depth or block, also when another column of the same table is read.
    labels
        What to call each sample: its name, or else its line.
    depths
        In metres if the column states a unit, and NaN where one is missing.
    sizes
        Such as `8x8x8` or `25mm`. Blocks whose lengths have no unit have plain numbers, such as `50x2.5`.
    cells
        Of each block that `measure` wrote, such as `10x10`.
    axes
        From 0 to 2. Horizontal is 0, and vertical 2.
    boundary, porosity
        That under which `measure` solved the blocks, and their mean.
    unit
        Of the values, if they have stayed in the table's own.
    summary
        One line that says what was read and what was left out.
    """

    values: Floats
    censoring: np.ndarray
    groups: np.ndarray
    labels: np.ndarray
    depths: Floats | None = None
    sizes: np.ndarray | None = None
    cells: np.ndarray | None = None
    axes: np.ndarray | None = None
    boundary: str | None = None
    porosity: float | None = None
    physical: bool
    unit: str = ""
    summary: str


@within_memory()
def read_samples(source: Source, physical: bool | None, options: PlugTableOptions, bounds: bool = True) -> Samples:
    """The permeabilities of a table of samples, with what else it says of them.

    Parameters
    ----------
    source
        The path of a file, or a list, an array, a Series or a DataFrame.
    physical
        Whether the lattice has a spacing. If so the values need a unit, and otherwise they may have none. With None
        they stay in whatever unit they have.
    options
        What the user says about the source.
    bounds
        Whether the caller can use bounds. If not, `<0.01` needs --censored, and only a floor marks values as bounds.
    """
    table = find_table(read_grids(source, FileOptions(options, "data")), PERMEABILITY)
    column = table.choose(PERMEABILITY)
    refuse_histogram(column)
    reader = ColumnReader(column, bounds=bounds)
    stated = column.unit(PERMEABILITY, reader.rows)
    if table.is_list and physical and stated is None:
        raise InputError(f"with a spacing, the data need a unit: one of {', '.join(PERMEABILITY.usual_units)}")
    try:
        readings = read_without_strays(reader, PERMEABILITY)
    except InputError as error:
        raise InputError(f"{not_understood('data')}: {error}") if table.is_list else error from None
    unit = column.unit_for_lattice(PERMEABILITY, stated, physical)
    about = _Descriptions(reader)
    about.merge_repeats(readings)
    rows, values = readings.rows, readings.values[:, 0]
    censoring = np.array([bound_of(column.cell(row)) if reader.censored == "bound" else 0 for row in rows], np.int8)
    may_have_floor = reader.censored in ("bound", "drop", None) and not about.of_blocks  # a substitute looks like one
    floor = _floor(values, censoring, unit, table.options, may_have_floor)
    remark = _apply_floor(values, censoring, floor)
    size = 1.0 if physical is None else permeability_size(unit)
    if physical and np.median(values) * size > MOST_PERMEABLE:
        log.warn(f"{column} is more permeable than gravel in {unit.symbol}; check its unit")
    return Samples(
        values=values * size,
        censoring=censoring,
        groups=about.groups(rows),
        labels=np.array([about.name(row) or f"{table.grid.place} {row.line}" for row in rows], object),
        depths=np.array([about.depths.get(row.line, math.nan) for row in rows]) if about.depths else None,
        sizes=about.sizes(rows),
        cells=about.cells(rows),
        axes=about.axes(rows),
        boundary=about.boundary(rows),
        porosity=about.porosity(),
        unit=unit.symbol if physical is None and unit is not LATTICE_UNITS else "",
        physical=physical is not None and unit is not LATTICE_UNITS,
        summary=readings.summary(column, unit, values, remark),
    )


class FormationFactors(NamedTuple):
    """One for each sample, and a line that says what was read."""

    values: Floats
    summary: str


@within_memory()
def read_formation_factors(source: Source, options: PlugTableOptions) -> FormationFactors:
    """The formation factors of a table of samples. The parameters are those of `read_samples`."""
    column = find_table(read_grids(source, FileOptions(options, "data")), FORMATION_FACTOR).choose(FORMATION_FACTOR)
    reader = ColumnReader(column, positive=True)
    column.unit(FORMATION_FACTOR, reader.rows)  # which refuses a unit of any dimension
    readings = read_without_strays(reader, FORMATION_FACTOR)
    _Descriptions(reader).merge_repeats(readings)
    return FormationFactors(readings.values[:, 0], readings.summary(column, units.NO_UNIT, readings.values[:, 0]))


# Floors


def detection_floor(values: Floats, below: int = 0) -> float | None:
    """The least of the positive `values`, if more of them equal it than rounding explains.

    Rounding to the step q puts into the least value v what lies within q/2 of it, and would write anything less as a
    smaller number. The step is the least gap between the neighbours of v. The steepest lognormal law through the shares
    of the samples up to v and up to a neighbour gives the chance that one which is not above v is below it. There is a
    floor if v is more frequent than its neighbours, and a binomial test finds too few samples below it.

    Parameters
    ----------
    below
        The number of further samples that are known to be smaller: zeros and bounds.
    """
    _, first, counts = np.unique(np.log(values).round(9), return_index=True, return_counts=True)
    distinct, counts = values[first[:_NEIGHBOURS]], counts[:_NEIGHBOURS]
    if len(distinct) <= _FEWEST_AT_A_FLOOR or counts[0] < max(_FEWEST_AT_A_FLOOR, counts[1:].max() + 1):
        return None
    least = float(distinct[0])
    step = min(least, np.diff(distinct).min())
    if below and least < 1.5 * step:  # the column is rounded all the way down to 0
        return None
    from scipy.special import bdtr, ndtr, ndtri  # slow to import

    shares = (below + counts.cumsum()) / (below + len(values) + 1)
    scores, tops = ndtri(shares), np.log(distinct + step / 2)
    slope = np.max((scores[1:] - scores[0]) / (tops[1:] - tops[0]))
    chance_below = ndtr(scores[0] - slope * (tops[0] - math.log(least - step / 2))) / shares[0]
    trials = below + counts[0] - 1  # some sample has to be the least
    return least if bdtr(below, trials, min(chance_below, 1.0)) < _FLOOR_LEVEL else None


def _floor(values: Floats, censoring: np.ndarray, unit: Unit, options: FileOptions, may_have_one: bool) -> float | None:
    """The floor in the unit of the column: as --floor gives it, or as the values show it."""
    text = options.text("floor") or "auto"
    if text.lower() == "auto" and may_have_one:
        measured = values[(values > 0) & (censoring >= 0)]
        is_below = (values == 0) | ((censoring < 0) & (values <= measured.min(initial=math.inf)))
        return detection_floor(measured, int(np.count_nonzero(is_below)))
    if text.lower() in ("auto", "none"):
        return None
    if not re.match(r"[\d.]", text):
        raise InputError(f"--floor must be auto, none or a permeability such as 0.01mD, not {text!r}")
    if not units.split(text, "--floor")[1]:
        return units.number(text, "--floor")
    if unit is LATTICE_UNITS:
        raise InputError(f"--floor {text} has a unit, and the data have none; give a plain number")
    return units.quantity(text, "--floor", units.PERMEABILITY) / permeability_size(unit)


def _apply_floor(values: Floats, censoring: np.ndarray, floor: float | None) -> str:
    """Turn the values up to `floor` into bounds, in place, and say how many bounds there are."""
    has_no_limit = (censoring < 0) & (values == 0)  # as `<LOD` has
    if values.any():
        values[has_no_limit] = floor or values[values > 0].min()
    remark = ""
    if floor:
        at_floor = (values > 0) & (values <= floor * (1 + 1e-9)) & (censoring <= 0)
        values[at_floor] = floor
        censoring[at_floor] = -1
        remark = f" ({np.count_nonzero(at_floor)} at a floor of {floor:.5g})"
    count = np.count_nonzero(censoring)
    return f", {count} taken as {'a bound' if count == 1 else 'bounds'}{remark}" if count else ""


# The other columns


class _Descriptions:
    """What the other columns of a table say of the samples that `reader` reads."""

    def __init__(self, reader: ColumnReader) -> None:
        self.reader = reader
        self.table = table = reader.table
        self.of_blocks = table.names[:2] == ["block", "axis"]  # as `measure` writes them
        others = [column for column in table.columns if column not in reader.columns]
        of_blocks = others if self.of_blocks else []
        self.name_column = table.given("sample_column", table.sample_column(others) or _leading_codes(others))
        self.axis_column = table.given("axis_column", of_blocks[1] if of_blocks else None)
        self.length_columns = [column for column in of_blocks if re.match(r"length [012xyz]\b", column.name)]
        self.size_columns = [column] if (column := table.given("size_column")) else self.length_columns
        self.depths = self._depths()
        self.plugs = self._plugs(others)

    def _depths(self) -> dict[int, float]:
        """By line. Of several columns the first is taken, if they all put the samples in one order."""
        found = [column for column in self.table.depth_columns if column not in self.reader.columns]
        agree = len({tuple(np.argsort(abs(column.glimpse), kind="stable")) for column in found}) == 1
        if column := self.table.given("depth_column", found[0] if agree else None):
            unit = (DEPTH.has_unit(column.name) and DEPTH.stated_unit(column.name)) or LATTICE_UNITS
            with suppress(InputError):  # a decimal mark in doubt: no depth is safer than a wrong one
                return {line: value * unit.size for line, value in self.reader.numbers(column).items()}
        return {}

    def _plugs(self, others: list[Column]) -> dict[int, str]:
        """The name in each line, with its well or core, in each of which the numbers may start again."""
        places = [column for column in others if column.name in _PLACES and column != self.name_column]
        named = ((row, self.name(row)) for row in self.table.rows)
        return {
            row.line: "\n".join([sample_key(name), *(as_text(each.cell(row)) for each in places)])
            for row, name in named
            if name
        }

    def name(self, row: Row) -> str:
        """The name of the sample in a row, if it has one."""
        return names.sample_name(self.name_column.cell(row)) if self.name_column else ""

    def merge_repeats(self, readings: Readings) -> None:
        """Keep only the first of the rows that give one plug one value. Without a name, its depth stands for a plug.

        Where the rows of a name mostly differ, they are of several plugs or directions, and those that tie stay too.
        """
        rows = readings.rows
        if len({self.plugs.get(row.line) or self.depths.get(row.line, (row.line,)) for row in rows}) == len(rows):
            return
        apart = [column for column in (self.axis_column, *self.size_columns) if column]
        first: dict[tuple[object, ...], int] = {}
        for position, row in enumerate(rows):
            name, depth = self.plugs.get(row.line), self.depths.get(row.line)
            context = bisect(readings.restarts, row.line), *(column.cell(row) for column in apart)
            plug = (name, depth, *context) if name or depth is not None else row.line
            first.setdefault((plug, readings.values[position, 0], bound_of(self.reader.columns[0].cell(row))), position)
        kept, plugs = list(first.values()), len({key[0] for key in first})
        are_copies = len(rows) - len(kept) > _TIED * (len(rows) - plugs)
        if are_copies and plugs > 1 and len(kept) <= _MOST_VALUES_OF_A_PLUG * plugs:
            readings.left_out["repeats of a plug's value"] = len(rows) - len(kept)
            readings.rows = [rows[position] for position in kept]
            readings.values = readings.values[kept]

    def groups(self, rows: list[Row]) -> np.ndarray:
        """A digest of the whole sheet, and the first line that has the row's name or depth.

        Names or depths that are fewer than the rows of each are those of cores or rocks, and make no groups.
        """
        grid, depths = self.table.grid, self.depths
        group: dict[int, int] = {}
        for keys in (self._host_blocks() or self.plugs, depths):
            count = len({keys.get(row.line, (row.line,)) for row in rows})
            first: dict[object, int] = {}
            for line, key in (
                keys.items() if self.of_blocks or count * max(count, _MOST_VALUES_OF_A_PLUG) >= len(rows) else ()
            ):
                if abs(depths.get(line, math.nan) - depths.get(first.setdefault(key, line), math.nan)) > _LONGEST_PLUG:
                    first[key] = line
                if first[key] != line:
                    group[line] = group.get(first[key], first[key])
        whole = grid.whole or grid.rows
        digest = hashlib.sha256(repr((grid.source, grid.names, len(whole), both_ends(whole))).encode()).hexdigest()[:12]
        return np.array([f"{digest}:{group.get(row.line, row.line):07d}" for row in rows])

    def _host_blocks(self) -> dict[int, object]:
        """By line. Blocks of several sizes overlap, so each counts with the larger block that holds its centre."""
        lengths = self.reader.numbers(self.length_columns[0]) if self.length_columns else {}
        found = ((row.line, _BLOCK.match(self.name(row))) for row in self.table.rows if row.line in lengths)
        blocks = {line: (lengths[line], *map(int, match[1].split("_"))) for line, match in found if match}
        counts = Counter(length for length, *_ in {*blocks.values()})
        host = max((length for length, count in counts.items() if count >= _FEWEST_HOSTS), default=0)
        if len(counts) < 2 or not host:
            return {}
        return {
            line: (length, *place) if length > host else tuple((index + 0.5) * length // host for index in place)
            for line, (length, *place) in blocks.items()
        }

    def axes(self, rows: list[Row]) -> np.ndarray | None:
        if not self.axis_column:
            return None
        return np.array(_parsed(self.axis_column, rows, _AXES.get, "an axis, such as x, 0 or vertical"))

    def sizes(self, rows: list[Row]) -> np.ndarray | None:
        what = "a size, such as 8x8x8 or 25mm"
        parts = [_parsed(column, rows, partial(_size, column.name), what) for column in self.size_columns]
        return np.array(list(map("x".join, zip(*parts, strict=True)))) if parts else None

    def cells(self, rows: list[Row]) -> np.ndarray | None:
        if not self.length_columns or "side" not in self.table.names:
            return None
        side = self.table.names.index("side")
        return np.array(["x".join([as_text(row.at(side))] * len(self.length_columns)) for row in rows])

    def porosity(self) -> float | None:
        if not self.of_blocks or "porosity" not in self.table.names:
            return None
        porosities = self.reader.numbers(self.table.columns[self.table.names.index("porosity")]).values()
        return float(np.mean([*porosities])) if porosities else None

    def boundary(self, rows: list[Row]) -> str | None:
        if not self.of_blocks or "boundary" not in self.table.names:
            return None
        column = self.table.columns[self.table.names.index("boundary")]
        first = as_text(column.cell(rows[0])).lower()
        return _parsed(column, rows, {first: first}.get, f"{first}, as that of the first block")[0]


def _leading_codes(columns: list[Column]) -> Column | None:
    """The first column, if it holds codes such as P12 under a name that says nothing against them."""
    for column in columns[:1]:
        is_other = (
            column.name in names.SAMPLE.unlike or names.is_label(column.name) or names.is_measurement(column.name)
        )
        if not is_other and all(re.search(r"[a-z].*\d", key) for key in column.keys(column.table.head)):
            return column
    return None


def _parsed(column: Column, rows: list[Row], parse: Callable[[str], Parsed | None], what: str) -> list[Parsed]:
    """The cells of a column, each of which must be `what` to `parse`."""
    found = [parse(names.fold(as_text(column.cell(row)))) for row in rows]
    wrong = (row for row, value in zip(rows, found, strict=True) if value is None)
    if faults := [Fault(row.line, f"{column.cell(row)!r} in column {column.label} is not {what}") for row in wrong]:
        raise column.table.refusal(*faults)
    return [value for value in found if value is not None]


def _size(header: str, cell: str) -> str | None:
    """A cell as --size takes it. Plain numbers get the unit of the header."""
    text = cell.replace(" ", "").replace(",", ".").replace("×", "x")
    unit = SIZE.stated_unit(header)
    if not _SIZE.fullmatch(text):
        return None
    if unit is None or unit.dimension != "length" or "m" in text:
        return text
    shown = unit if unit.symbol in units.LENGTH else units.MILLIMETRE
    return "x".join(f"{float(part) * unit.size / shown.size:.10g}{shown.symbol}" for part in text.split("x"))
