"""The two optimisers. Each yields the points that it accepts; the caller says when one is close enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.inverse.problem import Prediction
from hpchomog.model.jet import Jet

METHODS = ("gauss-newton", "newton")
ARMIJO, GOLDSTEIN = 0.1, 0.6  # a step must gain between these shares of what its slope promises
LONGEST = 1.5  # change in the logarithm of a parameter, in one step; the scale is exempt in Gauss-Newton


@dataclass(frozen=True)
class Objective:
    model: Callable[[Array], Prediction]
    target: Array
    weight: Array
    low: Array
    high: Array
    linear: Array  # true for an unknown in which the logarithms of the observations are linear

    def residual(self, at: Prediction) -> Array:
        return self.weight * (at.values - self.target)

    def paper(self, at: Prediction) -> Jet:
        """F = Σ (prediction/observation − 1)², weighted if there are more observations than unknowns."""
        share = self.weight / self.weight.max()
        terms = [((jet - y).exp() - 1) * w for jet, y, w in zip(at.logs, self.target, share, strict=True)]
        return sum((term * term for term in terms[1:]), terms[0] * terms[0])

    def step(self, at: Prediction, radius: float = LONGEST) -> tuple[Array, Array]:
        """The Gauss-Newton step within the bounds, and for each unknown the side (±1) of a bound that holds it."""
        reach = np.where(self.linear, np.inf, radius)
        low, high = np.maximum(self.low - at.x, -reach), np.minimum(self.high - at.x, reach)
        jacobian, residual = at.jacobian * self.weight[:, None], self.residual(at)
        step, held = np.zeros(at.x.size), np.zeros(at.x.size)
        while (free := held == 0).any():
            rest = residual + jacobian[:, ~free] @ step[~free]
            step[free] = np.linalg.lstsq(jacobian[:, free], -rest, rcond=1e-12)[0]
            excess = np.maximum(low - step, step - high)
            if excess[worst := excess.argmax()] <= 0:
                break
            held[worst], step[worst] = np.sign(step[worst]), np.clip(step[worst], low[worst], high[worst])
        return step, held * (np.abs(step) < 1e-9)


def gauss_newton(objective: Objective, x: Array) -> Iterator[Prediction]:
    """With a trust region. Ends where the misfit no longer falls, which may be short of a solution."""
    at, radius = objective.model(x), LONGEST
    yield at
    while True:
        step, residual = objective.step(at, radius)[0], objective.residual(at)
        misfit = residual @ residual
        promised = misfit - np.sum((residual + objective.weight * (at.jacobian @ step)) ** 2)
        if not promised > 1e-4 * misfit or np.abs(step).max() < 1e-6:
            return
        trial = objective.model(np.clip(at.x + step, objective.low, objective.high))
        gained = (misfit - np.sum(objective.residual(trial) ** 2)) / promised
        if gained < 0.25:
            radius = np.abs(step * ~objective.linear).max() / 4
        elif gained > 0.75:
            radius = min(2 * radius, LONGEST)
        if gained > 0:
            yield (at := trial)


def newton_step(objective: Objective, at: Prediction) -> tuple[Array, float]:
    """The paper's direction as a relative change of the parameters, and F's slope along it."""
    f = objective.paper(at)
    gradient = f.gradient(at.x.size)
    hessian = f.hessian(at.x.size) - np.diag(gradient)  # from logarithms to θ_i θ_j ∂²F/∂θ_i∂θ_j
    free = ~((at.x <= objective.low) & (gradient > 0) | (at.x >= objective.high) & (gradient < 0))
    direction = np.zeros(at.x.size)
    if free.any():
        # F is not convex. Turning negative curvature over makes this a direction of descent.
        curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
        curvatures = np.maximum(np.abs(curvatures), 1e-10 * np.abs(curvatures).max() + 1e-300)
        direction[free] = -axes @ (axes.T @ gradient[free] / curvatures)
    return direction, float(gradient @ direction)


def newton(objective: Objective, x: Array, line_search: bool) -> Iterator[Prediction]:
    at = objective.model(x)
    while True:
        yield at
        direction, slope = newton_step(objective, at)
        if not slope < 0:
            return
        longest = float(np.min(np.abs(np.expm1(np.copysign(LONGEST, direction))) / (np.abs(direction) + 1e-300)))
        start, length, short, long, best = objective.paper(at).value, min(1.0, longest), 0.0, np.inf, None
        for _ in range(20):
            trial = objective.model(np.clip(at.x + np.log1p(length * direction), objective.low, objective.high))
            gained = (objective.paper(trial).value - start) / (length * slope)
            if line_search and not gained >= ARMIJO:
                long = length
                if best is not None:
                    break
            else:
                best, short = trial, length
                if not line_search or gained <= GOLDSTEIN or length >= longest:
                    break
            length = (short + long) / 2 if long < np.inf else min(2 * length, longest)
        if best is None:
            return
        at = best
