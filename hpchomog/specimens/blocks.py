"""The blocks of a specimen: their figures as arrays, their scatter, and the side at which it is small."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.values import Parameter, Value
from hpchomog.specimens.specimen import Block, Finding

KEPT = {  # the array that holds each figure of the blocks
    "block_values": "value",
    "block_porosities": "porosity",
    "block_formation_factors": "formation_factor",
    "block_upper_bounds": "upper",
    "block_staircases": "permeability_staircase",
    "block_throat_widths": "throat_width",
}
REPRESENTATIVE = 0.05  # one block's standard deviation over the mean
FEWEST_BLOCKS = 8  # whose variance says anything
LEAST_RELVAR = 1e-8  # a smaller one may be the solver's
MOST_SIZES = 3  # those nearest the representative side, which follow its law best
FARTHEST = 1000  # times the side; an interval that reaches further is open
BELOW_ONE_SIGMA = 0.1587
DRAWS = 4000  # of their variances, for its interval

Measured = dict[tuple[Block, int], Sequence[float | None]]  # for a block and an axis, the figures that are `KEPT`


@dataclass(frozen=True)
class Blocks:
    """The blocks of one size, along one axis."""

    size: int
    count: int
    mean: Value | None  # None if there is one block
    relvar: Value | None
    zeros: int  # of the measurements
    axis: int | None = None  # None if the figures pool all axes


def kept_of(found: Finding, axis: int) -> list[float | None]:
    return [found.porosity if name == "porosity" else getattr(found.axes[axis], name) for name in KEPT.values()]


def as_arrays(measured: Measured) -> dict[str, Array]:
    """One row for each block and axis. A column that has no meaning is left out, and a single gap is NaN."""
    if not measured:
        return {}
    keys = sorted(measured)
    columns = np.array([measured[key] for key in keys], float).T
    return {
        "block_sizes": np.array([block.size for block, _ in keys]),
        "block_places": np.array([block.place for block, _ in keys]),
        "block_axes": np.array([axis for _, axis in keys]),
        **{name: column for name, column in zip(KEPT, columns, strict=True) if not np.isnan(column).all()},
    }


def from_arrays(arrays: Mapping[str, Array]) -> Measured:
    if "block_values" not in arrays:
        return {}
    sizes, places, axes = (arrays[f"block_{name}"].tolist() for name in ("sizes", "places", "axes"))
    figures = np.transpose([arrays.get(name, np.full(len(sizes), np.nan)) for name in KEPT])
    return dict(zip(zip(map(Block, sizes, map(tuple, places)), axes, strict=True), figures.tolist(), strict=True))


def values_of(arrays: Mapping[str, Array], size: int, axis: int | None) -> Array:
    """Along one axis, or with None along all."""
    is_along = True if axis is None else arrays["block_axes"] == axis
    return arrays["block_values"][(arrays["block_sizes"] == size) & is_along]


def scatter(arrays: Mapping[str, Array], size: int, axis: int) -> Blocks:
    """The mean and the relative variance s²/mean² of the blocks of one size.

    The errors take the blocks as independent. That of the relative variance is the jackknife's.
    """
    values = values_of(arrays, size, axis)
    count = values.size
    zeros = count - int(np.count_nonzero(values))
    if count == 1:
        return Blocks(size, count, None, None, zeros, axis)
    mean = Value(float(values.mean()), float(values.std(ddof=1) / np.sqrt(count)))
    if count == 2 or count - zeros < 2:
        return Blocks(size, count, mean, None, zeros, axis)
    relative = values / mean.value
    others = count - 1
    means = (relative.sum() - relative) / others
    squares = (np.sum(relative**2) - relative**2) / others
    without_each = (squares / means**2 - 1) * others / (others - 1)
    relvar = Value(float(relative.var(ddof=1)), float(without_each.std() * np.sqrt(others)))
    return Blocks(size, count, mean, relvar, zeros, axis)


def representative(scatters: Sequence[Blocks], side_of: Callable[[int], float], dim: int) -> Parameter | None:
    """The side at which one block's standard deviation is 5 % of the mean.

    If nothing in the medium is larger than a block, the relative variance falls as (side + ℓ)^-d. So its power -1/d,
    averaged over the axes, is fitted by a line. Layers and streaks make it fall as a lower power of the side (Kanit,
    Forest, Galliet, Mounoury and Jeulin, Int. J. Solids Struct. 40, 2003), and the interval allows for either law.
    A single size is taken with ℓ = 0, and has no interval.
    """
    relvars: dict[int, list[Value]] = {}
    counts = {each.size: each.count for each in scatters}
    for each in scatters:
        if each.count >= FEWEST_BLOCKS and each.relvar and each.relvar.value > LEAST_RELVAR:
            relvars.setdefault(each.size, []).append(each.relvar)
    if not relvars:
        return None
    x = np.array([side_of(size) for size in relvars], float)
    means, errors = np.transpose([np.mean([(v.value, v.stderr) for v in its], axis=0) for its in relvars.values()])
    y = (means / REPRESENTATIVE**2) ** (-1 / dim)  # 1 at the side that is sought
    freedoms = [counts[size] - 1 for size in relvars]
    least_errors = np.sqrt(np.divide(2, freedoms))  # of Gaussian values; few blocks seldom show their own tail
    errors = np.maximum(errors / means, least_errors) / dim  # of ln y
    if x.size == 1:
        return Parameter(float(x[0] / y[0]), float(x[0] / y[0] * errors[0]))

    from hpchomog.estimators.statistic import student_95  # slow to import

    errors *= np.divide(list(map(student_95, freedoms)), student_95(math.inf))
    x, y, errors = np.array([x, y, errors])[:, np.argsort(np.abs(np.log(y)))[:MOST_SIZES]]
    drawn = y * np.exp(errors * np.random.default_rng(0).standard_normal((DRAWS, x.size)))
    (side,) = _roots(x, y[None] - 1, y * errors)
    by_line = np.sort(_roots(x, drawn - 1, y * errors)).clip(0)
    with np.errstate(over="ignore"):
        by_power = np.exp(np.sort(_roots(np.log(x), np.log(drawn), errors)))
    ends = np.array([by_line, by_power])[:, [DRAWS // 40, -DRAWS // 40]]
    stderr = float(side - by_line[round(BELOW_ONE_SIGMA * DRAWS)])  # the other side may be open
    high = float(ends.max()) if ends.max() < FARTHEST * side else math.inf
    return Parameter(float(side), stderr, (float(ends.min()), high)) if 0 < side < math.inf else None


def _roots(x: Array, ys: Array, errors: Array) -> Array:
    """Where the line through each row of `ys` rises through zero; infinite if it falls."""
    slopes, starts = np.polyfit(x, ys.T, 1, w=1 / errors)
    return np.divide(-starts, slopes, out=np.full(slopes.shape, np.inf), where=slopes > 0)
