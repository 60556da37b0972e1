"""The figures that a likelihood's maximum gives, each with its Monte Carlo error and its interval."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.observables import DRAWS, FormationFactor
from hpchomog.estimators.quantiles import LOCATION, LOG_SPREAD
from hpchomog.estimators.values import Parameter, Value
from hpchomog.inverse.diagnosis import Stop, Verdict, out_of_iterations
from hpchomog.inverse.likelihood.assumptions import sensitivities
from hpchomog.inverse.likelihood.check import judge
from hpchomog.inverse.likelihood.density import NOISE, TINY, Mixture
from hpchomog.inverse.likelihood.forecast import LOG_FACTOR
from hpchomog.inverse.likelihood.search import State
from hpchomog.inverse.outcome import (
    NORMAL_HALF_WIDTH,
    Goodness,
    Match,
    Outcome,
    goodness_of,
    open_ends,
    samples_to_halve,
    slopes_of,
)
from hpchomog.inverse.problem import block_diagonal
from hpchomog.model.lattice import AXES
from hpchomog.model.law_properties import scale_parameter
from hpchomog.model.medium import Medium
from hpchomog.model.transport import FLOW

CONTOUR_POINTS = 13  # along each axis of the errors' ellipse
CONTOUR_REACH = 4.2  # standard errors
TOO_WIDE = Verdict(
    Stop.UNREACHABLE, "the samples scatter far more than this model's; add noise or correlation to --unknowns"
)


class Estimates:
    """Unless the search `has_ended`, they have no intervals and cost next to nothing, as a checkpoint needs."""

    def __init__(self, state: State, has_ended: bool) -> None:
        self._state = state
        self._profile = state.profile
        self._likelihood = state.profile.likelihood
        self._problem = self._likelihood.problem
        self._v = state.profile.v
        self._has_ended = has_ended
        self._has_intervals = has_ended and state.has_settled and not state.is_rough
        self._names = (*self._problem.unknowns, *[NOISE] * self._likelihood.extras.fits_noise)
        self._units = np.array([self._problem.model.to_si(name) for name in self._names])
        self._unknowns = np.eye(self._v.size)[: len(self._names)]  # the slopes of the named ones

    def outcome(self) -> Outcome:
        state = self._state
        forecast = self._profile.forecast
        x = self._profile.point.x
        # The realizations are those of the last simulation, which the last step has moved by a factor.
        factors = np.exp((forecast.at(x)[0] - forecast.values)[:, LOCATION])
        outcome = Outcome(
            x=x,
            plan=state.plan,
            history=state.history,
            iterations=len(state.history),
            is_cut_short=state.is_cut_short,
            parameters={name: self._estimate(partial(self._log_value, name)) for name in self._names},
            matches=tuple(self._matches()),
            simulated=forecast.simulated,
            permeabilities=[each.permeabilities() * factors[n] for n, each in enumerate(forecast.simulated)],
            log_likelihood=float(self._profile.summit.value),
            rock_types=self._rock_types(),
        )
        if self._has_ended:
            outcome.verdict = self._verdict()
            if outcome.rock_types:
                outcome.arrays["membership"] = self._likelihood.memberships(self._v)
        if self._has_intervals:
            self._add_intervals(outcome)
        return outcome

    def _verdict(self) -> Verdict:
        state = self._state
        if not state.has_settled and not state.is_rough:
            return out_of_iterations(len(state.history))
        verdict = judge(self._profile, state.comparison)
        return TOO_WIDE if state.is_rough and verdict.converged else verdict

    def _add_intervals(self, outcome: Outcome) -> None:
        profile = self._profile
        count = len(self._names)
        reaches = np.array([profile.interval(slopes) for slopes in self._unknowns])
        half_widths = np.array([profile.spread(slopes).half_width for slopes in self._unknowns])
        outcome.warnings += open_ends(self._problem, self._names, reaches, profile.bounds)
        outcome.estimate = self._of_medium
        outcome.correlation = profile.correlation()[:count, :count]
        outcome.arrays["draws"] = self._draws(reaches, outcome.correlation)
        if count > 1:
            outcome.arrays["contours"] = self._contours(half_widths[:2] / NORMAL_HALF_WIDTH, outcome.correlation[0, 1])
        if outcome.verdict.converged:
            # More samples get more realizations too, so only what a --compute-size leaves stays as it is.
            lasting = np.sqrt([profile.numerical_variance(each, profile.forecast.remaining) for each in self._unknowns])
            outcome.samples_to_halve = samples_to_halve(self._problem, half_widths, NORMAL_HALF_WIDTH * lasting)
            outcome.goodness = self._goodness()  # it is linear in the misfit, which has to be small
            outcome.assumptions = sensitivities(profile)

    def _estimate(self, function: Callable[[Array], float], inverse: Callable[[Array], Array] = np.exp) -> Parameter:
        """`function` gives the quantity on a scale where it is nearly linear in v, and `inverse` undoes that."""
        centre = np.array(function(self._v))
        slopes = slopes_of(function, self._v).round(6)  # so that equal ones are equal, and absent ones zero
        if not slopes.any():
            return Parameter(float(inverse(centre)), 0.0, None)
        (steepness,) = slopes_of(lambda near: float(inverse(near[0])), centre[None])
        error = steepness * math.sqrt(self._profile.spread(slopes).numerical)
        interval = tuple(inverse(centre + self._profile.interval(slopes)).tolist()) if self._has_intervals else None
        return Parameter(float(inverse(centre)), float(error), interval)

    def _log_value(self, name: str, v: Array) -> float:
        """Of a named unknown, in SI or lattice units."""
        i = self._names.index(name)
        return v[i] + math.log(self._units[i])

    def _of_medium(self, quantity: Callable[[Medium], float]) -> Parameter:
        """Any positive function of the medium."""
        count = len(self._problem.unknowns)
        return self._estimate(lambda v: math.log(max(quantity(self._problem.medium_at(v[:count])), TINY)))

    def _rock_types(self) -> tuple[dict[str, Parameter], ...]:
        extras = self._likelihood.extras
        medium = self._problem.model.medium
        name = str(scale_parameter(medium.law))

        def log_scale(number: int, v: Array) -> float:
            return self._log_value(name, v) + extras.split(v).offsets[number] / medium.quantity.exponent()

        def log_odds(number: int, v: Array) -> float:
            return special.logit(extras.split(v).shares[number])

        return tuple(
            {name: self._estimate(partial(log_scale, n)), "share": self._estimate(partial(log_odds, n), special.expit)}
            for n in range(extras.types if extras.types > 1 else 0)
        )

    def _matches(self) -> Iterator[Match]:
        """Samples among which are bounds have no moments."""
        samples = self._likelihood.samples
        for number, measurements in enumerate(self._problem.sets):
            lattice = measurements.lattice
            has_bounds = np.any(samples.censoring[samples.members[number]] * measurements.values[FLOW])
            for name, measured in measurements.measured.items():
                if name == FormationFactor.name or not has_bounds:
                    yield Match(str(lattice), name, measured, self._predicted(number, name), AXES[lattice.axis])

    def _predicted(self, number: int, observable: str) -> Value:
        """The `mean`, `relvar` or `formation_factor` of one set's measurements."""
        mixture = self._likelihood.mixture(self._v, number)

        def log_value(statistics: Array) -> float:
            moment = Mixture(statistics, mixture.point).log_moment
            if observable == "relvar":
                return math.log(max(math.expm1(moment(2) - 2 * moment(1)), TINY))
            return moment(1) if observable == "mean" else statistics[LOG_FACTOR]

        slopes = slopes_of(log_value, mixture.statistics)
        value = math.exp(log_value(mixture.statistics))
        return Value(value, value * math.sqrt(abs(slopes @ self._profile.forecast.total_covariance(number) @ slopes)))

    def _goodness(self) -> Goodness | None:
        """Of each set's own middle and spread, and of its formation factor, if those outnumber the unknowns."""
        likelihood = self._likelihood
        if likelihood.extras.count:
            return None
        statistics, jacobian = likelihood.forecast.at(self._v)
        dependence = likelihood.samples.logs.size / likelihood.samples.effective_count
        residuals, rows, blocks = [], [], []
        for number, count in enumerate(self._problem.counts):
            used = [LOCATION, LOG_SPREAD][: count - 1]
            scores = likelihood.own_scores(self._v, number)[1][:, used]
            covariance = np.linalg.pinv(scores.T @ scores)
            residuals += [*covariance @ scores.sum(axis=0)]
            own = [dependence * covariance]
            if factor := likelihood.factors.get(number):
                used.append(LOG_FACTOR)
                residuals += [*factor.residuals(statistics) * factor.stderr]
                own.append(np.array([[factor.stderr**2]]))
            rows += [*jacobian[number, used]]
            blocks.append(block_diagonal(own) + likelihood.forecast.total_covariance(number)[np.ix_(used, used)])
        return goodness_of(np.array(residuals), np.reshape(rows, (-1, self._v.size)), block_diagonal(blocks))

    def _draws(self, reaches: Array, correlation: Array) -> Array:
        """Values with the errors' correlation, whose central 95 % are the intervals. Open ends stop at the bounds."""
        v = self._v[: len(reaches)]
        bounds = self._profile.bounds.first(v.size)
        low, high = bounds.clip(v + reaches.T) - v
        normal = np.random.default_rng(0).multivariate_normal(0 * v, correlation, DRAWS, method="eigh")
        draws = v + np.abs(normal) / NORMAL_HALF_WIDTH * np.where(normal < 0, low, high)
        return np.exp(bounds.clip(draws)) * self._units

    def _contours(self, errors: Array, correlation: float) -> Array:
        """A grid in the first two unknowns, and twice the loss of likelihood on it, with the shape (3, n, n).

        The other unknowns follow those two linearly. The grid is stretched from the plain errors to these true ones,
        as Chandler and Bate do for clustered data.
        """
        profile = self._profile
        steps = np.dstack(np.meshgrid(*[np.linspace(-CONTOUR_REACH, CONTOUR_REACH, CONTOUR_POINTS)] * 2))
        plain = profile.covariance[:, :2] @ np.linalg.inv(np.linalg.cholesky(profile.covariance[:2, :2])).T
        points = profile.bounds.clip(self._v + steps @ plain.T)
        losses = profile.summit.value - np.apply_along_axis(lambda v: self._likelihood(v)[0], 2, points)

        true = errors[:, None] * np.array([[1, 0], [correlation, math.sqrt(max(1 - correlation**2, 0))]])
        grid = np.exp(profile.bounds.first(2).clip(self._v[:2] + steps @ true.T)) * self._units[:2]
        return np.array([*np.moveaxis(grid, 2, 0), 2 * losses])
