"""From a column of saturations or volumes to the share of the pores that mercury has filled."""

import math

import numpy as np
from numpy.typing import NDArray

from hpchomog import log
from hpchomog.errors import InputError
from hpchomog.labdata.curves.branch import Points
from hpchomog.labdata.meaning import quantities
from hpchomog.labdata.meaning.distributions import DERIVATIVE, bin_widths, is_density
from hpchomog.labdata.meaning.words import any_of, fold, words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.faults import Fault, refusal
from hpchomog.labdata.values.tally import Floats

FULL = 1.05  # measured saturations overshoot a little

PERCENT = any_of(r"%|percent|pct|pro[cz]ent")
FRACTION = any_of(r"frac|v/v|\bdec")
_SHARE = any_of(
    quantities.SHARE_OF_PORES.pattern, r"filled|occupied|satn|^s ?(hg|nwp?)\b|wetting", quantities.WETTING_PHASE.pattern
)
_VOLUME = any_of(r"\b(ml|cc|ul|[cm]?m\^?3)\b|vol|intru|^v ?cum")
_OF_THE_BULK = any_of(r"bulk(?! corr)|\bbv|\bsb\b")  # such a share ends at the porosity, and not at 1

_CEILINGS = {"fraction": FULL, "percent": 100 * FULL, "volume": math.inf}
_LEAST_PERCENTAGE = 20  # at the end of a curve; a column with no unit that ends between 1 and this is in doubt
_DIP = 0.1  # of the whole rise; digitising errors are smaller
# Rocks hold up to about this many mL/g, and mercury does not stop with most of the pores empty.
_GREATEST_RAW_VOLUME = 0.5
_LEVEL = 0.05  # of the whole rise, in the last step


