"""Compiled passes over all edges. Arrays have the shape (function, realization, edge).

The loops are written out, and slices are taken outside them, because only in that form does Numba vectorize them.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import kernel, lean
from hpchomog.jit.simd import LANES, floor, gather_pairs, load, store
from hpchomog.model.laws.knots import LARGEST_G, STEP

BLOCK = 1024  # edges at a time, so that every term finds its operands in the first cache


@lean
def evaluate(table: Array, g: Array, other: Array, t: Array, shift: float, out: Array) -> None:
    """Piecewise cubics table[law, interval, function], at t g + √(1 − t²) other + shift.

    The laws take equal shares of the edges, in order.
    """
    origin = (LARGEST_G + shift) / STEP
    share, functions = g.shape[1] // len(table), table.shape[2]
    for part in range(g.shape[0] * len(table)):
        b, law = divmod(part, len(table))
        near, far = t[b] / STEP, np.sqrt(1 - t[b] * t[b]) / STEP
        x, y, end = g[b], other[b], (law + 1) * share
        for m in range(law * share, end, LANES):
            place = near * load(x, m, end - m) + far * load(y, m, end - m) + origin
            place = min(max(place, 0), 2 * LARGEST_G / STEP)
            u, pieces = place - floor(place), floor(place) * (4 * functions)
            for f in range(functions):
                c0, c1 = gather_pairs(table[law], 4 * f, pieces)
                c2, c3 = gather_pairs(table[law], 4 * f + 2, pieces)
                store(out[f, b], m, c0 + u * (c1 + u * (c2 + u * c3)), end - m)


@kernel
def contract(terms: Array, x: Array, e: Array, out: Array) -> None:
    """For each term (o, i, j, k, n) of terms.py: out[o] gets n x[i] e[j] e[k], without the last factor if k < 0.

    Terms come sorted by o. `out` may be `x` if no term reads what an earlier o has written.
    """
    total = np.empty(BLOCK)
    for b in range(x.shape[1]):
        for start in range(0, x.shape[2], BLOCK):
            count = min(BLOCK, x.shape[2] - start)
            for row in range(len(terms)):
                o, i, j, k, n = terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3], float(terms[row, 4])
                if row == 0 or terms[row - 1, 0] != o:
                    for m in range(count):
                        total[m] = 0
                u, v, w = x[i, b, start:], e[j, b, start:], e[max(k, 0), b, start:]
                if k < 0:
                    for m in range(count):
                        total[m] += n * u[m] * v[m]
                else:
                    for m in range(count):
                        total[m] += n * u[m] * v[m] * w[m]
                if row == len(terms) - 1 or terms[row + 1, 0] != o:
                    target = out[o, b, start:]
                    for m in range(count):
                        target[m] = total[m]


@kernel
def inner(terms: Array, x: Array, y: Array, outputs: int) -> Array:
    """For each term (o, i, j, _, n): entry [realization, o] gets n Σ x[i] y[j] over the edges."""
    out = np.zeros((x.shape[1], outputs))
    for b in range(x.shape[1]):
        for start in range(0, x.shape[2], BLOCK):
            for row in range(len(terms)):
                u, v, total = x[terms[row, 1], b, start : start + BLOCK], y[terms[row, 2], b, start:], 0.0
                for m in range(u.size):
                    total += u[m] * v[m]
                out[b, terms[row, 0]] += terms[row, 4] * total
    return out
