"""The model's samples of one size, as observables see them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.statistic import Estimates, Statistic, average
from hpchomog.estimators.tails import tail_exponent
from hpchomog.model.jet import Jet
from hpchomog.model.response import Response
from hpchomog.model.transport import CURRENT, FLOW, Transport
from hpchomog.observables.experiments import POOL_SIZE
from hpchomog.observables.samples import Scatter

ENOUGH_WEIGHTED = 100  # realizations; they reach further into K's upper tail than 500 plain ones


@dataclass(frozen=True)
class SimulatedSamples:
    """Statistics in the user's units, for samples of the full size, with derivatives in the unknowns."""

    estimates: Estimates  # in lattice units, on the lattice that was computed
    variables: list[Jet]  # what those are differentiated by, as functions of the unknowns
    factors: dict[Transport, Jet]  # from the lattice's K to the permeability or conductivity
    variance_ratio: Jet  # of a full sample to a computed one

    def mean(self, transport: Transport = FLOW) -> Statistic:
        return self.mean_of(self._along_flow(transport))

    def mean_of(self, response: Response) -> Statistic:
        return self._scaled(self.estimates.means[response], self.factors[response.transport])

    def covariance(self, one: Response, other: Response) -> Statistic:
        factor = self.factors[one.transport] * self.factors[other.transport] * self.variance_ratio
        return self._scaled(self.estimates.covariance(one, other), factor)

    def relative_variance(self) -> Statistic:
        return self._scaled(self.estimates.relative_variance, self.variance_ratio)

    def average(self, function: Callable[[Jet], Jet], transport: Transport = FLOW) -> Statistic:
        """The expectation of any function of a sample's permeability, such as `Jet.log`."""
        mean = self.mean(transport)
        if self.estimates.pooled:  # a long chain's K hardly varies
            return mean.apply(function)
        # Full samples lie nearer to the mean than those of a smaller lattice.
        computed = self.estimates.samples[self._along_flow(transport)].compose(self.variables) * self.factors[transport]
        narrowing = self.variance_ratio**0.5
        full = mean.jet + (computed - mean.jet) * narrowing
        weights = self.estimates.weights
        found = average(function(full), weights)
        (slopes,) = function(Jet.variable(full.value, 0, order=1)).gradient(1)
        slope = np.mean(slopes if weights is None else slopes * weights)
        return Statistic(found.jet, found.errors + (1 - float(narrowing)) * slope * mean.errors)

    def permeabilities(self) -> Array:
        """Of each realization, on the lattice that was computed. Weighted ones give way to as many equally likely."""
        return self.of_each(self._along_flow(FLOW))

    def of_each(self, response: Response) -> Array:
        """The same for any response."""
        values = self.estimates.samples[response].value * float(self.factors[response.transport])
        if self.estimates.weights is None:
            return values
        ranks = np.argsort(np.argsort(self._computed()))
        return values[_at_quantiles(self._computed(), self.estimates.weights, values.size)[ranks]]

    def tail(self) -> float:
        """The exponent of estimators/tails.py. A realization enters the variance as its weight times K²."""
        if self.estimates.pooled:
            return 0.0
        weights = self.estimates.weights
        return tail_exponent(self._computed() * (1 if weights is None else np.sqrt(weights)))

    def scatter(self) -> Scatter:
        """Without a solve for the current, the conductivity is taken to vary as the permeability does."""
        means = self.estimates.means
        covariance = self.estimates.covariance
        flow = self._along_flow(FLOW)
        other = self._along_flow(CURRENT if CURRENT in self.factors else FLOW)
        variance = abs(covariance(other, other).value)  # few realizations of `coupled` can give a negative one
        correlation = 1.0
        if other != flow:
            correlation = covariance(flow, other).value / math.sqrt(covariance(flow, flow).value * variance)
        return Scatter(
            permeabilities=self.permeabilities(),
            population=self._population(),
            relvar=self.relative_variance().value,
            conductivity_relvar=variance / means[other].value ** 2 * float(self.variance_ratio),
            correlation=min(max(correlation, -1.0), 1.0),
            tail=self.tail(),
        )

    def _along_flow(self, transport: Transport) -> Response:
        _, i, j = next(iter(self.estimates.means))
        return Response(transport, i, j)

    def _computed(self) -> Array:
        return self.estimates.samples[self._along_flow(FLOW)].value * float(self.factors[FLOW])

    def _population(self) -> Array:
        computed = self._computed()
        weights = self.estimates.weights
        if weights is None or computed.size < ENOUGH_WEIGHTED:
            return self.permeabilities()
        return computed[_at_quantiles(computed, weights, POOL_SIZE)]

    def _scaled(self, statistic: Statistic, factor: Jet) -> Statistic:
        return Statistic(statistic.jet.compose(self.variables) * factor, statistic.errors * float(factor))


def _at_quantiles(values: Array, weights: Array, count: int) -> Array:
    """The places of so many of the `values`, in rising order, at evenly spaced shares of the weight."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return order[np.searchsorted(shares, (np.arange(count) + 0.5) / count)]
