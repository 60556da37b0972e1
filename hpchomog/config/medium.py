"""`--law`, `--correlation` and `--coordination`."""

from collections.abc import Collection

from hpchomog.config.given import Given
from hpchomog.config.notes import Notes
from hpchomog.errors import InputError
from hpchomog.model import units
from hpchomog.model.closure import COORDINATION, threshold_coordination
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws.base import Law, describe
from hpchomog.model.laws.parsing import ParsedLaw, parse_law
from hpchomog.model.medium import SHORTEST_CORRELATION, Medium
from hpchomog.model.rock import Model

LEAST_CORRELATION = 0.05  # spacings; the field's spectrum needs ever more aliases below this
MOST_PERIODS = 10  # a correlation length of this many lattices gives a uniform field
TYPICAL_RADIUS = 0.1  # spacings; gives a porosity near 10 %


def law_of(given: Given, spacing: float | None, earlier: Model | None) -> ParsedLaw:
    earlier_law = earlier.medium.law if earlier else None
    if earlier_law and "law" not in given:
        return ParsedLaw(earlier_law)
    same_units = earlier is not None and bool(earlier.spacing) == bool(spacing)
    return parse_law(given.get("law", "weibull"), bool(spacing), earlier_law if same_units else None)


def medium_of(given: Given, law: Law, spacing: float | None, lattices: Collection[Lattice], notes: Notes) -> Medium:
    return Medium(law, _correlation(given, spacing, lattices, notes), coordination_of(given, lattices))


def coordination_of(given: Given, lattices: Collection[Lattice]) -> float | None:
    """None if every channel is open."""
    coordination = given.quantity(COORDINATION)
    if coordination is None or all(coordination == 2 * lattice.dim for lattice in lattices):
        return None
    for dim in {lattice.dim for lattice in lattices}:
        if dim == 1:
            raise InputError("--coordination must be 2 in a 1D chain, where one closed channel stops all flow")
        if coordination >= 2 * dim:
            raise InputError(f"--coordination is {coordination:g}, but a pore has only {2 * dim} channels in {dim}D")
        if coordination <= threshold_coordination(dim):
            raise InputError(
                f"--coordination {coordination:g} is not above the percolation threshold of a {dim}D lattice, "
                f"{threshold_coordination(dim):.3g}, so nothing would flow; rock has about 3 to 6"
            )
    return coordination


def incomplete(parsed: ParsedLaw, absent: list[str], spacing: float | None) -> InputError:
    """The error for a law that needs values for the parameters `absent`, with an example that can be typed."""
    law = parsed.law
    if spacing:
        typical = {name: TYPICAL_RADIUS * spacing for name in parsed.missing if name in law.lengths}
        law = law.with_parameters(**typical)
    shown = [name for name in law.parameters if name in absent or name not in parsed.missing]
    example = describe(law, bool(spacing), only=shown)
    return InputError(f"the law needs a value for {' and '.join(absent)}, as in --law {example}")


def _correlation(given: Given, spacing: float | None, lattices: Collection[Lattice], notes: Notes) -> float:
    """In spacings."""
    text = given.get("correlation", 0)
    amount, unit = units.split(text, "--correlation")
    advice = ""
    if spacing and unit:
        length = units.quantity(text, "--correlation", units.LENGTH, zero=True) / spacing
    else:
        length = units.number(text, "--correlation", zero=True)
        if spacing and length < SHORTEST_CORRELATION:
            advice = f". A result gives it in metres: write {units.as_flag(amount)}, or pass the result as --model"

    longest_side = max(max(lattice.shape) for lattice in lattices)
    if length and not LEAST_CORRELATION <= length <= MOST_PERIODS * longest_side:
        raise InputError(
            f"--correlation is {length:.3g} spacings; it must be 0, or from {LEAST_CORRELATION} spacings up to "
            f"{MOST_PERIODS} times the lattice{advice}"
        )
    if 0 < length < SHORTEST_CORRELATION * (1 - 1e-9):  # a fit may end on that very bound
        notes.warn(f"--correlation is {length:.3g} spacings, which cannot be told from independent radii{advice}")
    return length
