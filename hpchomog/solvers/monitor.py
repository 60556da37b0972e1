"""What every form of conjugate gradients (CG) shares: its stopping test, and the arithmetic of its vectors.

Step k lowers the energy by (r·z)²/(p·Ap), with the residual r, its preconditioned form z and the search direction p.
The energy's error is the sum of all steps to come (Hestenes and Stiefel, 1952), and those are taken to shrink as slowly
as the recent ones have. Here r·z is called `product`, and p·Ap `curvature`.

A norm of the residual would understate the error at high contrast. This estimate fails only behind a wall of weak
edges, for which `lattice/methods.py` tightens the tolerance.

Hestenes and Stiefel, Methods of conjugate gradients for solving linear systems, J. Res. Nat. Bur. Standards 49 (1952).
"""

import math
from collections.abc import Sequence
from enum import Enum

from numba.extending import register_jitable
from numpy import ndarray as Array

from hpchomog.jit.compiler import nonallocating

# Tolerances on the estimated relative error of the energy.
FOR_ENERGY = 4e-9  # the promise for K is 1e-8, and on a field from a smooth law the estimate can be low by half
FOR_ANY_FIELD = 5e-10  # on layers and other patterns, CG gains unevenly, and the estimate can be ten times too low
FOR_GRADIENT = 2e-10  # errors of e go as the square root
LOOSE = 1e-7  # from here on, a tolerance serves a statistic that cannot feel a few times as much

VANISHED = 1e-3  # r·z below this share of the goal needs no estimate
SLOWEST_RATE = 0.99  # keeps the estimate finite where r·z has risen for a while
FAST_RATE = 0.1  # where r·z shrinks faster, its next value can be foreseen
ROUGHLY_FORESEEN_RATE = 0.5  # the same for a `LOOSE` tolerance
FORESIGHT_MARGIN = 1.4  # on such a foreseen error


class Stop(Enum):
    """Why CG has ended."""

    NOT_YET = 0
    CONVERGED = 1
    STALLED = 2
    BROKE_DOWN = 3

    def __bool__(self) -> bool:
        return self is not Stop.NOT_YET

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


class History:
    """The course of one run of CG, which may take `patience` steps."""

    def __init__(self, patience: int) -> None:
        self.patience = patience
        self.products: list[float] = []
        self.steps: list[float] = []

    def judge(self, product: float, curvature: float, goal: float) -> Stop:
        """Record the new r·z and the last p·Ap. The verdict is false while the energy's error may exceed `goal`."""
        if self.products:
            if not curvature > 0:
                return Stop.BROKE_DOWN
            self.steps.append(self.products[-1] / curvature)
        self.products.append(product)
        return judge(self.products, self.steps, len(self.steps), goal, self.patience)


class Monitor(History):
    """Also keeps a running energy. The goal is `tolerance` times that, or times `floor` if it is greater."""

    def __init__(self, energy: float, floor: float, tolerance: float, patience: int) -> None:
        super().__init__(patience)
        self.energy = energy
        self.floor = floor
        self.tolerance = tolerance

    @property
    def goal(self) -> float:
        return self.tolerance * max(abs(self.energy), self.floor)

    def verdict(self, product: float, curvature: float) -> Stop:
        if self.products and curvature > 0:
            last = self.products[-1]
            self.energy -= last / curvature * last
        return self.judge(product, curvature, self.goal)

    def foresees(self, curvature: float) -> bool:
        return is_foreseen(self.products, len(self.products), curvature, self.goal, self.tolerance)


# --- The test itself, which serves both Python and the compiled CG


@register_jitable
def judge(products: Sequence[float], steps: Sequence[float], done: int, goal: float, patience: int) -> Stop:
    """After so many steps, whose lengths are (r·z)/(p·Ap), and one more r·z."""
    product = products[done]
    if not math.isfinite(product):
        return Stop.BROKE_DOWN
    if abs(product) <= VANISHED * goal:
        return Stop.CONVERGED
    if product < 0:
        return Stop.BROKE_DOWN
    if done < 2:
        return Stop.NOT_YET

    short = 1 + done // 8
    long = min(done, 2 + done // 4)
    rate = max((product / products[done - short]) ** (1 / short), (product / products[done - long]) ** (1 / long))
    longest = max(steps[done - 1], steps[done - 2], steps[max(done - 3, 0)])
    if product * longest / (1 - min(rate, SLOWEST_RATE)) <= goal:
        return Stop.CONVERGED
    return Stop.STALLED if done >= patience else Stop.NOT_YET


@register_jitable
def is_foreseen(products: Sequence[float], done: int, curvature: float, goal: float, tolerance: float) -> bool:
    """Whether the step just taken was enough. Where CG is fast, that is plain without the next r·z."""
    if done < 4 or not curvature > 0:
        return False
    last = products[done - 1]
    rate = max(last / products[done - 2], products[done - 2] / products[done - 3])
    removed = last * last / curvature
    is_fast = rate < (ROUGHLY_FORESEEN_RATE if tolerance >= LOOSE else FAST_RATE)
    return is_fast and FORESIGHT_MARGIN * removed * rate / (1 - rate) <= goal


# --- Vectors. Unlike BLAS, these start no threads


@nonallocating
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for m in range(x.size):
        total += x[m] * y[m]
    return total


@nonallocating
def two_dots(x: Array, y: Array, z: Array) -> tuple[float, float]:
    """x·y and x·z, in one pass."""
    with_y = with_z = 0.0
    for m in range(x.size):
        with_y += x[m] * y[m]
        with_z += x[m] * z[m]
    return with_y, with_z


@nonallocating
def turn(p: Array, z: Array, beta: float) -> None:
    for m in range(p.size):
        p[m] = z[m] + beta * p[m]


@nonallocating
def advance(x: Array, r: Array, p: Array, q: Array, alpha: float) -> None:
    """Over the length of p; q is A p."""
    for m in range(p.size):
        x[m] += alpha * p[m]
        r[m] -= alpha * q[m]
