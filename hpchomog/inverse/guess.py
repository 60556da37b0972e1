"""A first guess of the law: the member of a family that fits some data, and how well it does.

For a list or a histogram of radii that is the member of greatest likelihood, and its covariance is the inverse of the
observed information. calibration/ fits the same families to mercury curves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.model.law_properties import median, scale_parameter
from hpchomog.model.laws import DENSITY_GRID, Law, family_name, log_radii

WIDEST_RANGE = 1e12  # a parameter without bounds stays within this factor of its start
INSIDE = 1e-6  # a search starts this far inside its bounds
AT_BOUND = 1e-4
POORLY_DETERMINED = 0.5  # relative standard error
PENALTY = 1e3  # in place of a residual that is not a number
# The largest gap between the cumulative curves, up to which a law fits well, or roughly.
GOOD_FIT = 0.03
ROUGH_FIT = 0.1
DEEP_VALLEY = 0.6  # of the lower of two peaks of a density
LEAST_SYSTEM = 0.1  # the share of the pores that a system must hold to count

# The likelihood.
QUANTILES = 200  # matched for a first estimate, from which the likelihood is climbed
FIRST_STEP = 0.1  # of that climb, in the logarithms of the parameters
IMPOSSIBLE = 1e300  # in place of an infinite cost
FEW_RADII = 30
ENOUGH_FOR_A_VALLEY = 50
SAMPLING_GAP = 0.9  # over √n: the gap that sampling alone leaves between a fitted law and its data
LARGEST_SAMPLING_GAP = 0.2


@dataclass(frozen=True)
class GuessedLaw:
    law: Law
    stderrs: dict[str, float]  # of the parameters that were fitted
    misfit: float  # the largest gap between the cumulative curves
    quality: str
    warnings: tuple[str, ...]
    curves: Array  # rows of radii, and of the measured and the fitted cumulative curve


class Family:
    """The laws like `law`. A member is x: the logarithms of the free parameters, relative to a start."""

    def __init__(self, law: Law, typical_radius: float) -> None:
        self.names = [name for name, value in law.parameters.items() if name not in law.fixed_parameters and value > 0]
        if not law.is_continuous or not self.names:
            raise InputError(f"a guess needs a continuous law with a positive parameter to fit, not {law}")
        self._law = law
        lengths = {*law.lengths, scale_parameter(law)}
        ratio = typical_radius / median(law)
        start = [law.parameters[name] * (ratio if name in lengths else 1) for name in self.names]
        limits = np.transpose([law.bounds.get(name, (0, np.inf)) for name in self.names])
        self._start = np.clip(start, *limits)
        self.low, self.high = np.log((limits / self._start).clip(1 / WIDEST_RANGE, WIDEST_RANGE))

    def member(self, x: Array) -> Law:
        return self._law.with_parameters(**dict(zip(self.names, (self._start * np.exp(x)).tolist(), strict=True)))

    def least_squares(self, residual: Callable[[Law], Array], x: Array | None = None) -> tuple[Array, Array]:
        """The best member, from x if given, and the Jacobian there."""
        from scipy.optimize import least_squares

        start = np.zeros(len(self.names)) if x is None else x
        # SciPy's first trust region is as wide as the start is long, so the search runs in y = x − origin, from 1.
        origin = start.clip(self.low + INSIDE, self.high - INSIDE) - 1

        def finite_residual(y: Array) -> Array:
            return np.nan_to_num(residual(self.member(y + origin)), nan=PENALTY, posinf=PENALTY, neginf=-PENALTY)

        limits = (self.low - origin, self.high - origin)
        found = least_squares(finite_residual, np.ones_like(origin), bounds=limits, gtol=1e-12)
        return found.x + origin, found.jac

    def stderrs(self, x: Array, covariance: Array) -> dict[str, float]:
        parameters = self.member(x).parameters
        relative = np.sqrt(np.abs(np.diag(covariance)))
        return {name: parameters[name] * float(error) for name, error in zip(self.names, relative, strict=True)}

    def doubts(self, x: Array, covariance: Array) -> list[str]:
        """Warnings of parameters that the data do not determine."""
        parameters = self.member(x).parameters
        stderrs = self.stderrs(x, covariance)
        to_bounds = np.minimum(x - self.low, self.high - x)
        warnings = []
        for name, distance in zip(self.names, to_bounds, strict=True):
            if distance < AT_BOUND:
                warnings.append(f"{name} stopped at {parameters[name]:.3g}, the end of its range; try another --law")
            elif not stderrs[name] < POORLY_DETERMINED * parameters[name]:
                warnings.append(f"the data hardly determine {name}")
        return warnings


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
        warnings += _two_systems(logs, midway)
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


def quality(law: Law, data: str, misfit: float, noise: float = 0.0) -> str:
    """A sentence on how well the law fits. `noise` is the misfit that sampling alone would leave."""
    if misfit < max(GOOD_FIT, noise):
        how = "well"
    elif misfit < max(ROUGH_FIT, 1.5 * noise):
        how = "roughly"
    else:
        how = "poorly"
    return (
        f"The {family_name(law)} law fits {data} {how}: "
        f"the cumulative curves differ by at most {100 * misfit:.1f} percentage points."
    )


def covariance_from(information: Array) -> Array:
    """The inverse; huge but finite along a direction that the data leave open."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information).clip(-1e300, 1e300))
    return vectors / np.maximum(np.abs(values), 1e-12) @ vectors.T


def _two_systems(log_radii: Array, cumulative: Array) -> list[str]:
    """A warning if the density of ln r has a deep valley."""
    low, high = np.interp([0.01, 0.99], cumulative, log_radii)
    margin = 0.2 * (high - low)
    edges = np.linspace(low - margin, high + margin, 301)
    centres = (edges[1:] + edges[:-1]) / 2
    below = np.interp(edges, log_radii, cumulative)
    mass = np.diff(below)
    bandwidth = np.sqrt(mass @ (centres - mass @ centres) ** 2) * log_radii.size**-0.2  # Scott's rule
    density = np.exp(-(((centres[:, None] - centres) / bandwidth) ** 2) / 2) @ mass

    peak_before = np.maximum.accumulate(density)
    peak_after = np.maximum.accumulate(density[::-1])[::-1]
    finer = below[1:]
    divides = (finer > LEAST_SYSTEM) & (finer < 1 - LEAST_SYSTEM)
    height = np.where(divides, density / np.minimum(peak_before, peak_after), 1)
    valley = int(np.argmin(height))
    if not height[valley] < DEEP_VALLEY:
        return []
    share = finer[valley]
    return [f"there seem to be two pore systems, with {share:.0%} of the radii in the finer; one law cannot fit both"]
