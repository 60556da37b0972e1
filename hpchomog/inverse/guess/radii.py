"""The law of greatest likelihood for a list or a histogram of radii. Its errors come from the observed information."""

import math
from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.inverse.guess.family import Family, GuessedLaw, covariance_from, quality, two_systems
from hpchomog.model.laws.base import DENSITY_GRID, Law, log_radii

QUANTILES = 200  # matched for a first estimate, from which the likelihood is climbed
FIRST_STEP = 0.1  # of that climb, in the logarithms of the parameters
IMPOSSIBLE = 1e300  # in place of an infinite cost
FEW_RADII = 30
ENOUGH_FOR_A_VALLEY = 50
SAMPLING_GAP = 0.9  # over √n: the gap that sampling alone leaves between a fitted law and its data
LARGEST_SAMPLING_GAP = 0.2


@np.errstate(all="ignore")
def from_radii(law: Law, radii: Array, weights: Array | None = None, count: float | None = None) -> GuessedLaw:
    """A histogram has `weights`, and the `count` of channels behind them if that is known."""
    is_histogram = weights is not None
    radii, shares = _sorted(law, radii, weights)
    logs = np.log(radii)
    midway = np.cumsum(shares) - shares / 2  # the cumulative probability at each radius
    size = count or len(radii)

    family = Family(law, math.exp(np.interp(0.5, midway, logs)))
    ranks = (np.arange(QUANTILES) + 0.5) / QUANTILES
    ranks = ranks.clip(midway[0], midway[-1])
    quantiles = np.interp(ranks, midway, logs)
    x, _ = family.least_squares(lambda member: np.log(member.radius(special.ndtri(ranks))) - quantiles)

    def cost(x: Array) -> float:
        log_likelihood = shares @ family.member(x).log_density_of_log(radii)
        return float(np.nan_to_num(-log_likelihood, nan=IMPOSSIBLE, posinf=IMPOSSIBLE))

    x = _minimum(cost, family, x)
    if cost(x) >= IMPOSSIBLE:
        raise InputError(f"no law like {law} gives radii from {radii[0]:g} to {radii[-1]:g}; try another --law")
    log_deviation = math.sqrt(shares @ (logs - shares @ logs) ** 2)
    covariance = covariance_from(size * _hessian(cost, x, step=0.01 * min(1.0, log_deviation)))

    best = family.member(x)
    fitted = special.ndtr(np.interp(logs, log_radii(best), DENSITY_GRID))
    gaps = np.abs(fitted - midway)
    misfit = float(gaps.max() if is_histogram else (gaps + shares / 2).max())  # a list's curve jumps at each radius
    warnings = []
    if is_histogram and not count:
        warnings.append("the histogram does not say how many channels it counts, so the errors take one for each bin")
    elif size < FEW_RADII:
        warnings.append(f"{size:g} radii say little about the tails of the law")
    if size >= ENOUGH_FOR_A_VALLEY:
        warnings += two_systems(logs, midway, smoothing=len(radii) ** -0.2, what="radii")  # Scott's rule
    data = "the histogram" if is_histogram else f"the {size} radii"
    sentence = quality(best, data, misfit, noise=min(SAMPLING_GAP / math.sqrt(size), LARGEST_SAMPLING_GAP))
    warnings += family.doubts(x, covariance)
    curves = np.array([radii, midway, fitted])
    return GuessedLaw(best, family.stderrs(x, covariance), misfit, sentence, tuple(warnings), curves)


def _sorted(law: Law, radii: Array, weights: Array | None) -> tuple[Array, Array]:
    """The radii that occur, in order, and the share of each."""
    radii = np.asarray(radii, dtype=float).ravel()
    weights = np.ones_like(radii) if weights is None else weights
    order = np.argsort(radii)
    order = order[weights[order] > 0]
    radii = radii[order]
    if len(radii) < 3 or not 0 < radii[0] < radii[-1] * (1 - 1e-9) < np.inf:
        raise InputError("a guess needs at least 3 radii, all positive and not all equal")
    narrowest, widest = law.radius_range()
    if not narrowest < radii[0] <= radii[-1] <= widest:
        raise InputError(f"the radii run from {radii[0]:g} to {radii[-1]:g}: set the law's min and max outside that")
    return radii, weights[order] / weights.sum()


def _minimum(cost: Callable[[Array], float], family: Family, x: Array) -> Array:
    from scipy.optimize import minimize

    inward = np.where(x + FIRST_STEP < family.high, FIRST_STEP, -FIRST_STEP)
    options = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 2000, "initial_simplex": np.vstack([x, x + np.diag(inward)])}
    return minimize(cost, x, method="Nelder-Mead", bounds=np.c_[family.low, family.high], options=options).x


def _hessian(f: Callable[[Array], float], x: Array, step: float) -> Array:
    steps = step * np.eye(len(x))
    differences = [[f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b) for a in steps] for b in steps]
    return np.array(differences) / (2 * step) ** 2
