"""The surface tension and contact angle of Washburn's equation: from the options, the file, or the fluids it names."""

import math
import re
from typing import NamedTuple

import numpy as np

from hpchomog import log
from hpchomog.errors import InputError, flag
from hpchomog.labdata.curves.fluids import MERCURY, UNNAMED, applies, named_fluids, passing_mention
from hpchomog.labdata.curves.statements import (
    ANGLE,
    GREATEST_TENSION,
    TENSION,
    Statement,
    in_columns,
    in_notes,
    is_angle,
    suits_mercury,
)
from hpchomog.labdata.grid import Grid, Row, both_ends
from hpchomog.labdata.options import FileOptions, ReadingOptions
from hpchomog.labdata.table import Table
from hpchomog.model import units as model_units


class Wetting(NamedTuple):
    """Surface tension in N/m and contact angle in degrees, with a remark on where they come from."""

    tension: float
    angle: float
    origin: str = ""

    @property
    def washburn_constant(self) -> float:
        """The product of pressure and radius, 2 γ |cos θ|, in N/m."""
        return 2 * self.tension * abs(math.cos(math.radians(self.angle)))

    def __str__(self) -> str:
        text = f"{self.tension:g} N/m and {self.angle:g} degrees"
        return f"{text} ({self.origin})" if self.origin else text


_USUAL_SPREAD = 0.03  # laboratories take 0.48 or 0.485 N/m for mercury
_PRODUCT = re.compile(r"(?:sigma|gamma|ift|\b[σγt])\W*cos\D*(?:0[.,])?([1-4]\d\d)(?!\d)", re.IGNORECASE)
_TENSION_UNITS = {"": 1.0, "n/m": 1.0, "mn/m": 1e-3, "dyn/cm": 1e-3, "dyne/cm": 1e-3, "dynes/cm": 1e-3}


class WettingSearch:
    """Settles the wetting of the curves in `columns` of a table. `grids` are all the sheets of its file."""

    def __init__(self, table: Table, columns: list[int], grids: list[Grid], options: FileOptions) -> None:
        self.table = table
        self.products = _products(table)
        self.given = _given(options)
        own_sheet = [grid for grid in grids if grid.sheet == table.grid.sheet]
        other_sheets = [grid for grid in grids if grid.sheet != table.grid.sheet]
        own_notes = in_notes(own_sheet, table.header)
        self.fluids = named_fluids(table, columns, own_notes, other_sheets)
        if not (self.fluids or self.given or own_notes) and (mentioned := passing_mention(table)):
            advice = "if it is not, give --surface-tension and --contact-angle"
            log.warn(f"{table.source} mentions {mentioned.name}, but is read as a curve of mercury; {advice}")
        # What is weakly tied to the curve may confirm its fluids, but not change them.
        states_tension = any(note.option == TENSION for note in own_notes)
        self.notes = [
            [note for note in own_notes if states_tension or not note.by_symbol or self._suits(note)],
            [note for note in in_notes(other_sheets, []) if self._suits(note)],
        ]

    def wetting(self, rows: list[Row]) -> Wetting:
        """The wetting of the curve in `rows`."""
        stated = self._stated_values(rows)
        used = {option: value for option, value in stated.items() if option not in self.given}
        usual = (self.fluids or MERCURY).usual
        if self.fluids is None and not all(suits_mercury(Statement(*each, "")) for each in used.items()):
            usual = {}
        settled = usual | used | self.given
        if unsettled := [option for option in (TENSION, ANGLE) if option not in settled]:
            raise self._ask(f"seems to be a curve of {(self.fluids or UNNAMED).name}", unsettled)
        wetting = Wetting(settled[TENSION], settled[ANGLE], self._origin(stated))
        products = [] if stated or self.given or self.fluids not in (None, MERCURY) else self.products
        if products and not np.isclose(products, wetting.washburn_constant / 2, rtol=_USUAL_SPREAD).any():
            raise self._ask(f"states that γ cos θ is {products[0]:g} N/m, which is not the usual", [TENSION, ANGLE])
        return wetting

    def _stated_values(self, rows: list[Row]) -> dict[str, float]:
        stated = {}
        for option in (TENSION, ANGLE):
            values = self._stated(option, rows)
            if len(values) > 1 and option not in self.given:
                listed = " and ".join(f"{value:g}" for value in values)
                raise self._ask(f"states more than one {option.replace('_', ' ')}: {listed}", [option])
            if values:
                stated[option] = values[0]
        return stated

    def _origin(self, stated: dict[str, float]) -> str:
        remarks = []
        if self.fluids is not None and self.fluids is not MERCURY:
            remarks.append(f"for {self.fluids.name}")
        for option, value in stated.items():
            noun = option.replace("_", " ")
            if option not in self.given:
                remarks.append(f"{noun} from the file")
            elif not math.isclose(value, self.given[option]):
                remarks.append(f"the file's {noun} of {value:g} is overruled")
        return ", ".join(remarks)

    def _ask(self, what: str, options: list[str]) -> InputError:
        examples = {TENSION: "in N/m", ANGLE: "in degrees"}
        advice = " and ".join(f"{flag(option)} {examples[option]}" for option in options)
        return InputError(f"{self.table.source} {what}; give {advice}")

    def _stated(self, option: str, rows: list[Row]) -> list[float]:
        """The distinct values for `option` in a column of the table, or else on its sheet, or else on another."""
        for statements in (in_columns(self.table, rows), *self.notes):
            found = [each for each in statements if each.option == option and applies(each, self.fluids)]
            suitable = [each for each in found if self._suits(each)]
            # Mercury's angle may be stated from the other side, as 40 for 140.
            may_differ = self.fluids is None or (self.fluids is MERCURY and option == ANGLE)
            if suitable or (found and may_differ):
                return list(dict.fromkeys(each.value for each in suitable or found))
        return []

    def _suits(self, statement: Statement) -> bool:
        return suits_mercury(statement) == (self.fluids in (None, MERCURY))


def _products(table: Table) -> list[float]:
    """Mercury's γ |cos θ| in N/m, wherever a cell, or the one after it, gives it with its name."""
    pairs = (f"{cell} {row.at(i + 1)}" for row in both_ends(table.grid.rows) for i, cell in enumerate(row.cells))
    return [int(found[1]) / 1000 for found in map(_PRODUCT.search, pairs) if found]


def mercury_wetting(options: ReadingOptions) -> Wetting:
    """For a simulated curve, which has no file: as the options say, or else as usual."""
    settled = MERCURY.usual | _given(FileOptions(options, "mercury"))
    return Wetting(settled[TENSION], settled[ANGLE])


def _given(options: FileOptions) -> dict[str, float]:
    given = {}
    if text := options.text(TENSION):
        tension, unit = model_units.split(text, flag(TENSION))
        given[TENSION] = tension * _TENSION_UNITS.get(unit.lower(), 0)
        if not 0 < given[TENSION] < GREATEST_TENSION:
            raise InputError(f"--surface-tension is in N/m, such as 0.485 (or write 485mN/m), not {text!r}")
    if text := options.text(ANGLE):
        given[ANGLE], unit = model_units.split(text, flag(ANGLE))
        if unit.lower() not in ("", "°", "deg", "degrees") or not is_angle(given[ANGLE]):
            raise InputError(f"--contact-angle is in degrees, up to 180 and away from 90, such as 140, not {text}")
    return given
