"""The law whose lattice fills like the plug.

The lattice's saturation is a rising function of w, the share of the channels that can be entered. Inverting it at a
measured point gives the share of the channels that are wider than that point's radius. These pairs are the law itself,
with the shielding of wide channels by narrow ones undone.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.calibration.curve import MeasuredCurve
from hpchomog.inverse.guess import Family, covariance_from
from hpchomog.model.laws import FreeForm, Law
from hpchomog.model.rock import Filling, Tail

# Up to this saturation, a real curve mostly shows hollows in the plug's surface. It is as much as can be set aside
# while the curve is still matched to 0.05.
SURFACE_SATURATION = 0.045
LAW_G = np.linspace(-4.5, 4.5, 289)  # the law is given at these values of g, and at the measured points
LEAST_SLOPE = 1e-6  # of ln r in g; keeps a flat stretch of the law invertible
QUANTILES = np.linspace(0.1, 0.9, 17)  # of the free-form law, which give a family its start


class CalibratedLaw(NamedTuple):
    law: Law
    stderrs: dict[str, float]  # of a family's parameters
    warnings: tuple[str, ...] = ()
    tail: Tail | None = None

    def saturation(self, filling: Filling, radii: Array) -> Array:
        """Of the lattice with its tail."""
        of_lattice = filling.of_law(self.law, radii)
        return self.tail.saturation(self.law, radii, of_lattice) if self.tail else of_lattice


def free_form_law(curve: MeasuredCurve, filling: Filling) -> FreeForm:
    """The measured pairs, continued at both ends.

    Beyond the last point, the law goes on as the lognormal one that matches it from breakthrough to halfway through the
    rest. The widest channels are seen only through the surface, and are no wider than that lognormal law allows. Before
    the first point they go on as the curve's foot does, and so pile up at no radius.
    """
    measured_g = g_at(curve.rising[curve.first :], filling)
    g = np.unique(np.concatenate([LAW_G, measured_g]))
    logs = curve.log_radius_at(filling.saturation_at(special.ndtr(-g)))
    slope = _slope(curve, filling, filling.breakthrough, (filling.breakthrough + curve.rising[-1]) / 2)

    beyond_last = g < measured_g[-1]
    logs[beyond_last] += slope * (g[beyond_last] - measured_g[-1])
    before_first = g > measured_g[0]
    of_foot = min(_slope(curve, filling, curve.rising[curve.first], filling.breakthrough), slope)
    logs[before_first] += max(of_foot, LEAST_SLOPE) * (g[before_first] - measured_g[0])

    surface_g = g_at(SURFACE_SATURATION, filling)
    widest_plausible = np.interp(surface_g, g, logs) + slope * (g - surface_g)
    logs = np.where(g > surface_g, np.minimum(logs, widest_plausible), logs)
    return FreeForm(g, np.exp(logs))


def whole_law(like: Law | None, curve: MeasuredCurve, filling: Filling) -> CalibratedLaw:
    """Whose lattice holds all the curve's volume: a member of the family of `like`, or else the free-form law."""
    free = free_form_law(curve, filling)
    return (
        best_member(like, free, curve, partial(filling.of_law, radii=curve.radii)) if like else CalibratedLaw(free, {})
    )


def best_member(like: Law, start: Law, curve: MeasuredCurve, simulate: Callable[[Law], Array]) -> CalibratedLaw:
    """By least squares on the saturations that `simulate` gives, from the member that is nearest to `start`."""
    g = special.ndtri(QUANTILES)

    def gaps(member: Law) -> Array:
        return simulate(member) - curve.saturation

    with np.errstate(all="ignore"):
        family = Family(like, start.scale)
        x, _ = family.least_squares(lambda member: np.log(member.radius(g) / start.radius(g)))
        x, jacobian = family.least_squares(lambda member: curve.weights * gaps(member), x)
        covariance = _curve_covariance(jacobian, gaps(family.member(x)), curve.weights)
    return CalibratedLaw(family.member(x), family.stderrs(x, covariance), tuple(family.doubts(x, covariance)))


def g_at(saturation: Array | float, filling: Filling) -> Array:
    """The law's g for the narrowest channels that have been entered at this saturation."""
    return np.clip(-special.ndtri(filling.share_at(saturation)), LAW_G[0], LAW_G[-1])


def _curve_covariance(jacobian: Array, gaps: Array, weights: Array) -> Array:
    """Of the parameters of a weighted fit to a curve: the sandwich estimate."""
    count, parameters = jacobian.shape
    residual = weights * gaps
    misfit = residual @ residual
    variances = np.maximum(residual**2, misfit * weights**2 / np.sum(weights**2))
    variances *= count / max(count - parameters - 1, 1)
    # A law of the wrong shape leaves runs of like residuals, which count as fewer independent points.
    autocorrelation = np.clip(residual[1:] @ residual[:-1] / max(misfit, 1e-300), 0, 1 - 2 / count)
    variances *= (1 + autocorrelation) / (1 - autocorrelation)
    gain = covariance_from(jacobian.T @ jacobian) @ jacobian.T
    return gain * variances @ gain.T


def _slope(curve: MeasuredCurve, filling: Filling, low: float, high: float) -> float:
    """∂ ln r/∂g, between two saturations."""
    ends = np.array([low, high])
    (rise,) = np.diff(curve.log_radius_at(ends))
    (run,) = np.diff(g_at(ends, filling))
    return rise / run if run else 0.0
