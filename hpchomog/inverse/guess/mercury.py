"""The law whose bundle of equally long tubes fills like the sample: S(r) ∝ E[R²; R ≥ r] / E[R²].

A bundle has no narrow channels that shield wide ones, so this law is narrower than the rock's.
"""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.inverse.guess.family import Family, GuessedLaw, covariance_from, quality, two_systems
from hpchomog.model.laws.base import DENSITY_GRID, Law, log_radii

LEVELS = np.linspace(0.05, 0.95, 19)  # of the saturation; their radii are matched for a first estimate
FULL = 0.999  # a curve that reaches this may be a volume divided by its last value
FLAT_WEIGHT = 0.1  # of all points together, beside the weight that follows the rise
SMOOTHING = 0.2
SHORT = 0.95  # a curve that ends below this share of the pore volume is warned of
LATE = 0.1  # and so is one that starts above this


@np.errstate(all="ignore")
def from_mercury(law: Law, radii: Array, saturation: Array) -> GuessedLaw:
    """The model passes through the last point, so the curve may stop short."""
    logs, saturation = _by_pressure(radii, saturation)
    rising = never_falling(saturation)
    end = float(rising[-1])
    if np.sum((rising > 0.01 * end) & (rising < 0.99 * end)) < 2 or not rising[0] < 0.9 * end:
        raise InputError("the mercury saturation must rise with pressure, through at least 2 points on the way")
    largest_total = 1.0 if saturation.max() < FULL else np.inf
    weights = point_weights(rising)
    quantiles = np.interp(LEVELS * end, rising, logs)

    def quantile_gaps(member: Law) -> Array:
        nodes = log_radii(member)[::-1]
        return np.interp(LEVELS, _filled(member, nodes), nodes) - quantiles

    def saturation_gaps(member: Law) -> Array:
        filled = _filled(member, logs)
        return filled * min(largest_total, end / max(filled[-1], 1e-300)) - saturation

    family = Family(law, math.exp(np.median(quantiles)))
    x, _ = family.least_squares(quantile_gaps)
    x, jacobian = family.least_squares(lambda member: weights * saturation_gaps(member), x)
    best = family.member(x)
    gaps = saturation_gaps(best)
    covariance = curve_covariance(jacobian, gaps, weights)

    warnings = two_systems(logs[::-1], (end - rising[::-1]) / (end - rising[0]), SMOOTHING, "volume")
    reached = min(end, float(_filled(best, logs)[-1]))
    if reached < SHORT:
        warnings.append(f"the curve stops short, at {reached:.0%} of the pore volume: the rest is not measured")
    if rising[0] > LATE * end:
        warnings.append(f"the curve starts at a saturation of {rising[0]:.0%}: wider pores are extrapolated")
    misfit = float(np.abs(gaps).max())
    sentence = quality(best, "the mercury curve", misfit)
    warnings += family.doubts(x, covariance)
    curves = np.array([np.exp(logs), 1 - saturation, 1 - saturation - gaps])
    return GuessedLaw(best, family.stderrs(x, covariance), misfit, sentence, tuple(warnings), curves)


def never_falling(saturation: Array) -> Array:
    """The rising curve that departs least from a digitised one, which may dip."""
    highest_so_far = np.maximum.accumulate(saturation)
    lowest_to_come = np.minimum.accumulate(saturation[::-1])[::-1]
    return (highest_so_far + lowest_to_come) / 2


def point_weights(rising: Array) -> Array:
    """They follow the rise, so that the many points of a flat tail do not decide a fit."""
    return np.sqrt(np.gradient(rising) / rising[-1] + FLAT_WEIGHT / len(rising))


def curve_covariance(jacobian: Array, gaps: Array, weights: Array) -> Array:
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


def _by_pressure(radii: Array, saturation: Array) -> tuple[Array, Array]:
    """ln r and the saturation, from the widest radius down."""
    radii = np.asarray(radii, dtype=float)
    saturation = np.asarray(saturation, dtype=float)
    sound = radii.shape == saturation.shape and np.all((radii > 0) & np.isfinite(radii + saturation))
    if not sound or len(np.unique(radii)) < 4:
        raise InputError("a guess needs a saturation at each of at least 4 positive radii")
    order = np.lexsort((saturation, -radii))
    return np.log(radii[order]), saturation[order]


def _filled(law: Law, logs: Array) -> Array:
    """The share of a bundle's volume that lies in tubes wider than exp(`logs`)."""
    nodes = log_radii(law)
    log_volume = 2 * nodes - DENSITY_GRID**2 / 2
    volume = np.exp(log_volume - log_volume.max())
    narrower = (np.cumsum(volume) - volume / 2) / volume.sum()
    return 1 - np.interp(logs, nodes, narrower, left=0, right=1)
