"""What one solve tells of a lattice. Imports nothing heavy."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from hpchomog.model.lattice import Lattice
from hpchomog.model.transport import FLOW, Transport


class Response(NamedTuple):
    """Entry (i, j) of the homogenized matrix, for the conductances of one transport. Always i ≤ j."""

    transport: Transport
    i: int
    j: int

    def __str__(self) -> str:
        return f"{self.transport}_{self.i}{self.j}"


def entry(transport: Transport, i: int, j: int) -> Response:
    """The matrix is symmetric."""
    return Response(transport, min(i, j), max(i, j))


def responses_of(lattice: Lattice, transports: Iterable[Transport], with_matrix: bool = False) -> tuple[Response, ...]:
    """Transport by transport, the entry along the lattice's axis. The rest of the flow's matrix may follow its own."""
    found = []
    for transport in transports:
        found.append(Response(transport, lattice.axis, lattice.axis))
        if with_matrix and transport is FLOW:
            found += [Response(FLOW, *pair) for pair in itertools.combinations_with_replacement(range(lattice.dim), 2)]
    return tuple(dict.fromkeys(found))
