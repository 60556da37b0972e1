"""`doctor`: what is found of MPI, the launcher, PETSc and threads, whether they work, and what is wrong."""

from __future__ import annotations

import contextlib
import platform
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hpchomog.commands.shared.command import Call, command
from hpchomog.commands.shared.results import Line, Output, Summary, rows
from hpchomog.errors import InputError
from hpchomog.jit import cache, compiler
from hpchomog.model.lattice import Lattice
from hpchomog.model.units import GB
from hpchomog.options import Options
from hpchomog.runs import store
from hpchomog.runs.mpi import launched, mpi_version, world
from hpchomog.runs.ranks import Ranks
from hpchomog.runs.store import StoredRun
from hpchomog.runs.threads import oversubscribed
from hpchomog.solvers import petsc
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.petsc import library
from hpchomog.solvers.settings import Kind
from hpchomog.solvers.slab import Slab
from hpchomog.version import __version__

SHAPES = {Kind.SERIES: (40, 1), Kind.DIRECT: (6, 5), Kind.BUILTIN: (40, 36), Kind.PETSC: (40, 36)}
ACCURACY = 1e-8


@dataclass(frozen=True, kw_only=True)
class DoctorResult(Output):
    """`problems` is empty for a sound installation and launch."""

    found: dict[str, str]
    problems: tuple[str, ...]

    def failure(self) -> tuple[int, str] | None:
        return (InputError.status, "") if self.problems else None

    def summary(self) -> Summary:
        found = [Line(label, text) for label, text in self.found.items()]
        return Summary(rows("problem", self.problems or ["none found"]), inputs=found)


@command(Options, "")
def doctor(options: Options, call: Call) -> DoctorResult:
    """Check MPI, the launcher, PETSc, threads, run files and every solver."""
    launch = launched()
    found = {
        "hpchomog": f"{__version__}, Python {platform.python_version()}",
        "launcher": f"{launch.launcher}, {launch.size} started",
        "kernel cache": cache.describe(),
    }
    try:
        comm = world()
    except InputError as error:
        return DoctorResult(found=found, problems=(str(error),))

    ranks = Ranks(comm)
    found["MPI"] = f"{mpi_version()}, {comm.size} ranks, {ranks.on_node} on this node"
    found["kernel cache"] = " | ".join(dict.fromkeys(comm.allgather(found["kernel cache"])))  # nodes may differ
    found["memory"] = f"{ranks.bytes_per_rank / GB:.1f} GB for each rank"
    found["threads"] = f"{ranks.threads} for each rank"
    problems = ranks.gather(oversubscribed(ranks.on_node))
    checks: dict[str, Callable[[], str | None]] = {"run file": _check_file}
    checks |= {f"{kind} solver": partial(_check_solver, kind) for kind in Kind}
    if fault := next(filter(None, ranks.gather(library.fault())), None):  # PETSc is started only if every rank can
        found["PETSc"] = f"{fault}; the built-in solver serves"
        problems.append(None if fault == library.NOT_INSTALLED else fault)
        del checks["petsc solver"]
    else:
        petsc.initialize(comm)
        found["PETSc"] = petsc.describe()
    if ranks.rank:
        compiler.keep_quiet()
    for name, check in checks.items():
        faults = [f"the {name} fails: {fault}" for fault in ranks.gather(_fault_of(check)) if fault]
        found[name] = "fails" if faults else "works"
        problems += faults
    return DoctorResult(found=found, problems=tuple(dict.fromkeys(filter(None, problems))))


def _fault_of(check: Callable[[], str | None]) -> str | None:
    try:
        return check()
    except Exception as error:  # whatever a broken library raises is the finding
        return f"{type(error).__name__}: {error}"


def _check_file() -> str | None:
    import h5py

    written = StoredRun({"result": {"permeability": 1.5}}, {"pressure": np.array([2.0, 0.5])})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "doctor.h5"
        store.write(path, written)
        with path.open("rb") as stream:
            h5py.File(stream).close()  # as any program would, without the mending that `store.read` may do
        return None if store.read(path).texts == written.texts else "it comes back changed"


def _check_solver(kind: Kind) -> str | None:
    """With a = f(x) h(y) along the flow, nothing flows sideways, and K is the harmonic mean of f times the mean of h.

    A uniform field comes between two of those, since one solve must not depend on the last.
    """
    shape = SHAPES[kind]
    rng = np.random.default_rng(0)
    with contextlib.closing(Corrector(Lattice(shape), kind, Slab())) as corrector:
        for spread in (1, 0, 1):
            f, h, sideways = (1 + spread * rng.random(size) for size in (*shape, shape))
            exact = h.mean() / (1 / f).mean()
            (found,) = corrector.solve(np.reshape([np.outer(f, h), sideways], (1, -1)))
            if not abs(found - exact) <= ACCURACY * exact:
                return f"it gives {found:.9g} for {exact:.9g}"
    return None