class SaturationColumn:
    """A column of saturations or volumes. `percent_signs` says whether its cells have them."""

    def __init__(self, table: Table, column: int, options: FileOptions, percent_signs: bool) -> None:
        self.table = table
        self.options = options
        self.name = table.names[column]
        self.label = table.label(column)
        self.percent_signs = percent_signs
        self.told_unit = options.choice("saturation_unit", "fraction", "percent", "volume")
        self.told_kind = options.choice("saturation_is", "mercury", "wetting", "incremental")
        self._has_warned = False
        named_as_steps = quantities.INCREMENTAL.search(words(self.name)) or is_density(self.name)
        # Plain steps are called differential too, and then the option settles it.
        self.is_density = bool(DERIVATIVE.search(words(self.name))) if self.told_kind else is_density(self.name)
        self.holds_steps = self.told_kind == "incremental" or bool(named_as_steps and not self.told_kind)

    def cumulative(self, points: Points) -> Points:
        """`points` with steps added up, from the lowest pressure onwards."""
        if not self.holds_steps:
            return points
        steps = points.amounts
        if self.is_density and points.pressures.min() > 0:
            steps = steps * bin_widths(self.name, 1 / points.pressures)
        if points.pressures[0] == points.pressures.max():
            return points._replace(amounts=np.cumsum(steps[::-1])[::-1])
        return points._replace(amounts=np.cumsum(steps))

    def kind(self, points: Points) -> str:
        """Whose saturation this is: that of mercury rises with pressure, and that of the wetting phase falls."""
        rises = points.amounts[-1] >= points.amounts[0]
        self._require_one_direction(points, points.amounts if rises else -points.amounts)
        if self.holds_steps:
            return "incremental"
        trend = "mercury" if rises else "wetting"
        claimed = self.told_kind or self._named_phase() or trend
        if claimed != trend:
            raise InputError(
                f"{self.table.source}: column {self.label} {'rises' if rises else 'falls'} with pressure, which a "
                f"{claimed} saturation cannot; if it is the right column, give --saturation-is {trend}"
            )
        return trend

    def unit(self, points: Points, usual_end: float | None) -> str:
        """`fraction`, `percent` or `volume`. `usual_end` is where the other curves of the table end, if it has any."""
        end = float(points.amounts.max())
        if usual_end is None or self.holds_steps:
            unit = self.told_unit or self._evident_unit(end, _has_levelled_off(points.amounts))
        else:
            unit = self.told_unit or self._evident_unit(usual_end, levelled_off=True)
        if unit is not None and end <= _CEILINGS[unit]:
            return unit
        doubt = f"too much for a {unit}" if unit else "which leaves its unit in doubt"
        line = int(points.lines[np.argmax(points.amounts)])
        remedy = "correct it, or give --saturation-unit fraction, percent or volume"
        raise refusal(self.table, self.options, [Fault(line, f"column {self.label} reaches {end:g}, {doubt}", remedy)])

    def _evident_unit(self, end: float, levelled_off: bool) -> str | None:
        name = fold(self.name).replace("_", " ")
        is_share = _SHARE.search(words(self.name))
        if self.is_density or _OF_THE_BULK.search(name) or ("porosity" in name and not is_share):
            return "volume"
        if self.percent_signs or PERCENT.search(name):
            return "percent" if end > FULL else None
        if FRACTION.search(name):
            return "fraction"
        if _VOLUME.search(name) and "sat" not in name:
            return "volume"
        if end < _GREATEST_RAW_VOLUME and levelled_off and not is_share:
            self._warn_of_volume()
            return "volume"
        if end <= FULL:
            return "fraction"
        return "percent" if end > _LEAST_PERCENTAGE else None

    def _warn_of_volume(self) -> None:
        if not self._has_warned:
            advice = "if it is a saturation, give --saturation-unit fraction"
            log.warn(f"{self.table.source}: column {self.label} ends so low that it is read as a volume; {advice}")
        self._has_warned = True

    def _named_phase(self) -> str | None:
        if quantities.WETTING_PHASE.search(words(self.name)):
            return "wetting"
        return "mercury" if quantities.INTRUDED_PHASE.search(words(self.name)) else None

    def _require_one_direction(self, points: Points, climb: Floats) -> None:
        dips = _dips(climb)
        if not dips.any():
            return
        # After one value that is too high, all the next are dips. So strays from their neighbours are blamed first.
        padded = np.pad(climb, 1, mode="edge")
        smooth = np.median([padded[:-2], climb, padded[2:]], axis=0)
        strays = np.abs(climb - smooth) > _DIP * np.ptp(smooth)
        blamed = strays if not _dips(climb[~strays]).any() else dips
        proviso = "; if the column holds steps and not a cumulative curve, give --saturation-is incremental"
        faults = [
            Fault(int(line), f"column {self.label} turns back at {amount:g}", proviso=proviso)
            for line, amount in zip(points.lines[blamed], points.amounts[blamed], strict=True)
        ]
        raise refusal(self.table, self.options, faults)


def indirectness(name: str) -> tuple[bool, bool]:
    """What sorts the columns of one curve: a share of the pores before a volume, and mercury before the rest."""
    is_volume = _OF_THE_BULK.search(words(name)) or not (PERCENT.search(name) or _SHARE.search(words(name)))
    return bool(is_volume), bool(quantities.WETTING_PHASE.search(words(name)))


def filled_share(amounts: Floats, kind: str, unit: str) -> Floats:
    """The share of the pores that mercury has filled. Volumes are shares of the largest."""
    if unit == "volume":
        filled = amounts.max() - amounts if kind == "wetting" else amounts
        return filled / amounts.max()
    share = amounts / 100 if unit == "percent" else amounts
    return np.maximum(1 - share, 0) if kind == "wetting" else share


def _dips(climb: Floats) -> NDArray[np.bool_]:
    return np.maximum.accumulate(climb) - climb > _DIP * np.ptp(climb)


def _has_levelled_off(amounts: Floats) -> bool:
    return bool(abs(amounts[-1] - amounts[-2]) <= _LEVEL * np.ptp(amounts))
