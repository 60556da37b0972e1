"""Whether a fitted law describes the samples; and if not, where it fails and what to try.

The *gap* is the largest distance between the measured and the fitted cumulative curves. Its p-value comes from data
sets that are simulated from the law, with the samples' own bounds and dependence and the simulation's own errors,
and fitted again by one Newton step.
A few samples can lie far beyond the law with no significant gap, so the chance of so many *strays* counts too.
Thousands of samples reject any model, so a law is inadequate only if its gap is also large.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.quantiles import LOCATION, LOG_SPREAD
from hpchomog.inverse.diagnosis import CONVERGED, Stop, Verdict, correlated_instead
from hpchomog.inverse.likelihood.density import NOISE, Extras, Likelihood
from hpchomog.inverse.likelihood.forecast import Forecaster
from hpchomog.inverse.likelihood.maximum import maximum
from hpchomog.inverse.likelihood.profile import Profile
from hpchomog.inverse.likelihood.samples import ABOVE, BELOW, MEASURED, SampleSets
from hpchomog.model import units
from hpchomog.model.lattice import AXES

LARGE_GAP = 0.1
SIGNIFICANT = 1e-3
DOUBTFUL = 1e-2  # a p-value below which an adequate law gets a warning
LEVELS = (np.arange(200) + 0.5) / 200  # of the fitted curve, at which the two are compared
STRAY = 1e-3  # the chance of lying beyond a sample, which makes that a stray
LEEWAY = 2  # standard errors of the simulation, by which a stray must lie further out
MOST_DATA_SETS = 4000
ENOUGH_BEYOND = 40  # data sets with a larger gap, which give the p-value to a sixth of itself
BATCH = 250  # data sets
BATCH_SAMPLES = 1 << 21  # in all data sets of a batch, which bounds the memory
LEAST_CHANCE = 1e-9  # of a cell between two levels, below which its score is only rounding
FAR_FACTOR = 4  # standard errors, by which a formation factor is missed beyond any doubt
TOO_NARROW = 1.5  # times the model's spread of ln K


@dataclass(frozen=True)
class Check:
    """Of the set of samples that the law describes worst."""

    gap: float
    p_value: float
    adequate: bool

    def __str__(self) -> str:
        p_value = f"p < {SIGNIFICANT:g}" if self.p_value < SIGNIFICANT else f"p = {self.p_value:.2g}"
        return f"gap {self.gap:.2f}, {p_value}"


class Curves(NamedTuple):
    """The cumulative curves of one set, above any floor."""

    logs: Array
    measured: Array
    fitted: Array
    slopes: Array  # of the fitted one, in the unknowns
    by_statistic: Array  # and in the forecast's statistics
    samples: int
    p_of_strays: float
    predicted: Array  # equally likely values of k, also below the floor

    @property
    def gap(self) -> float:
        return float(np.abs(self.measured - self.fitted).max())


class Comparison(NamedTuple):
    check: Check
    worst: int  # the number of the set that it is of
    curves: list[Curves]

    @property
    def is_in_doubt(self) -> bool:
        """Whether a large gap has been let pass."""
        return self.check.adequate and self.check.gap >= LARGE_GAP


def compare(likelihood: Likelihood, v: Array, refitted: Array) -> Comparison:
    """`refitted` is true for the unknowns that the likelihood was free to move."""
    curves = [_curves(likelihood, v, number) for number in range(len(likelihood.samples.members))]
    gaps = np.array([each.gap for each in curves])
    distances = gaps * np.sqrt([each.samples for each in curves])
    of_strays = np.array([each.p_of_strays for each in curves]) * len(curves)
    p_values = np.minimum(_p_values(likelihood, curves, refitted, distances), of_strays)
    fails = (gaps > LARGE_GAP) & (p_values < SIGNIFICANT)
    worst = int(np.argmax(distances * fails if fails.any() else distances))
    return Comparison(Check(float(gaps[worst]), float(p_values[worst]), not fails.any()), worst, curves)


def _curves(likelihood: Likelihood, v: Array, number: int) -> Curves:
    members = likelihood.samples.members[number]
    y = likelihood.samples.logs[members]
    censoring = likelihood.samples.censoring[members]

    def cumulative(logs: Array) -> Array:
        return np.exp(likelihood.terms(v, number, logs, np.full(logs.size, BELOW))[0].logs)

    landmarks = likelihood.mixture(v, number).landmarks()
    at_landmarks = cumulative(landmarks)
    logs = np.interp(LEVELS, at_landmarks, landmarks)
    predicted = np.exp(logs) * (at_landmarks[0] < LEVELS)
    floor = y.min() if BELOW in censoring else -np.inf
    ceiling = y.max() if ABOVE in censoring else np.inf
    logs = np.unique(logs.clip(floor, ceiling))
    terms, scores = likelihood.terms(v, number, logs, np.full(logs.size, BELOW))
    fitted = np.exp(terms.logs)
    slopes, by_statistic = (fitted[:, None] * each for each in (scores, terms.by_statistic))

    # A bound is spread over the values that it allows, as the law has them.
    measured = np.searchsorted(np.sort(y[censoring == MEASURED]), logs, "right").astype(float)
    for side in (BELOW, ABOVE):
        limits, counts = np.unique(y[censoring == side], return_counts=True)
        at_limits = cumulative(limits)[:, None]
        shares = fitted / at_limits if side == BELOW else (fitted - at_limits) / np.maximum(1 - at_limits, LEAST_CHANCE)
        measured += counts @ shares.clip(0, 1)

    low, high = np.interp([STRAY, 1 - STRAY], at_landmarks, landmarks, left=-np.inf)
    errors = np.sqrt(np.diag(likelihood.forecast.total_covariance(number)))
    leeway = LEEWAY * math.hypot(errors[LOCATION], errors[LOG_SPREAD] * (high - np.median(logs)))
    low, high = low - leeway, high + leeway
    strays = ((y < low) & (censoring != ABOVE)) | ((y > high) & (censoring != BELOW))
    stray_groups = np.unique(likelihood.samples.groups[members][strays]).size
    p_of_strays = float(special.bdtrc(stray_groups - 1, y.size, 2 * STRAY))
    return Curves(logs, measured / y.size, fitted, slopes, by_statistic, y.size, p_of_strays, predicted)


def _p_values(likelihood: Likelihood, curves: list[Curves], refitted: Array, distances: Array) -> Array:
    """For each set: the chance that the largest gap times √count of any set exceeds this set's."""
    samples = likelihood.samples
    forecast = likelihood.forecast
    variances, modes = np.linalg.eigh((forecast.covariance + forecast.remaining).reshape(forecast.values.size, -1))
    root = modes * np.sqrt(variances.clip(0)) @ modes.T

    # The levels of all sets stand in one row. The identity keeps a refit's step within the linear range.
    slopes = np.vstack([each.slopes[:, refitted] for each in curves])
    pulls = np.vstack([_pulls(each)[:, refitted] for each in curves])
    refit = np.linalg.solve(slopes.T @ pulls + np.eye(slopes.shape[1]), slopes.T)
    weights = np.concatenate([np.full(each.logs.size, math.sqrt(each.samples)) for each in curves])

    rng = np.random.default_rng(0)
    batch = min(BATCH, math.ceil(BATCH_SAMPLES / samples.logs.size))
    beyond = np.zeros(len(curves))
    done = 0
    while done < MOST_DATA_SETS and beyond.min() < ENOUGH_BEYOND:
        scores = samples.simulated_scores(batch, rng)
        errors = (rng.standard_normal((batch, len(root))) @ root.T).reshape(batch, len(curves), -1)
        of_sets = [
            _shares(each, scores[:, members]) - each.fitted + errors[:, number] @ each.by_statistic.T
            for number, (each, members) in enumerate(zip(curves, samples.members, strict=True))
        ]
        gaps = np.hstack(of_sets)
        largest = (np.abs(gaps - gaps @ pulls @ refit) * weights).max(axis=1)
        beyond += np.count_nonzero(largest[:, None] >= distances, axis=0)
        done += batch
    return (beyond + 1) / (done + 1)


