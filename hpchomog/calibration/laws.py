"""The law whose lattice fills like the plug.

The lattice's saturation is a rising function of w, the share of the channels that can be entered. Inverting it at a
measured point gives the share of the channels that are wider than that point's radius. These pairs are the law itself,
with the shielding of wide channels by narrow ones undone.

Pores fill soon after breakthrough: half of the throats hold only the last seventh of a lattice's volume. But a rock's
curve creeps on for decades, as mercury enters roughness and microporosity. Read as throats, that makes half of them
very fine. So the lattice holds only a share f of the volume,

    S(r) = f S_lattice(r) + T(r),    with T rising from 0 to at most 1 − f.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.calibration.curve import MeasuredCurve, never_falling
from hpchomog.inverse.guess import Family, covariance_from
from hpchomog.model.laws import FreeForm, Law, Weibull
from hpchomog.model.rock import Filling, Tail

# Up to this saturation, a real curve mostly shows hollows in the plug's surface. It is as much as can be set aside
# while the curve is still matched to 0.05.
SURFACE_SATURATION = 0.045
LAW_G = np.linspace(-4.5, 4.5, 289)  # the law is given at these values of g, and at the measured points
LEAST_SLOPE = 1e-6  # of ln r in g; keeps a flat stretch of the law invertible
QUANTILES = np.linspace(0.1, 0.9, 17)  # of the free-form law, which give a family its start

# The fit of f.
LEAST_SHARE = 0.5  # a curve without a knee does not tell f, and the tail is then taken as the lesser part
FITTED_SPAN = 10  # the fit ends at this many times the pressure of breakthrough
FITTED_SATURATION = 0.7  # or here, if that is later
FEWEST_FITTED = 5  # points: one more than there are unknowns
TAIL_SPAN = 100  # a tail is slow: its volume is spread over at least this factor in the pressure
LEAST_TAIL = 0.002  # the error of the lattice's own saturation

# The free-form law. Saturations are the lattice's own.
JUNCTION = 0.7  # the channels that are entered up to here govern the flow
ALL_BUT_FULL = 0.98  # beyond this, a curve's noise outweighs what it tells of the channels
FINEST = 1e-3  # of the radius at the junction; with finer channels, other programs find an exported network singular
MOST_AHEAD = 0.01  # the lattice may outrun the plug by so much more than it must
WIDENINGS = np.geomspace(1, 0.25, 15)  # factors on the fitted Weibull shape, tried in turn

# The rise of the saturation over a factor of e in the pressure.
LEVEL = 0.01  # a curve that rises less has levelled off
LEAST_PEAK = 0.04  # of a second pore system
DEEP_VALLEY = 0.25  # of the lower of the peaks on either side
LEAST_FIRST_SYSTEM = 0.2  # of the volume; less is closure, or vugs that only the surface shows


class _AnyWeibull(Weibull):
    """Smooth curves take shapes below the family's usual bound, and that bound must not decide f."""

    bounds = {"shape": (0.25, 1e5)}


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
    measured_g = _g_at(curve.rising[curve.first :], filling)
    g = np.unique(np.concatenate([LAW_G, measured_g]))
    logs = curve.log_radius_at(filling.saturation_at(special.ndtr(-g)))
    slope = _slope(curve, filling, filling.breakthrough, (filling.breakthrough + curve.rising[-1]) / 2)

    beyond_last = g < measured_g[-1]
    logs[beyond_last] += slope * (g[beyond_last] - measured_g[-1])
    before_first = g > measured_g[0]
    of_foot = min(_slope(curve, filling, curve.rising[curve.first], filling.breakthrough), slope)
    logs[before_first] += max(of_foot, LEAST_SLOPE) * (g[before_first] - measured_g[0])

    surface_g = _g_at(SURFACE_SATURATION, filling)
    widest_plausible = np.interp(surface_g, g, logs) + slope * (g - surface_g)
    logs = np.where(g > surface_g, np.minimum(logs, widest_plausible), logs)
    return FreeForm(g, np.exp(logs))


