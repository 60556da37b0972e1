"""One given field: K, the homogenized matrix, and the pressure and flux."""

import contextlib
import functools
import hashlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.config import options as opt
from hpchomog.errors import Error, InputError, SolverError
from hpchomog.model.lattice import BOUNDARIES, Lattice, of_field
from hpchomog.model.units import poiseuille
from hpchomog.parallel import checks, memory
from hpchomog.results import SolveResult
from hpchomog.solvers import choice, petsc
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.iterative import survey
from hpchomog.solvers.slab import Slab

KEEP_UP_TO = 1 << 21  # sites; the work arrays of the last such lattice are kept for the next call
_idle: dict[tuple[Lattice, str], Corrector] = {}


def as_field(conductances: Any) -> Array:
    try:
        array = np.asarray(conductances)
        if array.dtype.kind in "biuf":
            return np.require(array, float, ["C", "W", "A"])
    except ValueError:
        pass
    raise InputError("conductances must be real numbers, in an array of shape (d, N1, ..., Nd)")


@functools.cache
def _start_petsc_alone() -> None:
    from mpi4py import MPI

    checks.at_start(1, True)
    petsc.initialize(MPI.COMM_SELF)


@contextlib.contextmanager
def corrector_for(lattice: Lattice, solver: str) -> Iterator[Corrector]:
    """A solver for this process alone."""
    kind = choice.choose(lattice, opt.choice({"solver": solver}, "solver", choice.SOLVERS))
    if kind == "petsc":
        _start_petsc_alone()
    corrector = _idle.pop((lattice, kind), None)
    _idle.clear()
    corrector = corrector or Corrector(lattice, kind, Slab())
    yield corrector
    corrector.release()
    if lattice.sites <= KEEP_UP_TO:
        _idle[lattice, kind] = corrector
    else:
        corrector.close()


def solve_field(corrector: Corrector, a: Array, directions: int, keep: bool) -> tuple[Array, Array | None, int]:
    """The matrix over the first `directions` axes, their gradients e if `keep`, and the first solve's iterations."""
    flat, matrix, iterations = a.reshape(1, -1), np.empty((directions, directions)), []
    if corrector.kind in ("series", "direct"):
        survey(a, corrector.slab)  # the other solvers check their input as they go
    e = np.empty((directions, *flat.shape)) if keep or directions > 1 else None
    for i in range(directions):
        matrix[i, i] = corrector.solve(flat, None if e is None else e[i], i)[0]
        iterations.append(corrector.iterations)
        for j in range(i):
            assert e is not None
            across = corrector.slab.sum(float(np.vdot(flat * e[i], e[j]))) / corrector.lattice.sites
            matrix[i, j] = matrix[j, i] = across if matrix[i, i] and matrix[j, j] else 0.0
    return matrix, None if e is None else e[0].reshape(a.shape), iterations[0]


def pressure(e: Array) -> Array:
    """The pressure whose drop along each edge is e. It is N1 at the first site, and falls by 1 a layer on average."""
    drop = np.zeros(e.shape[1:])
    for axis, component in enumerate(e):
        line = component[(slice(0, 1),) * axis]  # reach each site along the last axis first, and along the flow last
        drop += np.cumsum(line, axis) - line
    return e.shape[1] - drop


def solve_file(path: Path, keywords: dict[str, Any], comm: Any) -> SolveResult:
    """Collective. Rank 0 solves alone, unless all ranks share the lattice."""
    from hpchomog.commands.job import memory_budget, on_root
    from hpchomog.config.settings import resources_of, spacing_of
    from hpchomog.labdata import npy
    from hpchomog.parallel.ensemble import abort

    began, given = time.perf_counter(), opt.known(keywords, opt.names("solve"))
    resources, spacing = resources_of(given, comm.size), spacing_of(given)
    lattice = on_root(comm, lambda: of_field(npy.field_shape(path), opt.choice(given, "boundary", BOUNDARIES)))
    kind, share = choice.choose(lattice, resources.solver, resources.needs_petsc), resources.ranks_per_solve
    directions, (budget, sharing) = 1 if lattice.pinned else lattice.dim, memory_budget(comm)
    if share > 1 and (share != comm.size or resources.output):
        raise InputError("`solve` splits its lattice over all ranks or none, and stores its fields only from one")
    total = memory.needed(lattice, 2 + directions + 5 * bool(resources.output), False, resources.assembles)
    memory.require(lattice, total, share, budget * (sharing if share == 1 else 1))
    on_root(comm, lambda: checks.at_start(sharing, kind == "petsc"))
    slab = Slab(comm if share > 1 else None)
    if kind == "petsc":
        petsc.initialize(comm, resources.petsc_options)

    def compute(a: Array) -> SolveResult:
        options = petsc.user_options(resources.petsc_options) if kind == "petsc" else contextlib.nullcontext()
        with options, contextlib.closing(Corrector(lattice, kind, slab)) as corrector:
            matrix, e, iterations = solve_field(corrector, a, directions, resources.output is not None)
        matrix *= poiseuille(spacing)
        arrays = {}
        if resources.output and e is not None:
            arrays = {"pressure": pressure(e)} | {f"flux_{i + 1}": a[i] * e[i] for i in range(lattice.dim)}
            arrays |= {f"conductance_{i + 1}": a[i] for i in range(lattice.dim)}
        return SolveResult(
            size=str(lattice),
            boundary=lattice.boundary,
            spacing=spacing,
            solver=kind,
            ranks=comm.size,
            seconds=time.perf_counter() - began,
            permeability=float(matrix[0, 0]),
            matrix=None if lattice.pinned else tuple(map(tuple, matrix.tolist())),
            iterations=iterations,
            arrays=arrays,
        )

    if share == 1:
        return on_root(
            comm, lambda: _stored(resources.output, npy.read_field(path), lattice, spacing, compute), lambda _: None
        )
    try:
        rows = slab.rows(lattice.shape[0])
        return compute(as_field(np.load(path, mmap_mode="r", allow_pickle=False)[:, rows.start : rows.stop]))
    except (InputError, SolverError):  # these arise on all ranks together
        raise
    except Exception as error:
        abort(comm, error)


def _stored(output: Path | None, a: Array, lattice: Lattice, spacing: float | None, compute: Any) -> SolveResult:
    if output is None:
        return compute(a)
    from hpchomog.storage import lock, store, xdmf

    if output.suffix == ".xdmf":
        raise InputError(f"{output} is the name that the XDMF file would take; end --output with .h5")
    inputs: dict[str, Any] = {
        "command": "solve",
        "field": hashlib.sha256(a.data).hexdigest(),
        "size": [list(lattice.shape)],
    }
    inputs |= {"boundary": [lattice.boundary], "spacing": spacing}
    with lock.claim(output):
        store.resume(output, inputs)
        result = compute(a)
        try:
            store.write(output, store.Run(inputs, result, {}))
            xdmf.write(output, result)
        except OSError as error:
            raise Error(f"cannot write {output}: {error.strerror}", result) from None
    return result
