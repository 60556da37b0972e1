"""The likelihood of measured samples, with its exact gradient.

A measurement is y = ln K + δ + e. Here ln K follows the forecast's quantile curve Q(g), δ is the offset of the sample's
rock type, and e is normal noise. The density of y is a sum of normal ones, one for each short stretch of g:

    p(y) = Σ_types share Σ_q w_q N(y; Q(g_q) + δ, (Q'(g_q) Δg)² + noise²).

A bound contributes the probability beyond it instead, to which samples that do not conduct add. Samples count as
independent here: that leaves the estimate consistent, and profile.py corrects its intervals.

Where one plug or block was measured along two axes, its type and much of its chance cancel in the difference. So that
difference adds a normal term, about the difference of the two means. So does a formation factor, about the model's.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.observables import FormationFactor
from hpchomog.estimators.quantiles import BENDS, BLOCKED, LOCATION, LOG_SPREAD, ramps
from hpchomog.inverse.bounds import Bounds
from hpchomog.inverse.likelihood.forecast import LOG_FACTOR, STATISTICS, Forecast
from hpchomog.inverse.likelihood.samples import ABOVE, BELOW, MEASURED, SampleSets
from hpchomog.inverse.problem import InverseProblem

NOISE = "noise"
NOISE_RANGE = (1e-5, 10.0)
OFFSET_RANGE = (0.0, 50.0)  # of ln K, from one rock type to the next
LOG_ODDS_RANGE = (-7.0, 7.0)  # of a type against the first
MOST_BLOCKED = 0.999
TINY = 1e-300
MOST_DISTINCT = 1000  # values of a set, beyond which they are rounded
ROUNDING = 0.005  # of the range between their quartiles; it adds 4e-6 to their variance

LANDMARKS = np.linspace(-4, 4, 17)  # widths from a term's centre

# The stretches. Their spread in g adds to that of their centres, which are drawn in to leave the variance 1.
STRETCH = 0.3
_G = np.linspace(-4.8, 4.8, 33)
_CORE = np.exp(-(_G**2) / 2) / np.exp(-(_G**2) / 2).sum()
_BEHIND, _AHEAD = (ramps(_G * math.sqrt(1 - STRETCH**2) + side * STRETCH) for side in (-1, 1))
# A few ever wider and rarer terms keep a stray sample from ruling the fit.
_TAIL_WIDTHS = np.array([4.0, 30.0, 1e3, 1e6])
_TAIL_WEIGHTS = np.array([1e-3, 1e-4, 1e-5, 1e-6])
_TAIL_SLOPES = np.tile(_CORE @ (_AHEAD - _BEHIND) / (2 * STRETCH), (_TAIL_WIDTHS.size, 1))

# For each term: its weight; its centre and its width as sums of the curve's slopes; and a factor of its whole width.
_WEIGHTS = np.append(_CORE * (1 - _TAIL_WEIGHTS.sum()), _TAIL_WEIGHTS)
_CENTRES = np.vstack([(_BEHIND + _AHEAD) / 2 - _CORE @ (_BEHIND + _AHEAD) / 2, 0 * _TAIL_SLOPES])
_WIDTHS = np.vstack([(_AHEAD - _BEHIND) / 2, _TAIL_SLOPES])
_WIDENINGS = np.append(np.ones_like(_G), _TAIL_WIDTHS)


@dataclass(frozen=True)
class Extras:
    """What a likelihood adds to the medium. Its unknowns v are x, any ln noise, the offsets and the log odds."""

    noise: float = 0.0  # its value, or its start if it is fitted
    fits_noise: bool = False
    types: int = 1

    @property
    def count(self) -> int:
        return self.fits_noise + 2 * (self.types - 1)

    def bounds(self, of_medium: Bounds) -> Bounds:
        ranges = [(math.log(NOISE_RANGE[0]), math.log(NOISE_RANGE[1]))] * self.fits_noise
        ranges += [OFFSET_RANGE] * (self.types - 1) + [LOG_ODDS_RANGE] * (self.types - 1)
        return Bounds(*np.transpose([*zip(*of_medium, strict=True), *ranges]))

    def split(self, v: Array) -> "Point":
        first = v.size - self.count
        steps, log_odds = v[first + self.fits_noise :].reshape(2, -1)
        odds = np.exp([0, *log_odds])
        noise = math.exp(v[first]) if self.fits_noise else self.noise
        return Point(v[:first], noise, np.cumsum([0, *steps]), odds / odds.sum())

    def start(self, x: Array) -> Array:
        """The v at which all rock types are alike."""
        return self.joined(Point(x, self.noise, np.zeros(self.types), np.ones(self.types)))

    def joined(self, point: "Point") -> Array:
        noise = [math.log(point.noise)] if self.fits_noise else []
        return np.concatenate([point.x, noise, np.diff(point.offsets), np.log(point.shares[1:] / point.shares[0])])


class Point(NamedTuple):
    x: Array
    noise: float
    offsets: Array  # of each type's ln K from the first's
    shares: Array


class Mixture(NamedTuple):
    """The distribution of the measurements of one set."""

    statistics: Array
    point: Point

    @property
    def slopes(self) -> Array:
        return np.exp(self.statistics[LOG_SPREAD] + self.statistics[BENDS])

    def terms(self) -> tuple[Array, Array, Array]:
        """Their weights and centres by type, and their widths."""
        slopes = self.slopes
        centres = self.statistics[LOCATION] + self.point.offsets[:, None] + _CENTRES @ slopes
        widths = _WIDENINGS * np.hypot(_WIDTHS @ slopes, self.point.noise)
        return np.outer(self.point.shares, _WEIGHTS), centres, widths

    @property
    def blocked(self) -> float:
        return min(max(self.statistics[BLOCKED], 0.0), MOST_BLOCKED)

    def log_moment(self, power: int) -> float:
        """ln E k^power, without the terms for stray samples."""
        weights, centres, widths = (part[..., : _G.size] for part in self.terms())
        weights = (1 - self.blocked) * weights / weights.sum()
        return float(special.logsumexp(power * centres + (power * widths) ** 2 / 2, b=weights))

    def landmarks(self) -> Array:
        """Rising values of y, which lie close wherever the density is high."""
        _, centres, widths = (part[..., : _G.size] for part in self.terms())
        return np.unique(centres[:, ::2] + LANDMARKS[:, None, None] * widths[::2])


class Terms(NamedTuple):
    """One row for each measurement."""

    logs: Array  # ln of its density, or of the probability of its bound
    by_statistic: Array  # the derivatives of that
    by_extra: Array
    memberships: Array  # the chance of each type


def terms_of(mixture: Mixture, extras: Extras, y: Array, censoring: Array) -> Terms:
    weights, centres, widths = mixture.terms()
    z = (y[:, None, None] - centres) / widths  # (measurement, type, term)
    bells = weights * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    parts = bells / widths
    by_centre = parts * z / widths
    by_log_width = parts * (z * z - 1)
    if (is_bound := censoring != MEASURED).any():
        sides = np.where(censoring[is_bound] == ABOVE, -1, 1)[:, None, None]
        parts[is_bound] = weights * special.ndtr(sides * z[is_bound])
        by_centre[is_bound] = -sides * bells[is_bound] / widths
        by_log_width[is_bound] = -sides * (bells * z)[is_bound]

    of_types = parts.sum(axis=2)
    conducting = 1 - mixture.blocked
    is_below = censoring == BELOW
    chances = conducting * of_types.sum(axis=1) + mixture.blocked * is_below + TINY
    relative = (conducting / chances)[:, None]

    slopes = mixture.slopes
    own = _WIDTHS @ slopes
    noise = mixture.point.noise
    by_variance = by_log_width.sum(axis=1) / (own**2 + noise**2) * relative
    by_bend = (by_centre.sum(axis=1) * relative @ _CENTRES + by_variance * own @ _WIDTHS) * slopes
    by_offset = by_centre.sum(axis=2) * relative
    by_statistic = np.zeros((y.size, STATISTICS))
    by_statistic[:, LOCATION] = by_offset.sum(axis=1)
    by_statistic[:, LOG_SPREAD] = by_bend.sum(axis=1)
    by_statistic[:, BENDS] = by_bend
    by_statistic[:, BLOCKED] = (is_below - of_types.sum(axis=1)) / chances * (0 < mixture.blocked < MOST_BLOCKED)

    shares = mixture.point.shares
    memberships = of_types * relative
    memberships += shares * (1 - memberships.sum(axis=1, keepdims=True))  # a blocked sample may be of any type
    by_noise = by_variance.sum(axis=1, keepdims=True)[:, : extras.fits_noise] * noise**2
    by_step = by_offset[:, :0:-1].cumsum(axis=1)[:, ::-1]
    by_extra = np.hstack([by_noise, by_step, (memberships - shares)[:, 1:]])
    return Terms(np.log(chances), by_statistic, by_extra, memberships)


class Distinct(NamedTuple):
    """The distinct measurements of a set."""

    logs: Array
    censoring: Array
    counts: Array
    places: Array  # of each sample among them
    weight: float  # of the set


class Contrast(NamedTuple):
    """Measurements that are normal about a sum of the forecast's statistics."""

    signs: Array  # of the statistics in that sum, by set
    values: Array
    stderr: float
    groups: Array  # of pairs; a formation factor has none

    def residuals(self, statistics: Array) -> Array:
        """In standard errors."""
        return (self.values - np.vdot(self.signs, statistics)) / self.stderr