def whole_law(like: Law | None, curve: MeasuredCurve, filling: Filling) -> CalibratedLaw:
    """Whose lattice holds all the curve's volume: a member of the family of `like`, or else the free-form law."""
    free = free_form_law(curve, filling)
    return (
        _best_member(like, free, curve, partial(filling.of_law, radii=curve.radii)) if like else CalibratedLaw(free, {})
    )


def _best_member(like: Law, start: Law, curve: MeasuredCurve, simulate: Callable[[Law], Array]) -> CalibratedLaw:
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


def _g_at(saturation: Array | float, filling: Filling) -> Array:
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
    (run,) = np.diff(_g_at(ends, filling))
    return rise / run if run else 0.0


def law_and_tail(like: Law | None, curve: MeasuredCurve, filling: Filling) -> CalibratedLaw:
    """A member of the family of `like`, or else the free-form law."""
    if share := share_of_two_systems(curve):
        found = whole_law(like, curve.part(share), filling)
    else:
        found, share = _fit_with_tail(like or _AnyWeibull.from_some_parameters({}), curve, filling)
        if _rise(curve)[-1] < LEVEL:  # mercury never enters the rest
            share = min(share, float(curve.rising[-1]))
        if like is None:
            found = CalibratedLaw(_continued_law(found.law.shape, share, curve, filling), stderrs={})
    return found._replace(tail=_tail_of(found.law, share, curve, filling))


def share_of_two_systems(curve: MeasuredCurve) -> float | None:
    """If the curve levels off, rises again, and that rise falls by half: the saturation there."""
    rise = _rise(curve)
    lowest_to_come = np.minimum.accumulate(rise[::-1])[::-1]
    passing = np.where(lowest_to_come < rise / 2, rise, 0)
    lower_peak = np.minimum(np.maximum.accumulate(rise), np.maximum.accumulate(passing[::-1])[::-1])
    is_valley = (lower_peak > LEAST_PEAK) & (rise < DEEP_VALLEY * lower_peak)
    valleys = np.flatnonzero(is_valley & (curve.rising > LEAST_FIRST_SYSTEM))
    if not valleys.size:
        return None
    peak = valleys[-1] + np.argmax(passing[valleys[-1] :])
    return float(curve.rising[peak + np.argmax(rise[peak:] < rise[peak] / 2)])


def _rise(curve: MeasuredCurve) -> Array:
    """Of the saturation, over the factor of e in the pressure that ends at each point."""
    logs = -np.log(curve.radii)
    return curve.rising - np.interp(logs - 1, logs, curve.rising)


def _fit_with_tail(like: Law, curve: MeasuredCurve, filling: Filling) -> tuple[CalibratedLaw, float]:
    """The member and its f. Near the main rise, T is taken as linear in ln P from breakthrough on."""
    least = max(LEAST_SHARE, curve.rising[0] / filling.breakthrough)  # the lattice's curve must show breakthrough
    narrowest = np.exp(curve.log_radius_at(filling.breakthrough)) / FITTED_SPAN
    near = curve.head(
        max(int(np.sum((curve.radii > narrowest) | (curve.rising < FITTED_SATURATION))), curve.first + FEWEST_FITTED)
    )
    breakthrough_g = -special.ndtri([filling.breakthrough_share])

    def share_and_curve(member: Law) -> tuple[float, Array]:
        """The volume beyond `least` goes to the lattice, to the ramp, or to the tail's later part."""
        lattice = filling.of_law(member, near.radii)
        ramp = np.log(member.radius(breakthrough_g) / near.radii) / math.log(TAIL_SPAN)
        parts = np.fmax([lattice, np.minimum(ramp, 1), np.zeros_like(ramp)], 0)  # which also takes NaN to 0
        extremes = least * parts[0] + (1 - least) * parts
        shares = nearest_in_triangle(near.weights * (extremes - near.saturation))
        return float(least + (1 - least) * shares[0]), least * lattice + (1 - least) * shares @ parts

    start = free_form_law(curve.part(least), filling)
    found = _best_member(like, start, near, lambda member: share_and_curve(member)[1])
    return found, share_and_curve(found.law)[0]


