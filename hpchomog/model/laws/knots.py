"""A continuous law is sent to the ranks, and evaluated, as a piecewise cubic in g.

That costs a few nanoseconds an edge, and is true to about 1e-13 at Weibull shape 15 and 1e-7 at shape 0.6. The cubic is
linear in its values at the knots, so derivatives in the parameters stay exact for it.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.laws.base import Law

LARGEST_G = 8.0  # one normal number in 1e15 lies beyond, and is taken at this end
STEP = 1 / 256
KNOTS = np.arange(-LARGEST_G - STEP, LARGEST_G + 2.5 * STEP, STEP)  # a cubic needs a knot beyond each end
SMALLEST_RADIUS = 1e-70  # stands for zero, and its fourth power still fits in a double


def log_radii_at_knots(law: Law) -> Array:
    with np.errstate(all="ignore"):
        return np.log(np.fmax(law.radius(KNOTS), SMALLEST_RADIUS))


def derivative_at_knots(law: Law, names: list[str]) -> Array:
    """The first or second derivative of ln r in the logarithms of the parameters `names`."""
    with np.errstate(all="ignore"):
        slope = law.derivative(KNOTS, *names) if len(names) == 1 else law.mixed_derivative(KNOTS, *names)
    return np.nan_to_num(slope, posinf=0, neginf=0)
