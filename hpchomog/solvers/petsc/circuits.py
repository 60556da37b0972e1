"""PETSc's Krylov methods on the assembled matrix of a circuit, with hypre or the user's preconditioner."""

import math

import numpy as np
from numpy import ndarray as Array
from petsc4py import PETSc
from scipy import sparse

from hpchomog.errors import InputError, SolverError
from hpchomog.solvers.graph.solver import Watcher
from hpchomog.solvers.graph.system import System
from hpchomog.solvers.monitor import Monitor, Stop
from hpchomog.solvers.petsc import indices, library
from hpchomog.solvers.petsc.ksp import HYPRE, MOST_WITH_USERS_PC, explained, with_defaults

MARGIN = 1e-4  # r·z can be so far below the energy's error, if the user's preconditioner is weak
DRIFT = 10  # by which rounding may leave the true r·z above that of the recurrence


class AssembledCircuit:
    """A `solver.Driver`. The user's options choose the method, but not when it stops. Collective."""

    def __init__(self, system: System, places: Array | None) -> None:
        self._system = system

    def run(self, x: Array, r: Array, monitor: Monitor, watcher: Watcher) -> Stop:
        nodes = self._system.halo.nodes
        matrix = _matrix(self._system)
        change, source = matrix.createVecs()
        ksp = PETSc.KSP().create(matrix.getComm())
        try:
            source.setArray(r[:nodes])
            goal = MARGIN * monitor.tolerance * monitor.floor
            _set_up(ksp, matrix, goal)
            with explained(SolverError):
                ksp.solve(source, change)
            x[:nodes] += change.array_r
            monitor.steps += [math.nan] * ksp.getIterationNumber()  # PETSc does not tell their lengths
            matrix.multAdd(-change, source, source)
            ksp.getPC().apply(source, change)  # the true r·z, since not every method that a user may choose tests it
            return Stop.CONVERGED if abs(source.dot(change)) <= DRIFT * goal else Stop.STALLED
        finally:
            for each in (ksp, change, source, matrix):
                each.destroy()


def _set_up(ksp: PETSc.KSP, matrix: PETSc.Mat, goal: float) -> None:
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType("hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg")
    with with_defaults(HYPRE), explained(InputError):
        ksp.setFromOptions()
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)  # √(r·z)
        ksp.setTolerances(rtol=0, atol=math.sqrt(goal), max_it=MOST_WITH_USERS_PC)
        ksp.setUp()


def _matrix(system: System) -> PETSc.Mat:
    slab = system.halo.slab
    own = system.halo.own_numbers()
    total = slab.sum(len(own))
    ends, weights = system.listed_links()
    if max(total, *slab.gather(len(ends) + len(own))) > library.most_indices():
        raise InputError(f"the matrix overflows PETSc's 32-bit indices; {indices.WIDER}, or take --solver builtin")
    rows = ends[:, 0].astype(int) - own.start
    diagonal = np.bincount(rows, weights, len(own)) + system.ground
    places = np.concatenate([rows, np.arange(len(own))]), np.concatenate([ends[:, 1], np.arange(own.start, own.stop)])
    entries = sparse.csr_matrix((np.concatenate([-weights, diagonal]), places), shape=(len(own), total))
    csr = entries.indptr.astype(PETSc.IntType), entries.indices.astype(PETSc.IntType), entries.data
    matrix = PETSc.Mat().createAIJ([(len(own), total)] * 2, csr=csr, comm=slab.comm or PETSc.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix
