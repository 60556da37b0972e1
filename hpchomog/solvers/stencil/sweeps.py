"""Kernels on the checkerboard layout of `layout.py`.

They stay tight: each sweep is one flat loop with unit strides, and its branches are settled when it is compiled.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import kernel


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
        w0, w1, w2, w3 = abs(a0[m]), abs(a1[m]), abs(a2[m]), abs(a3[m])
        s = w0 * y0[m] + w1 * y1[m] + w2 * y2[m] + w3 * y3[m]
        diagonal = zero + w0 + w1 + w2 + w3
        if middle is not None:
            w4, w5 = abs(a4[m]), abs(a5[m])
            s += w4 * y4[m] + w5 * y5[m]
            diagonal = diagonal + w4 + w5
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
    """Natural order to checkerboard, times `factor`; magnitudes below `floor` become zero. Ghosts may be cleared."""
    planes, rows, length = field.shape
    pairs = ((rows - 1) * middle + length + 1) // 2
    plane = np.empty(2 * pairs)  # in the order of f; a row alone is too short to part its colours quickly
    for f in range(plane.size):  # `np.zeros` takes long to compile
        plane[f] = 0
    for i in range(planes):
        for j in range(rows):
            for k in range(length):
                value = field[i, j, k] * factor
                plane[np.uint64(j * middle + k)] = value if abs(value) >= floor else 0
        f = origin + i * first
        even, odd = out[f & 1, f >> 1 :], out[1 - (f & 1), (f + 1) >> 1 :]
        for m in range(pairs):
            even[m], odd[m] = plane[2 * m], plane[2 * m + 1]


@kernel
def unpack(field: Array, packed: Array, origin: int, first: int, middle: int) -> None:
    planes, rows, length = field.shape
    pairs = ((rows - 1) * middle + length + 1) // 2
    plane = np.empty(2 * pairs)
    for i in range(planes):
        f = origin + i * first
        even, odd = packed[f & 1, f >> 1 :], packed[1 - (f & 1), (f + 1) >> 1 :]
        for m in range(pairs):
            plane[2 * m], plane[2 * m + 1] = even[m], odd[m]
        for j in range(rows):
            for k in range(length):
                field[i, j, k] = plane[np.uint64(j * middle + k)]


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
def coarsen(out: Array, a: Array, top: np.float32, origin: int, planes: Array, rows: Array, columns: Array) -> None:
    """Add up the edges that lie in the listed layers, lowered to `top` and weighted, block by block."""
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
                conductance = min(abs(a[f & np.uint64(1), f >> np.uint64(1)]), top)
                line[column.block] += weight * column.weight * conductance
