"""Ready-made solvers on the corrector problem, for benchmark.py.

Each peer takes (problem, tolerance or iterations) and returns K. Assembly and set-up are timed; the sparsity pattern,
which depends on the lattice alone, is not. Iterative peers get the fewest iterations that reach 1e-8 in K, found
beforehand with the answer in hand, which no real stopping rule could better.
"""

import importlib.util
import time

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

ACCURACY = 1e-8
PATIENCE = 30  # seconds for finding the number of iterations; a peer that needs more is reported as slow


class Problem:
    """One field as a symmetric positive definite system: site 0, or the reservoir's plane, is removed.

    Closed channels are left out of the pattern, and one site of each isolated cluster is tied to ground.
    """

    def __init__(self, a, boundary):
        self.a, self.boundary, self.shape, self.dim = a, boundary, a.shape[1:], len(a)
        n = a[0].size
        self.held = n // self.shape[0] if boundary == "reservoir" else 1
        sites = np.arange(n, dtype=np.int32).reshape(self.shape)
        columns = np.stack([sites, *(np.roll(sites, s, i) for i in range(self.dim) for s in (-1, 1))]).reshape(-1, n)
        slots = np.arange(columns.size).reshape(columns.shape)
        rows = np.broadcast_to(sites.ravel(), columns.shape)
        kept = self._couplings().reshape(columns.shape) != 0
        kept[0] = True
        whole = sp.csr_matrix((slots[kept] + 1, (rows[kept], columns[kept])))
        _, cluster = connected_components(whole, directed=False)
        _, first_sites = np.unique(cluster, return_index=True)
        self.tied = first_sites[first_sites >= self.held]
        pattern = whole[self.held :, self.held :]
        pattern.sort_indices()
        self.pattern, self.slots = pattern, pattern.data - 1

    def _couplings(self):
        a, values = self.a, np.empty((2 * self.dim + 1, *self.shape))
        for i in range(self.dim):
            values[2 * i + 1], values[2 * i + 2] = -a[i], -np.roll(a[i], 1, i)
        values[0] = -values[1:].sum(axis=0)
        return values

    def assemble(self):
        values = self._couplings()
        values.reshape(-1)[self.tied] += 1
        matrix = sp.csr_matrix((values.ravel()[self.slots], self.pattern.indices, self.pattern.indptr))
        return matrix, (values[2] - values[1]).ravel()[self.held :]

    def permeability(self, x):
        phi = np.concatenate([np.zeros(self.held), x]).reshape(self.shape)
        drops = [np.roll(phi, -1, i) - phi + (i == 0) for i in range(self.dim)]
        return sum(np.vdot(a * e, e) for a, e in zip(self.a, drops, strict=True)) / phi.size


def _cg(matrix, b, precondition, iterations, watch):
    x, r, p, previous = np.zeros_like(b), b.copy(), np.zeros_like(b), np.inf
    for _ in range(iterations):
        z = precondition(r)
        product = r @ z
        p *= product / previous
        p += z
        q = matrix @ p
        alpha, previous = product / (p @ q), product
        x += alpha * p
        r -= alpha * q
        if watch and watch(x):
            break
    return x


def _petsc(options):
    def solve(problem, iterations, watch):
        from petsc4py import PETSc

        matrix, b = problem.assemble()
        database = PETSc.Options("peer_")
        for key, value in options(problem.dim).items():
            database[key] = value
        operator = PETSc.Mat().createAIJWithArrays(
            matrix.shape, (matrix.indptr, matrix.indices, matrix.data), comm=PETSc.COMM_SELF
        )
        operator.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOptionsPrefix("peer_")
        ksp.setType("cg")
        ksp.setOperators(operator)
        ksp.setNormType(PETSc.KSP.NormType.NONE)
        ksp.setTolerances(max_it=iterations)
        rhs, x = PETSc.Vec().createWithArray(b, comm=PETSc.COMM_SELF), operator.createVecRight()
        ksp.setFromOptions()
        if watch:
            ksp.setConvergenceTest(lambda _, done, norm: bool(done and watch(x.array_r)))
        ksp.solve(rhs, x)
        solution = x.array_r.copy()
        for item in (ksp, operator, rhs, x):
            item.destroy()
        for key in options(problem.dim):
            del database[key]
        return solution

    return solve


