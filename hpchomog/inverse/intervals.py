"""95 % intervals, by inverting the experiment.

Draw the luck of an experiment with n samples, ask which true mean and spread would with that luck have given the
measured ones, and fit those. The quantiles of these fits are the interval: a fiducial one, which for a normal K is
the chi-square interval of its variance and Student's for its mean. Monte Carlo errors are added to each draw.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import Error
from hpchomog.inverse.newton import Objective
from hpchomog.inverse.problem import Population, Prediction, SampleSet, gain

DRAWS = 4000
LARGEST_EXPERIMENT = 200  # samples; the errors of a larger one are scaled from this by 1/√n
ENOUGH = 500  # realizations that show K's skewness and tails; with fewer, K is taken to be lognormal


@dataclass(frozen=True)
class Uncertainty:
    draws: Array  # of x
    intervals: Array  # (unknown, end) in x; infinite where the data set no bound
    samples_to_halve: int | None
    goodness: tuple[float, int, float] | None  # χ², degrees of freedom, p


def _luck(samples: SampleSet, population: Population, rng: np.random.Generator) -> dict[str, Array]:
    """Draws of ln(true/measured) for each observable."""
    if not samples.count:
        return {name: np.zeros(DRAWS) for name in samples.fitted}
    n = min(samples.count, LARGEST_EXPERIMENT)
    pool = population.permeabilities[population.permeabilities > 0]
    measured = samples.measured.get("relvar", population.relvar)
    if pool.size >= ENOUGH and 0.5 < measured / population.relvar < 2:
        pool = np.log(pool[:20_000])
    else:
        pool = special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    pool = (pool - pool.mean()) / pool.std()
    picks = rng.integers(pool.size, size=(DRAWS, n))

    # K = exp(σ ε) with ε from the pool, on a grid of σ; entry 4 has about the measured spread.
    sigmas = math.sqrt(math.log1p(measured)) * 2.0 ** np.arange(-2, 4.1, 0.5)
    sigmas = sigmas[: max(6, np.count_nonzero(sigmas < 6))]
    true, seen, excess = np.empty(sigmas.size), *np.empty((2, sigmas.size, DRAWS))
    for j, sigma in enumerate(sigmas):
        k = np.exp(sigma * pool)
        k /= k.mean()
        drawn = k[picks]
        excess[j], true[j] = np.log(mean := drawn.mean(axis=1)), np.log(k.var())
        seen[j] = np.log(drawn.var(axis=1, ddof=n > 1) / mean**2 + 1e-300)
    goal, each = math.log(measured), np.arange(DRAWS)
    if "relvar" not in samples.measured or n == 1:
        seen[:] = true[:, None]  # the spread is the model's, and not in doubt
    below = np.clip(np.count_nonzero(seen < goal, axis=0) - 1, 0, sigmas.size - 2)
    share = np.clip((goal - seen[below, each]) / (seen[below + 1, each] - seen[below, each] + 1e-300), -1, 1)
    shrink = math.sqrt(n / samples.count)
    relvar = shrink * (true[below] + share * (true[below + 1] - true[below]) - goal)
    mean = -shrink * (excess[below, each] + share * (excess[below + 1, each] - excess[below, each]))

    size = math.sqrt(measured / samples.count)
    ratio = (
        samples.factor_error / size if samples.factor_error else math.sqrt(population.factor_relvar / population.relvar)
    )
    own = math.sqrt(max(0, 1 - population.correlation**2)) * size * np.exp(relvar / 2) * rng.standard_normal(DRAWS)
    return {"mean": mean, "relvar": relvar, "formation_factor": -ratio * (population.correlation * mean + own)}


class _Surrogate:
    """The model as a cubic along the direction in which the unknowns are least certain, and linear across it."""

    def __init__(self, at: Prediction, direction: Array) -> None:
        self.origin, self.direction = at.x, direction
        self.anchors = {0.0: (at.values, at.jacobian)}

    def __call__(self, x: Array) -> tuple[Array, Array]:
        places = np.array(sorted(self.anchors))
        values, jacobians = (np.array(part) for part in zip(*(self.anchors[u] for u in places), strict=True))
        u = np.clip((x - self.origin) @ self.direction, places[0], places[-1])
        right = np.minimum(np.searchsorted(places, u), places.size - 1)
        left = np.maximum(right - 1, 0)
        width = (places[right] - places[left])[:, None]
        s = (u - places[left])[:, None] / np.where(width, width, 1)
        rise, slopes = values[right] - values[left], jacobians @ self.direction
        bend = (1 - s) * (width * slopes[left] - rise) - s * (width * slopes[right] - rise)
        jacobian = jacobians[left] + s[:, :, None] * (jacobians[right] - jacobians[left])
        across = x - self.origin - u[:, None] * self.direction
        return values[left] + s * rise + s * (1 - s) * bend + np.einsum("bij,bj->bi", jacobian, across), jacobian

    def fit(self, objective: Objective, targets: Array, x: Array) -> Array:
        """Gauss-Newton for all draws at once."""
        for _ in range(25):
            values, jacobian = self(x)
            jacobian, residual = jacobian * objective.weight[:, None], (targets - values) * objective.weight
            step = _least_squares(jacobian, residual)
            held = (x <= objective.low) & (step < 0) | (x >= objective.high) & (step > 0)
            if held.any():
                step = _least_squares(jacobian * ~held[:, None, :], residual)
            x = np.clip(x + step.clip(-1, 1), objective.low, objective.high)
            if np.quantile(np.abs(step), 0.995) < 1e-7:
                break
        return x


def _least_squares(jacobian: Array, residual: Array) -> Array:
    normal = jacobian.swapaxes(1, 2) @ jacobian
    normal += (1e-13 * normal.max(axis=(1, 2), keepdims=True) + 1e-300) * np.eye(normal.shape[1])
    return np.linalg.solve(normal, jacobian.swapaxes(1, 2) @ residual[:, :, None])[:, :, 0]


def assess(
    objective: Objective,
    at: Prediction,
    x: Array,
    sets: list[SampleSet],
    pilot: Callable[[Array], Prediction],
    systematic: Array,
) -> Uncertainty:
    """`at` is the last evaluation and `x` the solution. `pilot` is the model on few realizations, which is enough to
    see how it bends; `systematic` is a further standard error of each prediction.
    """
    rng = np.random.default_rng(0)
    lucks = [_luck(samples, population, rng) for samples, population in zip(sets, at.populations, strict=True)]
    sampling = np.transpose([luck[name] for samples, luck in zip(sets, lucks, strict=True) for name in samples.fitted])
    student = special.stdtrit(at.freedom, 0.975) / special.ndtri(0.975)
    numerical = at.covariance * student**2 + np.diag(systematic**2)
    follow = gain(at.jacobian, objective.weight)
    noise = rng.multivariate_normal(np.zeros(len(numerical)), numerical, DRAWS, check_valid="ignore", method="eigh")
    fitted = at.values + at.jacobian @ (x - at.x)
    draws = x + (sampling + noise) @ follow.T
    floor = special.ndtri(0.975) * np.sqrt(np.abs(np.diag(follow @ numerical @ follow.T)))
    goodness = _goodness(objective.target - fitted, at.jacobian, np.atleast_2d(np.cov(sampling.T)) + numerical)
    if not sampling.any():
        return Uncertainty(draws, np.transpose([x - floor, x + floor]), None, goodness)

    if not objective.linear.all():
        draws = _bend(objective, at, pilot, fitted + sampling + noise, np.clip(draws, objective.low, objective.high))
    intervals = np.quantile(draws, [0.025, 0.975], axis=0).T
    # The sampling part of a width falls as 1/√n, the numerical part stays.
    half = (intervals[:, 1] - intervals[:, 0]) / 2
    growth = (half**2 - floor**2) / (half**2 / 4 - floor**2) if np.all(half > 2 * floor) else None
    total = sum(samples.count or 0 for samples in sets)
    intervals[intervals[:, 0] <= objective.low, 0], intervals[intervals[:, 1] >= objective.high, 1] = -np.inf, np.inf
    return Uncertainty(draws, intervals, None if growth is None else math.ceil(total * growth.max()), goodness)


def _bend(
    objective: Objective, at: Prediction, pilot: Callable[[Array], Prediction], targets: Array, draws: Array
) -> Array:
    """Fit every draw, adding anchors to the surrogate until they span the interval."""
    shifts = (draws - at.x) * ~objective.linear
    surrogate = _Surrogate(at, np.linalg.eigh(shifts.T @ shifts)[1][:, -1])
    moving = np.abs(surrogate.direction) > 1e-12
    ends = (np.array([objective.low, objective.high]) - at.x)[:, moving] / surrogate.direction[moving]
    limits, offset = [ends.min(axis=0).max(), ends.max(axis=0).min()], None
    for _ in range(8):
        draws = surrogate.fit(objective, targets, draws)
        wanted, known = np.quantile((draws - at.x) @ surrogate.direction, [0.02, 0.98]), sorted(surrogate.anchors)
        wanted = np.clip(wanted, max(known[0] - 0.8, limits[0]), min(known[-1] + 0.8, limits[1]))
        new = [u for u in wanted if not known[0] - 0.08 < u < known[-1] + 0.08]
        if not new:
            break
        offset = at.values - pilot(at.x).values if offset is None else offset
        for u in new:
            try:
                there = pilot(at.x + u * surrogate.direction)
                surrogate.anchors[u] = there.values + offset, there.jacobian
            except NoEstimate:
                limits[int(u > 0)] = known[-1 if u > 0 else 0]
    return draws


class NoEstimate(Error):
    """Too few realizations to give a positive estimate at some parameter."""


def _goodness(residual: Array, jacobian: Array, covariance: Array) -> tuple[float, int, float] | None:
    """χ² of the part of the residual that no change of the unknowns can remove."""
    freedom = jacobian.shape[0] - jacobian.shape[1]
    if not freedom:
        return None
    size = np.sqrt(np.diag(covariance))[:, None]
    left = np.linalg.svd(jacobian / size)[0][:, -freedom:] / size
    chi2 = float(residual @ left @ np.linalg.pinv(left.T @ covariance @ left) @ left.T @ residual)
    return chi2, freedom, float(special.chdtrc(freedom, chi2))
