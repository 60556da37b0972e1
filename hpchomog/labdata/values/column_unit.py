"""The unit of a column. Its name, its cells and the option must agree."""

import math
import re
from typing import NamedTuple

from hpchomog.errors import InputError, flag
from hpchomog.labdata.cells import parse
from hpchomog.labdata.grid import Row
from hpchomog.labdata.meaning import quantities, units
from hpchomog.labdata.meaning.mentions import mentions
from hpchomog.labdata.meaning.quantities import PERMEABILITY, Quantity
from hpchomog.labdata.meaning.units import Unit, parse_unit
from hpchomog.labdata.meaning.words import words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.faults import Fault, refusal
from hpchomog.labdata.values.qualifiers import units_beside

# A hydraulic conductivity K is the permeability k = K μ / (ρ g). These are μ, ρ and g for water at 20 °C.
_PERMEABILITY_PER_CONDUCTIVITY = 1.002e-3 / (998.2 * 9.80665)
_TO_CONVERT = "to convert it for water at 20 °C, give --unit"


class _Claim(NamedTuple):
    who: str
    line: int
    unit: Unit


def units_in_cells(rows: list[Row], column: int) -> dict[str, list[int]]:
    """The units that follow the numbers of a column, each with the lines it is on."""
    found: dict[str, list[int]] = {}
    for row in rows:
        number = parse(row.at(column))
        if number and number.unit:
            found.setdefault(number.unit, []).append(row.line)
    return found


def column_unit(
    table: Table, rows: list[Row], column: int, quantity: Quantity, options: FileOptions, option: str | None
) -> Unit | None:
    """The unit of `rows` in a column, if anything states one. `option` is the one that may give it."""
    name = table.names[column]
    stated = quantity.stated_unit(name)
    given = _given_unit(quantity, options, option)
    _refuse_transformed(table, column, stated or given)
    _refuse_another_kind(table, column, quantity, stated, given)
    claims = [_Claim(f"the header {name!r} says", table.header_line, stated)] if stated else []
    claims += _claims_of_cells(table, rows, column, quantity, options)
    _require_agreement(table, claims, "give the column one unit")
    if option is not None and given is not None:
        claims = claims or _claim_of_title(table, quantity)
        claims.append(_Claim(f"{flag(option)} says", claims[0].line if claims else table.header_line, given))
        _require_agreement(table, claims, f"drop {flag(option)} or correct the file")
    return claims[0].unit if claims else None


def size_in_si(unit: Unit) -> float:
    """The factor to SI units. That of a hydraulic conductivity leads to the permeability."""
    return unit.size * _PERMEABILITY_PER_CONDUCTIVITY if unit.dimension == units.SPEED else unit.size


def no_unit(table: Table, column: int, quantity: Quantity, option: str) -> InputError:
    """The error for a column that needs a unit and has none."""
    choices = ", ".join(quantity.usual_units)
    return InputError(f"{table.describe(column)} states no known unit; give {flag(option)} one of {choices}")


def _given_unit(quantity: Quantity, options: FileOptions, option: str | None) -> Unit | None:
    text = None if option is None else options.text(option)
    if option is None or text is None:
        return None
    unit = parse_unit(text)
    if unit is None or not (unit.dimension == quantity.dimension or _is_conductivity(quantity, unit)):
        raise InputError(f"{flag(option)} must be one of {', '.join(quantity.usual_units)}, not {text!r}")
    return unit


def _is_conductivity(quantity: Quantity, unit: Unit | None) -> bool:
    return quantity is PERMEABILITY and unit is not None and unit.dimension == units.SPEED


def _refuse_transformed(table: Table, column: int, unit: Unit | None) -> None:
    name = table.names[column]
    where = f"{table.source}, line {table.header_line}" if table.header else table.source
    if quantities.is_logarithm(name):
        raise InputError(f"{where}: the column {name!r} holds logarithms, by its name; give the plain values")
    if quantities.has_loose_multiplier(name, unit):
        raise InputError(
            f"{where}: the column {name!r} holds scaled values; give plain ones, or put the power of ten with the "
            "unit, as in 'k (1e-15 m2)'"
        )


def _claim_of_title(table: Table, quantity: Quantity) -> list[_Claim]:
    """That of a title such as `Permeability in darcies`, if there is just one."""
    titles = [note for note in table.notes if quantity.is_named(note) and not re.search(r"\b\d", note)]
    is_plain = len(titles) == 1 and any(mention.certain for mention in mentions(titles[0]))
    unit = quantity.stated_unit(titles[0]) if is_plain and quantity.has_unit(titles[0]) else None
    return [_Claim("the title says", table.header_line, unit)] if unit else []


def _refuse_another_kind(
    table: Table, column: int, quantity: Quantity, stated: Unit | None, given: Unit | None
) -> None:
    """No option overrides a unit of another dimension. A hydraulic conductivity is converted only on request."""
    where = table.describe(column)
    if _is_conductivity(quantity, given) and (stated is None or _is_conductivity(quantity, stated)):
        return
    if stated is None:
        if quantity is PERMEABILITY and quantities.HYDRAULIC_CONDUCTIVITY.search(words(table.names[column])):
            raise InputError(f"{where} is a hydraulic conductivity; {_TO_CONVERT} with its unit, such as m/s")
    elif _is_conductivity(quantity, stated):
        raise InputError(
            f"{where} is in {stated.name}, which is no known unit of permeability but one of hydraulic conductivity; "
            f"{_TO_CONVERT} {stated.name.replace(' ', '')}"
        )
    elif stated.dimension != quantity.dimension:
        raise InputError(
            f"{where} is in {stated.name}, which is not a unit of {quantity.noun}; "
            "choose another column, or correct the header"
        )


def _claims_of_cells(
    table: Table, rows: list[Row], column: int, quantity: Quantity, options: FileOptions
) -> list[_Claim]:
    claims = []
    faults = []
    stated = units_in_cells(rows, column)
    if not quantity.has_unit(table.names[column]):
        stated |= units_beside(table, rows, column, quantity)
    for text, lines in stated.items():
        unit = parse_unit(text)
        if unit is None or unit.dimension != quantity.dimension or unit.dimension == units.RATIO:
            faults += [Fault(line, f"{text!r} is not a unit of {quantity.noun}") for line in lines]
        else:
            claims.append(_Claim(f"{table.grid.place} {lines[0]} says", lines[0], unit))
    if faults:
        raise refusal(table, options, faults)
    return claims


def _require_agreement(table: Table, claims: list[_Claim], advice: str) -> None:
    for claim in claims[1:]:
        first = claims[0]
        same_size = math.isclose(claim.unit.size, first.unit.size, rel_tol=1e-9)
        if not same_size or claim.unit.dimension != first.unit.dimension:
            raise InputError(
                f"{table.source}, {table.grid.place} {claim.line}: {first.who} {first.unit.name}, "
                f"but {claim.who} {claim.unit.name}; {advice}"
            )
