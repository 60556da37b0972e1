"""The figures that a likelihood's maximum gives, each with its Monte Carlo error and its interval."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.observables import DRAWS
from hpchomog.estimators.quantiles import LOCATION, LOG_SPREAD
from hpchomog.estimators.values import Parameter, Value
from hpchomog.inverse.intervals import NORMAL_HALF_WIDTH, Goodness, goodness_of, samples_to_halve
from hpchomog.inverse.likelihood.density import NOISE, TINY, Mixture
from hpchomog.inverse.likelihood.forecast import LOG_FACTOR
from hpchomog.inverse.likelihood.profile import Profile, slopes_of
from hpchomog.inverse.problem import block_diagonal
from hpchomog.model.law_properties import scale_parameter
from hpchomog.model.medium import Medium

CONTOUR_POINTS = 13  # along each axis of the errors' ellipse
CONTOUR_REACH = 4.2  # standard errors


class Estimates:
    """Without `with_intervals` they cost next to nothing, as a checkpoint needs."""

    def __init__(self, profile: Profile, with_intervals: bool) -> None:
        self._profile = profile
        self._likelihood = profile.likelihood
        self._problem = profile.likelihood.problem
        self._v = profile.summit.v
        self._with_intervals = with_intervals
        self._intervals: dict[bytes, Array] = {}
        self.names = (*self._problem.unknowns, *[NOISE] * self._likelihood.extras.fits_noise)
        self._units = np.array([self._problem.model.to_si(name) for name in self.names])

    def values_at(self, v: Array) -> Array:
        """The named unknowns in SI or lattice units. They run along the last axis."""
        return np.exp(v[..., : len(self.names)]) * self._units

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        logs = [partial(lambda i, v: v[i] + math.log(self._units[i]), i) for i in range(len(self.names))]
        return {name: self._estimate(log) for name, log in zip(self.names, logs, strict=True)}

    def of_medium(self, quantity: Callable[[Medium], float]) -> Parameter:
        """Any positive function of the medium."""

        def log_value(v: Array) -> float:
            return math.log(max(quantity(self._problem.medium_at(self._likelihood.extras.split(v).x)), TINY))

        return self._estimate(log_value)

    def rock_types(self) -> tuple[dict[str, Parameter], ...]:
        extras = self._likelihood.extras
        medium = self._problem.model.medium
        name = str(scale_parameter(medium.law))

        def log_scale(number: int, v: Array) -> float:
            return v[self.names.index(name)] + extras.split(v).offsets[number] / medium.quantity.exponent()

        def log_odds(number: int, v: Array) -> float:
            return special.logit(extras.split(v).shares[number])

        return tuple(
            {name: self._estimate(partial(log_scale, n)), "share": self._estimate(partial(log_odds, n), special.expit)}
            for n in range(extras.types if extras.types > 1 else 0)
        )

    def predicted(self, number: int, observable: str) -> Value:
        """The `mean`, `relvar` or `formation_factor` of one set's measurements."""
        mixture = self._likelihood.mixture(self._v, number)

        def log_value(statistics: Array) -> float:
            moment = Mixture(statistics, mixture.point).log_moment
            if observable == "relvar":
                return math.log(max(math.expm1(moment(2) - 2 * moment(1)), TINY))
            return moment(1) if observable == "mean" else statistics[LOG_FACTOR]

        forecast = self._likelihood.forecast
        slopes = slopes_of(log_value, mixture.statistics)
        value = math.exp(log_value(mixture.statistics))
        return Value(value, value * math.sqrt(abs(slopes @ forecast.total_covariance(number) @ slopes)))

    def correlation(self) -> Array:
        return self._profile.correlation()[: len(self.names), : len(self.names)]

    def draws(self) -> Array:
        """Values with the errors' correlation, whose central 95 % are the intervals."""
        rng = np.random.default_rng(0)
        normal = rng.multivariate_normal(np.zeros(len(self.names)), self.correlation(), DRAWS, method="eigh")
        low, high = self._reaches.T
        v = self._v[: len(self.names)] + np.abs(normal) / NORMAL_HALF_WIDTH * np.where(normal < 0, low, high)
        return self.values_at(v.clip(*(end[: len(self.names)] for end in self._profile.bounds)))

    def samples_to_halve(self) -> int | None:
        """More samples get more realizations too, so only what a --compute-size leaves stays as it is."""
        profile = self._profile
        unknowns = np.eye(self._v.size)[: len(self.names)]
        lasting = [profile.numerical_variance(slopes, self._likelihood.forecast.remaining) for slopes in unknowns]
        half_widths = np.array([profile.spread(slopes).half_width for slopes in unknowns])
        return samples_to_halve(self._problem, half_widths, NORMAL_HALF_WIDTH * np.sqrt(lasting))

    def goodness(self) -> Goodness | None:
        """Of each set's own middle and spread, and of its formation factor, if those outnumber the unknowns."""
        likelihood = self._likelihood
        if likelihood.extras.count:
            return None
        forecast = likelihood.forecast
        statistics, jacobian = forecast.at(self._v)
        factors = likelihood.factor_residuals(statistics)
        dependence = likelihood.samples.logs.size / likelihood.samples.effective_count
        residuals, rows, blocks = [], [], []
        for number, members in enumerate(likelihood.samples.members):
            used = [LOCATION, LOG_SPREAD][: members.size - 1]
            scores = self._profile.scores.by_statistic[members][:, used]
            covariance = np.linalg.pinv(scores.T @ scores)
            residuals += [*covariance @ scores.sum(axis=0)]
            own = [dependence * covariance]
            if number in factors:
                stderr = forecast.factor_errors[number].stderr
                used.append(LOG_FACTOR)
                residuals.append(factors[number] * stderr)
                own.append(np.array([[stderr**2]]))
            rows += [*jacobian[number, used]]
            blocks.append(block_diagonal(own) + forecast.total_covariance(number)[np.ix_(used, used)])
        return goodness_of(np.array(residuals), np.reshape(rows, (-1, self._v.size)), block_diagonal(blocks))

    def contours(self) -> Array | None:
        """A grid in the first two unknowns, and twice the loss of likelihood on it, with the shape (3, n, n).

        The other unknowns follow those two linearly. The grid is stretched from the plain errors to the true ones,
        as Chandler and Bate do for clustered data.
        """
        if len(self.names) < 2:
            return None
        profile = self._profile
        steps = np.dstack(np.meshgrid(*[np.linspace(-CONTOUR_REACH, CONTOUR_REACH, CONTOUR_POINTS)] * 2))
        plain = profile.covariance[:, :2] @ np.linalg.inv(np.linalg.cholesky(profile.covariance[:2, :2])).T
        points = profile.bounds.clip(self._v + steps @ plain.T)
        losses = profile.summit.value - np.apply_along_axis(lambda v: self._likelihood(v)[0], 2, points)

        errors = (
            np.array([profile.spread(slopes).half_width for slopes in np.eye(self._v.size)[:2]]) / NORMAL_HALF_WIDTH
        )
        correlation = self.correlation()[0, 1]
        true = errors[:, None] * np.array([[1, 0], [correlation, math.sqrt(max(1 - correlation**2, 0))]])
        points[..., :2] = self._v[:2] + steps @ true.T
        return np.array([*np.moveaxis(self.values_at(profile.bounds.clip(points)), 2, 0)[:2], 2 * losses])

    def open_ends(self) -> list[str]:
        """Warnings."""
        bounds = self._profile.bounds
        return [
            self._problem.open_end(name, side, limits[i])
            for i, name in enumerate(self.names)
            for side, limits, end in zip(
                ("below", "above"), bounds, self._interval(np.eye(self._v.size)[i]), strict=True
            )
            if math.isinf(end)
        ]

    @cached_property
    def _reaches(self) -> Array:
        """Of each named unknown's interval, where an open end stops at the bound."""
        count = len(self.names)
        low, high = (end[:count, None] - self._v[:count, None] for end in self._profile.bounds)
        return np.array([self._interval(slopes) for slopes in np.eye(self._v.size)[:count]]).clip(low, high)

    def _estimate(self, function: Callable[[Array], float], inverse: Callable[[Array], Array] = np.exp) -> Parameter:
        """`function` gives the quantity on a scale where it is nearly linear in v, and `inverse` undoes that."""
        centre = np.array(function(self._v))
        slopes = slopes_of(function, self._v).round(6)  # so that equal ones are equal, and absent ones zero
        if not slopes.any():
            return Parameter(float(inverse(centre)), 0.0, None)
        error = (
            math.sqrt(self._profile.spread(slopes).numerical)
            * slopes_of(lambda c: float(inverse(c[0])), centre[None])[0]
        )
        interval = tuple(inverse(centre + self._interval(slopes)).tolist()) if self._with_intervals else None
        return Parameter(float(inverse(centre)), float(error), interval)

    def _interval(self, slopes: Array) -> Array:
        key = (slopes + 0.0).tobytes()
        if key not in self._intervals:
            self._intervals[key] = self._profile.interval(slopes)
        return self._intervals[key]
