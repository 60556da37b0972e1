"""One column of measurements, from a source to numbers in SI units."""

import re
from dataclasses import dataclass

from hpchomog import log
from hpchomog.errors import InputError
from hpchomog.labdata.choice import Target, choose_column
from hpchomog.labdata.formats.sources import Source, read_grids, source_name
from hpchomog.labdata.layout.finding import find_table
from hpchomog.labdata.meaning import units
from hpchomog.labdata.meaning.quantities import Quantity
from hpchomog.labdata.meaning.units import Unit
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.column_unit import no_unit
from hpchomog.labdata.values.faults import described
from hpchomog.labdata.values.qualifiers import qualified_rows
from hpchomog.labdata.values.reading import ColumnReader, Readings
from hpchomog.labdata.values.summary_labels import RowLabels
from hpchomog.labdata.values.summary_values import summaries
from hpchomog.labdata.values.tally import Floats

LATTICE_UNITS = Unit("lattice units", 1.0, units.RATIO)

_PROBABLY_A_UNIT = re.compile(r"[(\[](?!-|lattice|l\.?u\b|dimensionless)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one column.

    Attributes
    ----------
    values
        In SI units if `physical`, and otherwise in lattice units or with none.
    summary
        One line that says what was read and what was left out.
    weights
        For a histogram, the relative number of channels at each value.
    count
        The number of channels behind a histogram, if it gives that.
    """

    values: Floats
    physical: bool
    summary: str
    weights: Floats | None = None
    count: float | None = None


def is_plain_list(table: Table) -> bool:
    """Whether `table` is a single column in memory, which is taken as it is."""
    return table.grid.place == "row" and len(table.names) == 1


def table_of(source: Source, quantity: Quantity, options: FileOptions, option: str) -> Table:
    """The table in `source` that holds `quantity`. `option` is the one that may name the column."""
    return find_table(read_grids(source, options), source_name(source, options), Target.of(options, option, quantity))


def column_of(table: Table, quantity: Quantity, options: FileOptions, option: str) -> int:
    """The column of `table` that holds `quantity`."""
    return 0 if is_plain_list(table) else choose_column(table, quantity, options, option)


def require_samples(reader: ColumnReader, readings: Readings, quantity: Quantity, by_value: bool = True) -> None:
    """Refuse readings with a fault, or with a row that is a summary of the others and no sample."""
    table = reader.table
    faults = []
    doubts = []
    if not is_plain_list(table):
        labels = RowLabels(table, readings.rows, reader.columns[0])
        faults = labels.faults() + qualified_rows(table, readings.rows, reader.columns[0], quantity)
        doubts = labels.doubts()
        if by_value and readings.rows:
            faults += summaries(labels, readings.values[:, 0], {fault.line for fault in faults})
    reader.require_values(readings, faults)
    if doubts:
        log.warn(f"{table.source}, {described(doubts, table.grid.place)}; leave it out if it is a summary")
    if restart := reader.body.restart:
        log.warn(
            f"{table.source}, {table.grid.place} {restart.line}: the labels start again, and the rows are taken as "
            "more samples; leave them out if they are another table"
        )


def unit_for_lattice(
    table: Table, column: int, quantity: Quantity, option: str, unit: Unit | None, physical: bool | None
) -> Unit:
    """`unit` or lattice units, whichever the lattice needs. If `physical` is None, it takes either."""
    if unit is not None and physical is False:
        advice = "give --spacing, such as 64um"
        raise InputError(f"{table.describe(column)} is in {unit.name}, so the lattice needs a length: {advice}")
    if unit is not None:
        return unit
    if physical or (physical is None and _PROBABLY_A_UNIT.search(table.names[column])):
        raise no_unit(table, column, quantity, option)
    return LATTICE_UNITS


def unit_phrase(unit: Unit) -> str:
    """How a summary names the unit of a column."""
    if unit.dimension == units.SPEED:
        return f"in {unit.name} (a hydraulic conductivity, converted for water at 20 °C)"
    return f"in {unit.name}"
