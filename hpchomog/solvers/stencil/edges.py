"""Kernels on fields in their natural order, viewed as (component, N1, middle, last); 2D has a middle of 1.

They stay tight: each is one pass over memory, and its inner loops are written out so that they vectorize.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import inlined, kernel

NOT_STORED = np.empty((0, 0, 0, 0))  # in place of a gradient that nobody needs
NO_DRIVE = -1  # in place of a direction: no unit drop is added


@kernel
def survey(a: Array, bits: Array) -> tuple[int, int, float, float, float, int]:
    """The least and greatest bit pattern of `a`; and the sums of a, of a², of a times the next, and of its upper bits.

    Non-negative doubles sort as their bits do; negative ones come first and NaN last. Integers also vectorize.
    """
    least, most, total, squares, pairs, upper = bits[0], bits[0], a[0], a[0] * a[0], 0.0, bits[0] >> 32
    following, its_bits = a[1:], bits[1:]
    for i in range(following.size):
        least, most = min(least, its_bits[i]), max(most, its_bits[i])
        total += following[i]
        squares += following[i] * following[i]
        pairs += following[i] * a[i]
        upper += its_bits[i] >> 32
    return least, most, total, squares, pairs, upper


@kernel
def divergence(flux: Array, below: Array, out: Array) -> None:
    """out(x) = Σ_i flux_i(x) − flux_i(x − e_i). `flux` may hold its first component alone."""
    components, planes, rows, length = flux.shape
    for i in range(planes):
        for j in range(rows):
            net, leaving, entering = out[i, j], flux[0, i, j], flux[0, i - 1, j] if i else below[j]
            for k in range(length):
                net[k] = leaving[k] - entering[k]
            if components == 3:
                leaving, entering = flux[1, i, j], flux[1, i, j - 1]
                for k in range(length):
                    net[k] += leaving[k] - entering[k]
            if components > 1:
                entering = flux[components - 1, i, j]
                net[0] += entering[0] - entering[length - 1]
                rest, leaving = net[1:], entering[1:]
                for k in range(length - 1):
                    rest[k] += leaving[k] - entering[k]


def energy(a: Array, phi: Array, above: Array, direction: int, e: Array) -> float:
    """Σ a e² with e = ∇φ, plus 1 along `direction`. Stores e, unless it is `NOT_STORED`."""
    _, planes, rows, length = a.shape
    by_plane = (-1, planes, rows * length)  # rows are too short for vectors
    return _energy(a.reshape(by_plane), phi.reshape(planes, -1), above.ravel(), length, direction, e.reshape(by_plane))


@kernel
def _energy(a: Array, phi: Array, above: Array, length: int, direction: int, e: Array) -> float:
    components, planes, size = a.shape
    spare = np.empty(size)
    total = 0.0
    for i in range(planes):
        here = phi[i]
        for c in range(components):
            drop = e[c, i] if e.size else spare
            if c == 0:
                there = phi[i + 1] if i + 1 < planes else above
                for k in range(size):
                    drop[k] = there[k] - here[k]
            else:
                step, period = (length, size) if c < components - 1 else (1, length)
                there = here[step:]
                for k in range(size - step):
                    drop[k] = there[k] - here[k]
                for start in range(0, size, period):  # the edges that wrap around
                    for k in range(start, start + step):
                        drop[k + period - step] = here[k] - here[k + period - step]
            conductance, offset, of_plane = a[c, i], 1.0 if c == direction else 0.0, 0.0
            for k in range(size):
                drop[k] += offset
                of_plane += conductance[k] * drop[k] * drop[k]
            total += of_plane
    return total


@kernel
def weakest_wall(a: Array, level: float) -> float:
    """A lower bound on the strongest edge of any wall, a set of edges that parts the lattice; at most `level`.

    An edge in a wall has another of the wall's edges in every square that it borders, so lone weak edges do not count.
    """
    components, planes, rows, length = a.shape
    for c in range(components):
        ci, cj, ck = _step(c, components)
        for i in range(planes):
            for j in range(rows):
                line, weak = a[c, i, j], 0
                for k in range(length):
                    weak += line[k] < level
                for k in range(length if weak else 0):
                    if line[k] >= level:
                        continue
                    needed = line[k]
                    for other in range(2 * components):
                        o, side = other // 2, other % 2
                        oi, oj, ok = _step(o, components)
                        if o == c or oi * planes + oj * rows + ok * length == 1:
                            continue
                        x, y, z = i - side * oi, j - side * oj, k - side * ok  # the square's first corner
                        opposite = a[
                            c,
                            (x + (1 - side) * oi) % planes,
                            (y + (1 - side) * oj) % rows,
                            (z + (1 - side) * ok) % length,
                        ]
                        far = a[o, (x + ci) % planes, (y + cj) % rows, (z + ck) % length]
                        needed = max(needed, min(opposite, far, a[o, x, y, z]))
                    level = min(level, needed)
    return level


@inlined
def _step(component: int, components: int) -> tuple[int, int, int]:
    axis = 0 if component == 0 else 2 if component == components - 1 else 1
    return int(axis == 0), int(axis == 1), int(axis == 2)
