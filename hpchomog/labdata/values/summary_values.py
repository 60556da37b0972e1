"""Rows that their value shows to be a summary, whatever they are called.

A sample may equal the mean of the others by chance. That chance is about the rounding of the value over the spread
of the values. So a match counts only if it would be rare, and the less a row stands out, the rarer it must be.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hpchomog.labdata.cells import rough_value
from hpchomog.labdata.values.faults import Fault
from hpchomog.labdata.values.summary_labels import RowLabels
from hpchomog.labdata.values.tally import Floats, Indices

_Statistic = Callable[[Floats], float]

# The share of honest tables that may be refused, for each kind of row.
_RISK_WITH_ODD_LABEL = 0.05
_RISK_IN_LAST_ROW = 0.002
_RISK_ELSEWHERE = 0.001
_RISK_WITH_SAMPLE_LABEL = 1e-5
# A rarer statistic, or other columns that are no summaries, make a match this many times less convincing.
_DOUBT = 5

_MOST_TESTED_ROWS = 300  # of each kind; a longer table would take time in proportion to its square
_FEWEST_SUMMED = 4  # for a plain list, in which 1, 2, 3 must pass
_DISTINCT = 0.85  # the share of distinct values below which ties are usual
_ROUNDINGS_SEEN = 20  # values that show the digits of a column
_COARSEST_ROUNDING = 0.1  # of the value itself


def _geometric_mean(values: Floats) -> float:
    return math.exp(np.log(values).mean()) if values.min() > 0 else math.nan


def _harmonic_mean(values: Floats) -> float:
    return float(1 / np.mean(1 / values)) if values.min() > 0 else math.nan


_MEANS: dict[str, _Statistic] = {"mean": np.mean, "geometric mean": _geometric_mean}
_MEAN_AND_SUM: dict[str, _Statistic] = {"mean": np.mean, "sum": np.sum}
_USUAL_STATISTICS: dict[str, _Statistic] = {
    **_MEAN_AND_SUM,
    "geometric mean": _geometric_mean,
    "harmonic mean": _harmonic_mean,
    "median": np.median,
    "least": np.min,
    "greatest": np.max,
    "standard deviation": lambda values: float(np.std(values, ddof=1)),
}
_PICKS = (np.median, np.min, np.max)  # which a mere repeat of a sample may equal
# These match by chance too often, so they count only next to another summary.
_COMPANIONS: dict[str, _Statistic] = {
    **_USUAL_STATISTICS,
    "number": len,
    "spread": np.std,
    "variance": lambda values: float(np.var(values, ddof=1)),
}


class SummarySearch:
    """Finds the summaries among `values`, which are those of the rows of `labels`. `known` lines are summaries."""

    def __init__(self, labels: RowLabels, values: Floats, known: set[int]) -> None:
        self.labels = labels
        self.rows = labels.rows
        self.values = values
        self.summaries = {position for position, row in enumerate(self.rows) if row.line in known}

    def faults(self) -> list[Fault]:
        """A fault for each row, not yet known, that is a statistic of other rows."""
        faults = []
        with np.errstate(all="ignore"):
            for position in self._tested_rows():
                if position not in self.summaries and (name := self._statistic_at(position)):
                    self.summaries.add(position)
                    faults.append(self._fault(position, name))
            faults += self._odd_means()
            for position in self._neighbours_of_summaries():
                if name := self._match_at(position, _COMPANIONS):
                    self.summaries.add(position)
                    faults.append(self._fault(position, name))
        return faults + self._rest_of_footer()

    def doubts(self) -> list[Fault]:
        """The odd rows that equal a mean, where values often repeat or other samples have odd labels too."""
        return [
            Fault(
                self.rows[position].line,
                f"{self.values[position]:g} is a mean of other values, and is taken as a sample",
            )
            for position in self._odd_rows_left()
            if self._match_at(position, _MEANS)
        ]

    def _odd_rows_left(self) -> list[int]:
        return sorted(self.labels.odd_rows - self.summaries)[-_MOST_TESTED_ROWS:]

    def _odd_means(self) -> list[Fault]:
        """However close the values lie, it is no chance if all the rows with odd labels are means."""
        means = {position: self._match_at(position, _MEANS) for position in self._odd_rows_left()}
        if not all(means.values()) or any(map(self._is_common_tie, means)):
            return []
        self.summaries.update(means)
        return [self._fault(position, str(name)) for position, name in means.items()]

    def _rest_of_footer(self) -> list[Fault]:
        """The odd rows between a summary and the end of the table, which are statistics that we do not know."""
        last = max(self.summaries, default=len(self.rows))
        rest = range(last + 1, len(self.rows))
        if not all(position in self.labels.odd_rows for position in rest):
            return []
        return [Fault(self.rows[position].line, "an odd row follows the summaries") for position in rest]

    def _fault(self, position: int, statistic: str) -> Fault:
        what = f"{self.values[position]:g} is the {statistic} of other values"
        proviso = "; a sample that only happens to be so can be moved up, or labelled like the others"
        return Fault(self.rows[position].line, what, proviso=proviso)

    def _tested_rows(self) -> list[int]:
        count = len(self.rows)
        if count <= _MOST_TESTED_ROWS:
            return list(range(count))
        return sorted({*sorted(self.labels.odd_rows)[-_MOST_TESTED_ROWS:], count - 1})

    def _neighbours_of_summaries(self) -> Iterator[int]:
        """The unnumbered rows next to a summary, downwards and then upwards. Each one found leads to the next."""
        if not self.summaries:
            return
        positions = range(len(self.rows))
        for order, step in ((positions, -1), (reversed(positions), 1)):
            for position in order:
                if position + step in self.summaries and position not in self.summaries and self._is_stray(position):
                    yield position

    def _is_stray(self, position: int) -> bool:
        """Whether a row is labelled unlike the samples, or else comes after all of them."""
        if self.labels.is_numbered(position):
            return False
        return position in self.labels.odd_rows or position > max(self.summaries) >= len(self.rows) / 2

    def _statistic_at(self, position: int) -> str | None:
        """The statistic that the value of a row is, if chance cannot explain it."""
        if position == 0 and self._starts_with_its_length():
            return "number"
        is_odd = position in self.labels.odd_rows
        is_last = position == len(self.rows) - 1 and not self.labels.is_numbered(position)
        risk = self._risk(position)
        for group in self._groups(position):
            for name, statistic in (_USUAL_STATISTICS if is_odd else _MEAN_AND_SUM).items():
                doubt = 1 if name in _MEAN_AND_SUM else _DOUBT
                if doubt * self._chance(position, group, statistic) < risk:
                    return name
            if is_last and self._is_exact_sum(position, group):
                return "sum"
            if is_last and is_odd and self.values[position] == len(group) == position:
                return "number"
        return None

    def _starts_with_its_length(self) -> bool:
        """Whether a bare list starts with the number of its values, as those written for Fortran do."""
        rest = self.values[1:]
        is_bare = self.labels.table.width == 1 and not self.labels.table.header
        return is_bare and self.values[0] == len(rest) >= _FEWEST_SUMMED and not np.any(rest == np.round(rest))

    def _risk(self, position: int) -> float:
        """The chance below which a match in this row counts."""
        if position in self.labels.odd_rows:
            return _RISK_WITH_ODD_LABEL / len(self.labels.odd_rows)
        if self.labels.is_numbered(position):
            return _RISK_WITH_SAMPLE_LABEL / len(self.rows)
        return _RISK_IN_LAST_ROW if position == len(self.rows) - 1 else _RISK_ELSEWHERE / len(self.rows)

    def _match_at(self, position: int, statistics: dict[str, _Statistic]) -> str | None:
        """The first of `statistics` that the value of a row is, within its rounding."""
        for group in self._groups(position):
            for name, statistic in statistics.items():
                if _matches(self.values[position], statistic(self.values[group])):
                    return name
        return None

    def _groups(self, position: int) -> Iterator[Indices]:
        """The sets of samples that a row might summarise: its own section, all above it, or those that follow."""
        is_sample = ~np.isnan(self.values)
        is_sample[[position, *self.summaries]] = False
        if math.isnan(self.values[position]):
            return
        masks = [is_sample]
        if position in self.labels.odd_rows:
            masks.append(is_sample.copy())
            masks[-1][list(self.labels.odd_rows)] = False
        for mask in masks:
            samples = np.flatnonzero(mask)
            above = samples[samples < position]
            below = samples[samples > position]
            groups = [_runs(above)[-1], above]
            if position in self.labels.odd_rows:
                groups += [_runs(below)[0], below]
            yield from (group for group in groups if len(group) > 1 and np.ptp(self.values[group]) > 0)

    def _chance(self, position: int, group: Indices, statistic: _Statistic) -> float:
        """How likely a sample is to match as well as this row does, in its value and in its other columns."""
        chance = _chance_of_match(self.values[position], self.values[group], statistic)
        if chance == 1 or self._is_common_tie(position) or (statistic in _PICKS and len(group) < _FEWEST_SUMMED):
            return 1.0
        chances = []
        for column in set(self.labels.table.numeric) - {self.labels.column}:
            value = rough_value(self.rows[position].at(column))
            others = [rough_value(self.rows[member].at(column)) for member in group]
            numbers = np.array([other for other in others if other is not None])
            if value is not None and len(numbers) > 1 and not np.array_equal(numbers, self.values[group]):
                chances.append(min(_chance_of_match(value, numbers, either) for either in (np.mean, statistic)))
        return chance * _DOUBT if min(chances, default=0) == 1 else chance * math.prod(chances)

    def _is_common_tie(self, position: int) -> bool:
        """Whether other rows have the same value, as is usual at an instrument's limit or with few digits."""
        others = np.delete(self.values, [position, *self.summaries])
        ties = int(np.count_nonzero(others == self.values[position]))
        return ties > 1 or (ties == 1 and np.unique(others).size < _DISTINCT * others.size)

    def _is_exact_sum(self, position: int, group: Indices) -> bool:
        return len(group) >= _FEWEST_SUMMED and math.isclose(self.values[position], self.values[group].sum())


