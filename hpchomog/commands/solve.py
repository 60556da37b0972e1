"""`solve`: the flow through one given lattice."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.invocation import Invocation
from hpchomog.commands.permeability import start_petsc_alone
from hpchomog.config.given import Given
from hpchomog.config.solve import SolveSettings, solve_settings
from hpchomog.errors import Error, InputError, SolverError
from hpchomog.labdata import npy
from hpchomog.model.transport import FLOW
from hpchomog.parallel import launch, memory
from hpchomog.parallel.collective import fault_and_status, on_root
from hpchomog.parallel.threads import one_thread
from hpchomog.parallel.world import warn_if_oversubscribed, world
from hpchomog.results.plain import Json
from hpchomog.results.solve import SolveResult
from hpchomog.simulation.given_field import as_field, pressure, solve_field
from hpchomog.solvers import petsc
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.petsc.options import UserOptions
from hpchomog.solvers.slab import Slab

if TYPE_CHECKING:
    from mpi4py import MPI

FIELD_ARRAYS = 5  # more doubles on each edge, to keep and store the pressure and flux


def solve(invocation: Invocation) -> SolveResult:
    """From Python: in this process alone, with the pressure and flux, unless the lattice is to be split."""
    if _is_split(invocation):
        return _solve_split(invocation, world() if invocation.comm is None else invocation.comm)
    settings = solve_settings(invocation.subject, invocation.keywords, ranks=1)
    alone = dataclasses.replace(settings.run, solving=settings.run.solving.alone())
    return _solve_whole(invocation, dataclasses.replace(settings, run=alone), ranks=1, keep_fields=True)


def solve_on_all_ranks(invocation: Invocation) -> SolveResult | None:
    """From the command line: rank 0 solves for all, unless the lattice is to be split."""
    comm = world()
    if _is_split(invocation):
        return _solve_split(invocation, comm)

    def lead() -> SolveResult:
        settings = solve_settings(invocation.subject, invocation.keywords, comm.size)
        return _solve_whole(invocation, settings, comm.size, keep_fields="output" in invocation.keywords)

    return on_root(comm, lead)


def _is_split(invocation: Invocation) -> bool:
    return Given({}).over(invocation.keywords).integer("ranks_per_solve", least=1) not in (None, 1)


def _solve_whole(invocation: Invocation, settings: SolveSettings, ranks: int, keep_fields: bool) -> SolveResult:
    solving = settings.run.solving
    _require_memory(settings, keep_fields, memory.per_rank(ranks_on_node=1))
    if solving.kind(settings.lattice) == "petsc":
        start_petsc_alone(solving.petsc_options)
    a = npy.read_field(settings.field) if isinstance(settings.field, Path) else settings.field
    output = settings.run.output
    if output is None:
        return _result(invocation, settings, a, Slab(), ranks, keep_fields)

    from hpchomog.storage import checkpoint, lock, store, xdmf  # loading HDF5 takes longer than most solves

    inputs = _inputs(settings) | {"field": hashlib.sha256(a.data).hexdigest()}
    with lock.claim(output):
        checkpoint.resume(output, inputs)  # refuses to replace another run
        result = dataclasses.replace(_result(invocation, settings, a, Slab(), ranks, keep_fields), inputs=inputs)
        try:
            store.write(output, store.StoredRun(result))
            xdmf.write(output, result)
        except OSError as error:
            raise Error(f"cannot write {output}: {error.strerror}", result) from None
    return result


def _solve_split(invocation: Invocation, comm: MPI.Intracomm) -> SolveResult:
    """Each rank takes its own planes of the field."""
    settings = solve_settings(invocation.subject, invocation.keywords, comm.size)
    solving = settings.run.solving
    budget = memory.budget(comm)
    on_root(comm, lambda: _require_memory(settings, False, budget.bytes_per_rank))
    on_root(comm, lambda: warn_if_oversubscribed(budget.ranks_on_node))
    petsc.initialize(comm, solving.petsc_options)
    own = comm.Dup()  # or our planes could be taken for the caller's messages
    slab = Slab(own)
    try:
        field = settings.field
        whole = np.load(field, mmap_mode="r", allow_pickle=False) if isinstance(field, Path) else field
        planes = slab.rows(settings.lattice.shape[0])
        a = as_field(whole[:, planes.start : planes.stop])
        return _result(invocation, settings, a, slab, comm.size, keep_fields=False)
    except (InputError, SolverError):  # these arise on all ranks together
        raise
    except Exception as error:
        launch.abort(comm, *fault_and_status(error))
    finally:
        own.Free()


def _require_memory(settings: SolveSettings, keep_fields: bool, bytes_per_rank: float) -> None:
    edge_arrays = 2 + settings.directions + (FIELD_ARRAYS if keep_fields else 0)
    demand = memory.Demand(settings.lattice, edge_arrays, rough=False, solving=settings.run.solving)
    memory.require(demand, bytes_per_rank)


def _result(
    invocation: Invocation, settings: SolveSettings, a: Array, slab: Slab, ranks: int, keep_fields: bool
) -> SolveResult:
    lattice = settings.lattice
    solving = settings.run.solving
    kind = solving.kind(lattice)
    with contextlib.ExitStack() as cleanup, one_thread():
        options = UserOptions(solving.petsc_options) if kind == "petsc" else None
        if options:
            cleanup.callback(options.close)
        corrector = cleanup.enter_context(contextlib.closing(Corrector(lattice, kind, slab)))
        solution = solve_field(corrector, a, settings.directions, keep_fields)
        if options and slab.rank == 0:
            options.warn_of_unused()
    matrix = solution.matrix * FLOW.factor(settings.spacing)
    return SolveResult(
        size=str(lattice),
        boundary=lattice.boundary,
        spacing=settings.spacing,
        solver=kind,
        ranks=ranks,
        seconds=time.perf_counter() - invocation.began,
        permeability=float(matrix[0, 0]),
        matrix=None if lattice.pinned else tuple(map(tuple, matrix.tolist())),
        iterations=solution.iterations,
        arrays=_fields(a, solution.drops) if keep_fields and solution.drops is not None else {},
        inputs=_inputs(settings),
    )


def _fields(a: Array, drops: Array) -> dict[str, Array]:
    axes = range(len(a))
    return {
        "pressure": pressure(drops),
        **{f"flux_{i + 1}": a[i] * drops[i] for i in axes},
        **{f"conductance_{i + 1}": a[i] for i in axes},
    }


def _inputs(settings: SolveSettings) -> Json:
    lattice = settings.lattice
    return {
        "command": "solve",
        "size": [list(lattice.shape)],
        "boundary": [lattice.boundary],
        "spacing": settings.spacing,
    }
