"""The planes x1 = const that this rank holds: all of them, unless a group of ranks shares the lattice."""

from typing import Any

import numpy as np
from numpy import ndarray as Array


class Slab:
    """Every method is collective over `comm`, and costs nothing without one."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def counts(self, planes: int) -> list[int]:
        """How many planes each rank holds."""
        return [planes // self.size + (rank < planes % self.size) for rank in range(self.size)]

    def rows(self, planes: int) -> range:
        counts = self.counts(planes)
        return range(sum(counts[: self.rank]), sum(counts[: self.rank + 1]))

    def gather(self, value: Any) -> list[Any]:
        return [value] if self.size == 1 else self.comm.allgather(value)

    def sum(self, value: Any) -> Any:
        """In rank order, so that every rank gets the same digits."""
        return value if self.size == 1 else sum(self.gather(value))

    def total(self, parts: Array) -> Array:
        """The sum of large arrays in which each entry is zero on all ranks but one, so that order cannot matter."""
        whole = np.empty_like(parts)
        self.comm.Allreduce(parts, whole)
        return whole

    def receive(self, plane: Array, side: int) -> Array:
        """The `plane` of the periodic neighbour above (`side` 1) or below (-1)."""
        if self.size == 1:
            return plane
        theirs = np.empty(plane.shape, plane.dtype)
        source, target = (self.rank + side) % self.size, (self.rank - side) % self.size
        self.comm.Sendrecv(np.ascontiguousarray(plane), target, recvbuf=theirs, source=source)
        return theirs