def _pulls(curves: Curves) -> Array:
    """How the gap at each level moves the gradient of the log-likelihood of the counts in the cells between them."""
    chances = np.diff(curves.fitted, prepend=0, append=1)[:, None].clip(LEAST_CHANCE)
    scores = np.diff(curves.slopes, axis=0, prepend=0, append=0) / chances
    return -curves.samples * np.diff(scores, axis=0)


def _shares(curves: Curves, normal_scores: Array) -> Array:
    """Of each data set's samples, that lie at or below each level."""
    cells = curves.fitted.size + 1
    places = np.searchsorted(special.ndtri(curves.fitted.clip(0, 1)), normal_scores)
    places += cells * np.arange(len(places))[:, None]
    counts = np.bincount(places.ravel(), minlength=cells * len(places)).reshape(-1, cells)
    return counts[:, :-1].cumsum(axis=1) / curves.samples


def judge(profile: Profile, comparison: Comparison) -> Verdict:
    likelihood = profile.likelihood
    if not comparison.check.adequate:
        return _inadequate(likelihood, comparison, _remedies(profile, comparison.worst))
    statistics, _ = profile.forecast.at(profile.point.x)
    miss = max((abs(factor.residuals(statistics)[0]) for factor in likelihood.factors.values()), default=0)
    if miss > FAR_FACTOR:
        return Verdict(
            Stop.INADEQUATE,
            f"the law that describes the samples misses the formation factor by {miss:.0f} standard errors. Check the "
            "--spacing and the units, or add correlation or coordination to --unknowns",
        )
    return CONVERGED


