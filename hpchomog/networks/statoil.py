"""The four text files of the Statoil format, which pnflow and numSCAL read. Numbers count from 1, and units are SI.

The faces are not listed: a throat ends at pore −1, the inlet, or at pore 0, the outlet.
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from hpchomog.networks.network import Network
from hpchomog.storage.atomic import replace_together
from hpchomog.storage.outputs import by_header

INLET = -1
OUTLET = 0
CIRCLE = 1 / (4 * math.pi)  # its shape factor: area over squared perimeter
PORE_LENGTH = 1e-7  # of the spacing. pnflow needs a positive one; it changes the flow by no more than twice this
NO_CLAY = 0.0

Line = Iterable[float]

# Other programs pad their columns, and write fewer digits.
KIND = by_header("part of a network that hpchomog exported", rb"(\d+\n)?\d+( -?\d+)*( \d\.\d{9}e[-+]\d+)+\n")


def files(output: Path) -> list[Path]:
    return [output.with_name(f"{output.name}_{name}.dat") for name in ("node1", "node2", "link1", "link2")]


def write(output: Path, network: Network) -> None:
    inner = ~(network.is_inlet | network.is_outlet)
    numbers = np.select([network.is_inlet, network.is_outlet], [INLET, OUTLET], np.cumsum(inner))
    ends = np.sort(numbers[network.ends], axis=1)
    tables = [_node1(network, inner, ends), _node2(network, inner), _link1(network, ends), _link2(network, ends)]
    replace_together({path: map(_formatted, lines) for path, lines in zip(files(output), tables, strict=True)})


def _node1(network: Network, inner: Array, ends: Array) -> Iterator[Line]:
    count = int(inner.sum())
    neighbours: list[list[int]] = [[] for _ in range(count + 1)]
    throats: list[list[int]] = [[] for _ in range(count + 1)]
    for throat, (first, second) in enumerate(ends.tolist(), start=1):
        for pore, other in ((first, second), (second, first)):
            if pore > 0:
                neighbours[pore].append(other)
                throats[pore].append(throat)
    yield count, *network.extent.tolist()
    for pore, place in enumerate(network.coordinates[inner].tolist(), start=1):
        near = neighbours[pore]
        yield pore, *place, len(near), *near, int(INLET in near), int(OUTLET in near), *throats[pore]


def _node2(network: Network, inner: Array) -> Iterator[Line]:
    pores = zip(network.pore_volumes[inner].tolist(), network.pore_radii[inner].tolist(), strict=True)
    for pore, (volume, radius) in enumerate(pores, start=1):
        yield pore, volume, radius, CIRCLE, NO_CLAY


def _link1(network: Network, ends: Array) -> Iterator[Line]:
    yield (len(ends),)
    for throat, (pores, radius) in enumerate(zip(ends.tolist(), network.throat_radii.tolist(), strict=True), start=1):
        yield throat, *pores, radius, CIRCLE, network.spacing


def _link2(network: Network, ends: Array) -> Iterator[Line]:
    in_pore = PORE_LENGTH * network.spacing
    in_throat = network.spacing - 2 * in_pore
    for throat, (pores, volume) in enumerate(zip(ends.tolist(), network.throat_volumes.tolist(), strict=True), start=1):
        yield throat, *pores, in_pore, in_pore, in_throat, volume, NO_CLAY


def _formatted(line: Line) -> bytes:
    return " ".join(str(number) if isinstance(number, int) else f"{number:.9e}" for number in line).encode() + b"\n"
