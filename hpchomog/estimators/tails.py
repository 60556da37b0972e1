"""Whether the rare large K of a sample leave its error bars fit to be trusted.

Where the chance of exceeding K falls as K^(−1/ξ), moments of the order 1/ξ and above do not settle. The error of a
variance needs the fourth. A sample that happens to lack the rarest values then understates both the variance and its
error, and no formula that is fed that sample can tell by how much.
"""

import math

import numpy as np
from numpy import ndarray as Array

HEAVY = 0.22  # of ξ: a quarter, less the noise of its estimate
FEWEST_IN_TAIL = 4


def tail_exponent(values: Array) -> float:
    """Hill's estimate of ξ, from the largest 2√M of M values. It is 0 if there are too few to tell."""
    positive = np.sort(values[values > 0])
    count = int(min(2 * math.sqrt(values.size), positive.size / 5))
    if count < FEWEST_IN_TAIL:
        return 0.0
    return float(np.log(positive[-count:] / positive[-count - 1]).mean())


def tail_doubts(exponent: float) -> list[str]:
    if exponent < HEAVY:
        return []
    return [
        "the permeability is too heavy-tailed for these Monte Carlo errors to be trusted: a few rare samples rule the "
        "relative variance, and its error, with all that follows from it, may be too small by a factor of 1.2 to 3. "
        "Compare several seeds, or give far more --realizations"
    ]
