"""Whether a table of radii is a list of channels or a histogram, and how many channels each bin stands for."""

from itertools import groupby

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata.choice import find_column
from hpchomog.labdata.meaning import quantities
from hpchomog.labdata.meaning.distributions import CUMULATIVE, bin_widths, is_density
from hpchomog.labdata.meaning.quantities import SIZE
from hpchomog.labdata.meaning.words import any_of, fold, words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.tally import Floats

_SURE_COUNTS = any_of(
    r"\b(counts?|freq\w*|pdf|probability|anzahl|haufigkeit|aantal|effectif)\b|частота|количество|数量|频[数率]|个数",
    r"\b(number|no|num|n) (fraction|percent|density)\b|^d ?n d",
)
# In a list, these others number the channels, or count what each one is joined to.
_COUNTS = any_of(
    _SURE_COUNTS.pattern,
    r"\b(number|no|num|n) of\b",
    r"^(n|number|(num|n) ?(throats|pores|channels)|throats|pores|channels)$",
)
_VOLUMES = any_of(r"vol|\bd ?v\b|^d ?v ?d|intru|\bpv\b|\b(ml|cc|cm3) g\b|satur|объем|体积|孔容")
_SHARES = any_of(
    r"%|percent|fraction|share|proportion|^weights?$|^[fp] ?\([rd]\)",
    r"cumul|incr|distribution|\b(cdf|psd)\b",
    r"/g\b|^dv|\bpv\b|intru",
)
_OF_MANY_CHANNELS = any_of(r"\b(throats|pores|channels)$|amplitude")
_SATURATION = any_of(r"satur|^s ?(w|nw|hg)\b")
_OF_ONE_CHANNEL = any_of(
    r"length|area|shape|perimeter|circ|spheric|round|aspect|conductance|\b(voxel|pixel)s?\b",
    r"coordination|neighbo|connect|^(throat|pore|channel|node|rank)$",
)
_NOT_COUNTS = (_VOLUMES, CUMULATIVE, _OF_ONE_CHANNEL)

_FEWEST_BINS = 3
_FEWEST_TELLING_BINS = 4  # fewer values are evenly spaced too often by chance
_FEWEST_STEPS_OF_A_PEAK = 6  # seven random values rise and then fall about once in 80 tables
_ROUNDED_SHARE = 0.01  # percentages may be whole numbers
_LEAST_POWER = 1.5  # of the size; an area or a volume grows faster, and a cumulative curve levels off
_EVEN = 0.03  # the variation in the steps of a series of bins that rounding explains
_ROUND_DIGITS = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 7.0, 7.5, 8.0, 9.0, 10.0)

_IF_A_LIST = "if each row is one channel, give --radii-counts none"


def count_column(table: Table, column: int, options: FileOptions) -> int | None:
    """The column with the number of channels at each size in `column`; None if each row is one channel."""
    given = options.text("radii_counts")
    if given is not None:
        return None if given.lower() == "none" else find_column(table, SIZE, options, "radii_counts")
    sizes = np.array(table.glimpse(column))
    others = [other for other in table.numeric if other != column and _may_be_weights(table, other, sizes)]
    named = [other for other in others if _names_counts(table.names[other])]
    sure = [other for other in named if _SURE_COUNTS.search(words(table.names[other]))]
    counts = [other for other in named if (sure and _are_bins(sizes)) or not _is_jagged(table.glimpse(other))]
    if not _are_bins(sizes):
        counts = [other for other in counts if _are_in_order(sizes) and not _rises_with(sizes, table.glimpse(other))]
    if counts:
        _require_agreement(table, counts)
        return counts[0]
    shares = [other for other in others if _SHARES.search(fold(table.names[other]))]
    suspects = _suspects_by_value(table, sizes, others, shares)
    # Where only a name raises the doubt, to choose the column of radii is to say that it is a list.
    if not suspects and options.text("radii_column") is None:
        suspects = sure or [other for other in shares if np.ptp(table.glimpse(other) or [0]) > 0]
    if suspects:
        raise _not_a_list(table, suspects[0])
    return None


def refuse_histogram(table: Table, column: int) -> None:
    """Refuse the bins of a histogram where the values of samples are wanted."""
    if any(map(quantities.SAMPLE.is_named, table.names)):
        return
    counts = [other for other in table.numeric if other != column and _SURE_COUNTS.search(words(table.names[other]))]
    values = np.array(table.glimpse(column) if counts else [])
    if len(values) >= _FEWEST_TELLING_BINS and _are_bins(values):
        advice = "give a row for each sample"
        raise InputError(f"{table.source} looks like a histogram (column {table.label(counts[0])}); {advice}")


def _require_agreement(table: Table, counts: list[int]) -> None:
    """Several columns may give one histogram, as numbers and as percentages. If they give two, the user chooses."""
    plain = [np.array(table.glimpse(column)) for column in counts if not is_density(table.names[column])]
    shares = [values / values.sum() for values in plain if values.sum() > 0]
    for other in shares[1:]:
        if len(other) != len(shares[0]) or not np.allclose(other, shares[0], atol=_ROUNDED_SHARE):
            advice = f"give --radii-counts the name or number of one of: {table.listing(counts)}"
            raise InputError(f"{table.source} holds several histograms; {advice}")


def _suspects_by_value(table: Table, sizes: Floats, others: list[int], shares: list[int]) -> list[int]:
    """Those of `others` that the values show to be weights of some kind. `shares` are named as such."""
    if not _are_in_order(sizes):
        return []
    if _are_bins(sizes) and len(sizes) >= _FEWEST_TELLING_BINS:
        return shares or others
    # A share that rises evenly gives each row the same weight, as in a sorted list.
    uneven = [other for other in shares if not _rises_evenly(table.glimpse(other))]
    named = [other for other in others if _OF_MANY_CHANNELS.search(words(table.names[other]))]
    saturations = [other for other in others if _SATURATION.search(words(table.names[other]))]
    curves = [other for other in saturations if not _is_jagged(table.glimpse(other))]
    return uneven or named or curves or [other for other in others if _has_one_peak(table.glimpse(other))]


