"""A starting law, from a list of radii or from a mercury intrusion curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.model import laws
from hpchomog.model.laws import Law

# Quadrature nodes. They reach far to the right, where the weight r² moves the bulk of a wide law.
_G = np.linspace(-8, 12, 2001)
_LEVELS = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class Guess:
    """A law with the standard errors of its fitted parameters, and the largest gap between the cumulative curves."""

    law: Law
    stderr: dict[str, float]
    misfit: float
    quality: str
    warnings: tuple[str, ...]


class _Family:
    """The laws like `law`, indexed by the logarithms of the free parameters relative to a start of the right size."""

    def __init__(self, law: Law, median: float) -> None:
        self.names = [name for name, value in law.parameters.items() if name not in law._fixed and value > 0]
        if not law._continuous or not self.names:
            raise InputError(f"a guess needs a continuous law with a positive parameter to fit, not {law}")
        ratio = median / float(law.radius(np.zeros(1))[0])
        lengths = {name for name in self.names if name in law.lengths or name == laws.multiplier(law)}
        self.law = law
        self.start = np.array([law.parameters[name] * (ratio if name in lengths else 1) for name in self.names])
        limits = np.array([law.bounds.get(name, (0, np.inf)) for name in self.names], dtype=float)
        self.start = self.start.clip(*limits.T)
        self.low, self.high = np.log((limits.T / self.start).clip(1e-12, 1e12))

    def __call__(self, x: Array) -> Law:
        return self.law._replace(**dict(zip(self.names, (self.start * np.exp(x)).tolist(), strict=True)))

    def solve(self, residual: Callable[[Law], Array], x: Array | None = None) -> tuple[Array, Array]:
        """The least-squares point, and the Jacobian there."""
        from scipy.optimize import least_squares

        def finite(x: Array) -> Array:
            return np.nan_to_num(residual(self(x)), nan=1e3, posinf=1e3, neginf=-1e3)

        # The shift keeps the first trust region, which is as wide as the start is long, from vanishing.
        start = (np.zeros(len(self.names)) if x is None else x).clip(self.low + 1e-6, self.high - 1e-6)
        found = least_squares(lambda y: finite(y - 1 + start), np.ones_like(start), "3-point",
                              (self.low + 1 - start, self.high + 1 - start), gtol=1e-12)  # fmt: skip
        return found.x - 1 + start, found.jac

    def guess(self, x: Array, covariance: Array, misfit: float, noise: float, what: str, warnings: list[str]) -> Guess:
        law = self(x)
        errors = np.sqrt(np.abs(np.diag(covariance)))
        for name, error, gap in zip(self.names, errors, np.minimum(x - self.low, self.high - x), strict=True):
            if gap < 1e-4:
                warnings.append(f"{name} stopped at {law.parameters[name]:.3g}, the end of its range; try another law")
            elif not error < 0.5:
                warnings.append(f"the data hardly determine {name}")
        verdict = "well" if misfit < max(0.03, noise) else "roughly" if misfit < max(0.1, 1.5 * noise) else "poorly"
        quality = (
            f"The {law.name or type(law).__name__} law fits {what} {verdict}: "
            f"the cumulative curves differ by at most {100 * misfit:.1f} percentage points."
        )
        stderr = {name: law.parameters[name] * float(error) for name, error in zip(self.names, errors, strict=True)}
        return Guess(law, stderr, misfit, quality, tuple(warnings))


@np.errstate(all="ignore")
def from_radii(law: Law, radii: Array) -> Guess:
    """The law of greatest likelihood in the family of `law`; its errors come from the observed information."""
    from scipy.optimize import minimize

    radii = np.sort(np.asarray(radii, dtype=float).ravel())
    count = len(radii)
    if count < 3 or not 0 < radii[0] < radii[-1] * (1 - 1e-9) < np.inf:
        raise InputError("a guess needs at least 3 radii, all positive and not all equal")
    if isinstance(law, laws.TruncatedWeibull) and not law.min < radii[0] <= radii[-1] <= law.max:
        raise InputError(f"the radii run from {radii[0]:g} to {radii[-1]:g}: set the law's min and max outside that")
    logs = np.log(radii)
    family = _Family(law, float(np.median(radii)))
    ranks = (np.arange(min(count, 200)) + 0.5) / min(count, 200)
    quantiles = np.quantile(logs, ranks)
    x, _ = family.solve(lambda law: np.log(law.radius(special.ndtri(ranks))) - quantiles)

    def cost(x: Array) -> float:
        return float(np.nan_to_num(-np.mean(_log_density(family(x), radii, logs)), nan=1e300, posinf=1e300))

    inward = np.where(x + 0.1 < family.high, 0.1, -0.1)
    settings = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 2000, "initial_simplex": np.vstack([x, x + np.diag(inward)])}
    x = minimize(cost, x, method="Nelder-Mead", bounds=np.c_[family.low, family.high], options=settings).x
    if cost(x) >= 1e300:
        raise InputError(f"no law like {law} gives radii from {radii[0]:g} to {radii[-1]:g}; try another law")
    steps = 0.01 * min(1.0, float(logs.std())) * np.eye(len(x))
    curvature = [[cost(x + a + b) - cost(x + a - b) - cost(x - a + b) + cost(x - a - b) for a in steps] for b in steps]
    covariance = _inverse(count * np.array(curvature) / (2 * steps[0, 0]) ** 2)
    fitted = special.ndtr(np.interp(logs, _log_radii(family(x)), _G))
    misfit = float(np.abs(fitted - (np.arange(count) + 0.5) / count).max() + 0.5 / count)
    warnings = [f"{count} radii say little about the tails of the law"] if count < 30 else []
    if count >= 50:
        warnings += _two_systems(logs, np.arange(count) / (count - 1), count**-0.2, "radii")
    # Sampling alone leaves a gap of up to about 0.9/√n between a fitted law and its data.
    return family.guess(x, covariance, misfit, min(0.9 / math.sqrt(count), 0.2), f"the {count} radii", warnings)


@np.errstate(all="ignore")
def from_mercury(law: Law, radii: Array, saturation: Array) -> Guess:
    """The law whose bundle of equal-length tubes fills like the sample: S(r) ∝ E[R²; R ≥ r] / E[R²].

    The model passes through the last point, so the curve may stop short. A saturation that ends at 1 may be a volume
    divided by its last value; one that ends lower is a share of a total that the model may not exceed.
    """
    radii, saturation = np.asarray(radii, dtype=float), np.asarray(saturation, dtype=float)
    if (
        radii.shape != saturation.shape
        or len(np.unique(radii)) < 4
        or not np.all((radii > 0) & np.isfinite(radii + saturation))
    ):
        raise InputError("a guess needs a saturation at each of at least 4 positive radii")
    order = np.lexsort((saturation, -radii))
    logs, saturation = np.log(radii[order]), saturation[order]
    rising = (np.maximum.accumulate(saturation) + np.minimum.accumulate(saturation[::-1])[::-1]) / 2
    end, count = float(rising[-1]), len(logs)
    if np.sum((rising > 0.01 * end) & (rising < 0.99 * end)) < 2 or not rising[0] < 0.9 * end:
        raise InputError("the mercury saturation must rise with pressure, through at least 2 points on the way")
    total = 1.0 if saturation.max() < 0.999 else np.inf
    # Weights follow the rise, so that the many points of a flat tail do not decide the fit.
    weights = np.sqrt(np.gradient(rising) / end + 0.1 / count)

    def model(law: Law) -> Array:
        filled = _filled(law, logs)
        return filled * min(total, end / max(filled[-1], 1e-300))

    def quantile_gaps(law: Law) -> Array:
        nodes = _log_radii(law)
        return np.interp(_LEVELS, _filled(law, nodes)[::-1], nodes[::-1]) - quantiles

    quantiles = np.interp(_LEVELS * end, rising, logs)
    family = _Family(law, math.exp(np.median(quantiles)))
    x, _ = family.solve(quantile_gaps)
    x, jacobian = family.solve(lambda law: weights * (model(law) - saturation), x)
    gaps = model(family(x)) - saturation
    residual = weights * gaps
    # A law of the wrong shape leaves runs of like residuals, which count as fewer independent points.
    alike = np.clip(residual[1:] @ residual[:-1] / max(residual @ residual, 1e-300), 0, 1 - 2 / count)
    bread = _inverse(jacobian.T @ jacobian) @ jacobian.T
    variance = residual @ residual / np.sum(weights**2) * weights**2
    variance = np.maximum(residual**2, variance) * count / max(count - len(x) - 1, 1) * (1 + alike) / (1 - alike)
    warnings = _two_systems(logs[::-1], (end - rising[::-1]) / (end - rising[0]), 0.2, "volume")
    reached = min(end, float(_filled(family(x), logs)[-1]))
    if reached < 0.95:
        warnings.append(f"the curve stops short, at {reached:.0%} of the pore volume: the rest is not measured")
    if rising[0] > 0.1 * end:
        warnings.append(f"the curve starts at a saturation of {rising[0]:.0%}: wider pores are extrapolated")
    misfit = float(np.abs(gaps).max())
    return family.guess(x, bread * variance @ bread.T, misfit, 0, "the mercury curve", warnings)


def _log_radii(law: Law) -> Array:
    return np.log(np.clip(law.radius(_G), 1e-300, 1e300))


def _filled(law: Law, logs: Array) -> Array:
    """The share of a bundle's volume that lies in tubes wider than exp(`logs`)."""
    nodes = _log_radii(law)
    exponent = 2 * nodes - _G**2 / 2
    volume = np.exp(exponent - exponent.max())
    below = np.cumsum(volume) - volume / 2
    return 1 - np.interp(logs, nodes, below / volume.sum(), left=0, right=1)


