"""`--correlation`: one length, or one for each axis."""

import re
from collections.abc import Collection

from hpchomog.config.given import Given
from hpchomog.config.notes import Notes
from hpchomog.errors import InputError
from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import CORRELATION, CORRELATIONS, LEAST_CORRELATION, SHORTEST_CORRELATION

MOST_PERIODS = 10  # a correlation length of this many lattices gives a uniform field


def correlation_parameters(
    given: Given, spacing: float | None, lattices: Collection[Lattice], notes: Notes
) -> dict[str, float]:
    """In spacings, by name. An axis whose length is that along x has none of its own, and so follows it in a fit."""
    value = given.get(CORRELATION, 0)
    texts = list(value) if isinstance(value, list | tuple) else re.split("[xX×]", str(value))
    dim = max(lattice.dim for lattice in lattices)
    if len(texts) not in (1, dim):
        raise InputError(f"--correlation takes one length, or one for each of the {dim} axes, not {value!r}")
    _, last_unit = units.split(texts[-1], "--correlation")
    longest_side = max(max(lattice.shape) for lattice in lattices)
    lengths = [_length(text, last_unit, spacing, longest_side, notes) for text in texts]
    if any(lengths):
        lengths = [length or LEAST_CORRELATION for length in lengths]  # which leaves nothing of it but rounding
    named = zip(CORRELATIONS, lengths, strict=False)
    return {name: length for name, length in named if name == CORRELATION or length != lengths[0]}


def _length(text: object, last_unit: str, spacing: float | None, longest_side: int, notes: Notes) -> float:
    """In `4x4x1mm` the last unit serves all three."""
    amount, unit = units.split(text, "--correlation")
    advice = ""
    if spacing and (unit or last_unit):
        length = units.quantity(f"{amount!r} {unit or last_unit}", "--correlation", units.LENGTH, zero=True) / spacing
    else:
        length = units.number(text, "--correlation", zero=True)
        if spacing and length < SHORTEST_CORRELATION:
            advice = f". A result gives it in metres: write {units.as_flag(amount)}, or pass the result as --model"

    if length and not LEAST_CORRELATION <= length <= MOST_PERIODS * longest_side:
        raise InputError(
            f"--correlation is {length:.3g} spacings; it must be 0, or from {LEAST_CORRELATION} spacings up to "
            f"{MOST_PERIODS} times the lattice{advice}"
        )
    if 0 < length < SHORTEST_CORRELATION * (1 - 1e-9):  # a fit may end on that very bound
        notes.warn(f"--correlation is {length:.3g} spacings, which cannot be told from independent radii{advice}")
    return length
