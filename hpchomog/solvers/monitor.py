"""When to stop conjugate gradients (CG).

Step k lowers the energy by (r·z)²/(p·Ap), with the residual r, its preconditioned form z and the search direction p.
The energy's error is the sum of all steps to come (Hestenes and Stiefel, 1952), and those are taken to shrink as slowly
as the recent ones have. Here r·z is called `product`, and p·Ap `curvature`.
"""

import math
from enum import Enum

# Tolerances on the estimated relative error of the energy.
FOR_ENERGY = 4e-9  # the promise for K is 1e-8, and on a field from a smooth law the estimate can be low by half
FOR_ANY_FIELD = 5e-10  # on layers and other patterns, CG gains unevenly, and the estimate can be ten times too low
FOR_GRADIENT = 2e-10  # errors of e go as the square root

VANISHED = 1e-3  # r·z below this share of the goal needs no estimate
SLOWEST_RATE = 0.99  # keeps the estimate finite where r·z has risen for a while
FAST_RATE = 0.1  # where r·z shrinks faster, its next value can be foreseen
FORESIGHT_MARGIN = 1.5  # on such a foreseen error


class Stop(Enum):
    """Why CG ended."""

    CONVERGED = "converged"
    STALLED = "stalled"
    BROKE_DOWN = "broke down"


class History:
    """The course of one run of CG, which may take `patience` steps."""

    def __init__(self, patience: int) -> None:
        self.patience = patience
        self.products: list[float] = []
        self.steps: list[float] = []  # their lengths, (r·z)/(p·Ap)

    def judge(self, product: float, curvature: float, goal: float) -> Stop | None:
        """Record the new r·z and the last p·Ap. None while the energy's error may still exceed `goal`."""
        products = self.products
        if products:
            if not curvature > 0:
                return Stop.BROKE_DOWN
            self.steps.append(products[-1] / curvature)
        products.append(product)
        if not math.isfinite(product):
            return Stop.BROKE_DOWN
        if abs(product) <= VANISHED * goal:
            return Stop.CONVERGED
        if product < 0:
            return Stop.BROKE_DOWN
        done = len(self.steps)
        if done < 2:
            return None

        short = 1 + done // 8
        long = min(done, 2 + done // 4)
        rate = max((product / products[-1 - short]) ** (1 / short), (product / products[-1 - long]) ** (1 / long))
        error = product * max(self.steps[-3:]) / (1 - min(rate, SLOWEST_RATE))
        if error <= goal:
            return Stop.CONVERGED
        return Stop.STALLED if done >= self.patience else None


class Monitor(History):
    """Also keeps a running energy. The goal is `tolerance` times that, or times `floor` if it is greater."""

    def __init__(self, energy: float, floor: float, tolerance: float, patience: int) -> None:
        super().__init__(patience)
        self.energy = energy
        self.floor = floor
        self.tolerance = tolerance

    def verdict(self, product: float, curvature: float) -> Stop | None:
        if self.products and curvature > 0:
            last = self.products[-1]
            self.energy -= last / curvature * last
        return self.judge(product, curvature, self.tolerance * max(abs(self.energy), self.floor))

    def foresees(self, curvature: float) -> bool:
        """Whether the step just taken was enough. Where CG is fast, that is plain without the next r·z."""
        products = self.products
        if len(products) < 4 or not curvature > 0:
            return False
        rate = max(products[-1] / products[-2], products[-2] / products[-3])
        removed = products[-1] * products[-1] / curvature
        error = FORESIGHT_MARGIN * rate * removed
        return rate < FAST_RATE and error <= self.tolerance * max(abs(self.energy), self.floor)