def _may_be_weights(table: Table, column: int, sizes: Floats) -> bool:
    name = table.names[column]
    values = table.glimpse(column)
    counts_the_rows = len(values) > 1 and bool(np.all(np.diff(values) == 1))
    is_length = SIZE.has_unit(name) and not is_density(name)
    if counts_the_rows or is_length:
        return False
    if _OF_ONE_CHANNEL.search(words(name)):
        return _are_in_order(sizes) and _has_one_peak(values)
    if _COUNTS.search(words(name)) or _SHARES.search(fold(name)) or is_density(name):
        return True
    if _grows_with(sizes, np.array(values)) and not _are_bins(sizes):
        return False
    return not SIZE.is_named(name) and not quantities.is_label(name) and not _holds_upper_edges(table, column)


def _rises_with(sizes: Floats, values: list[float]) -> bool:
    """Whether values never fall as the size grows, as the rank of a channel or its number of voxels does not."""
    return len(values) == len(sizes) and bool(np.all(np.diff(values) * np.diff(sizes) >= 0))


def _grows_with(sizes: Floats, values: Floats) -> bool:
    """Whether values rise as a power of the size to the very end, as the volume of one channel does."""
    if len(values) != len(sizes) or not _are_in_order(sizes) or min(sizes.min(), values.min()) <= 0:
        return False
    powers = np.diff(np.log(values)) / np.diff(np.log(sizes))
    return bool(powers.min() > 0 and powers[np.argmax(sizes[1:])] > _LEAST_POWER)


def _names_counts(name: str) -> bool:
    plain = words(name)
    return bool(_COUNTS.search(plain)) and not any(other.search(plain) for other in _NOT_COUNTS)


def _not_a_list(table: Table, column: int) -> InputError:
    name = table.names[column]
    start = f"{table.source} looks like a histogram (column {table.label(column)}), not a list of radii"
    is_cumulative = bool(CUMULATIVE.search(words(name)))
    steps = "" if is_cumulative or is_density(name) else " with --saturation-is incremental"
    as_volumes = f"give the file to --mercury{steps}, which fits shares of the volume"
    if _VOLUMES.search(words(name)):
        return InputError(f"{start}. Volumes are not numbers of channels: {as_volumes}; or {_IF_A_LIST}")
    as_counts = "give the number in each bin" if is_cumulative else f"give --radii-counts {column + 1}"
    return InputError(
        f"{start}; if that column counts channels, {as_counts}; if it holds volumes, {as_volumes}; {_IF_A_LIST}"
    )


def _are_in_order(sizes: Floats) -> bool:
    steps = np.diff(sizes)
    return len(sizes) >= _FEWEST_BINS and bool(np.all(steps > 0) or np.all(steps < 0))


def _rises_evenly(values: list[float] | Floats) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and np.ptp(steps) <= 2 * _EVEN * abs(steps.mean()))


def _has_one_peak(values: list[float]) -> bool:
    """Whether values rise and then fall, as a distribution does and a property of single channels does not."""
    steps = np.diff(values)
    rises = (steps[steps != 0] > 0).tolist()
    phases = [rising for rising, _ in groupby(rises)]
    return len(rises) >= _FEWEST_STEPS_OF_A_PEAK and phases == [True, False]


def _is_jagged(values: list[float]) -> bool:
    """Whether values turn at every other step or more, as those in random order do."""
    steps = np.diff(values)
    steps = steps[steps != 0]
    turns = int(np.count_nonzero(steps[1:] * steps[:-1] < 0))
    return turns > 1 and 2 * turns >= len(steps) - 1


def _are_bins(sizes: Floats) -> bool:
    """Whether sizes were chosen and not measured: evenly spaced, or in a fixed ratio, or round numbers in order."""
    distinct = np.unique(sizes[(sizes > 0) & np.isfinite(sizes)])
    if len(distinct) < max(_FEWEST_BINS, len(sizes) - 1):
        return False
    if _rises_evenly(distinct) or _rises_evenly(np.log(distinct)):
        return True
    leading_digits = np.round(distinct / 10 ** np.floor(np.log10(distinct)), 6)
    return _are_in_order(sizes) and bool(np.isin(leading_digits, _ROUND_DIGITS).all())


def _holds_upper_edges(table: Table, column: int) -> bool:
    """Whether `column` holds the ends of bins that start in the column to its left."""
    if column - 1 not in table.numeric:
        return False
    lower = table.glimpse(column - 1)
    upper = table.glimpse(column)
    meet = lower[1:] == upper[:-1] or lower[:-1] == upper[1:]
    return meet and len(set(upper)) == len(upper) >= _FEWEST_BINS


def edge_columns(table: Table, column: int) -> list[int]:
    """The two columns with the edges of each bin, if `column` is one of them; or else `column` alone."""
    for upper in (column, column + 1):
        if upper in table.numeric and _holds_upper_edges(table, upper):
            return [upper - 1, upper]
    return [column]


def channel_numbers(name: str, sizes: Floats, amounts: Floats) -> tuple[Floats, float | None]:
    """The relative number of channels in each bin, and their total if the column `name` counts them one by one."""
    if is_density(name):
        return amounts * bin_widths(name, sizes), None
    is_share = bool(_SHARES.search(fold(name))) or "rel" in words(name)
    are_counts = not is_share and bool(np.all(amounts == np.round(amounts)))
    return amounts, float(amounts.sum()) if are_counts else None