def _log_density(law: Law, radii: Array, logs: Array) -> Array:
    """The logarithm of the density of ln r."""
    if type(law) is laws.Gamma:
        return law.shape * (logs - np.log(law.scale)) - radii / law.scale - special.gammaln(law.shape)
    if type(law) is laws.Lognormal:
        return -np.log(law.sigma) - ((logs - np.log(law.median)) / law.sigma) ** 2 / 2
    if type(law) in (laws.Weibull, laws.TruncatedWeibull):
        low, high = law.parameters.get("min", 0.0), law.parameters.get("max", np.inf)
        above = np.log(radii - low) if low else logs
        power = law.shape * (above - np.log(law.scale))
        kept = -np.expm1(-(np.float64((high - low) / law.scale) ** law.shape))
        return np.log(law.shape / kept) + power - np.exp(power) + logs - above
    from scipy.interpolate import CubicSpline

    # Any other law: invert r(g). Beyond the nodes a steep penalty leads the search back to the data.
    nodes, first = np.unique(_log_radii(law), return_index=True)
    if len(nodes) < 4 or not np.all(np.isfinite(nodes)):
        return np.full_like(logs, -np.inf)
    inverse, inside = CubicSpline(nodes, _G[first]), logs.clip(nodes[0], nodes[-1])
    return np.log(np.abs(inverse(inside, 1))) - inverse(inside) ** 2 / 2 - 1e3 * np.abs(logs - inside)


