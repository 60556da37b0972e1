"""The range of conductances that can matter to K, which double precision can hold at any contrast.

Let E = Σ a e² be the energy, N the lattice's length along the drop (`Lattice.least_drop`), and G = E/N² its
conductance from end to end. No edge carries more than the whole flow E/N. So lowering an edge to `top` changes E by a
share of at most G/top, and raising one to `bottom` by about bottom/G.
"""

import numpy as np
from numpy import ndarray as Array

HEADROOM = 1e13  # top/G for a new window: 10,000 lowered edges in series then cost K 1e-9
MOST_HEADROOM = 1e14  # above this, the window moves down, or its bottom would come too near G
# bottom/top. Rounding in a cluster of edges at the top sends 1e-16 of its currents through an edge at the bottom, which
# makes an error of 1e-32/WIDTH times their energy. That has to be well below one for the errors to die out.
WIDTH = 1e-28


def clip(a: Array, top: float | Array) -> Array:
    """a/top, with every open edge brought within [WIDTH, 1]."""
    weights = np.minimum(a, top)
    weights /= top
    np.maximum(weights, WIDTH, out=weights)
    weights *= a > 0
    return weights


def weakest_open(a: Array, axis: int | None = None) -> Array:
    """The least conductance above zero."""
    return np.where(a > 0, a, np.inf).min(axis=axis)


def blocked_below(weakest: float | Array, sites: int) -> float | Array:
    """A G below this proves that nothing percolates.

    A path of open edges through the lattice visits no site twice, so it would conduct at least twice as much.
    """
    return weakest / (2 * sites)
