"""Permeabilities and formation factors, one for each sample."""

import numpy as np

from hpchomog import log
from hpchomog.errors import InputError
from hpchomog.labdata import columns, histograms
from hpchomog.labdata.choice import MOST_PERMEABLE
from hpchomog.labdata.columns import LATTICE_UNITS, Column
from hpchomog.labdata.formats import memory
from hpchomog.labdata.formats.sources import Source
from hpchomog.labdata.grid import within_memory
from hpchomog.labdata.meaning.quantities import FORMATION_FACTOR, PERMEABILITY
from hpchomog.labdata.options import FileOptions, ReadingOptions
from hpchomog.labdata.values.column_unit import column_unit, size_in_si
from hpchomog.labdata.values.faults import refusal
from hpchomog.labdata.values.reading import ColumnReader
from hpchomog.labdata.values.tally import spread


@within_memory()
def read_permeabilities(source: Source, physical: bool | None, options: ReadingOptions) -> Column:
    """The permeabilities of a table of samples.

    Parameters
    ----------
    source
        The path of a file, or a list, an array, a Series or a DataFrame.
    physical
        Whether the lattice has a spacing. If so the values need a unit, and otherwise they may have none. With None
        they stay in whatever unit they have.
    options
        What the user says about the source.
    """
    given = FileOptions(options, "data")
    table = columns.table_of(source, PERMEABILITY, given, "column")
    column = columns.column_of(table, PERMEABILITY, given, "column")
    histograms.refuse_histogram(table, column)
    reader = ColumnReader(table, [column], given)
    readings = reader.read_all()
    stated = column_unit(table, readings.rows, column, PERMEABILITY, given, "unit")
    if columns.is_plain_list(table):
        if readings.faults:
            raise InputError(f"{memory.not_understood('data')}: {refusal(table, given, readings.faults)}")
        if physical and stated is None:
            raise InputError(f"with a spacing, the data need a unit: one of {', '.join(PERMEABILITY.usual_units)}")
    columns.require_samples(reader, readings, PERMEABILITY)
    unit = columns.unit_for_lattice(table, column, PERMEABILITY, "unit", stated, physical)
    values = readings.values[:, 0]
    summary = (
        f"{table.describe(column)} {columns.unit_phrase(unit)}, "
        f"{readings.tally.sentence(len(values), 'value')}; {spread(values, unit.name)}"
    )
    if physical is None:
        return Column(values, False, summary)
    in_si = values * size_in_si(unit)
    if physical and np.median(in_si) > MOST_PERMEABLE:
        log.warn(f"{table.describe(column)} is more permeable than gravel in {unit.name}; check its unit")
    return Column(in_si, unit is not LATTICE_UNITS, summary)


@within_memory()
def read_formation_factors(source: Source, options: ReadingOptions) -> Column:
    """The formation factors of a table of samples. The parameters are those of `read_permeabilities`."""
    given = FileOptions(options, "data")
    table = columns.table_of(source, FORMATION_FACTOR, given, "formation_factor_column")
    column = columns.column_of(table, FORMATION_FACTOR, given, "formation_factor_column")
    reader = ColumnReader(table, [column], given, positive=True)
    readings = reader.read_all()
    column_unit(table, readings.rows, column, FORMATION_FACTOR, given, None)  # which refuses a unit of any dimension
    columns.require_samples(reader, readings, FORMATION_FACTOR)
    values = readings.values[:, 0]
    summary = f"{table.describe(column)}, {readings.tally.sentence(len(values), 'value')}; {spread(values, '')}"
    return Column(values, False, summary)
