"""Which column holds a quantity. A column is taken unasked only on evidence, and only if no other has as much."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpchomog.errors import InputError, flag
from hpchomog.labdata.cells import is_number
from hpchomog.labdata.meaning import quantities, units
from hpchomog.labdata.meaning.mentions import BRACKETS
from hpchomog.labdata.meaning.quantities import PERMEABILITY, Quantity
from hpchomog.labdata.meaning.words import words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table

MOST_PERMEABLE = 1e-7  # m², clean gravel; a larger value in a unit of area is an area
_ELEMENTS = re.compile(r"(U|T[Hh]|N[Aa]|C[Aa]|M[Gg]|(?i:uran|thor)(ium|IUM)?)[\W_]*(?i:ppm|%|wt|mg/|g?api|$).*")
_SPARSEST_NUMBERS = 10  # of samples that are out of order: at least one number in this many is used
_DEPTH_RATIO = 3  # the depths of a core lie within this factor, and sorted permeabilities rarely do


@dataclass(frozen=True)
class Target:
    """What a reader looks for: a column of one of `quantities`, or the one that `option` names as `column`."""

    quantities: tuple[Quantity, ...]
    option: str
    column: str | None

    @classmethod
    def of(cls, options: FileOptions, option: str, *wanted: Quantity) -> "Target":
        """The target for these quantities, the most wanted first."""
        return cls(wanted, option, options.text(option))

    @property
    def noun(self) -> str:
        """What messages call it."""
        return self.quantities[0].noun

    def is_name(self, text: str) -> bool:
        """Whether a cell could be the name of the column."""
        if self.column is not None and words(text) == words(self.column):
            return True
        return self.names_its_quantity(text)

    def names_its_quantity(self, text: str) -> bool:
        """Whether a cell names one of the quantities, whatever the option says."""
        return any(quantity.is_named(text) for quantity in self.quantities)

    def is_in_its_unit(self, text: str) -> bool:
        """Whether a cell is a name with a unit that few other quantities have."""
        telling = (quantity for quantity in self.quantities if quantity.dimension in (units.AREA, units.PRESSURE))
        return not is_number(text) and any(
            quantity.has_unit(text) and not quantity.rules_out(text) for quantity in telling
        )


def choose_column(table: Table, quantity: Quantity, options: FileOptions, option: str, taken: int | None = None) -> int:
    """The column that `option` names, or else the only one that fits. `taken` is in use for something else."""
    column = find_column(table, quantity, options, option, taken)
    if column is not None:
        return column
    free = [column for column in table.numeric if column != taken]
    if not free:
        raise InputError(f"{table.source} has no column of numbers for the {quantity.noun}")
    if len(free) == 1 and _could_be(table, free[0], quantity):
        return free[0]
    # A column with the right name and the wrong unit is refused by its unit, which says more.
    named = [column for column in free if _has_its_name(table.names[column], quantity)]
    if len(named) == 1 and quantity.has_foreign_unit(table.names[named[0]]):
        return named[0]
    raise _ask(table, f"no column is named as a {quantity.noun}", option, free)


def find_column(
    table: Table, quantity: Quantity, options: FileOptions, option: str, taken: int | None = None
) -> int | None:
    """The column that `option` names, or else the only candidate; None if there is no candidate."""
    given = options.text(option)
    if given is None:
        found = [column for column in candidates(table, quantity) if column != taken]
        rivalry = f"several columns could be the {quantity.noun}"
    else:
        found = table.matching(given)
        rivalry = f"several columns match {given!r}"
        if not found:
            raise _ask(table, f"no column matches {given!r}", option, table.numeric)
    if len(found) > 1:
        raise _ask(table, rivalry, option, found)
    return found[0] if found else None


def candidates(table: Table, quantity: Quantity) -> list[int]:
    """The columns with the best evidence of being `quantity`. One with no numbers counts only if all are so."""
    ranks = {column: _rank(table, column, quantity) for column, name in enumerate(table.names) if name}
    ranked = {column: rank for column, rank in ranks.items() if rank is not None}
    if quantity is not quantities.SAMPLE:
        ranked = {column: rank for column, rank in ranked.items() if column in table.numeric} or ranked
    plain = {column: rank for column, rank in ranked.items() if not quantities.is_logarithm(table.names[column])}
    ranked = plain or ranked
    best = min(ranked.values(), default=None)
    return [column for column, rank in ranked.items() if rank == best]


def _has_its_name(name: str, quantity: Quantity) -> bool:
    is_conductivity = quantities.HYDRAULIC_CONDUCTIVITY.search(words(name)) or re.match(r"k(sat|s|f)\b", words(name))
    return quantity.is_named(name) or bool(quantity is PERMEABILITY and is_conductivity)


def _ask(table: Table, doubt: str, option: str, columns: list[int]) -> InputError:
    advice = f"give {flag(option)} the name or number of one of: {table.listing(columns)}"
    return InputError(f"{table.source}: {doubt}; {advice}")


def _rank(table: Table, column: int, quantity: Quantity) -> int | None:
    """How good the evidence is that a column holds `quantity`: 0 is best, and None is no evidence."""
    name = table.names[column]
    if quantity.rules_out(name) or (quantity is PERMEABILITY and _is_false_permeability(table, column)):
        return None
    if quantity.is_named(name):
        return quantity.rank(name)
    if not quantity.has_unit(name) or quantity.dimension == units.RATIO:
        return None
    # Many things are lengths, so there the unit alone counts for less than any name.
    return len(quantity.names) if quantity.dimension == units.LENGTH else 0


def _could_be(table: Table, column: int, quantity: Quantity) -> bool:
    """Whether nothing speaks against the only column of numbers."""
    name = table.names[column]
    if quantity.rules_out(name) or (quantity is PERMEABILITY and _is_false_permeability(table, column)):
        return False
    if quantity is quantities.SATURATION:  # any amount of mercury will do
        return True
    if quantities.is_label(name) and _may_number_samples(table.glimpse(column)):
        return False
    is_symbol = len(words(name)) == 1  # which each laboratory uses in its own way
    return is_symbol or not quantities.names_a_measurement(name)


def _may_number_samples(values: list[float]) -> bool:
    are_close = not values or np.ptp(values) < _SPARSEST_NUMBERS * len(values)
    return all(value.is_integer() for value in values) and (are_close or values == sorted(values))


def _is_false_permeability(table: Table, column: int) -> bool:
    """Whether a column only looks like a permeability: K for potassium, MD for measured depth, or an area."""
    name = table.names[column]
    unit = PERMEABILITY.stated_unit(name)
    if unit is None:
        return name == "K" and any(_ELEMENTS.fullmatch(other) for other in table.names)
    if PERMEABILITY.is_named(name):
        return False
    values = table.glimpse(column)
    if unit.name == "mD" and re.search(r"MD|md", name):
        rises = len(values) > 3 and len(table.numeric) > 1 and all(a < b for a, b in pairwise(values))
        is_depth = rises and ("MD" in BRACKETS.sub("", name) or values[-1] < _DEPTH_RATIO * values[0])
        return is_depth or name == "MD" or bool(re.search(r"\b(top|base|bottom)\b", words(name)))
    in_darcies = unit.name.endswith("D")
    return bool(values and not in_darcies and np.median(values) * unit.size > MOST_PERMEABLE)
