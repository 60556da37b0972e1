"""From the statistics of a series of sizes N to the infinite lattice. The sizes' errors are independent.

    mean(N) = limit + b N^-p + c N^-(p + 1)

Theory gives p. The first line of a fit's `gain` says how the limit follows the means, and so gives its error too.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.sampling import Plan, grown
from hpchomog.estimators.statistic import student_95
from hpchomog.estimators.values import Parameter, Value

FEWEST_SIZES = 3
ROUNDING = 1e-12  # of the mean: the error of one that does not vary
TRIAL_RATES = np.arange(50, 3000) / 500  # from 0.1 to 6
SIGNIFICANT = 3  # standard errors by which a term must differ from zero to have a rate

MOST_AT_FIRST = 100_000  # realizations of a tiny lattice; more would cost more in rows than in solves


@dataclass(frozen=True)
class SizeStatistics:
    """Of K on a lattice with `size` sites along each axis."""

    size: int
    realizations: int
    mean: Value
    variance: Value


@dataclass(frozen=True)
class Limit(Parameter):
    """`systematic` is how far the value moves if the smallest size, or the second term of the bias, is left out.

    `stderr` is the Monte Carlo error alone, and `interval95` counts both.
    """

    systematic: float = 0.0


@dataclass(frozen=True)
class Rates:
    """The p in N^-p with which they fall; None for one that is lost in the Monte Carlo error."""

    bias: Value | None
    variance: Value | None


def limit_of(sizes: tuple[SizeStatistics, ...], order: int) -> Limit:
    """`order` is p."""
    sides, means, errors = _means(sizes)

    def gain(powers: list[int], skipped: int = 0) -> Array:
        used = slice(skipped, None)
        return np.append(np.zeros(skipped), _gain(sides[used, None] ** -np.array([0.0, *powers]), errors[used])[0])

    both = [order, order + 1]
    whole = gain(both)
    without_smallest = gain(both if len(sizes) > FEWEST_SIZES else [order], skipped=1)
    systematic = max(abs(float((other - whole) @ means)) for other in (without_smallest, gain([order])))
    value = float(whole @ means)
    squares = (whole * errors) ** 2
    freedom = squares.sum() ** 2 / np.sum(squares**2 / [each.realizations - 1 for each in sizes])  # Welch's
    stderr = math.sqrt(squares.sum())
    half_width = student_95(freedom) * stderr + systematic
    return Limit(value, stderr, (max(value - half_width, 0.0), value + half_width), systematic)


def rates_of(sizes: tuple[SizeStatistics, ...]) -> Rates:
    return Rates(_bias_rate(*_means(sizes)), _variance_rate(sizes))


def at_equal_cost(plan: Plan, of_largest: int) -> Plan:
    """Cost grows as the sites, and the variance falls as one over them, so every size gets about the same error."""
    work = of_largest * plan[-1].lattice.sites
    most = max(MOST_AT_FIRST, of_largest)
    return tuple(sampling.with_realizations(min(work / sampling.lattice.sites, most)) for sampling in plan)


def refined(plan: Plan, sizes: tuple[SizeStatistics, ...], error: float, target: float, most: list[float]) -> Plan:
    """The next try at the relative error `target`, given the `error` that this plan has left in the limit.

    A sum of the means is cheapest if each size's realizations go as its scatter over the root of its cost. Each has
    its `most`.
    """
    squares = [each.mean.stderr**2 for each in sizes]
    costs = [sampling.realizations * sampling.lattice.sites for sampling in plan]
    wanted = sum(squares) * (target / error) ** 2
    spent = sum(math.sqrt(square * cost) for square, cost in zip(squares, costs, strict=True))
    growths = [math.sqrt(square / cost) * spent / wanted for square, cost in zip(squares, costs, strict=True)]
    return tuple(
        grown((sampling,), target * math.sqrt(growth), target, cap)[0] if growth > 1 else sampling
        for sampling, growth, cap in zip(plan, growths, most, strict=True)
    )


def _means(sizes: tuple[SizeStatistics, ...]) -> tuple[Array, Array, Array]:
    """The sides in units of the smallest, the means, and their errors."""
    sides, means, errors = np.array([(each.size, each.mean.value, each.mean.stderr) for each in sizes]).T
    return sides / sides[0], means, np.maximum(errors, ROUNDING * (means.max() or 1))


def _gain(columns: Array, errors: Array) -> Array:
    """From the data to the coefficients of the `columns`, by weighted least squares. They may be a stack of tables."""
    weights = errors.min() / errors
    return np.linalg.pinv(columns * weights[:, None]) * weights


def _bias_rate(sides: Array, means: Array, errors: Array) -> Value | None:
    """The p of the single term b N^-p that fits best, with the limit free too."""
    trials = sides[:, None] ** -np.outer(TRIAL_RATES, [0, 1])[:, None]  # for each rate, the columns 1 and N^-p
    gains = _gain(trials, errors)
    residuals = (trials @ gains @ means - means) / errors
    best = int(np.argmin(np.sum(residuals**2, axis=1)))
    amplitude = abs(gains[best, 1] @ means)
    if best in (0, TRIAL_RATES.size - 1) or amplitude < SIGNIFICANT * np.linalg.norm(gains[best, 1] * errors):
        return None
    slopes = np.column_stack([trials[best], np.log(sides) * trials[best, :, 1]])
    stderr = np.linalg.norm(_gain(slopes, errors)[2] * errors) / amplitude
    return Value(float(TRIAL_RATES[best]), float(stderr * _misfit_factor(residuals[best], parameters=3)))


def _variance_rate(sizes: tuple[SizeStatistics, ...]) -> Value | None:
    """The slope of a straight line through the logarithms."""
    resolved = [
        each for each in sizes if each.variance.value > (ROUNDING * each.mean.value) ** 2 < each.variance.stderr
    ]
    if len(resolved) < FEWEST_SIZES:
        return None
    sides, variances, errors = np.array([(each.size, each.variance.value, each.variance.stderr) for each in resolved]).T
    columns = np.column_stack([np.ones_like(sides), -np.log(sides)])
    logs, errors = np.log(variances), errors / variances
    gain = _gain(columns, errors)
    factor = _misfit_factor((columns @ gain @ logs - logs) / errors, parameters=2)
    return Value(float(gain[1] @ logs), float(np.linalg.norm(gain[1] * errors) * factor))


def _misfit_factor(residuals: Array, parameters: int) -> float:
    """A rate's error is widened as far as no single power law fits the points."""
    return max(1.0, float(np.sqrt(residuals @ residuals / max(residuals.size - parameters, 1))))
