"""L D Lᵀ of −∇*[a ∇·] on the links of a `Pattern`, with one field in each vector lane, and the sweeps over it.

Each pivot is the sum of a site's remaining links. So nothing is subtracted, and the factors are accurate at any
contrast (Grassmann, Taksar and Heyman, 1985). Arrays are those of `jit/rows.py`, in either precision.

Grassmann, Taksar and Heyman, Regenerative analysis and steady state distributions for Markov chains, Oper. Res. 33
(1985).
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy import ndarray as Array

from hpchomog.jit.rows import WIDTH, add, as_row, put, row, transpose
from hpchomog.jit.simd import LANES, where
from hpchomog.solvers.lattice.pattern import Pattern

ABSENT = np.empty((0, 0))  # in place of fields
Vector = Any  # a row's numbers, within a kernel


@register_jitable
def into_lanes(fields: Array, first: int, lanes: Array) -> None:
    """The fields from the `first` on, of the shape (realizations, edges). The last fills any lanes that are left."""
    for half in range(0, WIDTH, LANES):
        for edge in range(0, len(lanes), LANES):
            transpose(fields, first + half, edge, lanes, edge, half)


@register_jitable
def out_of_lanes(lanes: Array, fields: Array, first: int) -> None:
    for half in range(0, min(WIDTH, len(fields) - first), LANES):
        for edge in range(0, len(lanes), LANES):
            transpose(lanes, edge, half, fields, first + half, edge)


@register_jitable
def eliminate(pattern: Pattern, a: Array, scale: Array, leak: float, negligible: float, w: Array) -> None:
    """Of the conductances `scale` a, with a `leak` from each site to the ground.

    An eliminated site's weights become the shares link/pivot, and 1/pivot for the ground's. The pivot of the last site
    of an isolated cluster is exactly zero, and that site is held at zero. The core is left with its Schur complement.
    """
    starts, columns = pattern.starts, pattern.columns
    grounds = columns.size
    for k in range(grounds + starts.size):
        put(w, k, leak if k >= grounds else 0.0)
    for k in range(len(a)):
        weight = as_row(row(a, k) * row(scale, 0), w)
        add(w, pattern.slots[k], where(weight > negligible, weight, 0))
    fill = 0
    for v in range(pattern.eliminated):
        start, stop = np.int64(starts[v]), np.int64(starts[v + 1])
        pivot = ground = row(w, grounds + v)
        for k in range(start, stop):
            pivot += row(w, k)
        inverse = where(pivot > 0, 1 / pivot, 0)
        put(w, grounds + v, inverse)
        for k in range(start, stop):
            share = row(w, k) * inverse
            put(w, k, share)
            add(w, grounds + columns[np.uint64(k)], share * ground)
            for other in range(k + 1, stop):
                add(w, pattern.fills[np.uint64(fill)], share * row(w, other))
                fill += 1


@register_jitable
def currents(
    pattern: Pattern, a: Array, scale: Array, flux: Array, phi: Array, driven: range, seen: range, weak: float,
    r: Array, e: Array,
) -> tuple[Vector, Vector]:  # fmt: skip
    """Stores ∇*[a e + flux] times `scale` in `r`, and returns Σ a e² + 2 flux e, where e = ∇φ + 1 on `driven` edges.

    Only the edges that are `seen` count, and closed ones carry no flux. `flux` and `e` may be empty. Also returns
    Σ a e² over the edges whose `scale` a is below `weak`.
    """
    for v in range(len(r)):
        put(r, v, 0)
    energy = of_weak = as_row(0, a)
    limit = weak / row(scale, 0)
    for k in seen:
        tail, head = pattern.tails[np.uint64(k)], pattern.heads[np.uint64(k)]
        drop = row(phi, head) - row(phi, tail) + (1.0 if driven.start <= k < driven.stop else 0.0)
        current = row(a, k) * drop
        energy += current * drop
        of_weak += where(row(a, k) < limit, current * drop, 0)
        if len(flux):
            source = where(row(a, k) > 0, row(flux, k), 0)
            current += source
            energy += 2 * source * drop
        if len(e):
            put(e, k, drop)
        if tail != head:
            scaled = as_row(current * row(scale, 0), r)
            add(r, tail, scaled)
            put(r, head, row(r, head) - scaled)
    return energy, of_weak


@register_jitable
def forward(pattern: Pattern, w: Array, r: Array, start: int, stop: int) -> Vector:
    """r ← D⁻¹ L⁻¹ r over these sites. Returns r·(L D Lᵀ)⁻¹ r over them: the energy that they can lose."""
    starts, columns = pattern.starts, pattern.columns
    energy = as_row(0, w)
    for v in range(start, stop):
        source = row(r, v)
        for k in range(starts[v], starts[v + 1]):
            add(r, columns[k], row(w, k) * source)
        put(r, v, source * row(w, columns.size + v))
        energy += source * row(r, v)
    return energy


@register_jitable
def backward(pattern: Pattern, w: Array, r: Array, x: Array) -> None:
    """x = L⁻ᵀ r on the eliminated sites, given x on the core."""
    starts, columns = pattern.starts, pattern.columns
    for v in range(pattern.eliminated - 1, -1, -1):
        change = row(r, v)
        for k in range(starts[v], starts[v + 1]):
            change += row(w, k) * row(x, columns[k])
        put(x, v, change)
