"""Tables that lie on their side, with a sample in each column and the names down the first."""

import re
from dataclasses import replace

from hpchomog.labdata.cells import as_text, is_number, is_text
from hpchomog.labdata.choice import Target, candidates
from hpchomog.labdata.grid import INSPECTED_ROWS, Row
from hpchomog.labdata.layout.names import joined_name
from hpchomog.labdata.meaning.mentions import is_unit, without_units
from hpchomog.labdata.meaning.quantities import Quantity, is_measurement
from hpchomog.labdata.meaning.statistics import mentions_statistic
from hpchomog.labdata.meaning.words import words
from hpchomog.labdata.table import Table

_SHORTEST_WORD = 4  # a shorter label, such as K, may be the name of a sample


def lies_sideways(table: Table, target: Target) -> bool:
    """Whether a row of `table` is labelled as the target, and no column is so beyond doubt."""
    if target.column is not None and not target.column.isdigit() and table.matching(target.column):
        return False
    names = [(each, table.names[column]) for each in target.quantities for column in candidates(table, each)]
    if any(quantity.has_unit(name) for quantity, name in names):
        return False
    labels = [_label(row, table.first_column) for row in table.rows[:INSPECTED_ROWS] if row.has_value()]
    labels = list(dict.fromkeys(filter(None, labels)))
    # A sample may be called Perm or F, and so may a column; but one called K-12 is a sample.
    if any(not re.search(r"\d", name) for _, name in names) or len(table.numeric) == 1:
        labels = [label for label in labels if any(each.has_unit(label) for each in target.quantities)]
    return any(_labels_a_row(quantity, labels) for quantity in target.quantities)


def _label(row: Row, column: int) -> str:
    """The label of a row, with the unit if that stands in the next cell."""
    if not is_text(row.at(column)):
        return ""
    following = str(row.at(column + 1))
    return joined_name([str(row.at(column)), following if is_unit(following) else ""])


def _labels_a_row(quantity: Quantity, labels: list[str]) -> bool:
    named = [label for label in labels if quantity.is_named(label)]
    for label in named:
        bare = words(without_units(label))
        if mentions_statistic(label):
            continue
        if quantity.has_unit(label):
            return True
        if re.search(r"\d", bare):  # a sample such as K-12
            continue
        others = (other for other in labels if other not in named and len(other) >= _SHORTEST_WORD)
        if (len(bare) >= _SHORTEST_WORD and " " not in bare) or any(map(is_measurement, others)):
            return True
    return False


def turned_upright(table: Table) -> Table:
    """The labelled rows of `table` as columns. Rows that start with a number are points of curves, and stay out."""
    first = table.first_column
    rows = [row for row in table.grid.rows if not row.comment and row.width > first + 1]
    rows = [row for row in rows if not is_number(row.at(first))]
    names = [as_text(row.at(first)) for row in rows]
    start = first + 1
    second_cells = [row.at(start) for row in rows]
    if any(is_unit(str(cell)) for cell in second_cells) and not any(map(is_number, second_cells)):
        names = [_label(row, first) for row in rows]
        start += 1
    columns = range(start, max(row.width for row in rows))
    turned = [Row.of(column + 1, [row.at(column) for row in rows]) for column in columns]
    turned = [row for row in turned if row.cells]
    separator = ";" if table.grid.separator == ";" else ""  # which still hints at decimal commas
    grid = replace(table.grid, rows=turned, separator=separator, place="column")
    return Table(grid, names, turned, header=[], width=len(names))
