"""The two columns of a curve: the pressures or pore sizes, and the saturations or volumes."""

from typing import NamedTuple

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata.cells import Cell, parse
from hpchomog.labdata.choice import Target, candidates, choose_column
from hpchomog.labdata.curves.fluids import is_converted
from hpchomog.labdata.curves.saturation import FULL, indirectness
from hpchomog.labdata.meaning.distributions import is_density
from hpchomog.labdata.meaning.quantities import PRESSURE, SATURATION, SIZE
from hpchomog.labdata.meaning.words import any_of, words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table

_LINEAR = 0.9999  # the correlation that rounding to two digits leaves
_WITHOUT_CLOSURE = any_of(r"(?<!\bno )(closure|conformance) corr|\bcorrected for (closure|conformance)")


class Axes(NamedTuple):
    """The columns of a curve."""

    abscissa: int
    amount: int


def curve_target(options: FileOptions) -> Target:
    """What marks the table of a curve: a pressure, or failing that a pore size."""
    return Target.of(options, "pressure_column", PRESSURE, SIZE)


def is_size(table: Table, column: int) -> bool:
    """Whether the abscissa of a curve is a pore size, and not a pressure."""
    name = table.names[column]
    return not PRESSURE.is_named(name) and not PRESSURE.has_unit(name) and (SIZE.is_named(name) or SIZE.has_unit(name))


def choose_axes(table: Table, options: FileOptions) -> Axes:
    """The columns that the options name, or that their names or values show."""
    abscissa = _abscissa(table, options)
    amount = _amount(table, options, abscissa)
    if amount == abscissa:
        raise InputError(f"{table.describe(abscissa)} is the pressure; give another --saturation-column")
    return Axes(abscissa, amount)


def _abscissa(table: Table, options: FileOptions) -> int:
    rivals = candidates(table, PRESSURE)
    measured = [column for column in rivals if not is_converted(table.names[column])]
    if options.text("pressure_column") is None and len(measured) == 1 and _say_the_same(table, rivals):
        return measured[0]
    if options.text("pressure_column") is not None or rivals:
        return choose_column(table, PRESSURE, options, "pressure_column")
    if candidates(table, SIZE) and options.text("pressure_unit") is None:
        return choose_column(table, SIZE, options, "pressure_column")
    if len(table.numeric) == 2:
        if options.text("saturation_column") or len(candidates(table, SATURATION)) == 1:
            amount = choose_column(table, SATURATION, options, "saturation_column")
            other = next(column for column in table.numeric if column != amount)
            return (
                other if is_size(table, other) else choose_column(table, PRESSURE, options, "pressure_column", amount)
            )
        # With no names to go by, a column that passes 100 is not a saturation.
        large = [column for column in table.numeric if any(_passes_100(row.at(column)) for row in table.rows)]
        if len(large) == 1:
            return large[0]
    return choose_column(table, PRESSURE, options, "pressure_column")


def _amount(table: Table, options: FileOptions, abscissa: int) -> int:
    if options.text("saturation_column") is None:
        rivals = [column for column in candidates(table, SATURATION) if column != abscissa]
        raw = [column for column in rivals if not _WITHOUT_CLOSURE.search(words(table.names[column]))]
        if raw and _say_the_same(table, raw):
            return min(raw, key=lambda column: indirectness(table.names[column]))
        densities = [column for column in table.numeric if column != abscissa and is_density(table.names[column])]
        if not rivals and len(densities) == 1:
            return densities[0]
    return choose_column(table, SATURATION, options, "saturation_column", abscissa)


def _say_the_same(table: Table, columns: list[int]) -> bool:
    """Whether the columns are linear functions of one another, as a saturation and 1 minus it are."""
    first, *others = (np.array(table.glimpse(column)) for column in columns)
    with np.errstate(all="ignore"):  # a constant column has no correlation, and fails the test
        return all(len(first) == len(other) > 2 and abs(np.corrcoef(first, other)[0, 1]) > _LINEAR for other in others)


def _passes_100(cell: Cell) -> bool:
    number = parse(cell)
    return number is not None and all(value is None or value > 100 * FULL for value in (number.point, number.comma))
