"""The iteration for Stokes's equations, and its estimate of the error.

The flux through the image is the stationary value of F(x) = 2 b·x − x·K x, so its error is the square of that of x.
F is greatest over the velocities, and least over the pressures. So each iteration takes two steps:

    up      the velocities follow the force that is left, by a cycle of multigrid;
    down    along a change of the pressures, together with the flow that it drives, which takes a second cycle.

With exact cycles, that is Uzawa's method with conjugate gradients. Inexact ones serve too, since each direction keeps
the force that it has left, for the next cycle to take up. This needs a third of the iterations of a Lanczos method on
K, whose polynomial has to be small on both sides of zero.

When the iteration stops, F is summed afresh from the true residual. If rounding has moved that away from the running
value, another pass follows. Vectors have single precision, and sums double.
"""

import ctypes
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import SolverError
from hpchomog.solvers.monitor import dot, two_dots
from hpchomog.solvers.stokes.preconditioner import BlockPreconditioner
from hpchomog.solvers.stokes.system import PRESSURE, System

RESOLVED = 1e-10  # of the squared residual that a pass starts from: the least that its rounding lets it see
DRIFT = 0.5  # of the tolerance: by so much the two values of F may differ
MOST_PASSES = 5
BEYOND_HEAP = 2**25  # bytes; a larger vector gets fresh memory, and cannot reuse what is free
PATIENCE = 1000  # iterations; many times what any image has needed
SLOW = 50  # iterations, after which each step gets one more cycle. With enough of them, convergence is certain
NEAR_ENOUGH = 0.25  # a cycle whose best length is within this of 1 is taken as it is


class Solution(NamedTuple):
    x: Array
    flux: float  # F(x)
    error: float  # relative, as estimated
    iterations: int


def solve(
    system: System,
    preconditioner: BlockPreconditioner,
    direction: int,
    tolerance: float,
    progress: Callable[[int, float], None],
) -> Solution:
    """For the force along `direction`, which must drive some flow. Collective."""
    x = preconditioner.first_guess(direction)
    if x.nbytes > BEYOND_HEAP:
        _release_heap()
    r = system.vector()
    flux = system.stationary_flux(x, [direction], r)
    iterations = 0
    for _ in range(MOST_PASSES):
        system.add_force(direction, r)
        resolved = 0.0
        for gain, residual in Uzawa(system, preconditioner).iterate(x, r):
            iterations += 1
            expected = flux + gain
            error = preconditioner.margin * residual / expected if expected > 0 else math.inf
            progress(iterations, error)
            resolved = resolved or RESOLVED * residual
            if error <= tolerance or residual <= resolved:
                break
            if iterations >= PATIENCE or not math.isfinite(residual):
                raise SolverError(f"Stokes flow has an error of {error:.1g} after {iterations} iterations")
        flux = system.stationary_flux(x, [direction], r)
        if error <= tolerance and abs(flux - expected) <= DRIFT * tolerance * flux:
            return Solution(x, flux, error, iterations)
    raise SolverError(f"rounding keeps Stokes flow from a tolerance of {tolerance:g}; choose a looser one")


def _release_heap() -> None:
    """glibc keeps what smaller arrays have freed, which can be a sixth of the peak."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


class Uzawa:
    """One pass. Collective."""

    def __init__(self, system: System, preconditioner: BlockPreconditioner) -> None:
        self._system = system
        self._preconditioner = preconditioner
        self._sum = system.halo.slab.sum
        self._z = system.vector()  # a change of the velocities alone

    def iterate(self, x: Array, r: Array) -> Iterator[tuple[float, float]]:
        """Improves x and its residual r. Yields the gain of F so far, and r · z, where z is the preconditioned r."""
        system = self._system
        search, leftover = system.vector(), system.vector()  # the direction down, and −K times it
        inflow, pressure, last_inflow, _ = self._z.reshape(x.shape[::-1])  # z is free between the steps up
        gain, curvature = 0.0, math.inf
        for done in itertools.count():
            cycles = 1 + done // SLOW
            gains, of_force = zip(*(self._step_up(x, r) for _ in range(cycles)), strict=True)
            gain += sum(gains)
            inflow[:], last_inflow[:] = r[:, PRESSURE], leftover[:, PRESSURE]
            self._preconditioner.for_pressure(inflow, pressure)
            of_inflow, overlap = map(self._sum, two_dots(pressure, inflow, last_inflow))
            yield gain, abs(of_force[-1]) + abs(of_inflow)

            search *= np.float32(-overlap / curvature)
            search[:, PRESSURE] += pressure
            system.multiply(search, -1, leftover)
            for _ in range(cycles):
                self._step_up(search, leftover)
            slope, curvature = map(self._sum, two_dots(search.ravel(), r.ravel(), leftover.ravel()))
            if curvature > 0:
                system.combine(x, 1, search, -slope / curvature)
                system.combine(r, 1, leftover, -slope / curvature)
                gain -= slope**2 / curvature
            else:
                curvature = math.inf

    def _step_up(self, x: Array, r: Array) -> tuple[float, float]:
        """The velocities of x follow the force in its residual r. Returns the gain of F, and r · z."""
        system, z = self._system, self._z
        self._preconditioner.velocity.apply(r, z)
        product = self._sum(dot(r.ravel(), z.ravel()))
        curvature = product - system.multiply(z, -1, r, kept=1)
        length = 1.0
        if abs(product - curvature) > NEAR_ENOUGH * curvature > 0:
            length = product / curvature
            system.multiply(z, 1 - length, r, kept=1)
        system.combine(x, 1, z, length)
        return length * (2 * product - length * curvature), product
