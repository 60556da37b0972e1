"""The Python interface. Each function imports what it needs when called, so `import hpchomog` starts no MPI."""

import os
import time
from pathlib import Path
from typing import Any

from numpy import ndarray as Array

from hpchomog.model.lattice import of_field
from hpchomog.parallel.signals import Watch
from hpchomog.results import FitResult, ForwardResult, Result

Case = str | os.PathLike[str] | None


def permeability(conductances: Any, boundary: str = "periodic", solver: str = "auto") -> float:
    """K = min over φ of <a (e_1 + ∇φ)²>, with a relative error below 1e-8. Not collective.

    `conductances[i][x]` is that of the edge from site x to x + e_i, so the shape is (d, N1, ..., Nd).
    """
    return float(_solve(conductances, boundary, solver, False)[0, 0])


def homogenized_matrix(conductances: Any, solver: str = "auto") -> Array:
    """A_ij = <a (e_i + ∇φ_i)(e_j + ∇φ_j)> of the periodic lattice. Not collective."""
    return _solve(conductances, "periodic", solver, True)


def forward(case: Case = None, *, comm: Any = None, **options: Any) -> ForwardResult:
    """The mean and relative variance of K under a law. `options` have the names of the flags, and override `case`.

    Collective over `comm`, by default all ranks. Rank 0's arguments count, and every rank gets the result.
    """
    return _sampled("forward", case, comm, options, Watch(), time.perf_counter())


def fit(case: Case = None, *, comm: Any = None, **options: Any) -> FitResult:
    """The parameters that give the observations; called like `forward`. Look at `converged` and `reason`."""
    return _sampled("fit", case, comm, options, Watch(), time.perf_counter())


def load(path: str | os.PathLike[str]) -> Result:
    """The result stored in an output file; that of the last checkpoint, if its run has not ended."""
    from hpchomog.storage import store

    return store.read(Path(path)).result


def _solve(conductances: Any, boundary: str, solver: str, whole: bool) -> Array:
    from hpchomog.commands import solve
    from hpchomog.parallel import checks

    a = solve.as_field(conductances)
    with solve.corrector_for(of_field(a.shape, boundary), solver) as corrector, checks.one_thread():
        return solve.solve_field(corrector, a, len(a) if whole else 1, False)[0]


def _sampled(command: str, case: Case, comm: Any, options: dict[str, Any], watch: Watch, began: float) -> Any:
    try:
        from hpchomog.parallel import checks

        comm = checks.world() if comm is None else comm
        from hpchomog.commands.fit import Fit
        from hpchomog.commands.forward import Forward
        from hpchomog.commands.job import execute

        with checks.one_thread():
            return execute(Fit if command == "fit" else Forward, command, case, comm, options, watch, began)
    finally:
        watch.release()
