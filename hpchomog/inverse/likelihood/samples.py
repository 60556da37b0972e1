"""Measured samples, and how much less they tell than so many independent ones would.

The rows of one plug, depth or block are a *group*. Terms are summed within each group, and neighbours in depth add
their lagged products, as in Newey and West's estimator, after a first-order autoregression has been taken out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.inverse.problem import InverseProblem

BELOW, MEASURED, ABOVE = -1, 0, 1
MOST_CORRELATION = 0.9  # between neighbours; an estimate nearer to 1 would leave no information at all
FEWEST_PAIRS = 8  # fewer do not show how their differences scatter
FEWEST_IN_DEPTH = 8  # groups; fewer do not show whether neighbours are alike


class Variance(NamedTuple):
    """Of a sum over the samples."""

    design_effect: float  # its ratio to that of independent samples
    freedom: float


@dataclass(frozen=True)
class SampleSets:
    """Each array has one entry for each sample, in the order in which they were read."""

    logs: Array  # ln k, or ln of its bound
    censoring: Array
    sets: Array  # the number of its size and axis
    groups: Array  # numbered by depth, with those of no known depth last
    in_depth: int  # how many groups have a depth

    @classmethod
    def of(cls, values: Array, censoring: Array, sets: Array, groups: Array, depths: Array) -> Self:
        """A zero lies below the least positive value. `groups` are numbers, and `depths` NaN where there is none."""
        logs = np.log(np.maximum(values, values[values > 0].min()))
        _, first, numbers = np.unique(groups, return_index=True, return_inverse=True)
        ranks = np.argsort(np.argsort(depths[first], kind="stable"))
        in_depth = int(np.isfinite(depths[first]).sum())
        censoring = np.where(values > 0, censoring, BELOW)
        return cls(logs, censoring, sets, ranks[numbers], in_depth if in_depth >= FEWEST_IN_DEPTH else 0)

    @cached_property
    def members(self) -> list[Array]:
        """The samples of each set."""
        return [np.flatnonzero(self.sets == number) for number in range(self.sets.max() + 1)]

    @cached_property
    def scores(self) -> Array:
        """The normal score of each sample's rank in its set."""
        scores = np.empty(self.logs.size)
        for members in self.members:
            _, places, ties = np.unique(self.logs[members], return_inverse=True, return_counts=True)
            scores[members] = special.ndtri((np.cumsum(ties) - ties / 2) / members.size)[places]
        return scores

    @property
    def effective_count(self) -> float:
        """How many independent samples would give a typical value as well."""
        return self.effective_count_of(np.arange(self.logs.size))

    def effective_count_of(self, members: Array) -> float:
        return members.size / max(self.variance(self.scores[members], self.groups[members]).design_effect, 1.0)

    def summarized(self, problem: InverseProblem) -> InverseProblem:
        """For a start. The moments become the median and the variance of ln k, which a few samples cannot rule."""
        sets = []
        for measurements, members in zip(problem.sets, self.members, strict=True):
            logs = self.logs[members]
            figures = {"mean": math.exp(np.median(logs))} | ({"relvar": float(logs.var())} if np.ptp(logs) else {})
            sets.append(replace(measurements, measured=figures, fitted=tuple(figures)))
        return replace(problem, sets=tuple(sets))

    def pairs(self, one: int, other: int) -> tuple[Array, Array] | None:
        """The groups that have samples in both sets, and the difference of ln k in each.

        None if they are few; or if a set has bounds, which would leave a biased choice of pairs.
        """
        both = self.members[one], self.members[other]
        if any(self.censoring[members].any() for members in both):
            return None
        size = self.groups.max() + 1
        counts = np.array([np.bincount(self.groups[members], minlength=size) for members in both])
        sums = np.array([np.bincount(self.groups[members], self.logs[members], size) for members in both])
        groups = np.flatnonzero(counts.all(axis=0))
        first, second = sums[:, groups] / counts[:, groups]
        return (groups, first - second) if groups.size >= FEWEST_PAIRS and np.ptp(first - second) else None

    def variance(self, terms: Array, groups: Array) -> Variance:
        """Of the sum of these terms, each of which belongs to one of these groups."""
        terms = terms - terms.mean()
        present, places = np.unique(groups, return_inverse=True)
        sums = np.bincount(places, terms)
        if sums.size < 2 or not sums.any():
            return Variance(1.0, max(terms.size - 1, 1))
        of_groups = sums @ sums
        with_neighbours = of_groups + _lagged_products(sums[present < self.in_depth])
        few_groups = (1 - 1 / terms.size) / (1 - 1 / sums.size)
        freedom = float((sums.size - 1) * of_groups / with_neighbours)
        return Variance(few_groups * with_neighbours / (terms @ terms), max(freedom, 1.0))

    def simulated_scores(self, count: int, rng: np.random.Generator) -> Array:
        """So many rows of standard normal numbers that depend on each other as the samples' scores do."""
        shared, persistence = self._copula
        of_groups = rng.standard_normal((self.groups.max() + 1, count))
        for group in range(1, self.in_depth if persistence else 0):
            of_groups[group] *= math.sqrt(1 - persistence**2)
            of_groups[group] += persistence * of_groups[group - 1]
        scores = math.sqrt(shared) * of_groups[self.groups]
        if shared < 1:
            scores += math.sqrt(1 - shared) * rng.standard_normal(scores.shape)
        return scores.T

    @cached_property
    def _copula(self) -> tuple[float, float]:
        """The share of a score's variance that is its group's, and the correlation between neighbouring groups."""
        scores = self.scores / (self.scores.std() or 1)
        sums = np.bincount(self.groups, scores)
        sizes = np.bincount(self.groups)
        pairs = sizes @ (sizes - 1)
        shared = float(np.clip((sums @ sums - scores @ scores) / pairs, 0, 1)) if pairs else 1.0
        means = (sums / sizes)[: self.in_depth]
        if not means.size or not shared:
            return shared, 0.0
        return shared, float(np.clip(np.mean(means[1:] * means[:-1]) / shared, 0, MOST_CORRELATION))


def _lagged_products(series: Array) -> float:
    """What neighbours add to the variance of the sum. They are never taken to lower it."""
    if series.size < FEWEST_IN_DEPTH or not series.any():
        return 0.0
    own = series @ series
    rho = series[1:] @ series[:-1] / own
    rho = float(np.clip(rho + (1 + 3 * rho) / series.size, 0, MOST_CORRELATION))  # less the estimate's bias
    fresh = series[1:] - rho * series[:-1]
    lags = round(series.size ** (1 / 3))
    products = sum((1 - lag / lags) * (fresh[lag:] @ fresh[:-lag]) for lag in range(1, lags))
    return max((fresh @ fresh + 2 * products) / (1 - rho) ** 2 - own, 0.0)
