"""`permeability` and `homogenized_matrix`: one given lattice on this process alone, with the least overhead."""

import contextlib

from numpy import ndarray as Array
from numpy.typing import ArrayLike

from hpchomog.errors import unknown
from hpchomog.estimators.correctors import Solution, solve_field
from hpchomog.model.lattice import Lattice, as_field, lattice_of_field
from hpchomog.runs.threads import one_thread, threads_alone
from hpchomog.solvers import limits, petsc
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.settings import SOLVERS, SolverSettings
from hpchomog.solvers.slab import Slab

KEEP_UP_TO = 1 << 21  # sites; the work arrays of the last such lattice are kept for the next call

_SETTINGS = {solver: SolverSettings(solver, is_for_one_field=True, may_start_mpi=False) for solver in SOLVERS}
_idle: dict[tuple[Lattice, str, int], Corrector] = {}


def permeability(
    conductances: ArrayLike, boundary: str = "periodic", solver: str = "auto", axis: int | str = 0
) -> float:
    """The permeability of one given lattice along one axis, in lattice units.

    This is K = min over φ of <a (e_axis + ∇φ)²>, with a relative error below 1e-8. It is the quickest way to solve many
    fields of one size, and is not collective.

    Parameters
    ----------
    conductances : array of shape (d, N1, ..., Nd)
        ``conductances[i][x]`` is a for the edge from site x to x + e_i. Zero closes an edge.
    boundary : "periodic", "reservoir", "sealed" or "dirichlet"
    solver : "auto", "petsc" or "builtin"
        Here "auto" is the built-in one, since PETSc would start MPI.
    axis : 0, 1 or 2, or "x", "y" or "z"

    Returns
    -------
    float

    References
    ----------
    Legoll, Minvielle, Obliger and Simon, A parameter identification problem in stochastic homogenization:
    eq:trunc_corrector and eq:approx_hom.

    Examples
    --------
    Conductances in series have their harmonic mean.

    >>> round(hpchomog.permeability([[1.0, 3.0]]), 9)
    1.5
    """
    return solve_alone(conductances, boundary, axis, solver).permeability


def homogenized_matrix(conductances: ArrayLike, solver: str = "auto", boundary: str = "periodic") -> Array:
    """The permeability of one lattice in every direction: A_ij = <a (e_i + ∇φ_i)(e_j + ∇φ_j)>.

    Parameters
    ----------
    conductances, solver
        As in `permeability`.
    boundary : "periodic" or "dirichlet"

    Returns
    -------
    array of shape (d, d)

    Examples
    --------
    >>> hpchomog.homogenized_matrix([np.full((3, 3), 2.0), np.full((3, 3), 5.0)]).diagonal()
    array([2., 5.])
    """
    matrix = solve_alone(conductances, boundary, solver=solver, with_matrix=True).matrix
    assert matrix is not None
    return matrix


def solve_alone(
    conductances: ArrayLike, boundary: str, axis: object = 0, solver: str = "auto", with_matrix: bool = False
) -> Solution:
    a = as_field(conductances)
    lattice = lattice_of_field(a.shape, boundary, axis)
    if with_matrix:
        lattice.require_matrix()
    if str(solver).lower() not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    kind = _SETTINGS[solver.lower()].kind(lattice)
    if kind == "petsc":
        petsc.initialize(None)
    threads = threads_alone() if lattice.sites > limits.SITES_FOR_A_THREAD else 1
    corrector = _idle.pop((lattice, kind, threads), None)
    _idle.clear()
    corrector = corrector or Corrector(lattice, kind, Slab(threads=threads))
    with one_thread() if kind == "petsc" else contextlib.nullcontext():  # only PETSc calls BLAS
        solution = solve_field(corrector, a, with_matrix)
    corrector.release()
    if lattice.sites <= KEEP_UP_TO:
        _idle[lattice, kind, threads] = corrector
    else:
        corrector.close()
    return solution