def _inverse(information: Array) -> Array:
    """The covariance; huge but finite along a direction that the data leave open."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information, posinf=1e300, neginf=-1e300).clip(-1e300, 1e300))
    return vectors / np.maximum(np.abs(values), 1e-12) @ vectors.T


def _two_systems(logs: Array, cumulative: Array, smoothing: float, what: str) -> list[str]:
    """A warning if the smoothed density of ln r has a deep valley with a tenth or more on either side."""
    low, high = np.interp([0.01, 0.99], cumulative, logs)
    edges = np.linspace(1.2 * low - 0.2 * high, 1.2 * high - 0.2 * low, 301)
    below = np.interp(edges, logs, cumulative)
    mass, centres = np.diff(below), (edges[1:] + edges[:-1]) / 2
    spread = np.sqrt(mass @ (centres - mass @ centres) ** 2)
    density = np.exp(-(((centres[:, None] - centres) / (smoothing * spread)) ** 2) / 2) @ mass
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    depth = np.where((below[1:] > 0.1) & (below[1:] < 0.9), density / peaks, 1)
    at = int(np.argmin(depth))
    if not depth[at] < 0.6:
        return []
    share = below[at + 1]
    return [f"there seem to be two pore systems, with {share:.0%} of the {what} in the finer; one law cannot fit both"]
