"""The permeability, porosity and formation factor in each row of a table of plugs."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata.choice import Target, candidates
from hpchomog.labdata.columns import unit_phrase
from hpchomog.labdata.curves.saturation import PERCENT
from hpchomog.labdata.meaning.quantities import DEPTH, FORMATION_FACTOR, PERMEABILITY, POROSITY, Quantity
from hpchomog.labdata.meaning.units import RATIO, Unit
from hpchomog.labdata.meaning.words import fold
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.column_unit import column_unit, no_unit, size_in_si, units_in_cells
from hpchomog.labdata.values.faults import Fault, refusal
from hpchomog.labdata.values.reading import ColumnReader, Readings
from hpchomog.labdata.values.tally import spread

COLUMN_OPTIONS = {PERMEABILITY: "column", POROSITY: "porosity_column", FORMATION_FACTOR: "formation_factor_column"}

_NO_UNIT = Unit("", 1.0, RATIO)
_POROSITY_UNITS = {"fraction": _NO_UNIT, "percent": Unit("%", 0.01, RATIO)}


@dataclass
class Measurement:
    """One column of a table of plugs. Its values in SI units and its faults are keyed by line."""

    quantity: Quantity
    summary: str
    values: dict[int, float]
    faults: dict[int, Fault]


def measurement_target(options: FileOptions) -> Target:
    """What marks a table of plugs: any of the measurements."""
    option = next((option for option in COLUMN_OPTIONS.values() if options.text(option)), "column")
    return Target.of(options, option, *COLUMN_OPTIONS)


def read_measurement(table: Table, column: int, quantity: Quantity, options: FileOptions) -> Measurement:
    """The values of `quantity` in a column."""
    reader = ColumnReader(table, [column], options, positive=True, footnotes=False)
    if reader.table_faults():
        raise refusal(table, options, reader.table_faults())
    readings = reader.read_all()
    unit = _unit(table, column, quantity, readings, options)
    faults = {fault.line: fault for fault in readings.faults}
    written = {row.line: float(value) for row, value in zip(readings.rows, readings.values[:, 0], strict=True)}
    if quantity is POROSITY:
        word = "percentage" if unit.name == "%" else "fraction"
        for line, value in written.items():
            if value * unit.size >= 1:
                faults[line] = Fault(line, f"a porosity of {value:g} is too much for a {word}")
    good = {line: value for line, value in written.items() if line not in faults}
    in_unit = f" {unit_phrase(unit)}" if unit.name else ""
    summary = f"{table.describe(column)}{in_unit}, {readings.tally.sentence(len(good), 'value')}"
    if good:
        summary += f"; {spread(np.array(list(good.values())), unit.name)}"
    factor = size_in_si(unit)
    return Measurement(quantity, summary, {line: value * factor for line, value in good.items()}, faults)


def read_depths(table: Table, options: FileOptions) -> dict[int, float]:
    """The first column of depths with a unit, in metres by line. No result rests on them, so they refuse nothing."""
    for column in candidates(table, DEPTH):
        with suppress(InputError):
            return read_measurement(table, column, DEPTH, options).values
    return {}


def _unit(table: Table, column: int, quantity: Quantity, readings: Readings, options: FileOptions) -> Unit:
    if quantity is POROSITY:
        return _POROSITY_UNITS[_porosity_unit(table, column, readings, options)]
    option = "unit" if quantity is PERMEABILITY else None
    unit = column_unit(table, readings.rows, column, quantity, options, option)
    if quantity is FORMATION_FACTOR:
        return _NO_UNIT
    if unit is None and readings.rows:
        raise no_unit(table, column, quantity, "unit")
    return unit or _NO_UNIT


def _porosity_unit(table: Table, column: int, readings: Readings, options: FileOptions) -> str:
    """`fraction` or `percent`. Percentages are never guessed from the size of the values."""
    if POROSITY.has_foreign_unit(table.names[column]):
        raise InputError(f"{table.describe(column)} has a unit that a porosity cannot have; choose another column")
    if told := options.choice("porosity_unit", "fraction", "percent"):
        return told
    name = fold(table.names[column])
    values = [value for value in readings.values[:, 0] if not math.isnan(value)]
    stated = POROSITY.stated_unit(table.names[column])
    advice = "give --porosity-unit percent or --porosity-unit fraction"
    if "%" in units_in_cells(readings.rows, column):
        return "percent"
    if PERCENT.search(name) or (stated is not None and stated.name == "%"):
        if values and max(values) < 1:  # as from a spreadsheet that only shows fractions as percentages
            raise InputError(f"{table.describe(column)} says percent, but all its values are below 1; {advice}")
        return "percent"
    if 2 * sum(value > 1 for value in values) > len(values):
        raise InputError(
            f"{table.describe(column)} reaches {max(values):g}, too much for a fraction; "
            "if it holds percentages, give --porosity-unit percent"
        )
    return "fraction"
