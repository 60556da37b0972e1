"""One pass over a field: whether it holds conductances, and how widely they range."""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.solvers.stencil import edges
from hpchomog.solvers.stencil.slab import Slab

# The upper 32 bits of a positive double are about _OCTAVE (log₂ a + _BIAS).
_OCTAVE = 1 << 20
_BIAS = 1023


class Contrast(NamedTuple):
    least: float
    top: float  # the greatest conductance
    total: float  # Σ a
    spread: float  # ⟨a²⟩/⟨a⟩², with means over all edges, which the strongest set
    local_spread: float  # ⟨a²⟩ over the mean product of neighbours: as `spread`, but near 1 for a smooth field
    log_spread: float  # log₂ of the mean over the geometric mean, to within 0.1, which the weakest set


def survey(a: Array, slab: Slab) -> Contrast:
    """Collective. `a` is this rank's part of a field of shape (d, N1, ..., Nd). Refuses what is not a conductance."""
    flat = a.reshape(-1)
    own = edges.survey(flat, flat.view(np.int64))
    of_ranks = slab.gather((*own, flat.size))
    lowest_bits, highest_bits, totals, squares, pairs, uppers, counts = zip(*of_ranks, strict=True)
    least, top = np.array([min(lowest_bits), max(highest_bits)], np.int64).view(float).tolist()
    if min(lowest_bits) < 0 or not top < math.inf:
        _refuse_faults(a, slab)
        least = 0.0  # the only sign was that of -0.0
        top = max(top, 0.0)
    total = sum(totals)
    count = sum(counts)
    mean = total / count
    if not mean:
        return Contrast(least, top, total, spread=1.0, local_spread=1.0, log_spread=0.0)
    mean_log = sum(uppers) / count / _OCTAVE - _BIAS
    spread = sum(squares) / count / mean / mean
    local_spread = sum(squares) / sum(pairs) if sum(pairs) else math.inf
    return Contrast(least, top, total, spread, local_spread, math.log2(mean) - mean_log)


def _refuse_faults(a: Array, slab: Slab) -> None:
    planes_below = sum(slab.gather(a.shape[1])[: slab.rank])
    for fault, bad in (("NaN", np.isnan(a)), ("infinite", np.isinf(a)), ("negative", a < 0)):
        first = np.argwhere(bad)[:1]
        first[:, 1] += planes_below
        found = np.concatenate(slab.gather(first)).tolist()
        if found:
            raise InputError(f"conductances must be finite and not negative, but the one at {found[0]} is {fault}")
