"""Kernels on the checkerboard layout of `layout.py`.

They stay tight: each sweep is one flat loop with unit strides, and its branches are settled when it is compiled.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers.compiler import kernel


@kernel
def fill(x: Array, ghosts: Array) -> None:
    """Copy x[ghosts[1]] to x[ghosts[0]]."""
    for i in range(ghosts.shape[1]):
        x[ghosts[0, i]] = x[ghosts[1, i]]


@kernel
def sweep(
    out: Array,
    y: Array,
    b: Array | None,
    x: Array | None,
    a: Array,
    inverse: Array,
    colour: int,
    first: int,
    middle: int | None,
    ghosts: Array,
) -> float:
    """One pass over the sites of one colour, whose neighbours hold `y`. With s = b + Σ a y and D = Σ a:

    without `x`, out = s / D, the potential that balances each site; with it, out = D x − s, and x·out is returned.
    Sites where `inverse` (1/D in single precision) is zero get zero; then ghosts are filled.
    `first` and `middle` are the strides of the axes but the last.
    """
    other, last = 1 - colour, a.shape[0] - 1
    start = (first + 1) // 2
    count = out.size - 2 * start
    up0, down0 = start + (colour + first) // 2, start + (colour - first) // 2
    up2, down2 = start + colour, start + colour - 1
    a0, a1, y0, y1 = a[0, colour, start:], a[0, other, down0:], y[up0:], y[down0:]
    a2, a3, y2, y3 = a[last, colour, start:], a[last, other, down2:], y[up2:], y[down2:]
    if middle is not None:
        up1, down1 = start + (colour + middle) // 2, start + (colour - middle) // 2
        a4, a5, y4, y5 = a[1, colour, start:], a[1, other, down1:], y[up1:], y[down1:]
    if b is not None:
        source = b[start:]
    if x is not None:
        own = x[start:]
    result, weight = out[start:], inverse[colour, start:]
    zero = product = y.dtype.type(0)
    double = y.dtype.type(1) + y.dtype.type(1e-10) > 1  # known at compile time
    for m in range(count):
        s = a0[m] * y0[m] + a1[m] * y1[m] + a2[m] * y2[m] + a3[m] * y3[m]
        diagonal = zero + a0[m] + a1[m] + a2[m] + a3[m]
        if middle is not None:
            s += a4[m] * y4[m] + a5[m] * y5[m]
            diagonal = diagonal + a4[m] + a5[m]
        if b is not None:
            s += source[m]
        if x is not None:
            value = diagonal * own[m] - s
            value = value if weight[m] > 0 else zero
            product += value * own[m]
        elif double:
            value = s / diagonal
            value = value if weight[m] > 0 else zero
        else:
            value = s * weight[m]
        result[m] = value
    for m in range(start):
        out[m] = out[out.size - 1 - m] = zero
    fill(out, ghosts)
    return product


@kernel
def scale(out: Array, b: Array, inverse: Array, ghosts: Array) -> None:
    """The first sweep, from zero."""
    for m in range(out.size):
        out[m] = b[m] * inverse[m]
    fill(out, ghosts)


@kernel
def restrict(coarse: Array, excess: Array, parent: Array) -> None:
    """The residual is −excess; add it up over each block."""
    for m in range(coarse.size):
        coarse[m] = 0
    for m in range(excess.size):
        coarse[parent[m]] -= excess[m]


@kernel
def prolong(x: Array, coarse: Array, parent: Array, ghosts: Array) -> None:
    for m in range(x.size):
        x[m] += coarse[parent[m]]
    fill(x, ghosts)


@kernel
def pack(out: Array, field: Array, factor: float, floor: float, origin: int, first: int, middle: int) -> None:
    """Natural order to checkerboard, times `factor`; magnitudes below `floor` become zero."""
    planes, rows, length = field.shape
    for i in range(planes):
        for j in range(rows):
            f, row = origin + i * first + j * middle, field[i, j]
            even, odd = out[f & 1, f >> 1 :], out[1 - (f & 1), (f + 1) >> 1 :]
            for k in range(length // 2):
                u, v = row[2 * k] * factor, row[2 * k + 1] * factor
                even[k], odd[k] = u if abs(u) >= floor else 0, v if abs(v) >= floor else 0
            if length & 1:
                u = row[length - 1] * factor
                even[length // 2] = u if abs(u) >= floor else 0


@kernel
def unpack(field: Array, packed: Array, origin: int, first: int, middle: int) -> None:
    planes, rows, length = field.shape
    for i in range(planes):
        for j in range(rows):
            f, row = origin + i * first + j * middle, field[i, j]
            even, odd = packed[f & 1, f >> 1 :], packed[1 - (f & 1), (f + 1) >> 1 :]
            for k in range(length // 2):
                row[2 * k], row[2 * k + 1] = even[k], odd[k]
            if length & 1:
                row[length - 1] = even[length // 2]


@kernel
def invert_diagonal(inverse: Array, a: Array, free: Array, strides: Array) -> None:
    start = (strides[0] + 1) // 2
    count = inverse.shape[1] - 2 * start
    for colour in range(2):
        out, mask = inverse[colour, start:], free[colour, start:]
        for m in range(count):
            out[m] = 0
        for axis in range(strides.size):
            ahead, behind = a[axis, colour, start:], a[axis, 1 - colour, start + (colour - strides[axis]) // 2 :]
            for m in range(count):
                out[m] += ahead[m] + behind[m]
        for m in range(count):
            value = np.float32(1) / out[m]
            out[m] = value if (out[m] > 0) & mask[m] else np.float32(0)


@kernel
def coarsen(out: Array, a: Array, origin: int, planes: Array, rows: Array, columns: Array) -> None:
    """Add up the edges that lie in the listed layers, weighted, block by block."""
    out.fill(0)
    for plane in planes:
        for row in rows:
            start, line, weight = (
                origin + plane.offset + row.offset,
                out[plane.block, row.block],
                plane.weight * row.weight,
            )
            for column in columns:
                f = np.uint64(start + column.offset)
                line[column.block] += weight * column.weight * a[f & np.uint64(1), f >> np.uint64(1)]
