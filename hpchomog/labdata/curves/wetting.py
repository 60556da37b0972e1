"""The surface tension and contact angle of Washburn's equation: from the options, the file, or the fluids it names."""

import math
import re
from typing import NamedTuple

from hpchomog.errors import InputError, flag
from hpchomog.labdata.curves.statements import (
    ANGLE,
    GREATEST_TENSION,
    TENSION,
    Statement,
    in_columns,
    in_notes,
    is_angle,
)
from hpchomog.labdata.grid import Grid, Row
from hpchomog.labdata.meaning.quantities import MERCURY
from hpchomog.labdata.meaning.words import any_of, words
from hpchomog.labdata.options import FileOptions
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


class _Fluids(NamedTuple):
    name: str
    pattern: re.Pattern[str]
    usual: dict[str, float]  # by the name of the option; empty where it depends on the oil


def _pair(one: str, other: str) -> re.Pattern[str]:
    return any_of(rf"\b({one}) ?({other})\b", rf"\b({other}) ?({one})\b")


_GAS = "air|gas|nitrogen|n2"
_WATER = "brine|water"
_OIL = "oil|decane|kerosene"
_MERCURY = _Fluids("mercury", any_of(MERCURY.pattern, r"\bmi[cp]p?\b|porosimet"), {TENSION: 0.485, ANGLE: 140.0})
_OTHER_FLUIDS = (
    _Fluids("air and brine", _pair(_GAS, _WATER), {TENSION: 0.072, ANGLE: 0.0}),
    _Fluids("oil and brine", _pair(_OIL, _WATER), {}),
    _Fluids("gas and oil", _pair(_GAS, _OIL), {}),
    _Fluids("carbon dioxide or hydrogen and brine", _pair("co2|h2", _WATER), {}),
)
_ANOTHER_METHOD = _Fluids("a centrifuge or a porous plate", any_of(r"centrifug|porous plate"), {})

_NOT_THE_EXPERIMENT = any_of(r"\b(rec|receding|extrusion|res|reservoir|cos|ray)\b")
_OF_ANOTHER_FLUID = any_of(rf"\b({_WATER}|{_OIL})\b")
_LEAST_MERCURY_TENSION = 0.3
_TENSION_UNITS = {"": 1.0, "n/m": 1.0, "mn/m": 1e-3, "dyn/cm": 1e-3, "dyne/cm": 1e-3, "dynes/cm": 1e-3}


class WettingSearch:
    """Settles the wetting of the curves in `columns` of a table. `grids` are all the sheets of its file."""

    def __init__(self, table: Table, columns: list[int], grids: list[Grid], options: FileOptions) -> None:
        self.table = table
        self.given = _given(options)
        self.fluids = _fluids(table, columns)
        own_sheet = [grid for grid in grids if grid.sheet == table.grid.sheet]
        other_sheets = [grid for grid in grids if grid.sheet != table.grid.sheet]
        self.notes = [in_notes(own_sheet, table.header), in_notes(other_sheets, [])]

    def wetting(self, rows: list[Row]) -> Wetting:
        """The wetting of the curve in `rows`."""
        stated = {}
        for option in (TENSION, ANGLE):
            values = self._stated(option, rows)
            if len(values) > 1 and option not in self.given:
                listed = " and ".join(f"{value:g}" for value in values)
                raise self._ask(f"states more than one {option.replace('_', ' ')}: {listed}", [option])
            if values:
                stated[option] = values[0]
        used = {option: value for option, value in stated.items() if option not in self.given}
        usual = (self.fluids or _MERCURY).usual
        if self.fluids is None and not all(_suits_mercury(option, value) for option, value in used.items()):
            usual = {}
        settled = usual | used | self.given
        if unsettled := [option for option in (TENSION, ANGLE) if option not in settled]:
            fluids = self.fluids.name if self.fluids else "fluids other than mercury"
            raise self._ask(f"seems to be a curve of {fluids}", unsettled)
        return Wetting(settled[TENSION], settled[ANGLE], self._origin(stated))

    def _origin(self, stated: dict[str, float]) -> str:
        remarks = []
        if self.fluids is not None and self.fluids is not _MERCURY:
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
            values = [found.value for found in statements if found.option == option and self._applies(found)]
            values = list(dict.fromkeys(values))
            of_mercury = self.fluids in (None, _MERCURY)
            suitable = [value for value in values if _suits_mercury(option, value) == of_mercury]
            # Mercury's angle may be stated from the other side, as 40 for 140.
            may_differ = self.fluids is None or (of_mercury and option == ANGLE)
            if suitable or (values and may_differ):
                return suitable or values
        return []

    def _applies(self, statement: Statement) -> bool:
        label = words(statement.label)
        if _NOT_THE_EXPERIMENT.search(label):
            return False
        named = [fluids for fluids in _OTHER_FLUIDS if fluids.pattern.search(label)]
        if named:
            return self.fluids in named
        return not (self.fluids is _MERCURY and _OF_ANOTHER_FLUID.search(label))


def _suits_mercury(option: str, value: float) -> bool:
    return value > (90 if option == ANGLE else _LEAST_MERCURY_TENSION)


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


def _fluids(table: Table, columns: list[int]) -> _Fluids | None:
    """The fluids that the names of the columns mention, or else the text above them, or else the file's name."""
    names = [table.names[column] for column in columns]
    for text in names:
        # In "air-brine Pc from Hg", the pressure has been converted.
        for fluids in (*_OTHER_FLUIDS, _MERCURY):
            if fluids.pattern.search(words(text)):
                return fluids
    for text in (table.preamble, table.source):
        found = [fluids for fluids in (_MERCURY, *_OTHER_FLUIDS) if fluids.pattern.search(words(text))]
        is_converted = bool(re.search(r"converted|equivalent", words(text)))
        if len(found) == 1 or (_MERCURY in found and not is_converted):
            return found[0]
        if found:
            return _Fluids(" or ".join(fluids.name for fluids in found), found[0].pattern, {})
        if _ANOTHER_METHOD.pattern.search(words(text)):
            return _ANOTHER_METHOD
    return None