class Scores(NamedTuple):
    """The derivatives of each term, in rows: the samples, the pairs, and last one for each formation factor.

    The row of a factor is for a measured ln F that lies one standard error above the model's.
    """

    by_unknown: Array
    groups: Array  # of the rows before the factors
    with_statistics: Array  # their products with the derivatives in the statistics: (unknown, set, statistic)

    @property
    def outer_product(self) -> Array:
        """It stands for minus the Hessian (Berndt, Hall, Hall and Hausman)."""
        return self.by_unknown.T @ self.by_unknown


@dataclass(frozen=True)
class Likelihood:
    problem: InverseProblem
    samples: SampleSets
    extras: Extras
    forecast: Forecast

    def __call__(self, v: Array) -> tuple[float, Array]:
        """Its logarithm, and the gradient of that."""
        point = self.extras.split(v)
        statistics, jacobian = self.forecast.at(point.x)
        total = 0.0
        by_statistic = np.zeros_like(statistics)
        by_extra = np.zeros(self.extras.count)
        for number, distinct in enumerate(self._distinct):
            terms = terms_of(Mixture(statistics[number], point), self.extras, distinct.logs, distinct.censoring)
            weights = distinct.weight * distinct.counts
            total += weights @ terms.logs
            by_statistic[number] = weights @ terms.by_statistic
            by_extra += weights @ terms.by_extra
        for contrast in (*self._pairs, *self.factors.values()):
            residuals = contrast.residuals(statistics)
            total -= residuals @ residuals / 2
            by_statistic += residuals.sum() / contrast.stderr * contrast.signs
        return total, np.append(np.tensordot(by_statistic, jacobian), by_extra)

    def mixture(self, v: Array, number: int) -> Mixture:
        point = self.extras.split(v)
        return Mixture(self.forecast.at(point.x)[0][number], point)

    def excess_scatter(self, v: Array, number: int) -> float:
        """The spread of ln k in one set, over that of the lattice and the noise."""
        statistics, point = self.mixture(v, number)
        measured = self.samples.logs[self.samples.members[number]].std()
        return measured / math.hypot(math.exp(statistics[LOG_SPREAD]), point.noise)

    def terms(self, v: Array, number: int, y: Array, censoring: Array) -> tuple[Terms, Array]:
        """Of any measurements in one set, and their derivatives in v."""
        point = self.extras.split(v)
        statistics, jacobian = self.forecast.at(point.x)
        terms = terms_of(Mixture(statistics[number], point), self.extras, y, censoring)
        return terms, np.hstack([terms.by_statistic @ jacobian[number], terms.by_extra])

    def own_scores(self, v: Array, number: int) -> tuple[Array, Array]:
        """Of each sample of one set: the derivatives of its term in v, and in the set's statistics."""
        distinct = self._distinct[number]
        terms, by_unknown = self.terms(v, number, distinct.logs, distinct.censoring)
        return distinct.weight * by_unknown[distinct.places], distinct.weight * terms.by_statistic[distinct.places]

    def scores(self, v: Array) -> Scores:
        statistics, jacobian = self.forecast.at(self.extras.split(v).x)
        rows = [np.zeros((self.samples.logs.size, v.size))]
        products = np.zeros((v.size, *statistics.shape))
        for number, members in enumerate(self.samples.members):
            rows[0][members], by_statistic = self.own_scores(v, number)
            products[:, number] = rows[0][members].T @ by_statistic
        for contrast in (*self._pairs, *self.factors.values()):
            pulls = (contrast.residuals(statistics) if contrast.groups.size else np.ones(1)) / contrast.stderr
            slopes = np.append(np.tensordot(contrast.signs, jacobian), np.zeros(self.extras.count))
            rows.append(np.outer(pulls, slopes))
            products += pulls @ pulls * np.multiply.outer(slopes, contrast.signs)
        groups = np.concatenate([self.samples.groups, *(pairs.groups for pairs in self._pairs)])
        return Scores(np.vstack(rows), groups, products)

    def memberships(self, v: Array) -> Array:
        """Each sample's chance of each type. A group has one type, and is no surer of it than one of its samples."""
        evidence = np.zeros((self.samples.groups.max() + 1, self.extras.types))
        for number, (distinct, members) in enumerate(zip(self._distinct, self.samples.members, strict=True)):
            terms, _ = self.terms(v, number, distinct.logs, distinct.censoring)
            np.add.at(evidence, self.samples.groups[members], np.log(terms.memberships.clip(TINY))[distinct.places])
        evidence /= np.bincount(self.samples.groups)[:, None]
        return special.softmax(evidence, axis=1)[self.samples.groups]

    @cached_property
    def factors(self) -> dict[int, Contrast]:
        """The measured ln F, by set."""
        found = {}
        for number, error in self.forecast.factor_errors.items():
            signs = np.zeros_like(self.forecast.values)
            signs[number, LOG_FACTOR] = 1
            measured = self.problem.sets[number].measured[FormationFactor.name]
            found[number] = Contrast(signs, np.log([measured]), error.stderr, np.zeros(0, int))
        return found

    @cached_property
    def _pairs(self) -> list[Contrast]:
        """Between each set and the next that has its size."""
        shapes = [measurements.lattice.shape for measurements in self.problem.sets]
        neighbours = ((i, shapes.index(shape, i + 1)) for i, shape in enumerate(shapes) if shape in shapes[i + 1 :])
        found = []
        for both in neighbours:
            if pairs := self.samples.pairs(*both):
                groups, differences = pairs
                signs = np.zeros_like(self.forecast.values)
                signs[both, LOCATION] = 1, -1
                found.append(Contrast(signs, differences, float(differences.std(ddof=1)), groups))
        return found

    @cached_property
    def _distinct(self) -> list[Distinct]:
        heaviest = max(measurements.weight for measurements in self.problem.sets)
        found = []
        for members, measurements in zip(self.samples.members, self.problem.sets, strict=True):
            logs = self.samples.logs[members]
            if members.size > MOST_DISTINCT and (step := ROUNDING * np.ptp(np.quantile(logs, [0.25, 0.75]))):
                logs = np.round(logs / step) * step
            pairs = logs + 1j * self.samples.censoring[members]
            distinct, places, counts = np.unique(pairs, return_inverse=True, return_counts=True)
            found.append(Distinct(distinct.real, distinct.imag, counts, places, measurements.weight / heaviest))
        return found
