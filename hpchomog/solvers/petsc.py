"""PETSc's KSP: on the matrix-free system by default, on a DMDA's matrix when a preconditioner needs one."""

import contextlib
import re
import sys
import traceback
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError, SolverError
from hpchomog.solvers.krylov import Monitor
from hpchomog.solvers.slab import Slab

PETSc: Any = None
_FOR_SOLVER = re.compile("(ksp|pc|mat|mg|sub|dm)_")
_OWN_TEST = ("ksp_type", "ksp_rtol", "ksp_atol", "ksp_norm_type", "ksp_convergence_test")
# Defaults that the user's options beat. hypre's keep its coarse levels sparse in 3D. At high contrast GAMG stalls
# unless it follows the strong edges, and then its smoothed interpolation fills in.
_HYPRE = "pc_hypre_boomeramg_coarsen_type HMIS, pc_hypre_boomeramg_interp_type ext+i, pc_hypre_boomeramg_P_max 4"
_ROUGH = (
    "pc_gamg_threshold 0.1, pc_gamg_agg_nsmooths 0, pc_gamg_aggressive_coarsening 0, "
    "mg_levels_ksp_type richardson, mg_levels_pc_type sor"
)
_SPARSE_LEAK = 1e-13  # of the diagonal: keeps isolated pores from making the matrix singular


def initialize(comm: Any, options: str = "") -> None:
    """Collective over `comm`, which becomes PETSc's world unless PETSc is running already."""
    global PETSc
    if PETSc is None:
        import petsc4py

        if "petsc4py.PETSc" not in sys.modules:
            # PETSc's handler would turn SIGTERM and SIGPIPE into a crash.
            groups = re.split(r"(?:^|\s)-(?=[a-z])", options)[1:]
            early = [word for group in groups if not _FOR_SOLVER.match(group) for word in f"-{group}".split()]
            petsc4py.init(["hpchomog", "-no_signal_handler", *early], comm=comm)
        from petsc4py import PETSc as module

        if module.ScalarType is not np.float64:
            raise InputError("this PETSc is not built for real double precision; use a real build, or --solver builtin")
        PETSc = module


@contextlib.contextmanager
def user_options(text: str) -> Iterator[None]:
    """Put the user's options in PETSc's database for one run."""
    database = PETSc.Options()
    before = database.getAll()
    database.insertString(text)
    try:
        yield
    finally:
        for key in filter(_FOR_SOLVER.match, database.getAll()):
            database.delValue(key)
        for key in filter(_FOR_SOLVER.match, before):
            database.setValue(key, before[key] or None)


@contextlib.contextmanager
def _explained(blame: type[Exception]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A callback's frames hold PETSc's objects, and one that outlives its solver crashes PETSc 3.18 at exit.
        cause = error.__cause__ or error
        traceback.clear_frames(cause.__traceback__)
        if not isinstance(cause, PETSc.Error):
            raise cause from None
        lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line]
        raise blame(f"PETSc: {' '.join(line for line in lines if line) or error}") from None


class _Callbacks:
    """The Python side of the shell Mat and PC."""

    def __init__(self, system: Any) -> None:
        self.system = system
        self.monitor: Any = None

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.system.multiply(x.array_r, y.array, filled=self.monitor is not None)

    multTranspose = mult

    def apply(self, _: Any, r: Any, z: Any) -> None:
        if self.monitor and self.monitor.foresees(self.system.curvature):
            z.set(0)  # r·z = 0 ends the solve, and spares the last cycle
        else:
            self.system.precondition(r.array_r, z.array)

    applyTranspose = apply

    def converged(self, _: Any, iteration: int, norm: float) -> int:
        verdict = self.monitor.verdict(norm * norm, self.system.curvature)
        reasons = PETSc.KSP.ConvergedReason
        return 0 if verdict is None else reasons.CONVERGED_RTOL if verdict else reasons.DIVERGED_BREAKDOWN


