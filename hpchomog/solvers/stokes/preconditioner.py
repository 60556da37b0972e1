"""The preconditioner of Stokes's equations: one block for the velocities, and one for the pressures.

A⁻¹ is taken as one cycle of multigrid. The pressures' matrix, GᵀA⁻¹G, is the identity on scales below a pore, and
Darcy's law above them. So its inverse is taken as I + L⁻¹ (Cahouet and Chabard), with L = Gᵀ diag(w) G, where
w = A⁻¹1 is the velocity that a unit force would drive through each face if nothing pushed back. L is a circuit.

Cahouet and Chabard, Some fast 3D finite element solvers for the generalized Stokes problem,
Int. J. Numer. Meth. Fluids 8 (1988).
"""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers.graph.circuit import Laplacian
from hpchomog.solvers.graph.preconditioner import FlexibleCG, Scheme, aggregate, multigrid
from hpchomog.solvers.stokes.system import DIMENSIONS, PRESSURE, System

# Walls do much of a coarse level's work, so the dearest one is visited only once. Thin voxels coarsen along one axis.
FOR_VELOCITY = Scheme(links=0.6, ground=0.8, single_visits=1, least_reduction=1.5)
DARCY = 2.0  # the factor on L⁻¹; w is too great, since the fluid has to go round the grains
DARCY_STEPS = 3
# The error of the flux is about r · z. But a narrow hole between wide chambers passes much less than its w, and the
# error is then greater by up to 1.4 √w of the chambers. Both figures were chosen on made-up images.
LEAST_MARGIN = 8.0
MARGIN_PER_WIDTH = 2.5


class BlockPreconditioner:
    """Collective."""

    def __init__(self, system: System, places: Array, floating: Array) -> None:
        """`floating` has a node of each cluster whose pressure nothing fixes."""
        self._system = system
        viscous = system.viscous
        grouping = aggregate(viscous, places)
        self.velocity = multigrid(viscous, grouping, FOR_VELOCITY)
        w = viscous.vector()
        self.velocity.apply(np.ones_like(w), w)
        w = np.abs(w[:, :DIMENSIONS])  # it is positive, but no cycle proves that
        widest = math.sqrt(max(system.halo.slab.gather(float(w.max(initial=0)))))
        self.margin = max(LEAST_MARGIN, MARGIN_PER_WIDTH * widest)  # on r · z, as an estimate of the flux's error

        # The end planes lie half a voxel from the pressures. At the inlet, a link and a tie in series bridge that.
        axis, inlet, outlet = system.ends
        ground = np.zeros(system.halo.nodes, np.float32)
        ground[floating] = np.maximum(w[floating].max(axis=1), 1)
        for component in np.flatnonzero(system.spacing.inverse < 1):
            w[:, component] *= system.spacing.inverse[component] ** 2
        w[inlet, axis] *= 4
        ground[inlet] = w[inlet, axis]
        ground[outlet] = 2 * w[outlet, axis]
        system.halo.exchange(w)
        self._darcy = Laplacian(viscous.links._replace(weights=w), ground, system.halo)
        self._pressure = multigrid(self._darcy, grouping)

    def first_guess(self, direction: int) -> Array:
        """Roughly Darcy's flow."""
        system = self._system
        x, r = system.vector(), system.vector()
        system.add_force(direction, r)
        self._drive(r, x)
        system.multiply(x, 1, r)
        inflow, p = r[:, PRESSURE].copy(), self._darcy.vector()
        iteration = FlexibleCG(self._darcy, self._pressure)
        for _ in range(DARCY_STEPS):
            iteration.search(inflow)
            iteration.step(p, inflow)
        p[system.ends.inlet] = 0
        x.fill(0)
        x[:, PRESSURE] = p
        system.multiply(x, -1, r)
        system.add_force(direction, r)
        self._drive(r, x)
        return x

    def _drive(self, r: Array, x: Array) -> None:
        """The velocities of x become w times the force on a unit volume. To save memory, w is taken back from L."""
        axis, inlet, outlet = self._system.ends
        for component, inverse in enumerate(self._system.spacing.inverse):
            np.multiply(r[:, component], self._darcy.links.weights[:, component], out=x[:, component])
            if 0 < inverse < 1:
                x[:, component] /= inverse**2
        x[inlet, axis] /= 2
        x[outlet, axis] *= 2

    def for_pressure(self, inflow: Array, p: Array) -> None:
        """Stores about (GᵀA⁻¹G)⁻¹ `inflow` in p."""
        self._pressure.apply(inflow, p)
        p[self._system.ends.inlet] = 0
        self._system.combine(p, DARCY, inflow, 1)
