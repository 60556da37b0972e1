"""When to stop conjugate gradients, and the built-in driver for machines without PETSc."""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers.compiler import kernel
from hpchomog.solvers.reduced import Reduced

# On the estimated relative error of the energy. The promise for K is 1e-8; errors of e go as the square root.
FOR_ENERGY, FOR_GRADIENT = 4e-9, 2e-10
DEPTH = 1e-5  # below this share of its first value, the running energy is lost to single precision


class Monitor:
    """Estimates the energy error of CG from what its last steps removed (Hestenes and Stiefel, 1952).

    Step k removes (r·z)²/(p·Ap). The steps to come are taken to shrink as slowly as the recent ones have.
    """

    def __init__(self, energy: float, removed: float, floor: float, tolerance: float, patience: int) -> None:
        self.tolerance = tolerance
        self.energy, self.floor, self.patience = energy - removed, floor + DEPTH * abs(energy), patience
        self.products: list[float] = []
        self.steps: list[float] = []

    def foresees(self, curvature: float) -> bool:
        """Whether the step just taken was enough. Where CG is fast, that is plain without the next r·z."""
        products = self.products
        if len(products) < 4 or not curvature > 0:
            return False
        rate = max(products[-1] / products[-2], products[-2] / products[-3])
        removed = products[-1] ** 2 / curvature
        return rate < 0.1 and 1.5 * rate * removed <= self.tolerance * max(abs(self.energy), self.floor)

    def verdict(self, product: float, curvature: float) -> bool | None:
        """True when converged, False when stalled or broken down. `product` is r·z; `curvature` the last p·Ap."""
        products = self.products
        if products:
            if not curvature > 0:
                return False
            self.steps.append(products[-1] / curvature)
            self.energy -= self.steps[-1] * products[-1]
        products.append(product)
        goal, done = self.tolerance * max(abs(self.energy), self.floor), len(self.steps)
        if not math.isfinite(product):
            return False
        if abs(product) <= 1e-3 * goal:
            return True
        if product < 0:
            return False
        if done < 2:
            return None
        spans = {1 + done // 8, min(done, 2 + done // 4)}
        rate = max((product / products[-1 - span]) ** (1 / span) for span in spans)
        error = product * max(self.steps[-3:]) / (1 - min(rate, 0.99))
        if error <= goal:
            return True
        return False if done >= self.patience else None


class Builtin:
    """Preconditioned conjugate gradients."""

    name, monitored, assembles = "builtin", True, False

    def solve(self, system: Reduced, r: Array, monitor: Monitor) -> tuple[Array, int, bool]:
        """The solution, the iterations, and whether they converged. Overwrites `r`."""
        x, p, z = np.zeros(r.size), np.zeros(r.size), np.empty(r.size)
        previous = math.inf
        while True:
            if monitor.foresees(system.curvature):
                return x, len(monitor.products), True
            system.precondition(r, z)
            product = float(r @ z)
            if (verdict := monitor.verdict(product, system.curvature)) is not None:
                return x, len(monitor.steps), verdict
            _turn(p, z, product / previous)
            system.multiply(p, z)
            if system.curvature > 0:
                _advance(x, r, p, z, product / system.curvature)
            previous = product

    def close(self) -> None:
        pass


@kernel
def _turn(p: Array, z: Array, beta: float) -> None:
    for m in range(p.size):
        p[m] = z[m] + beta * p[m]


@kernel
def _advance(x: Array, r: Array, p: Array, q: Array, alpha: float) -> None:
    for m in range(x.size):
        x[m] += alpha * p[m]
        r[m] -= alpha * q[m]
