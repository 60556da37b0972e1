"""Monte Carlo estimates that carry their derivatives and their errors through any calculation.

The error of f(X, Y) is f_x δX + f_y δY, kept apart for each independent realization. So statistics of one sample keep
their correlation, and their errors can cancel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.model.jet import Jet
from hpchomog.model.transport import CURRENT, FLOW, Response, Transport

HEAVY = 0.25  # of the tail exponent ξ: there the fourth moment ends
WELL_SAMPLED = 10  # degrees of freedom of the variance's error, at which tilted draws have reached the tail's end
FEWEST_IN_TAIL = 4
ENOUGH_WEIGHTED = 100  # draws; they reach further into K's upper tail than 500 plain ones
POOL_SIZE = 20_000  # equally likely values that stand for the distribution of K


@dataclass(frozen=True)
class Statistic:
    """`errors[i]` is the part of the Monte Carlo error that comes from the ith independent source.

    So the covariance of two statistics of one sample is the dot product of their `errors`.
    """

    jet: Jet
    errors: Array

    @property
    def value(self) -> float:
        return float(self.jet)

    @property
    def stderr(self) -> float:
        return math.sqrt(self.covariance(self))

    def covariance(self, other: "Statistic") -> float:
        return float(self.errors @ other.errors)

    @property
    def freedom(self) -> float:
        """Satterthwaite's degrees of freedom of `stderr`. They are few if a few realizations make up the error."""
        squares = (self.errors / (self.stderr or 1)) ** 2
        return 2 / max(squares.var() * squares.size, 2 / squares.size)

    def times(self, factor: Jet) -> "Statistic":
        return Statistic(self.jet * factor, self.errors * float(factor))

    def apply(self, function: Callable[[Jet], Jet]) -> "Statistic":
        return propagate(function, self)

    def exp(self) -> "Statistic":
        return self.apply(Jet.exp)

    def log(self) -> "Statistic":
        return self.apply(Jet.log)

    def reciprocal(self) -> "Statistic":
        if self.value == 0:
            return Statistic(Jet.constant(math.inf, self.jet.order), self.errors * 0)
        return self.apply(lambda x: x**-1)


@dataclass(frozen=True)
class Moments:
    """The means and covariances that an estimator makes of its realizations, in lattice units."""

    means: dict[Response, Statistic]  # the first is K along the flow
    relative_variance: Statistic  # of that one
    covariance: Callable[[Response, Response], Statistic]  # from one sample to the next
    samples: dict[Response, Jet]  # of each realization; with `weights`, a row of draws whose first is a plain one
    freedom: float  # degrees of freedom of the errors
    pooled: bool = False  # whether the errors come from the edges of all realizations together
    weights: Array | None = None  # of the draws, with the mean 1


def student_95(freedom: float) -> float:
    """The half-width of a 95 % interval, in standard errors that have so many degrees of freedom."""
    return float(special.ndtri(0.975) if math.isinf(freedom) else special.stdtrit(freedom, 0.975))


def propagate(function: Callable[..., Jet], *statistics: Statistic) -> Statistic:
    """A function of statistics, with its error to first order (the delta method)."""
    probes = [Jet.variable(statistic.value, i, order=1) for i, statistic in enumerate(statistics)]
    slopes = function(*probes).gradient(len(probes))
    errors = np.zeros_like(statistics[0].errors)
    for slope, statistic in zip(slopes, statistics, strict=True):
        errors += slope * statistic.errors
    return Statistic(function(*(statistic.jet for statistic in statistics)), errors)


def average(values: Jet, weights: Array | None = None) -> Statistic:
    """The mean over independent realizations. With `weights`, whose mean is 1, each is a row of several draws.

    Each realization is a source of error; one more is left for second-order terms.
    """
    weight = 1.0 if weights is None else weights
    mean = (values * weight).map(np.mean)
    count = len(values.value)
    deviations = (weight * (values.value - mean.value)).reshape(count, -1).mean(axis=1)
    errors = np.append(deviations / math.sqrt(count * (count - 1)), 0.0)
    return Statistic(mean, errors)


def relative_to_square(variance: Statistic, mean: Statistic) -> Statistic:
    if mean.value == 0:  # nothing flows in any realization, so the variance is zero too
        return variance
    return propagate(lambda v, m: v / m / m, variance, mean)


@dataclass(frozen=True)
class Scatter:
    """How the model's samples of one size differ from each other."""

    permeabilities: Array
    population: Array  # equally likely values too; more of them, where weights show the tails better
    relvar: float
    conductivity_relvar: float
    correlation: float  # between permeability and conductivity
    tail: float  # their `heaviness`


