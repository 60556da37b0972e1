"""What every kind of medium is asked for, and answers."""

from typing import NamedTuple

from numpy import ndarray as Array

from hpchomog.results.measure import Along


class Block(NamedTuple):
    size: int  # as `--subvolumes` gives it
    place: tuple[int, ...]  # counted in blocks


class Finding(NamedTuple):
    axes: list[Along]
    porosity: float | None
    iterations: int
    picture: dict[str, Array]  # of the current along the first of the axes
    matrix: Array | None = None