def nearest_in_triangle(corners: Array) -> Array:
    """The weights of three corners, not negative and of sum 1, that give the point nearest to the origin."""
    (first, second), *_ = np.linalg.lstsq((corners[:2] - corners[2]).T, -corners[2], rcond=None)
    inside = np.array([first, second, 1 - first - second])
    if inside.min() >= 0:
        return inside
    sides = corners[[1, 2, 0]] - corners
    along = -(corners * sides).sum(axis=1) / (sides * sides).sum(axis=1).clip(np.finfo(float).tiny)
    on_sides = np.eye(3) + along.clip(0, 1)[:, None] * (np.eye(3)[[1, 2, 0]] - np.eye(3))
    return on_sides[np.argmin(np.square(on_sides @ corners).sum(axis=1))]


def _continued_law(shape: float, share: float, curve: MeasuredCurve, filling: Filling) -> Law:
    """The free-form law up to the junction, and a Weibull law beyond it.

    Since T never falls, that law's `shape` is lowered until the lattice fills no faster than the plug. Since T has only
    so much room, its radii are raised where the lattice would fill too late.
    """
    free = free_form_law(curve.part(share), filling)
    junction = _g_at(min(JUNCTION, curve.rising[-1] / share), filling)
    g = np.union1d(free.points[0], junction)
    free_logs = np.log(free.radius(g))
    with_full_tail = 1 - share + share * filling.saturation_at(special.ndtr(-g))
    is_known = (g >= junction) | (with_full_tail <= min(1 - share + share * ALL_BUT_FULL, curve.rising[-1]))

    def continued(shape: float) -> Law:
        logs = np.log(free.radius(junction)) + _weibull_log_ratios(g, junction, shape)
        lift = np.maximum(curve.log_radius_at(with_full_tail) - logs, 0)
        logs = np.where(g < junction, logs + np.interp(g, g[is_known], lift[is_known]), free_logs)
        return FreeForm(g, np.exp(np.minimum.accumulate(logs[::-1])[::-1]))

    def ahead(law: Law) -> float:
        left = curve.rising - share * filling.of_law(law, curve.radii)
        left[curve.radii >= free.radius(junction)] = 0
        return float(np.max(np.maximum.accumulate(left) - left))

    laws = [continued(widening * shape) for widening in WIDENINGS]
    leads = np.array([ahead(law) for law in laws])
    noise = np.abs(curve.saturation - curve.rising).max()
    return laws[np.argmax(leads <= leads.min() + MOST_AHEAD + noise)]


def _weibull_log_ratios(g: Array, junction: Array, shape: float) -> Array:
    """ln of the radius over that at the junction, for a Weibull law that is cut off at `FINEST`."""
    at_junction = special.ndtr(-junction)
    at_finest = at_junction ** (FINEST**shape)
    wider_share = at_finest - special.ndtr(g) * (at_finest - at_junction) / (1 - at_junction)
    return np.log(np.log(wider_share) / np.log(at_junction)) / shape


def _tail_of(law: Law, share: float, curve: MeasuredCurve, filling: Filling) -> Tail | None:
    """What the lattice leaves of the curve after breakthrough. None if that is no more than the curve's noise."""
    if 1 - share < LEAST_TAIL:
        return None
    lattice = filling.of_law(law, curve.radii)
    left = np.where(lattice > filling.breakthrough, curve.rising - share * lattice, 0)
    return Tail.beside(law, 1 - share, curve.radii, never_falling(left).clip(0, 1 - share))