@dataclass(frozen=True)
class SimulatedSamples:
    """The model's samples of one size, as observables see them: in the user's units, with derivatives in the unknowns.

    A lattice's moments become a sample's by two factors: its units, and the share of the sample's independent patches
    that the lattice holds, since a variance falls as one over those.
    """

    moments: Moments  # in lattice units, on the lattice that was computed
    variables: list[Jet]  # what those are differentiated by, as functions of the unknowns
    factors: dict[Transport, Jet]  # from the lattice's K to the permeability or conductivity
    share: Jet  # of a full sample's independent patches, that a computed one holds

    def mean(self, transport: Transport = FLOW) -> Statistic:
        return self.mean_of(self._along_flow(transport))

    def mean_of(self, response: Response) -> Statistic:
        return self._in_unknowns(self.moments.means[response]).times(self.factors[response.transport])

    def covariance(self, one: Response, other: Response) -> Statistic:
        factor = self.factors[one.transport] * self.factors[other.transport] * self.share
        return self._in_unknowns(self.moments.covariance(one, other)).times(factor)

    def relative_variance(self) -> Statistic:
        return self._in_unknowns(self.moments.relative_variance).times(self.share)

    def average(self, function: Callable[[Jet], Jet], transport: Transport = FLOW) -> Statistic:
        """The expectation of any function of a sample's permeability, such as `Jet.log`."""
        mean = self.mean(transport)
        if self.moments.pooled:  # a long chain's K hardly varies
            return mean.apply(function)
        weights = self.moments.weights
        k = self.moments.samples[self._along_flow(transport)].compose(self.variables) * self.factors[transport]
        if float(self.share) == 1 and not self.alternatives():
            return average(function(k), weights)

        # Full samples have another mean, and in ln K another spread.
        of_computed = log_variance(self.moments.relative_variance.jet.compose(self.variables))
        narrowed = (k.log() * (log_variance(self.relative_variance().jet) / of_computed) ** 0.5).exp()
        full = narrowed * (mean.jet / average(narrowed, weights).jet)
        found = average(function(full), weights)
        slope = float(function(Jet.variable(mean.value, 0, order=1)).gradient(1)[0])
        return Statistic(found.jet, found.errors + slope * (mean.errors - average(full, weights).errors))

    def alternatives(self) -> list["SimulatedSamples"]:
        """The same under other assumptions, each of which may be as true."""
        return []

    def remaining_error(self, statistic: Callable[["SimulatedSamples"], Statistic]) -> float:
        """The standard error that no number of realizations would lower."""
        return math.hypot(*(statistic(other).value - statistic(self).value for other in self.alternatives()))

    def permeabilities(self) -> Array:
        """Of each realization, on the lattice that was computed."""
        return self.of_each(self._along_flow(FLOW))

    def plain_draws(self) -> Jet:
        """The same, with their derivatives."""
        k = self.moments.samples[self._along_flow(FLOW)]
        if self.moments.weights is not None:
            k = k.map(lambda draws: draws[:, 0])
        return k.compose(self.variables) * self.factors[FLOW]

    def of_each(self, response: Response) -> Array:
        """The same for any response."""
        draws = self._draws(response)
        return draws if self.moments.weights is None else draws[:, 0]

    def heaviness(self) -> float:
        """ξ over the most that the error of a variance can bear. Above 2, rare draws rule that of the mean too.

        Where the chance of exceeding K falls as K^(−1/ξ), moments of the order 1/ξ and above do not settle, and the
        error of a variance needs the fourth. A sample that lacks the rarest values then understates both.
        """
        moments = self.moments
        draws = next(iter(moments.samples.values())).value
        if moments.weights is not None:
            draws = (draws * np.sqrt(moments.weights)).ravel()  # each enters the variance as its weight times K²
            if moments.relative_variance.freedom > WELL_SAMPLED:
                return 0.0
        return 0.0 if moments.pooled else _tail_exponent(draws) / HEAVY

    def scatter(self) -> Scatter:
        """Without a solve for the current, the conductivity is taken to vary as the permeability does."""
        means = self.moments.means
        covariance = self.moments.covariance
        flow = self._along_flow(FLOW)
        other = self._along_flow(CURRENT if CURRENT in self.factors else FLOW)
        variance = abs(covariance(other, other).value)  # few realizations of `coupled` can give a negative one
        relvar = self.relative_variance().value
        correlation = 1.0
        if other != flow:
            correlation = covariance(flow, other).value / math.sqrt(covariance(flow, flow).value * variance)
        return Scatter(
            permeabilities=self.permeabilities(),
            population=self._population(),
            relvar=relvar,
            conductivity_relvar=variance / means[other].value ** 2 * relvar / self.moments.relative_variance.value,
            correlation=min(max(correlation, -1.0), 1.0),
            tail=self.heaviness(),
        )

    def _along_flow(self, transport: Transport) -> Response:
        _, i, j = next(iter(self.moments.means))
        return Response(transport, i, j)

    def _draws(self, response: Response) -> Array:
        return self.moments.samples[response].value * float(self.factors[response.transport])

    def _population(self) -> Array:
        """Equally likely values. Weighted draws give way to those at evenly spaced shares of the weight."""
        weights = self.moments.weights
        if weights is None or weights.size < ENOUGH_WEIGHTED:
            return self.permeabilities()
        draws = self._draws(self._along_flow(FLOW)).ravel()
        order = np.argsort(draws)
        shares = np.cumsum(weights.ravel()[order]) / weights.sum()
        return draws[order[np.searchsorted(shares, (np.arange(POOL_SIZE) + 0.5) / POOL_SIZE)]]

    def _in_unknowns(self, statistic: Statistic) -> Statistic:
        return Statistic(statistic.jet.compose(self.variables), statistic.errors)


def log_variance(relvar: Jet) -> Jet:
    """The variance of ln K, for a lognormal K of this relative variance."""
    return (relvar + 1).log().change() + math.log1p(float(relvar))


def _tail_exponent(values: Array) -> float:
    """Hill's (1975) estimate of ξ, from the largest 2√M of M values. It is 0 if there are too few to tell."""
    positive = np.sort(values[values > 0])
    count = int(min(2 * math.sqrt(values.size), positive.size / 5))
    if count < FEWEST_IN_TAIL:
        return 0.0
    return float(np.log(positive[-count:] / positive[-count - 1]).mean())


def tail_doubts(heaviness: float) -> list[str]:
    if heaviness <= 1:
        return []
    return [
        "the permeability is too heavy-tailed for these realizations: rare samples that they lack may raise the "
        "relative variance by more than its standard error, and move all that follows from it. Give more --realizations"
    ]
