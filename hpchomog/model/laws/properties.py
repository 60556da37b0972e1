"""Figures that describe any law."""

import math

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.model.laws.base import Law
from hpchomog.model.laws.discrete import Discrete
from hpchomog.model.laws.free_form import FreeForm
from hpchomog.model.transport import FLOW

# Gauss-Hermite quadrature: the expectation of a smooth function of g.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_WEIGHTS /= _WEIGHTS.sum()
_FINE_GRID = np.linspace(-8, 8, 3201)  # for laws with corners, which that rule would miss
TAIL_ROUNDING = 1e-6  # the error of `tail_index`
DERIVATIVE_TOLERANCE = 1e-5  # far above the error of the finite differences, and far below that of any slip


def scale_parameter(law: Law) -> str | None:
    """The parameter that only multiplies every radius, if there is one. Changing it needs no solve."""
    if not law.is_continuous:
        return None
    g = np.array([-1.5, 0.0, 2.0])
    for name, value in law.parameters.items():
        if value > 0:
            with np.errstate(all="ignore"):
                ratios = law.with_parameters(**{name: 2 * value}).radius(g) / law.radius(g)
            if np.allclose(ratios, 2, rtol=1e-13, atol=0):
                return name
    return None


def median(law: Law) -> float:
    return float(law.radius(np.zeros(1))[0])


def contrast(law: Law, power: float = FLOW) -> float:
    """The standard deviation of the logarithm of the conductance, which is this `power` of the law's quantity."""
    logs = power * np.log(np.maximum(law.radius(_NODES), 1e-300))
    return _mean_and_deviation(logs, _WEIGHTS)[1]


def moments(law: Law) -> tuple[float, float]:
    """The mean and standard deviation of the radius."""
    if isinstance(law, Discrete | FreeForm):
        return _mean_and_deviation(*distribution(law))
    return _mean_and_deviation(law.radius(_NODES), _WEIGHTS)


def distribution(law: Law) -> tuple[Array, Array]:
    """Radii and their probabilities, fine enough for the expectation of any function of the radius."""
    if isinstance(law, Discrete):
        return law.radii, law.weights
    density = np.exp(-(_FINE_GRID**2) / 2)
    with np.errstate(all="ignore"):
        radii = np.nan_to_num(law.radius(_FINE_GRID), posinf=0)
    return radii, density / density.sum()


def mean_square(law: Law) -> float:
    radii, probabilities = distribution(law)
    return float(probabilities @ radii**2)


def tail_index(law: Law, power: float) -> float:
    """Moments of r^−power are finite below this order: shape/power for a Weibull law."""
    if isinstance(law, Discrete):
        return math.inf if law.radii[law.weights > 0].min() > 0 else 0.0
    g = np.array([-7.0, -6.0])
    with np.errstate(all="ignore"):
        slope = np.diff(special.log_ndtr(g)) / np.diff(power * np.log(law.radius(g)))
    return float(np.nan_to_num(slope[0]))


def require_valid(law: Law) -> None:
    """Refuse a continuous law whose radii are not positive and increasing in g, or whose derivatives are wrong."""
    if not law.is_continuous:
        return
    g = np.linspace(-5, 5, 41)
    with np.errstate(all="ignore"):
        radii = np.asarray(law.radius(g), dtype=float)
    if radii.shape != g.shape or not np.all((radii > 1e-60) & (radii < 1e60)):  # r⁴ must fit in a double
        raise InputError(f"the law {law} gives radii that are negative, undefined or outside 1e-60 to 1e60")
    if np.any(np.diff(radii) < 0):
        raise InputError(f"the radius of the law {law} must increase with g")
    if type(law).derivative is not Law.derivative:
        for name, gap in law.check_derivatives().items():
            if not gap < DERIVATIVE_TOLERANCE:
                raise InputError(f"the law's derivative in {name!r} differs from finite differences by {gap:.2g}")


def _mean_and_deviation(values: Array, weights: Array) -> tuple[float, float]:
    mean = float(weights @ values)
    return mean, float(np.sqrt(weights @ (values - mean) ** 2))
