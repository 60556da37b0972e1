"""An array of which only the planes that are asked for are read."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

CHUNK = 1 << 22  # cells that are looked at together


class Stack(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[range], Array]  # of planes along the first axis

    def chunks(self, planes: range) -> Iterator[tuple[int, Array]]:
        """These planes, some at a time, with the number of the first."""
        step = max(1, CHUNK // math.prod(self.shape[1:]))
        for first in planes[::step]:
            yield first, self.read(range(first, min(first + step, planes.stop)))


def stack_of(name: str, array: Array) -> Stack:
    """Of an array in memory."""
    return Stack(name, array.shape, array.dtype, lambda planes: array[planes.start : planes.stop])
