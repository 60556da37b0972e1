"""The source paper's optimiser: Newton's method on F, with the exact Hessian and a line search."""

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


@dataclass(frozen=True)
class Newton:
    line_search: bool = True

    name = "newton"
    order = 2
    stalls_at_minimum = False  # F also flattens out far from the solution

    def points(self, objective: Objective, at: Prediction) -> Iterator[Prediction]:
        while True:
            direction, slope = _direction(objective, at)
            accepted = self._along(objective, at, direction, slope) if slope < 0 else None
            if accepted is None:
                return
            at = accepted
            yield at

    def next_step(self, objective: Objective, at: Prediction) -> Array:
        return _direction(objective, at)[0]

    def _along(self, objective: Objective, at: Prediction, direction: Array, slope: float) -> Prediction | None:
        """The point that Goldstein's rule has lengthened the step to, or Armijo's has shortened it to."""
        largest_changes = np.abs(np.expm1(np.copysign(LONGEST_STEP, direction)))
        longest = float(np.min(largest_changes / (np.abs(direction) + TINY)))
        length = min(1.0, longest)
        too_long = math.inf
        accepted = None
        start = float(objective.relative_misfit(at))
        for _ in range(MOST_TRIALS):
            trial = objective.model(objective.bounds.clip(at.x + np.log1p(length * direction)))
            if not self.line_search:
                return trial
            gain = (float(objective.relative_misfit(trial)) - start) / (length * slope)
            if gain >= ARMIJO:
                accepted = trial
                if gain <= GOLDSTEIN or length >= longest:
                    break
                length = min(2 * length, longest, (length + too_long) / 2)
            elif accepted:
                break
            else:
                too_long = length
                length /= 2
        return accepted


def _direction(objective: Objective, at: Prediction) -> tuple[Array, float]:
    """Newton's direction as a relative change of the parameters, and F's slope along it."""
    f = objective.relative_misfit(at)
    gradient = f.gradient(at.x.size)
    hessian = f.hessian(at.x.size) - np.diag(gradient)  # from logarithms to θ_i θ_j ∂²F/∂θ_i∂θ_j
    held_low = (at.x <= objective.bounds.low) & (gradient > 0)
    held_high = (at.x >= objective.bounds.high) & (gradient < 0)
    free = ~(held_low | held_high)
    direction = np.zeros(at.x.size)
    if free.any():
        # F is not convex. Turning negative curvature over makes this a direction of descent.
        curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
        curvatures = np.abs(curvatures)
        curvatures = np.maximum(curvatures, LEAST_CURVATURE * curvatures.max() + TINY)
        direction[free] = -axes @ (axes.T @ gradient[free] / curvatures)
    return direction, float(gradient @ direction)
