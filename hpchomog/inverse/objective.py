"""The misfit between the model and the observations, on one fixed sample of realizations.

The paper's (Legoll et al., eq:def_FNM), which Newton's method lowers, is

    F(θ) = (K(θ) / K_obs − 1)² + (S(θ) / S_obs − 1)²,

for the mean K and the relative variance S. Each further observation adds such a term. Gauss-Newton lowers

    G(θ) = ln²(K(θ) / K_obs) + ln²(S(θ) / S_obs),

which has the same zero, and whose residuals are almost linear in x = ln θ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.observables import DRAWS, Experiments, observables
from hpchomog.inverse.bounds import ON_BOUND, Bounds
from hpchomog.inverse.problem import InverseProblem, Prediction
from hpchomog.model.jet import Jet

LONGEST_STEP = 1.5  # in the logarithm of a parameter; the model is no longer near linear beyond it


class GaussNewtonStep(NamedTuple):
    change: Array
    held: Array  # true for an unknown that rests on a bound which it would like to cross


@dataclass(frozen=True)
class Objective:
    model: Callable[[Array], Prediction]  # from x, the logarithms of the unknowns
    target: Array  # the logarithms of the observations
    weights: Array  # all 1, unless there are more observations than unknowns
    bounds: Bounds
    linear: Array  # true for an unknown in which the model is linear

    def relative_misfit(self, at: Prediction) -> Jet:
        """F, with its derivatives in x."""
        f = Jet.constant(0.0, at.logs[0].order)
        for predicted, observed, weight in zip(at.logs, self.target, self.weights / self.weights.max(), strict=True):
            gap = ((predicted - observed).exp() - 1) * weight
            f += gap * gap
        return f

    def residual(self, at: Prediction) -> Array:
        """The weighted ln(predicted / observed) of each observation."""
        return self.weights * (at.values - self.target)

    def misfit(self, at: Prediction) -> float:
        """G, the sum of their squares."""
        residual = self.residual(at)
        return float(residual @ residual)

    def gauss_newton_step(self, at: Prediction, radius: float = LONGEST_STEP) -> GaussNewtonStep:
        """Within the bounds and the trust `radius`: unknowns that overshoot are pinned, the worst first."""
        allowed = np.where(self.linear, np.inf, radius)
        low = np.maximum(self.bounds.low - at.x, -allowed)
        high = np.minimum(self.bounds.high - at.x, allowed)
        jacobian = at.jacobian * self.weights[:, None]
        change = np.zeros(at.x.size)
        free = np.ones(at.x.size, bool)
        while free.any():
            rest = self.residual(at) + jacobian[:, ~free] @ change[~free]
            change[free] = np.linalg.lstsq(jacobian[:, free], -rest, rcond=1e-12)[0]
            overshoot = np.maximum(low - change, change - high)
            worst = overshoot.argmax()
            if overshoot[worst] <= 0:
                break
            free[worst] = False
            change[worst] = np.clip(change[worst], low[worst], high[worst])
        return GaussNewtonStep(change, held=~free & (np.abs(change) < ON_BOUND))

    def gain(self, at: Prediction) -> Array:
        """How the unknowns follow the observations: the weighted pseudo-inverse of the Jacobian."""
        return np.linalg.pinv(at.jacobian * self.weights[:, None], rcond=1e-14) * self.weights

    def stderrs(self, at: Prediction, slopes: Array | None = None) -> Array:
        """Monte Carlo standard errors of x, or of quantities that follow x with these `slopes`."""
        gain = self.gain(at) if slopes is None else slopes @ self.gain(at)
        return np.sqrt(np.abs(np.diag(gain @ at.covariance @ gain.T)))


def observation_weights(problem: InverseProblem, at: Prediction) -> Array:
    """The root of each set's weight; over the observation's sampling error, if every set has a count."""
    if problem.is_square:  # the misfit vanishes whatever the weights
        return np.ones(len(problem.observations))
    weights = []
    for number, measurements, observable in problem.observations:
        error = observable.sampling_error(measurements, at.scatters[number]) if all(problem.counts) else 1.0
        weights.append(math.sqrt(measurements.weight) / error)
    return np.array(weights)


def sampling_errors(problem: InverseProblem, at: Prediction, rng: np.random.Generator) -> Array:
    """ln(true / measured), with the shape (experiment, observation). Zero for a set whose count is not known."""
    columns = []
    for measurements, scatter in zip(problem.sets, at.scatters, strict=True):
        if measurements.count:
            experiments = Experiments(measurements, scatter, measurements.count, rng)
            columns += [observables()[name].draw_errors(experiments) for name in measurements.fitted]
        else:
            columns += [np.zeros(DRAWS) for _ in measurements.fitted]
    return np.transpose(columns)