class Assembled:
    """The whole system as a sparse matrix on a DMDA, whose slowest axis is the one that slabs cut."""

    def __init__(self, shape: tuple[int, ...], pinned: bool, slab: Slab) -> None:
        self.shape, self.slab, self.pinned = shape, slab, pinned
        counts = slab.gather(shape[0])
        self.size, plane, rest = int(np.prod(shape)), int(np.prod(shape[1:])), shape[:0:-1]
        self.grid = PETSc.DMDA().create(
            dim=len(shape),
            sizes=(*rest, sum(counts)),
            proc_sizes=(*[1] * len(rest), slab.size),
            ownership_ranges=(*([n] for n in rest), counts),
            boundary_type=["periodic"] * len(shape),
            stencil_type="star",
            stencil_width=1,
            comm=slab.comm or PETSc.COMM_SELF,
        )
        self.matrix = self.grid.createMat()
        sites = sum(counts[: slab.rank]) * plane + np.arange(self.size, dtype=PETSc.IntType).reshape(shape)
        total = sum(counts) * plane
        columns = [np.roll(sites, -side, i) if i else (sites + side * plane) % total
                   for i in range(len(shape)) for side in (1, -1)]  # fmt: skip
        self.columns = np.stack([sites, *columns], axis=-1).reshape(self.size, -1).astype(PETSc.IntType)
        self.fresh = False  # whether the matrix is newer than any preconditioner
        self.held = plane if pinned else 0  # the sites numbered below this are pinned

    def load(self, a: Array, factor: float, robust: bool) -> None:
        a = a.reshape(-1, *self.shape) * factor
        behind = [np.roll(component, 1, i) for i, component in enumerate(a)]
        behind[0][0] = self.slab.receive(a[0, -1:], -1)[0]
        values = np.stack([a[0], *(-w for both in zip(a, behind, strict=True) for w in both)], axis=-1)
        values, own = values.reshape(self.size, -1), self.columns[:, :1]
        values[self.columns == own] = 0
        diagonal = -values.sum(axis=1) * (1 + _SPARSE_LEAK)
        values[(self.columns < self.held) | (own < self.held)] = 0
        if not self.pinned and self.slab.rank == 0:
            diagonal[0] *= 2  # fixes the free constant
        values[:, 0] = np.where(diagonal > 0, diagonal, 1)
        self.matrix.zeroEntries()
        rows = np.arange(0, values.size + 1, values.shape[1], dtype=PETSc.IntType)
        self.matrix.setValuesCSR(rows, self.columns.ravel(), values.ravel(), addv=True)
        self.matrix.assemble()
        self.fresh, self.rough = True, robust
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)

    def close(self) -> None:
        """Collective."""
        _destroy([self.grid, self.matrix])

    def reduce(self, b: Array, factor: float) -> tuple[Array, float]:
        return np.where(self.columns[:, 0] < self.held, 0, b.ravel() * factor), 0.0

    def expand(self, x: Array, phi: Array) -> None:
        phi.reshape(-1)[:] = np.where(self.columns[:, 0] < self.held, 0, x)


class Krylov:
    """One KSP, kept from solve to solve. `monitored` tells whether it stops by the `Monitor`."""

    name = "petsc"

    def __init__(self, slab: Slab) -> None:
        self.comm = slab.comm or PETSc.COMM_SELF
        self._options = PETSc.Options()
        self.assembles = self._options.getString("pc_type", "python") != "python"
        self.system: Any = None
        self._objects: list[Any] = []
        if slab.size == 1:  # a shell PC that outlives the interpreter crashes PetscFinalize
            weakref.finalize(self, _destroy, self._objects)

    def _attach(self, system: Any) -> None:
        _destroy(self._objects)
        self.system, self.callbacks = system, _Callbacks(system)
        assembled = isinstance(system, Assembled)
        self.monitored = not assembled and not any(self._options.hasName(name) for name in _OWN_TEST)
        self.ksp = ksp = PETSc.KSP().create(self.comm)
        ksp.setType("cg")
        ksp.setTolerances(rtol=1e-6, atol=1e-14, max_it=10_000 if assembled else 1000)
        if assembled:
            matrix, system.fresh = system.matrix, False
            ksp.getPC().setType("hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg")
        else:
            matrix = PETSc.Mat().createPython([(system.size, None)] * 2, self.callbacks, comm=self.comm)
            matrix.setUp()
            self._objects.append(matrix)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self.callbacks)
        ksp.setOperators(matrix)
        if self.monitored:
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
            ksp.setConvergenceTest(self.callbacks.converged)
        self.x = matrix.createVecRight()
        self._objects += [ksp, self.x]
        pairs = map(str.split, (f"{_HYPRE}, {_ROUGH}" if assembled and system.rough else _HYPRE).split(","))
        defaults = {key: value for key, value in pairs if not self._options.hasName(key)}
        try:
            for key, value in defaults.items():
                self._options[key] = value
            with _explained(InputError):
                ksp.setFromOptions()
                ksp.setUp()
        finally:
            for key in defaults:
                del self._options[key]

    def solve(self, system: Any, r: Array, monitor: Monitor) -> tuple[Array, int, bool]:
        """The solution, the iterations, and whether they converged."""
        if system is not self.system or getattr(
            system, "fresh", False
        ):  # GAMG would keep the last field's coarse grids
            self._attach(system)
        self.callbacks.monitor = monitor if self.monitored else None
        b = PETSc.Vec().createWithArray(r, size=self.x.getSizes(), comm=self.comm)
        try:
            with _explained(SolverError):
                self.ksp.solve(b, self.x)
        finally:
            b.destroy()
        return self.x.array_r, self.ksp.getIterationNumber(), self.ksp.getConvergedReason() > 0

    def close(self) -> None:
        """Collective."""
        _destroy(self._objects)
        self.system = None


def _destroy(objects: list[Any]) -> None:
    while objects:
        objects.pop().destroy()
