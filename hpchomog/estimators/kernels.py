"""Compiled passes over all edges, on stacks of the shape (derivative, realization, edge).

Leibniz's rule is written out as a table of terms (o, i, j, k, n): n times the product of the rows i, j and k of the
factors goes to the row o of the output.
"""

from collections import Counter

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import nonallocating
from hpchomog.jit.simd import LANES, double, floor, gather_pairs, load, prefetch, store, total
from hpchomog.model.jet import Index, leibniz
from hpchomog.model.law_properties import LARGEST_G, STEP

BLOCK = 1024  # edges at a time, so that every term finds its operands in the first cache
AHEAD = 256  # edges; among the gathers, the processor does not foresee the need for these
ABSENT = -1  # in place of a third factor


@nonallocating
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
            prefetch(x, m + AHEAD)
            prefetch(y, m + AHEAD)
            place = near * load(x, m, end - m) + far * load(y, m, end - m) + origin
            place = min(max(place, 0), 2 * LARGEST_G / STEP)
            u, pieces = place - floor(place), floor(place) * (4 * functions)
            for f in range(functions):
                c0, c1 = gather_pairs(table[law], 4 * f, pieces)
                c2, c3 = gather_pairs(table[law], 4 * f + 2, pieces)
                prefetch(out[f, b], m + AHEAD)
                store(out[f, b], m, c0 + u * (c1 + u * (c2 + u * c3)), end - m)


@nonallocating
def contract(terms: Array, x: Array, e: Array, out: Array) -> None:
    """For each term (o, i, j, k, n): out[o] gets n x[i] e[j] e[k], without the last factor if k < 0.

    Terms come sorted by o. `out` may be `x` if no term reads what an earlier o has written.
    """
    edges = x.shape[2]
    for b in range(x.shape[1]):
        for m in range(0, edges, LANES):
            left = edges - m
            so_far = double(0)
            for row in range(len(terms)):
                o, i, j, k, n = terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3], terms[row, 4]
                term = n * load(x[i, b], m, left) * load(e[j, b], m, left)
                so_far += term if k < 0 else term * load(e[k, b], m, left)
                if row == len(terms) - 1 or terms[row + 1, 0] != o:
                    store(out[o, b], m, so_far, left)
                    so_far = double(0)


@nonallocating
def inner(terms: Array, x: Array, y: Array, out: Array) -> None:
    """For each term (o, i, j, _, n): out[realization, o] gains n Σ x[i] y[j] over the edges."""
    edges = x.shape[2]
    for b in range(x.shape[1]):
        for start in range(0, edges, BLOCK):
            for row in range(len(terms)):
                u, v = x[terms[row, 1], b], y[terms[row, 2], b]
                product = double(0)
                for m in range(start, min(start + BLOCK, edges), LANES):
                    product += load(u, m, edges - m) * load(v, m, edges - m)
                out[b, terms[row, 0]] += terms[row, 4] * total(product)


def product_terms(indices: list[Index]) -> Array:
    """Every derivative of x y."""
    row = indices.index
    return _counted([(row(index), row(x), row(y), ABSENT) for index in indices for x, y in leibniz(index, 2)])


def sensitivity_terms(indices: list[Index]) -> Array:
    """Every derivative of x e². The highest come first, so that the result can overwrite x."""
    row = indices.index
    terms = []
    for index in reversed(indices):
        for x, *of_e in leibniz(index, 3):
            terms.append((row(index), row(x), *sorted(map(row, of_e))))  # the two factors e are alike
    return _counted(terms)


def source_terms(indices: list[Index], index: Index) -> Array:
    """One derivative of the flux a e, less the term in which only e is differentiated."""
    row = indices.index
    return _counted([(0, row(of_a), row(of_e), ABSENT) for of_a, of_e in leibniz(index, 2) if of_a])


def _counted(terms: list[tuple[int, ...]]) -> Array:
    """Each distinct term, followed by how often it occurs."""
    return np.array([(*term, count) for term, count in Counter(terms).items()])
