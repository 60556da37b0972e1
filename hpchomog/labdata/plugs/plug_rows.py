"""A table of plugs: the rows of each sample, and what was measured on it."""

import math
from dataclasses import dataclass, field

from hpchomog.errors import InputError
from hpchomog.labdata.cells import is_missing
from hpchomog.labdata.choice import find_column
from hpchomog.labdata.curves.curve import FEWEST_POINTS
from hpchomog.labdata.grid import Grid, Row
from hpchomog.labdata.layout.body import table_body
from hpchomog.labdata.layout.finding import all_tables, fitting_tables, only_table
from hpchomog.labdata.meaning.quantities import DEPTH, Quantity, is_measurement
from hpchomog.labdata.meaning.statistics import mentions_statistic
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.plugs import names
from hpchomog.labdata.plugs.measurements import (
    COLUMN_OPTIONS,
    Measurement,
    measurement_target,
    read_depths,
    read_measurement,
)
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.faults import Fault, refusal


@dataclass
class Measured:
    """What a table says of one sample, in SI units."""

    name: str
    place: str  # the file and the first line
    is_sample: bool  # by the look of its rows; it may still have a curve if not
    values: dict[Quantity, float] = field(default_factory=dict)
    fault: str | None = None


def find_plug_table(grids: list[Grid], file: str, options: FileOptions) -> Table | None:
    """The table with measurements, if the grids have one."""
    target = measurement_target(options)
    tables = all_tables(grids, file, target)
    fitting = fitting_tables(tables, target)
    if fitting:
        return only_table([table for table in fitting if not names.holds_curves(table)] or fitting, target)
    if target.column is not None:
        return tables[0]  # in which the column will not be found, so that the choices are listed
    return None


def require_plug_table(grids: list[Grid], file: str, options: FileOptions) -> Table:
    """The table with measurements."""
    table = find_plug_table(grids, file, options)
    if table is not None:
        return table
    first = all_tables(grids, file, measurement_target(options))[0]
    raise InputError(
        f"{file}: no column is named as a permeability, a porosity or a formation factor; give --column, "
        f"--porosity-column or --formation-factor-column one of: {first.listing(first.numeric)}"
    )


class PlugRows:
    """The rows of a table of plugs, and its columns of measurements."""

    def __init__(self, table: Table, options: FileOptions) -> None:
        self.table = table
        self.options = options
        self.holds_curves = names.holds_curves(table)
        self.columns = {}
        for quantity, option in COLUMN_OPTIONS.items():
            column = find_column(table, quantity, options, option)
            if column is not None and not self._changes_along_curves(column):
                self.columns[quantity] = column
        body = table_body(table, list(self.columns.values()), footnotes=False)
        self.rows = [row for row in body.rows if not all(map(is_missing, row.cells))]
        self.measurements = [
            read_measurement(table, column, quantity, options) for quantity, column in self.columns.items()
        ]
        self.depths = read_depths(table, options)

    def possible_keys(self) -> set[str]:
        """The keys of all the cells that might be the name of a sample."""
        return {key for column in self._label_columns() for key in names.sample_keys(self.rows, column)}

    def by_sample(self, curve_keys: set[str], only_name: str | None) -> dict[str, Measured]:
        """The measurements by the key of each name. `only_name` serves for a table that is all of one sample."""
        with_values = [row for row in self.rows if row.has_value()]
        if only_name is not None and (len(with_values) == 1 or self.holds_curves):
            return {names.sample_key(only_name): self._measured(only_name, with_values)}
        column = self._sample_column(curve_keys)
        groups: dict[str, list[Row]] = {}
        key = ""
        for row in self.rows:
            own_key = names.sample_key(names.sample_name(row, column))
            key = own_key or (key if self.holds_curves else "")
            groups.setdefault(key, []).append(row)
        return {key: self._measured(names.sample_name(rows[0], column), rows) for key, rows in groups.items()}

    def _changes_along_curves(self, column: int) -> bool:
        """Whether a column belongs to the points of the curves, as the porosity that mercury has filled does."""
        cells = [row.at(column) for row in self.table.rows]
        return self.holds_curves and FEWEST_POINTS * len(set(cells) - {""}) > len(cells)

    def _label_columns(self) -> list[int]:
        return [column for column, name in enumerate(self.table.names) if not is_measurement(name)]

    def _sample_column(self, curve_keys: set[str]) -> int:
        """The column by the option, or by its name, or by the names in it. Of several, the one with most curves."""
        given = names.given_sample_column(self.table, self.options)
        if given is not None:
            return given
        named = names.named_sample_columns(self.table)
        shared = {
            column: len(names.sample_keys(self.rows, column) & curve_keys) for column in named or self._label_columns()
        }
        matching = [column for column, count in shared.items() if count]
        # A column with no name may only count the rows.
        matching = [column for column in matching if self.table.names[column]] or matching
        if not matching and not named:
            raise names.several_sample_columns(self.table, list(range(len(self.table.names))))
        return max(matching or named, key=lambda column: shared[column])

    def _measured(self, name: str, rows: list[Row]) -> Measured:
        is_sample = bool(name) and not mentions_statistic(name) and any(map(Row.has_value, rows))
        measured = Measured(name, f"{self.table.source}, {self.table.grid.place} {rows[0].line}", is_sample)
        faults: list[Fault] = []
        for measurement in self.measurements:
            own_faults = _faults(measurement, rows, self.table.grid.place)
            values = [measurement.values[row.line] for row in rows if row.line in measurement.values]
            if values and not own_faults:
                measured.values[measurement.quantity] = values[0]
            faults += own_faults
        if depths := [self.depths[row.line] for row in rows if row.line in self.depths]:
            measured.values[DEPTH] = depths[0]
        if faults:
            measured.fault = str(refusal(self.table, self.options, dict.fromkeys(faults)))
        return measured


def _faults(measurement: Measurement, rows: list[Row], place: str) -> list[Fault]:
    """The faults in the cells of one sample, and its values that contradict the first."""
    faults = [measurement.faults[row.line] for row in rows if row.line in measurement.faults]
    lines = [row.line for row in rows if row.line in measurement.values]
    for line in lines[1:]:
        if not math.isclose(measurement.values[line], measurement.values[lines[0]]):
            faults.append(Fault(line, f"the sample has another {measurement.quantity.noun} on {place} {lines[0]}"))
    return faults
