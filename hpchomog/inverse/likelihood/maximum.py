"""The maximum of the likelihood under one forecast, which takes no solve.

Samples far from the model hardly pull at it, and rock types give several summits. So it is climbed from a few starts,
each of which matches the middle and the spread of the samples.

The climb is our own, since importing SciPy's optimisers takes longer than a small fit does.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.quantiles import LOCATION, LOG_SPREAD
from hpchomog.inverse.bounds import Bounds
from hpchomog.inverse.likelihood.density import NOISE_RANGE, Likelihood, Point

TOLERANCE = 1e-7  # of the log-likelihood, which leaves the unknowns within a two-thousandth of their standard errors
FIRST_SHARES = (0.2, 0.5, 0.8)  # of the finest rock type, at the starts
RELUCTANCE = 1e-2  # of a start to move an unknown that the middles and spreads do not settle

MOST_STEPS = 200
MOST_HALVINGS = 20
SUFFICIENT = 1e-4  # of the gain that the slope promises (Armijo)
DAMPING = 0.2  # Powell's: an update may flatten the matrix along the step to this share, and no further


class Summit(NamedTuple):
    v: Array
    value: float
    gradient: Array


def maximum(likelihood: Likelihood, v: Array, bounds: Bounds) -> Summit:
    """The highest summit that is found from `v` and from the starts."""
    types = likelihood.extras.types
    splits = [np.append(first, np.full(types - 1, (1 - first) / (types - 1))) for first in FIRST_SHARES if types > 1]
    starts = [_matched(likelihood, v, bounds, shares) for shares in splits or [np.ones(1)]]
    summits = (
        climb(likelihood, start, bounds, likelihood.scores(start).outer_product + np.eye(v.size), TOLERANCE)
        for start in map(bounds.clip, (v, *starts))
    )
    return max(summits, key=lambda summit: summit.value)


def _matched(likelihood: Likelihood, v: Array, bounds: Bounds, shares: Array) -> Array:
    """The samples are sorted into types with these shares, and the model is moved to the finest by least squares."""
    samples = likelihood.samples
    extras = likelihood.extras
    middles = np.array([np.median(samples.logs[members]) for members in samples.members])
    deviations = np.sort(samples.logs - middles[samples.sets])
    by_type = np.split(deviations, np.round(shares[:-1].cumsum() * deviations.size).astype(int))
    if not all(part.size for part in by_type):
        return v
    centres = np.array([np.median(part) for part in by_type])
    within = math.sqrt(sum(part.var() * part.size for part in by_type) / deviations.size) or NOISE_RANGE[0]

    x, noise, *_ = extras.split(v)
    statistics, jacobian = likelihood.forecast.at(x)
    spread = math.exp(statistics[:, LOG_SPREAD].mean())
    if extras.fits_noise:
        noise = math.sqrt(max(within**2 - spread**2, within**2 / 4))
    of_lattice = math.sqrt(max(within**2 - noise**2, within**2 / 4))

    # Each gap is in the standard errors that one sample would leave.
    gaps = np.append(
        (middles + centres[0] - statistics[:, LOCATION]) / within,
        np.full(middles.size, math.sqrt(2) * math.log(of_lattice / spread)),
    )
    slopes = np.vstack([jacobian[:, LOCATION] / within, math.sqrt(2) * jacobian[:, LOG_SPREAD]])
    matrix = slopes.T @ slopes + RELUCTANCE * np.eye(x.size)

    def closeness(trial: Array) -> tuple[float, Array]:
        change = trial - x
        return change @ (slopes.T @ gaps - matrix @ change / 2), slopes.T @ gaps - matrix @ change

    moved = climb(closeness, x, bounds.first(x.size), matrix, TOLERANCE).v
    return extras.joined(Point(moved, noise, centres - centres[0], shares))


def climb(
    function: Callable[[Array], tuple[float, Array]], v: Array, bounds: Bounds, matrix: Array, tolerance: float
) -> Summit:
    """Newton's steps up a function that gives its value and gradient, until one promises less than the `tolerance`.

    `matrix` is a first guess of minus the Hessian, which BFGS's rule improves.
    """
    v = bounds.clip(v)
    here = Summit(v, *function(v))
    for _ in range(MOST_STEPS):
        try:
            step = _newton_step(here, bounds, matrix)
        except np.linalg.LinAlgError:  # a ridge too sharp for a double
            break
        if not step @ here.gradient > 2 * tolerance:
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(step > 0, bounds.high - here.v, bounds.low - here.v) / step
        step *= min(1.0, room[step != 0].min())
        for _ in range(MOST_HALVINGS):
            v = bounds.clip(here.v + step)
            there = Summit(v, *function(v))
            if there.value >= here.value + SUFFICIENT * (step @ here.gradient):
                break
            step /= 2
        else:
            break
        matrix = _updated(matrix, step, here.gradient - there.gradient)
        here = there
    return here


def _newton_step(here: Summit, bounds: Bounds, matrix: Array) -> Array:
    """An unknown stays on its bound if the slope, or else the step, would take it across."""
    sides = bounds.resting(here.v)
    free = sides * here.gradient <= 0
    while True:
        step = solve_free(matrix, here.gradient, free)
        if not (crossing := sides * step > 0).any():
            return step
        free &= ~crossing


def solve_free(matrix: Array, vector: Array, free: Array) -> Array:
    """The solution in the `free` unknowns, with the others held at zero."""
    solution = np.zeros(vector.size)
    solution[free] = np.linalg.solve(matrix[np.ix_(free, free)], vector[free])
    return solution


def _updated(matrix: Array, step: Array, change: Array) -> Array:
    expected = matrix @ step
    curvature = step @ expected
    if step @ change < DAMPING * curvature:
        share = (1 - DAMPING) * curvature / (curvature - step @ change)
        change = share * change + (1 - share) * expected
    return matrix + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / curvature