def _hypre(dim):
    """PETSc's default coarsening is hypre's old one; these are what hypre's manual now advises."""
    settings = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.25, "agg_nl": dim - 2}
    return {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{key}": value for key, value in settings.items()}


def _pyamg(problem, iterations, watch):
    import pyamg

    matrix, b = problem.assemble()
    return _cg(matrix, b, pyamg.ruge_stuben_solver(matrix).aspreconditioner().matvec, iterations, watch)


def _approx_chol(problem, iterations, watch):
    import approx_chol

    matrix, b = problem.assemble()
    factor = approx_chol.factorize(matrix)
    return _cg(matrix, b, lambda r: factor.solve(r)[: b.size], iterations, watch)


def _openpnm(problem, iterations, watch):
    """Stokes flow between two reservoirs, the only boundary that OpenPNM has."""
    import openpnm

    openpnm.Workspace().settings["loglevel"] = 50
    shape, a = problem.shape, problem.a
    sites = np.arange((shape[0] + 1) * a[0, 0].size).reshape(-1, *shape[1:])
    ahead = [sites[1:], *(np.roll(sites[:-1], -1, i) for i in range(1, problem.dim))]
    ends = np.sort([np.tile(sites[:-1].ravel(), problem.dim), np.ravel(ahead)], axis=0).T
    places = np.indices((*sites.shape, 1)[:3]).reshape(3, -1).T
    network = openpnm.network.Network(conns=ends, coords=places.astype(float))
    phase = openpnm.phase.Phase(network=network)
    phase["throat.hydraulic_conductance"] = a.ravel()
    flow = openpnm.algorithms.StokesFlow(network=network, phase=phase)
    flow.set_value_BC(pores=np.append(sites[0], problem.tied), values=0.0)
    flow.set_value_BC(pores=sites[-1].ravel(), values=float(shape[0]))
    flow.run()
    phi = flow["pore.pressure"] - places[:, 0]
    openpnm.Workspace().clear()
    return phi[problem.held : a[0].size]


# name: (module, PETSc package, solver, most sites by dimension if it is a direct solver)
PEERS = {
    "hypre": ("petsc4py", "hypre", _petsc(_hypre), None),
    "GAMG": ("petsc4py", None, _petsc(lambda dim: {"pc_type": "gamg"}), None),
    "ICC": ("petsc4py", None, _petsc(lambda dim: {"pc_type": "icc"}), None),
    "CHOLMOD": (
        "petsc4py",
        "suitesparse",
        _petsc(lambda dim: {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}),
        {2: 1_100_000, 3: 120_000},
    ),
    "PyAMG": ("pyamg", None, _pyamg, None),
    "approx-chol": ("approx_chol", None, _approx_chol, None),
    "OpenPNM": ("openpnm", None, _openpnm, {2: 1_100_000, 3: 120_000}),
}


def absent(name):
    module, package, _, _ = PEERS[name]
    if importlib.util.find_spec(module) is None:
        return True
    return bool(package) and not importlib.import_module("petsc4py.PETSc").Sys.hasExternalPackage(package)


def prepare(name, problem, exact):
    """A call that gives K to 1e-8, or the reason why there is none."""
    _, _, solve, largest = PEERS[name]
    if largest and problem.a[0].size > largest[problem.dim]:
        return "too large"
    if name == "OpenPNM" and problem.boundary != "reservoir":
        return "n/a"
    errors, deadline = [], time.perf_counter() + PATIENCE

    def watch(x):
        errors.append(abs(problem.permeability(x) / exact - 1))
        return errors[-1] < ACCURACY or time.perf_counter() > deadline

    if not largest:
        solve(problem, 5000, watch)
        if errors[-1] >= ACCURACY:
            return "slow"
    return lambda: problem.permeability(solve(problem, max(1, len(errors)), None))
