"""The optimisers of the misfits in objective.py. The paper's is Newton's method on F (Legoll et al., eq:newton):

    θ_{j+1} = θ_j − μ_j H(θ_j)⁻¹ ∇F(θ_j)

The gradient and the Hessian H are exact, and a line search sets μ. F is not convex, so H's negative eigenvalues are
turned over, which makes every step one of descent.

The default is Gauss-Newton on G. A step minimises |r + J step|², for the residuals r and their Jacobian J in x = ln θ,
within a trust region that follows Nocedal and Wright, Numerical Optimization, algorithm 4.1.

`points` yields those that an optimiser accepts, and `next_step` is the whole step that it would try.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.inverse.objective import LONGEST_STEP, Objective
from hpchomog.inverse.problem import Prediction

# A step must gain between these shares of what its slope promises.
ARMIJO = 0.1
GOLDSTEIN = 0.6
MOST_TRIALS = 20  # of one line search; the step is then a millionth of Newton's
LEAST_CURVATURE = 1e-10  # of the greatest, so that a flat direction gives a finite step
TINY = 1e-300

# A Gauss-Newton step gains some share of what the linear model promised. The region shrinks or grows accordingly.
POOR_GAIN = 0.25
GOOD_GAIN = 0.75
NEGLIGIBLE_PROMISE = 1e-4  # of the misfit: the search is at a minimum
NEGLIGIBLE_STEP = 1e-6  # the solver's error would decide whether a shorter one gains


@dataclass(frozen=True)
class Newton:
    line_search: bool = True

    name = "newton"
    order = 2  # of the derivatives that it needs

    def points(self, objective: Objective, at: Prediction) -> Iterator[Prediction]:
        while following := self._line_search(objective, at, *newton_direction(objective, at)):
            at = following
            yield at

    def next_step(self, objective: Objective, at: Prediction) -> Array:
        return newton_direction(objective, at)[0]

    def _line_search(self, objective: Objective, at: Prediction, direction: Array, slope: float) -> Prediction | None:
        """The point θ (1 + μ direction). Goldstein's rule lengthens μ, and Armijo's shortens it."""
        if not slope < 0:
            return None
        largest_changes = np.abs(np.expm1(np.copysign(LONGEST_STEP, direction)))
        longest = float(np.min(largest_changes / (np.abs(direction) + TINY)))
        mu = min(1.0, longest)
        too_long = math.inf
        accepted = None
        start = float(objective.relative_misfit(at))
        for _ in range(MOST_TRIALS):
            trial = objective.model(objective.bounds.clip(at.x + np.log1p(mu * direction)))
            if not self.line_search:
                return trial
            gain = (float(objective.relative_misfit(trial)) - start) / (mu * slope)
            if gain >= ARMIJO:
                accepted = trial
                if gain <= GOLDSTEIN or mu >= longest:
                    break
                mu = min(2 * mu, longest, (mu + too_long) / 2)
            elif accepted:
                break
            else:
                too_long = mu
                mu /= 2
        return accepted


def newton_direction(objective: Objective, at: Prediction) -> tuple[Array, float]:
    """−H⁻¹ ∇F, as a relative change of θ; and F's slope along it. Unknowns that press against a bound stay there."""
    f = objective.relative_misfit(at)
    gradient = f.gradient(at.x.size)  # θ_i ∂F/∂θ_i
    hessian = f.hessian(at.x.size) - np.diag(gradient)  # θ_i θ_j ∂²F/∂θ_i∂θ_j
    free = objective.bounds.resting(at.x) * gradient >= 0
    direction = np.zeros(at.x.size)
    if free.any():
        curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
        curvatures = np.maximum(np.abs(curvatures), LEAST_CURVATURE * np.abs(curvatures).max() + TINY)
        direction[free] = -axes @ (axes.T @ gradient[free] / curvatures)
    return direction, float(gradient @ direction)


class GaussNewton:
    name = "gauss-newton"
    order = 1

    def points(self, objective: Objective, at: Prediction) -> Iterator[Prediction]:
        radius = LONGEST_STEP
        while True:
            step = objective.gauss_newton_step(at, radius).change
            misfit = objective.misfit(at)
            linear_residual = objective.residual(at) + objective.weights * (at.jacobian @ step)
            promised = misfit - linear_residual @ linear_residual
            if not promised > NEGLIGIBLE_PROMISE * misfit or np.abs(step).max() < NEGLIGIBLE_STEP:
                return
            trial = objective.model(objective.bounds.clip(at.x + step))
            gain = (misfit - objective.misfit(trial)) / promised
            if gain < POOR_GAIN:
                radius = np.abs(step * ~objective.linear).max() / 4
            elif gain > GOOD_GAIN:
                radius = min(2 * radius, LONGEST_STEP)
            if gain > 0:
                at = trial
                yield at

    def next_step(self, objective: Objective, at: Prediction) -> Array:
        return objective.gauss_newton_step(at).change