def misfit_doubts(check: Check) -> list[str]:
    """A warning for a law that has passed, although chance hardly explains its gap."""
    if check.p_value >= DOUBTFUL:
        return []
    return [
        f"the law misses the samples by more than chance ({check}), though too little to be rejected. Its tails, "
        "and so its mean and variance, may be far off; --compare ranks the other families"
    ]


def examine(forecaster: Forecaster, samples: SampleSets, x: Array, verdict: Verdict) -> tuple[Comparison, Verdict]:
    """The check of a fit of the moments, and its verdict after that. If x is no solution, a stand-in is enough.

    The law is taken as it stands, since moments may move it away from the samples as well as towards them.
    """
    plan = forecaster.checking_plan(x) if verdict.converged else forecaster.scouting_plan(x)
    likelihood = Likelihood(forecaster.problem, samples, Extras(), forecaster.insisting(x, plan, order=0))
    comparison = compare(likelihood, x, refitted=np.zeros(x.size, bool))
    if comparison.check.adequate or not verdict.converged:
        return comparison, verdict
    advice = "The moments agree, but not the rest: try --objective likelihood, with no --observe or --method"
    return comparison, _inadequate(likelihood, comparison, advice)


def _inadequate(likelihood: Likelihood, comparison: Comparison, advice: str) -> Verdict:
    problem = likelihood.problem
    curves = comparison.curves[comparison.worst]
    lattice = problem.sets[comparison.worst].lattice
    which = f" of {lattice} sites along {AXES[lattice.axis]}" if len(problem.sets) > 1 else ""
    unit = problem.model.permeability_unit
    place = np.abs(curves.measured - curves.fitted).argmax()
    k = (units.NO_UNIT if unit is units.LATTICE_UNITS else unit).show(math.exp(curves.logs[place]), digits=3)
    return Verdict(
        Stop.INADEQUATE,
        f"{100 * curves.measured[place]:.0f} % of the samples{which} lie at or below {k}, where the law puts "
        f"{100 * curves.fitted[place]:.0f} % ({comparison.check}). {advice}",
    )


def _remedies(profile: Profile, worst: int) -> str:
    """Rock types and noise are tried under the forecast that there is, which takes no solve."""
    likelihood = profile.likelihood
    problem = likelihood.problem
    extras = likelihood.extras
    types = extras.types + 1
    more_types = f"--rock-types {types}"
    noisy = replace(extras, noise=extras.noise or 1.0, fits_noise=True)
    with_noise = f"--unknowns {','.join([*problem.unknowns, NOISE])}"
    may_split = problem.fits_all_scales and not likelihood.factors

    found = []
    if may_split and _would_do(profile, replace(extras, types=types)):
        found.append(f"{types} rock types would do: {more_types}")
    if not extras.fits_noise and _would_do(profile, noisy):
        found.append(f"a scatter that the lattice does not explain would do: {with_noise}")
    if not found and may_split and not extras.fits_noise and _would_do(profile, replace(noisy, types=types)):
        found.append(f"{types} rock types with a scatter of their own would do: {more_types} {with_noise}")
    if likelihood.excess_scatter(profile.v, worst) > TOO_NARROW and extras.types == 1 and not problem.is_correlated:
        instead = correlated_instead(problem, profile.point.x, problem.sets[worst].lattice)
        found.append(f"the samples scatter far more than this law's; {instead}")
    if likelihood.factors:
        found.append("the formation factor may pull the law away; check the --spacing and the units, or fit without it")
    found = found or ["try another --law, which --compare ranks, or more --unknowns; and check for a --floor"]
    text = ". Or else ".join(found)
    return text[0].upper() + text[1:] if text[0].isalpha() else f"But {text}"


def _would_do(profile: Profile, extras: Extras) -> bool:
    x = profile.point.x
    trial = replace(profile.likelihood, extras=extras)
    bounds = extras.bounds(profile.bounds.first(x.size))
    v = maximum(trial, extras.start(x), bounds).v
    return compare(trial, v, bounds.resting(v) == 0).check.adequate
