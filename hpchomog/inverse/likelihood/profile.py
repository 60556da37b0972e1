"""95 % intervals from the profile of the likelihood.

An interval ends where the best fit that is held there has lost t²/2 of log-likelihood, for Student's t. That holds for
independent samples and an exact model. So the loss is scaled by the ratio of two variances of the estimate: the
sandwich H⁻¹ (Σ S Sᵀ) H⁻¹ over the groups' scores S, with the Monte Carlo errors added, and the plain H⁻¹.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.statistic import student_95
from hpchomog.inverse.bounds import Bounds
from hpchomog.inverse.likelihood.density import Likelihood, Point, Scores
from hpchomog.inverse.likelihood.forecast import Forecast
from hpchomog.inverse.likelihood.maximum import Summit, climb, solve_free

DIFFERENCE_STEP = 0.05  # standard errors
FLATTEST = 0.02  # the least curvature, over that which the scores show
STIFFNESS = 1e5  # of the spring that holds a quantity, over the likelihood's own curvature
TOLERANCE = 1e-4  # of the log-likelihood in each held fit
ACCURACY = 0.005  # of an interval's half-width
MOST_TRIALS = 30
MOST_GROWTH = 3  # of the distance, from one trial to the next
FARTHEST = 25.0  # in a logarithm; an interval that reaches this far is open
LEAST_VARIANCE = 0.05  # the share that a formation factor's correlation with the samples may leave


class Spread(NamedTuple):
    """The variances of one estimate."""

    plain: float
    sampling: float
    numerical: float
    freedom: float

    @property
    def half_width(self) -> float:
        """If the profile were a parabola."""
        return math.hypot(self.sampling_half_width, student_95(math.inf) * math.sqrt(self.numerical))

    @property
    def sampling_half_width(self) -> float:
        return student_95(self.freedom) * math.sqrt(self.sampling)


@dataclass(frozen=True)
class Profile:
    """A quantity is given by its `slopes` in the unknowns v."""

    likelihood: Likelihood
    summit: Summit
    bounds: Bounds
    _intervals: dict[bytes, Array] = field(default_factory=dict, init=False)  # by the quantity's slopes

    @property
    def v(self) -> Array:
        return self.summit.v

    @property
    def point(self) -> Point:
        return self.likelihood.extras.split(self.v)

    @property
    def forecast(self) -> Forecast:
        return self.likelihood.forecast

    @property
    def free(self) -> Array:
        """True for the unknowns that rest on no bound."""
        return self.bounds.resting(self.v) == 0

    @cached_property
    def scores(self) -> Scores:
        return self.likelihood.scores(self.v)

    @cached_property
    def information(self) -> Array:
        """Minus the Hessian, from differences of the exact gradient along axes on which the errors are alike."""
        v = self.v
        root = np.linalg.cholesky(self.scores.outer_product + np.eye(v.size))
        axes = np.linalg.inv(root)
        changes = [self.likelihood(v - step)[1] - self.likelihood(v + step)[1] for step in DIFFERENCE_STEP * axes]
        whitened = axes @ np.transpose(changes) / (2 * DIFFERENCE_STEP)
        curvatures, directions = np.linalg.eigh((whitened + whitened.T) / 2)
        return root @ (directions * np.maximum(curvatures, FLATTEST)) @ directions.T @ root.T

    @cached_property
    def covariance(self) -> Array:
        return np.linalg.inv(self.information)

    def numerical_variance(self, slopes: Array, covariance: Array) -> float:
        """Of a quantity, from the `covariance` of the statistics' errors."""
        gain = self._gain(slopes)
        return abs(float(np.einsum("is,isjt,jt", gain, covariance, gain)))

    def spread(self, slopes: Array) -> Spread:
        samples = self.likelihood.samples
        forecast = self.forecast
        response = self._solve(self.information, slopes)
        plain = slopes @ response
        of_samples, of_factors = np.split(self.scores.by_unknown @ response, [self.scores.groups.size])
        design_effect, freedom = samples.variance(of_samples, self.scores.groups)
        # The scores of a few samples understate their own variance more often than not.
        if_independent = max(of_samples @ of_samples, plain - of_factors @ of_factors)
        sampling = design_effect * if_independent + of_factors @ of_factors
        shared = 0.0  # samples that happen to be permeable give a low formation factor too
        for term, (number, error) in zip(of_factors, forecast.factor_errors.items(), strict=True):
            members = samples.members[number]
            with_mean = of_samples[members] @ samples.scores[members] / math.sqrt(members.size)
            shared -= 2 * error.correlation * term * with_mean
        numerical = self.numerical_variance(slopes, forecast.covariance + forecast.remaining)
        return Spread(plain, max(sampling + shared, LEAST_VARIANCE * sampling), numerical, freedom)

    def interval(self, slopes: Array) -> Array:
        """Its ends, as distances from the estimate. One that the data leave open is infinite."""
        key = (slopes + 0.0).tobytes()  # without negative zeros
        if key not in self._intervals:
            spread = self.spread(slopes)
            self._intervals[key] = np.array([side * self._reach(side * slopes, spread) for side in (-1, 1)])
        return self._intervals[key]

    def correlation(self) -> Array:
        """Between the errors of the unknowns."""
        groups = self.scores.groups
        terms = self.scores.by_unknown[: groups.size] @ self.covariance
        by_group = np.array([np.bincount(groups, column) for column in terms.T])
        gains = np.array([self._gain(slopes) for slopes in np.eye(self.v.size)])
        numerical = np.einsum("ais,isjt,bjt->ab", gains, self.forecast.covariance + self.forecast.remaining, gains)
        values, vectors = np.linalg.eigh(self.covariance + by_group @ by_group.T - terms.T @ terms + numerical)
        total = vectors * np.abs(values) @ vectors.T
        return total / np.sqrt(np.outer(np.diag(total), np.diag(total)))

    def _solve(self, matrix: Array, slopes: Array) -> Array:
        """An unknown that rests on a bound stays there, unless it is part of the quantity."""
        return solve_free(matrix, slopes, self.free | (slopes != 0))

    def _gain(self, slopes: Array) -> Array:
        """By set and statistic. An error in one moves the unknowns as far as their scores can stand in for its own."""
        response = self._solve(self.scores.outer_product + FLATTEST * np.eye(slopes.size), slopes)
        return np.tensordot(response, self.scores.with_statistics, 1)

    def _reach(self, slopes: Array, spread: Spread) -> float:
        """How far the quantity may rise. The root of twice the loss is nearly linear in that."""
        wanted = spread.half_width / math.sqrt(spread.plain)
        highest = np.where(slopes > 0, self.bounds.high, self.bounds.low)
        room = min(slopes @ (highest - self.v), FARTHEST)
        inside, outside = (0.0, 0.0), None  # a distance, and the root there
        distance = min(spread.half_width, room, 1.0)
        held = self.summit
        for _ in range(MOST_TRIALS):
            held = self._held(held.v, slopes, slopes @ self.v + distance)
            root = math.sqrt(2 * max(self.summit.value - held.value, 0.0))
            if abs(root - wanted) < ACCURACY * wanted:
                return distance * wanted / root
            if root > wanted:
                outside = (distance, root)
            elif distance >= room:
                return math.inf
            else:
                inside = (distance, root)
            if outside is None:
                distance = min(distance * wanted / max(root, wanted / MOST_GROWTH), room)
            else:
                share = (wanted - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + min(max(share, 0.1), 0.9) * (outside[0] - inside[0])
        return distance

    def _held(self, start: Array, slopes: Array, target: float) -> Summit:
        """The best fit in which a stiff spring holds the quantity at the `target`."""
        response = self._solve(self.information, slopes)
        variance = slopes @ response
        stiffness = STIFFNESS / variance

        def sprung(v: Array) -> tuple[float, Array]:
            value, gradient = self.likelihood(v)
            stretch = slopes @ v - target
            return value - stiffness * stretch**2 / 2, gradient - stiffness * stretch * slopes

        start = start + (target - slopes @ start) * response / variance
        return climb(sprung, start, self.bounds, self.information + stiffness * np.outer(slopes, slopes), TOLERANCE)
