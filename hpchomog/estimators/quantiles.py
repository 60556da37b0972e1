"""The whole distribution of ln K, as a few statistics of the realizations.

With g for a standard normal number, ln K is distributed as its *quantile curve*

    Q(g) = μ + σ Σ exp(d_k) ramp_k(g),

which is straight between a few breaks in g. For a lognormal K every d_k is 0. The curve is fitted to the sorted
realizations by least squares, so its slopes are weighted sums of order statistics. Their derivatives are the same sums
of each realization's ∂ ln K, which costs no further solve, and their errors follow from their influence functions.
"""

import math

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import Error
from hpchomog.estimators.coarsening import ExtrapolatedSamples
from hpchomog.estimators.statistic import SimulatedSamples, Statistic, average, log_variance, propagate
from hpchomog.model.jet import Jet

BREAKS = np.linspace(-2.25, 2.25, 7)  # in g; straight pieces between them follow ln K to about 0.01 σ
PIECES = BREAKS.size + 1
SMOOTHING = 4.0  # the weight, in realizations, with which neighbouring slopes are held alike
FLATTEST = 0.05  # of σ: the least slope, where many realizations have nearly one value
FEWEST_CONDUCTING = 2

# The places in a curve's list of statistics.
LOCATION = 0  # μ
LOG_SPREAD = 1  # ln σ
BENDS = slice(2, 2 + PIECES)  # the d_k
BLOCKED = BENDS.stop  # the share of samples through which nothing flows
STATISTICS = BLOCKED + 1

_LOW, _HIGH = np.append(-np.inf, BREAKS), np.append(BREAKS, np.inf)


class NoEstimate(Error):
    """Too few realizations to give a positive estimate at some parameter."""


def ramps(g: Array) -> Array:
    """One column for each piece of the curve, which rises with g on that piece alone."""
    return np.clip(g[:, None], _LOW, _HIGH)


def quantile_curves(samples: SimulatedSamples, is_lognormal: bool) -> list[list[Statistic]]:
    """The curve of a full sample; and after it the same under any other assumption that may be as true.

    If K `is_lognormal`, its mean and variance give the curve, and some estimators find those from few solves.
    """
    if is_lognormal:
        return [_of_lognormal(each) for each in (samples, *samples.alternatives())]
    if not isinstance(samples, ExtrapolatedSamples):
        return [_of_realizations(samples)]
    curves = [_of_realizations(each) for each in samples.levels]
    typical = [curve[LOCATION].exp() for curve in curves]
    variances = [curve[LOG_SPREAD].apply(lambda x: (x * 2).exp()) for curve in curves]
    return [
        [
            each.extrapolated(typical).log(),
            each.extrapolated(variances).apply(lambda x: x.log() * 0.5),
            *curves[-1][BENDS.start :],
        ]
        for each in (samples, *samples.with_doubted_orders([variance.value for variance in variances]))
    ]


def _of_lognormal(samples: SimulatedSamples) -> list[Statistic]:
    relvar = samples.relative_variance()
    if not relvar.value > 0:
        raise NoEstimate("the realizations are too few to give a variance; ask for more with --realizations")
    variance = relvar.apply(log_variance)
    location = propagate(lambda mean, v: mean.log() - v * 0.5, samples.mean(), variance)
    nothing = Statistic(Jet.constant(0.0, relvar.jet.order), 0 * relvar.errors)
    return [location, variance.apply(lambda v: v.log() * 0.5), *[nothing] * (STATISTICS - 2)]


def _of_realizations(samples: SimulatedSamples) -> list[Statistic]:
    """A sample with more patches than the lattice has a narrower curve, and one that is straighter by as much."""
    k = samples.plain_draws()
    count = k.value.size
    order = np.argsort(k.value)[np.count_nonzero(k.value <= 0) :]
    if order.size < FEWEST_CONDUCTING or k.value[order[0]] == k.value[order[-1]]:
        raise NoEstimate("too few of the realizations conduct, or differ; ask for more with --realizations")
    logs = k.map(lambda part: np.broadcast_to(part, count)[order]).log()

    def order_statistic(weights: Array) -> Statistic:
        influence = np.append(0, np.cumsum((weights[1:] + weights[:-1]) / 2 * np.diff(logs.value)))
        errors = np.zeros(count + 1)  # as those of `average`
        errors[order] = influence - influence.mean()
        return Statistic(logs.map(weights.__matmul__), errors)

    location, spread, *slopes = map(order_statistic, _weights(order.size))
    narrowing = samples.share**0.5
    straightening = narrowing if float(narrowing) < 1 else Jet.constant(1.0, k.order)
    bends = [propagate(_bend, slope, spread).times(straightening) for slope in slopes]
    blocked = average(Jet.constant(np.where(k.value > 0, 0.0, 1.0), k.order))
    if float(samples.share) < 1:  # a larger sample has that many more ways through
        blocked = blocked.times(Jet.constant(blocked.value ** (1 / float(narrowing) - 1), k.order))
    return [location, spread.times(narrowing).log(), *bends, blocked]


def _bend(slope: Jet, spread: Jet) -> Jet:
    ratio = slope / spread
    return ratio.log() if float(ratio) > FLATTEST else Jet.constant(math.log(FLATTEST), ratio.order)


def _weights(count: int) -> Array:
    """From so many sorted values to μ, σ and the slope of each piece."""
    scores = special.ndtri((np.arange(count) + 0.625) / (count + 0.25))  # Blom's, for the normal order statistics
    columns = ramps(scores)
    columns -= columns.mean(axis=0)
    differences = np.diff(np.eye(PIECES), axis=0)
    slopes = np.linalg.solve(columns.T @ columns + SMOOTHING * differences.T @ differences, columns.T)
    return np.vstack([np.full(count, 1 / count), scores / (scores @ scores), slopes])