def _runs(positions: Indices) -> list[Indices]:
    return np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)


def _rounding(value: float) -> float:
    """Half a unit in the last digit of `value`."""
    digits = np.format_float_positional(value, precision=12, fractional=False, trim="-")
    decimals = len(digits.partition(".")[2])
    return min(0.5 * 10.0**-decimals, _COARSEST_ROUNDING * abs(value))


def _matches(value: float, figure: float) -> bool:
    return value != 0 and abs(value - figure) <= _rounding(value) * (1 + 1e-6)


def _chance_of_match(value: float, others: Floats, statistic: _Statistic) -> float:
    """The chance that a sample lies as near to the statistic, or 1 if `value` is not within rounding of it."""
    figure = statistic(others)
    if not math.isfinite(value) or not _matches(value, figure):
        return 1.0
    # 4.80 has been read as 4.8. The other values show how many digits were written.
    usual_rounding = float(np.median([_rounding(other) for other in others[:_ROUNDINGS_SEEN]]))
    closeness = min(max(abs(value - figure), usual_rounding), _rounding(value))
    # Skewed values crowd towards zero, where the value itself is the better measure of their spread.
    half_spread = min(float(np.std(others, ddof=1)), abs(value))
    return min(closeness / half_spread, 1.0) if half_spread > 0 else 1.0
