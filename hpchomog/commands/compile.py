"""`compile`: tiny problems that between them call every kernel. It needs no MPI, so it also runs on a login node."""

import contextlib
import gc
import itertools
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.doctor import DoctorResult
from hpchomog.commands.measure import MeasureOptions, measure_on
from hpchomog.commands.shared.command import Call, command
from hpchomog.errors import Error
from hpchomog.estimators.filling import simulate_filling
from hpchomog.estimators.realizer import Realizer, Workspace
from hpchomog.estimators.sampling import Sampling, SimulationSettings
from hpchomog.estimators.simulator import Derivatives, Simulator, compute_rows
from hpchomog.estimators.task import Task
from hpchomog.estimators.weighted import WEIGHTED
from hpchomog.jit import cache, compiler
from hpchomog.model.correlation import along
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws import Weibull
from hpchomog.model.medium import Medium, OpenChannels
from hpchomog.model.transport import FLOW
from hpchomog.options import Options
from hpchomog.runs.mpi import launched
from hpchomog.runs.ranks import Ranks
from hpchomog.runs.threads import threads_alone
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.graph.cells import Cells
from hpchomog.solvers.graph.elimination import Graph
from hpchomog.solvers.petsc import library, shells
from hpchomog.solvers.settings import SolverSettings
from hpchomog.solvers.slab import Slab
from hpchomog.solvers.stokes.flow import stokes_flow

SHAPES = (15, 1.5, 0.2)  # of Weibull radii: for multigrid, the forest, and Cholesky with and without a window
TOLERANCES = (1e-4, 0.0)  # for single and for double precision
OBJECTS_BETWEEN_COLLECTIONS = 500_000  # the compiler makes millions, and most of them last


@command(Options, "")
def compile_kernels(options: Options, call: Call) -> DoctorResult:
    """Compile all kernels now, so that no run waits for them.

    Under a launcher, each process does so for its own node.
    """
    if launched().rank:
        compiler.keep_quiet()
    if cache.folder() is None:
        raise Error("there is no folder in which kernels can be kept; set NUMBA_CACHE_DIR to one")
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    halves: list[Callable[[], None]] = [_solve_lattices, partial(_sample_and_measure, call)]
    first, second = reversed(halves) if launched().rank % 2 else halves
    with _alongside(second):
        first()
    second()  # it finds what another process has compiled, and meets any error of that one
    return DoctorResult(found={"kernel cache": cache.describe()}, problems=())


@contextlib.contextmanager
def _alongside(work: Callable[[], None]) -> Iterator[None]:
    """If a second core is free, a process does this meanwhile. The lattices' kernels call each other, and take half."""
    if launched().size > 1 or threads_alone() == 1:
        yield
        return

    def quietly() -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        compiler.keep_quiet()
        with contextlib.suppress(Exception):
            work()

    helper = multiprocessing.get_context("fork").Process(target=quietly, daemon=True)
    helper.start()
    yield
    helper.join()


def _sample_and_measure(call: Call) -> None:
    _sample()
    _measure(call)


def _solve_lattices() -> None:
    exponentials = np.random.default_rng(0).exponential(size=(1, 2 * 24 * 24))
    corrector = Corrector(Lattice((24, 24)), "builtin", Slab())
    e = np.empty_like(exponentials)
    for shape, tolerance in itertools.product(SHAPES, TOLERANCES):
        a = exponentials ** (4 / shape)
        corrector.solve(a, e, tolerance=tolerance)
        corrector.respond(a * e, e)
    Graph(2, links=2, entries=2).connect(np.array([[0, 1]], np.uint32), np.ones(1, np.float32))  # as split lattices do
    if library.is_installed():
        shells.compile_all()


def _sample() -> None:
    workspace = Workspace(Slab())

    def rows(task: Task, count: int) -> Array:
        return compute_rows(Realizer(task, workspace), range(count))

    lattice = Lattice((4, 4))
    medium = Medium(Weibull(scale=1, shape=15))
    simulator = Simulator(SimulationSettings((lattice,), None, (FLOW,), SolverSettings(), "coupled"), rows)
    simulator.simulate(0, medium, simulator.first_sampling(lattice, medium), Derivatives(("shape",), order=1))
    simulator.simulate(0, medium, Sampling(lattice, WEIGHTED, nodes=0, realizations=2))
    Corrector(Lattice((24, 24)), "direct", Slab()).solve(np.ones((1, 2 * 24 * 24)))
    along(0, np.eye(2), np.ones((1, 2)))
    simulate_filling(rows, lattice, OpenChannels(1), in_pores=0.5, seed=0, count=2)


def _measure(call: Call) -> None:
    """An image's links are all alike, and a grid's are not."""
    grid = np.random.default_rng(0).uniform(1, 2, size=(24, 24, 24))
    for medium in (grid > 1.1, grid):
        measure_on(Ranks(), MeasureOptions(medium=medium, axis=0, progress=False), call)
    for sides in ((1, 1, 1), (1, 1, 2)):
        stokes_flow(Cells(grid > 1.1, sides, Lattice(grid.shape, "sealed")))
