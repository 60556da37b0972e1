"""Rows that their value shows to be a summary: not labelled as the samples are, and equal to a statistic of them."""

from collections.abc import Callable

import numpy as np

from hpchomog.labdata.values.faults import Fault
from hpchomog.labdata.values.summary_labels import RowLabels
from hpchomog.labdata.values.tally import Floats

_Named = dict[str, Callable[[Floats], float]]

_GEOMETRIC: _Named = {"geometric mean": lambda values: np.exp(np.log(values).mean())}
_SUMS: _Named = {"mean": np.mean, "sum": np.sum}
_OTHERS: _Named = {
    **_GEOMETRIC,
    "harmonic mean": lambda values: 1 / np.mean(1 / values),
    "median": np.median,
    "least": np.min,
    "greatest": np.max,
    "standard deviation": lambda values: values.std(ddof=1),
}
_CLOSE = 0.002  # of the spread of the samples; about this share of them match so closely by chance
_MOST_TESTED = 300  # rows; each takes a pass over the table


@np.errstate(all="ignore")  # a value of 0 has no logarithm
def summaries(labels: RowLabels, values: Floats, known: set[int]) -> list[Fault]:
    """A fault for each row that is a statistic of others. `known` lines are no samples."""
    is_sample = np.isfinite(values) & [row.line not in known for row in labels.rows]
    suspects = [at for at in np.flatnonzero(is_sample).tolist() if not labels.is_numbered(at)][-_MOST_TESTED:]
    odd = labels.odd_rows.intersection(suspects)
    is_sample[list(odd)] = False
    found = {}
    means = {}
    for at in suspects:
        groups = _groups(values, is_sample, at)
        rivals = max(len(odd), 1) if at in odd or at == len(values) - 1 else 2 * len(values)
        found[at] = _match(values[at], groups, _SUMS | _OTHERS if at in odd else _SUMS, _CLOSE / rivals)
        if at in odd:
            means[at] = found[at] or _match(values[at], groups, _SUMS | _GEOMETRIC, np.inf)
    if all(means.values()):  # however few the digits, it is no chance if all the odd rows match
        found |= means
    texts = {at: f"{values[at]:g} is the {name} of other values" for at, name in found.items() if name}
    return [Fault(labels.rows[at].line, text) for at, text in texts.items()]


def _groups(values: Floats, is_sample: np.ndarray, at: int) -> list[Floats]:
    """The samples that a row might summarise: its own section, all above it, or all below."""
    if np.count_nonzero(values == values[at]) > 1 and np.unique(values).size < len(values) - 1:  # ties are usual here
        return []
    start = np.flatnonzero(~is_sample[:at]).max(initial=-1) + 1
    groups = values[start:at], values[:at][is_sample[:at]], values[at + 1 :][is_sample[at + 1 :]]
    return [group for group in groups if len(group) > 2]


def _match(value: float, groups: list[Floats], statistics: _Named, close: float) -> str | None:
    """The statistic that `value` is to its last digit, if that digit is less than the share `close` of the spread."""
    decimals = np.format_float_positional(value, precision=12, fractional=False, trim="-").partition(".")[2]
    rounding = 0.5000001 * 10.0 ** -len(decimals)
    telling = [group for group in groups if rounding < close * min(group.std(ddof=1), value)]
    matches = (name for group in telling for name, of in statistics.items() if abs(of(group) - value) <= rounding)
    return next(matches, None)
