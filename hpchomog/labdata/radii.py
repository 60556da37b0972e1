"""The radii of channels: a list of them, or a histogram."""

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata import columns, histograms
from hpchomog.labdata.choice import candidates
from hpchomog.labdata.columns import LATTICE_UNITS, Column
from hpchomog.labdata.formats.sources import Source
from hpchomog.labdata.grid import within_memory
from hpchomog.labdata.meaning.quantities import SIZE
from hpchomog.labdata.options import FileOptions, ReadingOptions
from hpchomog.labdata.sizes import holds_diameters
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.column_unit import column_unit
from hpchomog.labdata.values.faults import Fault
from hpchomog.labdata.values.reading import ColumnReader
from hpchomog.labdata.values.tally import spread


@within_memory()
def read_radii(source: Source, physical: bool | None, options: ReadingOptions) -> Column:
    """The radii in a list or a histogram. Diameters are halved.

    Parameters
    ----------
    source
        The path of a file, or a list, an array, a Series or a DataFrame.
    physical
        Whether the lattice has a spacing. With None, the radii are physical if the source or an option gives a unit.
    options
        What the user says about the source.
    """
    given = FileOptions(options, "radii")
    table = columns.table_of(source, SIZE, given, "radii_column")
    column = _size_column(table, given)
    counts = histograms.count_column(table, column, given)
    if counts is None:
        return _read_list(table, column, physical, given)
    return _read_histogram(table, column, counts, physical, given)


def _size_column(table: Table, options: FileOptions) -> int:
    """The column of sizes. The two edges of the bins are no rivals."""
    found = candidates(table, SIZE)
    if options.text("radii_column") is None and len(found) == 2 and histograms.edge_columns(table, found[0]) == found:
        return found[0]
    return columns.column_of(table, SIZE, options, "radii_column")


def _read_list(table: Table, column: int, physical: bool | None, options: FileOptions) -> Column:
    reader = ColumnReader(table, [column], options, positive=True)
    readings = reader.read_all()
    stated = column_unit(table, readings.rows, column, SIZE, options, "radii_unit")
    columns.require_samples(reader, readings, SIZE)
    halved = holds_diameters(table, column, options)
    unit = columns.unit_for_lattice(table, column, SIZE, "radii_unit", stated, physical)
    radii = readings.values[:, 0] / (2 if halved else 1)
    summary = (
        f"{_describe(table, column, halved)} in {unit.name}, "
        f"{readings.tally.sentence(len(radii), 'value')}; {spread(radii, unit.name)}"
    )
    return Column(radii * unit.size, unit is not LATTICE_UNITS, summary)


def _read_histogram(table: Table, column: int, counts: int, physical: bool | None, options: FileOptions) -> Column:
    if counts == column:
        raise InputError(f"{table.describe(column)} holds the radii; give another --radii-counts")
    edges = histograms.edge_columns(table, column)
    reader = ColumnReader(table, [*edges, counts], options)
    readings = reader.read_all()
    stated = column_unit(table, readings.rows, column, SIZE, options, "radii_unit")
    sizes = readings.values[:, :-1].mean(axis=1)
    amounts = readings.values[:, -1]
    for position in np.flatnonzero((sizes == 0) & (amounts > 0)):
        readings.faults.append(Fault(readings.rows[position].line, "a bin of size 0 holds channels"))
    columns.require_samples(reader, readings, SIZE, by_value=False)
    if not amounts.any():
        raise InputError(f"{table.describe(counts)} is 0 in every bin")
    halved = holds_diameters(table, column, options)
    unit = columns.unit_for_lattice(table, column, SIZE, "radii_unit", stated, physical)

    weights, count = histograms.channel_numbers(table.names[counts], sizes[sizes > 0], amounts[sizes > 0])
    radii = sizes[sizes > 0][weights > 0] / (2 if halved else 1)
    weights = weights[weights > 0]
    readings.tally.left_out["empty"] += len(sizes) - len(radii)
    middles = ", at the middle of each bin" if len(edges) > 1 else ""
    channels = "relative numbers of channels" if count is None else f"{count:.0f} channels"
    summary = (
        f"{_describe(table, column, halved)} in {unit.name}{middles}, a histogram of {channels} in column "
        f"{table.label(counts)}, {readings.tally.sentence(len(radii), 'bin')}; {spread(radii, unit.name, weights)}"
    )
    return Column(radii * unit.size, unit is not LATTICE_UNITS, summary, weights, count)


def _describe(table: Table, column: int, halved: bool) -> str:
    return f"{table.describe(column)} (diameters, halved)" if halved else table.describe(column)
