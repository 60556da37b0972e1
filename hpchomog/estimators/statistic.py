"""Monte Carlo estimates that carry their derivatives and their errors through any calculation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.jet import Jet
from hpchomog.model.response import Response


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


def propagate(function: Callable[..., Jet], *statistics: Statistic) -> Statistic:
    """A function of statistics, with its error to first order (the delta method)."""
    probes = [Jet.variable(statistic.value, i, order=1) for i, statistic in enumerate(statistics)]
    slopes = function(*probes).gradient(len(probes))
    errors = np.zeros_like(statistics[0].errors)
    for slope, statistic in zip(slopes, statistics, strict=True):
        errors += slope * statistic.errors
    return Statistic(function(*(statistic.jet for statistic in statistics)), errors)


def average(values: Jet, weights: Array | None = None) -> Statistic:
    """The mean over independent realizations, whose `weights` have the mean 1.

    Each is a source of error; one more is left for second-order terms.
    """
    weight = 1.0 if weights is None else weights
    mean = (values * weight).map(np.mean)
    count = values.value.size
    errors = np.zeros(count + 1)
    errors[:count] = weight * (values.value - mean.value) / math.sqrt(count * (count - 1))
    return Statistic(mean, errors)


def relative_to_square(variance: Statistic, mean: Statistic) -> Statistic:
    if mean.value == 0:  # nothing flows in any realization, so the variance is zero too
        return variance
    return propagate(lambda v, m: v / m / m, variance, mean)


@dataclass(frozen=True)
class Estimates:
    """What an estimator makes of its realizations, in lattice units."""

    means: dict[Response, Statistic]  # the first is K along the flow
    relative_variance: Statistic  # of that one
    covariance: Callable[[Response, Response], Statistic]  # from one sample to the next
    samples: dict[Response, Jet]  # of each realization
    freedom: float  # degrees of freedom of the errors
    pooled: bool = False  # whether the errors come from the edges of all realizations together
    weights: Array | None = None  # of the realizations, with the mean 1; None if they are equally likely
