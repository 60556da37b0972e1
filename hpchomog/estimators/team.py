"""Workers that share the solves of one realization, when fewer realizations are left than workers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray as Array

if TYPE_CHECKING:
    from mpi4py import MPI


class Team:
    """Every method is collective over `comm`, and costs nothing without one."""

    def __init__(self, comm: MPI.Intracomm | None = None) -> None:
        self._comm = comm
        self.rank = 0 if comm is None else comm.rank
        self.size = 1 if comm is None else comm.size

    def broadcast(self, array: Array) -> None:
        """From the first worker, in place."""
        if self._comm is not None:
            self._comm.Bcast(array)

    def sum(self, array: Array) -> Array:
        return array if self._comm is None else np.sum(self._comm.allgather(array), axis=0)
