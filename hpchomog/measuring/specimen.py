"""What `measure` needs of any medium."""

from typing import NamedTuple, Protocol

from numpy import ndarray as Array

from hpchomog.results.measure import Along
from hpchomog.solvers.graph.solver import Method


class Block(NamedTuple):
    size: int  # as `--subvolumes` gives it
    place: tuple[int, ...]  # counted in blocks


class Finding(NamedTuple):
    axes: list[Along]
    porosity: float | None
    iterations: int
    picture: dict[str, Array]  # of the current along the first of the axes
    matrix: Array | None = None


class Specimen(Protocol):
    @property
    def kind(self) -> str: ...

    @property
    def size(self) -> str: ...

    @property
    def axes(self) -> list[int]: ...

    def blocks(self, size: int) -> list[Block]: ...

    def measure(self, axis: int, method: Method, block: Block | None = None) -> Finding:
        """Of a block, or of the whole."""
