"""One look at every cell before any solve: the labels of an image, and whether the values of a grid are sound."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.images.stack import Stack

MOST_LABELS = 32  # a segmented image has a few, and one that was never segmented has hundreds


def count_labels(stack: Stack, planes: range) -> Counter[float]:
    counts: Counter[float] = Counter()
    for first, values in stack.chunks(planes):
        if values.dtype.kind == "f":
            _require(stack, first, values, np.isfinite(values), "is missing")
        if values.dtype in (bool, np.uint8):  # counting is many times quicker than sorting
            tally = np.bincount(values.ravel().view(np.uint8))
            labels = np.flatnonzero(tally)
            tally = tally[labels]
        else:
            labels, tally = np.unique(values, return_counts=True)
        counts.update(dict(zip(labels[: MOST_LABELS + 1].tolist(), tally.tolist(), strict=False)))
        require_segmented(stack, counts)
    return counts


def require_segmented(stack: Stack, counts: Mapping[float, int]) -> None:
    if len(counts) > MOST_LABELS:
        raise InputError(
            f"{stack.name} has more than {MOST_LABELS} different values, so it seems to be a greyscale image; segment "
            "it first. If the values are those of the cells of a grid, give --cell or --unit, and no labels"
        )


def listing(counts: Mapping[float, int]) -> str:
    total = sum(counts.values())
    return ", ".join(f"{label:.10g} ({100 * count / total:.3g} %)" for label, count in sorted(counts.items()))


def sum_values(stack: Stack, planes: range) -> float:
    total = 0.0
    for first, values in stack.chunks(planes):
        _require(stack, first, values, np.isfinite(values), "is missing or infinite; give 0 where nothing flows")
        _require(stack, first, values, values >= 0, "is negative; give 0 where nothing flows")
        total += float(values.sum(dtype=float))
    return total


def _require(stack: Stack, first: int, values: Array, is_sound: Array, fault: str) -> None:
    if not is_sound.all():
        plane, *rest = index = np.unravel_index(np.argmin(is_sound), values.shape)
        place = ", ".join(map(str, [first + plane, *rest]))
        raise InputError(f"{stack.name}: the value {values[index]:g} of cell ({place}), counted from 0, {fault}")
