"""`homogenize`: how the solution under a source nears the homogenized one, as the spacing ε = 1/N shrinks."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self, cast

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.commands.forward import MatrixStatistics, matrix_statistics
from hpchomog.commands.limit import read_sides
from hpchomog.commands.shared.command import Call, CaseOptions, command
from hpchomog.commands.shared.figures import MEASURED, MODEL, START, THIRD, WHISKER, mark_sides, panels
from hpchomog.commands.shared.media import WholeMediumOptions, shape_of
from hpchomog.commands.shared.monte_carlo import EffortOptions, NothingYet, Run, collectively
from hpchomog.commands.shared.results import Line, Summary, with_error
from hpchomog.commands.shared.sampled import SampledResult, Study
from hpchomog.commands.shared.source_term import SourceOptions, checksum, function_of, source_on
from hpchomog.errors import InputError
from hpchomog.estimators.homogenization import (
    DISTANCES,
    PROFILE,
    RESOLVED,
    Convergence,
    ErrorRates,
    SizeErrors,
    SourceTask,
    diagonals,
    profile_of,
)
from hpchomog.estimators.sample import SAMPLE
from hpchomog.estimators.sampling import Plan, Sampling, SimulationSettings, grown, realizations, require_error_bar
from hpchomog.estimators.simulator import Prepared
from hpchomog.estimators.task import Task
from hpchomog.estimators.values import Value
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import TAIL_ROUNDING
from hpchomog.model.medium import Medium
from hpchomog.model.rock import Model, doubts
from hpchomog.model.transport import FLOW
from hpchomog.model.units import counted
from hpchomog.options import Count, Option, whole
from hpchomog.runs import memory
from hpchomog.runs.store import Json
from hpchomog.solvers.limits import Remedies
from hpchomog.solvers.slab import Slab

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_PRECISION = 0.03  # of each error
# Realizations of each size.
FIRST_BATCH = 32
MOST_BY_DEFAULT = 1000
FEWEST_FOR_REFERENCE = 2
REFERENCE_SITES = 1 << 14  # in all; they give A* to a few percent, whose square no error can feel

EDGE_ARRAYS = 24  # doubles on each edge: the fields, a second solver, and the smaller lattices
MOST_BLOCKED = 0.1  # the share of the largest lattices that may have no flow; beyond it, they cannot tell A* from 0
FALSE_ALARM = 1e-6  # the chance that a diagonal A* is taken for another
SHOWN_EDGES = 48


class HomogenizeOptions(SourceOptions, WholeMediumOptions, EffortOptions, CaseOptions):
    dim: Count = Option("1|2|3", "the axes of the lattices", whole(least=1))
    sizes: Option[str | Sequence[int], list[int] | None] = Option(
        "N,N", "sites along each axis of the lattices. --realizations is each one's", partial(read_sides, fewest=1)
    )


@dataclass(frozen=True, kw_only=True)
class HomogenizeResult(SampledResult):
    """The errors of homogenization on a series of lattices. It also has the attributes of `Result`.

    Attributes
    ----------
    matrix
        A*, as in `forward`, from the periodic correctors of the largest lattices. It is None only in a checkpoint that
        was written before every size had begun.
    sizes : tuple
        For each: ``size``, ``realizations``, the ``error`` of u*, and the ``gradient_error`` of the two-scale
        expansion. Both are a `Value`: relative, in L², and the root mean square over the realizations.
    rates
        ``error`` and ``gradient_error``: the p in ε^p with which they fall, as a `Value`, or None if it cannot be seen.
    warnings : tuple of str
    """

    matrix: MatrixStatistics
    sizes: tuple[SizeErrors, ...]
    rates: ErrorRates

    def records(self) -> tuple[str | None, list[Json]]:
        return "size", self.to_dict()["sizes"]

    def summary(self) -> Summary:
        checks = [Line(f"N = {each.size}", _errors_text(each)) for each in self.sizes]
        return self.summary_of(self._answer_rows() if self.sizes else [], checks, "u = 0 on the faces")

    def drawings(self) -> Mapping[str, Callable[[Self], Figure | None]]:
        return {"convergence": plot_convergence, "solutions": plot_solutions} if self.sizes else {}

    def _answer_rows(self) -> list[Line]:
        unit = self.model.permeability_unit
        dim = self.model.lattice.dim
        diagonal = [Value(self.matrix.mean[i][i], self.matrix.stderr[i][i]) for i in range(dim)]
        found = [Line(f"A*{i}{i}", with_error(entry, unit)) for i, entry in enumerate(diagonal, start=1)]
        if rate := self.rates.error:
            sides = np.array([each.size for each in self.sizes])
            expected = -np.polyfit(np.log(sides), np.log(_theory(sides, dim)), 1)[0]
            found.append(Line("error", f"falls as eps^p with p = {with_error(rate)}; theory gives {expected:.2f}"))
        if rate := self.rates.gradient_error:
            found.append(
                Line("gradient error", f"falls as eps^p with p = {with_error(rate)}; theory gives 0.5 or more")
            )
        return found


def _errors_text(found: SizeErrors) -> str:
    errors = f"error {with_error(found.error)}, gradient error {with_error(found.gradient_error)}"
    return f"{errors}, {counted(found.realizations, 'realization')}"


def _theory(sides: Array, dim: int) -> Array:
    """The error, up to a constant: √ε, ε √ln(1/ε) and ε in one, two and three dimensions."""
    return {1: sides**-0.5, 2: np.sqrt(np.log(sides)) / sides, 3: 1 / sides}[dim]


@command(HomogenizeOptions, "--dim 2 --sizes 16,32,64,128 --law weibull:scale=1,shape=4 --source sine", saves=True)
def homogenize(options: HomogenizeOptions, call: Call) -> HomogenizeResult:
    """How the pressure under a source nears the homogenized one, as the lattice gets finer.

    It is collective, as `forward` is. The default `source` is the sine, and the default `precision` of each error 0.03.

    Returns
    -------
    HomogenizeResult

    References
    ----------
    Legoll, Minvielle, Obliger and Simon, A parameter identification problem in stochastic homogenization:
    thm:homogenization.

    Examples
    --------
    >>> result = hpchomog.homogenize(dim=2, sizes=[8, 32], law="weibull:scale=1,shape=15", source=lambda x, y: x * y)
    >>> [round(each.error.value, 2) for each in result.sizes]
    [0.08, 0.03]
    """
    return collectively(options, call, _lead)


def _lead(options: HomogenizeOptions, run: Run) -> HomogenizeResult:
    options, earlier = options.with_model()
    if options.dim is None or options.sizes is None:
        raise InputError("give the lattices, as in --dim 2 --sizes 16,32,64,128")
    if options.solving.split:
        raise InputError("`homogenize` needs each realization on one rank; leave out --ranks-per-solve")
    lattices = [Lattice(shape_of(side, options.dim, None)) for side in options.sizes]
    model = options.model_on(lattices, options.seed, earlier)
    if options.dim == 1 and model.medium.tail_index(0) <= 1 + TAIL_ROUNDING:
        raise InputError(
            "under this law a channel's mean resistance is infinite, or lies in draws too rare to sample (Weibull "
            "radii: shape 4 or less). So a chain has A* = 0, or all but, and there is no homogenized solution to show"
        )
    count = options.realizations or FIRST_BATCH
    require_error_bar(SAMPLE, count)
    room = run.ranks.bytes_per_rank
    demand = memory.Demand(lattices[-1], EDGE_ARRAYS, rough=True, solving=options.solving)
    memory.require(demand, room, Remedies("leave the largest out of --sizes"))
    memory.require_rows(count, len(lattices) * 4 * (options.dim + 1) ** 2, room)

    simulation = dataclasses.replace(options.simulation(lattices, options.spacing, {FLOW}), with_matrix=True)
    plan = tuple(Sampling(lattice, SAMPLE, nodes=0, realizations=count) for lattice in lattices)
    return _Homogenize(options, run, simulation, model).carry_out(plan, options.precision or DEFAULT_PRECISION)


def _sources(source: object, lattices: Sequence[Lattice]) -> list[Array]:
    """For each lattice. An array is that of the largest, and the others interpolate it."""
    from scipy import ndimage

    finest = source_on(lattices[-1], source, Slab())
    found = []
    for lattice in lattices:
        stride = np.eye(lattice.dim) * lattices[-1].length / lattice.length
        coarse = function_of(source) or ndimage.affine_transform(finest, stride, 0, lattice.shape, order=1)
        found.append(source_on(lattice, coarse, Slab()))
        if not found[-1].any():
            raise InputError(f"the source is zero on every inner site of {lattice}, so no error is relative to it")
    return found


class _Homogenize(Study[HomogenizeResult]):
    def __init__(self, options: HomogenizeOptions, run: Run, simulation: SimulationSettings, model: Model) -> None:
        super().__init__("homogenize", options, run, simulation, model)
        self.sources = _sources("sine" if options.source is None else options.source, simulation.lattices)
        self.inputs["source"] = checksum(self.sources[-1], Slab())

    def compute(self, plan: Plan, target: float) -> float:
        """The largest relative error of any size's error. All sizes share the ranks."""
        count = realizations(plan)
        self._require_flow(*self._pilot(plan))
        tasks = self._tasks(plan)
        self.run.compute([*((task, count) for task in tasks), *((task, 1) for task in _profiles(tasks))])
        self._require_flow(tasks[-1], count)
        result = self.result(plan)
        if self.model.medium.sampler:
            _require_diagonal(result.matrix, count)
        return max(each.error.stderr / max(each.error.value, RESOLVED) for each in result.sizes)

    def grown(self, plan: Plan, error: float, target: float) -> Plan:
        return grown(plan, error, target, math.inf if self.simulation.precision else MOST_BY_DEFAULT)

    def result(self, plan: Plan) -> HomogenizeResult:
        model = self.model
        sizes: tuple[SizeErrors, ...] = ()
        rates = ErrorRates(None, None)
        matrix = None
        arrays = {}
        with contextlib.suppress(NothingYet):
            tasks = self._tasks(plan)
            done = [self.run.rows_so_far(task, realizations(plan)) for task in tasks]
            convergence = Convergence(tasks, done)
            sizes, rates = convergence.estimates()
            matrix = matrix_statistics(self._prepared(plan, model.medium)[-1].interpret(done[-1]), model.lattice.dim)
            for task in _profiles(tasks):
                profile = profile_of(self.run.rows_so_far(task, 1)[0], convergence.factors)
                arrays[f"profile_{task.lattice.length}"] = profile / np.nanmax(np.abs(profile), initial=1e-300)
        warnings = [*doubts(model, self.simulation.lattices[:1]), *_doubts(model.medium, model.lattice.dim, sizes)]
        described = self.described(plan, warnings)
        described["boundary"] = "dirichlet"
        return HomogenizeResult(
            **described,
            realizations=sum(each.realizations for each in sizes),
            matrix=cast(MatrixStatistics, matrix),
            sizes=sizes,
            rates=rates,
            arrays=arrays,
        )

    def _prepared(self, plan: Plan, medium: Medium) -> list[Prepared]:
        return [self.simulator.prepare(number, medium, sampling) for number, sampling in enumerate(plan)]

    def _pilot(self, plan: Plan) -> tuple[Task, int]:
        """The realizations that give the reference for A*. No effort changes them, so a run can go on to more."""
        task = self._prepared(plan, self.model.medium)[-1].task
        return task, max(FEWEST_FOR_REFERENCE, REFERENCE_SITES // task.lattice.sites)

    def _tasks(self, plan: Plan) -> list[SourceTask]:
        pilot, count = self._pilot(plan)
        found = diagonals(pilot, self.run.rows_so_far(pilot, count))
        reference = tuple(found.mean(axis=0).tolist())
        if len(found) < count or not all(reference):
            raise NothingYet
        unit = np.abs(self.sources[-1]).max() / max(reference)  # keeps the squares of u within a double
        all_open = self._prepared(plan, dataclasses.replace(self.model.medium, coordination=None))
        tables = dataclasses.replace(all_open[-1].task.medium, is_smooth=pilot.medium.is_smooth)
        plain = [dataclasses.replace(each.task, medium=tables, estimator=DISTANCES) for each in all_open]
        return [
            SourceTask(**vars(task), source=source / unit, reference=reference, closing=pilot.medium.channels)
            for task, source in zip(plain, self.sources, strict=True)
        ]

    def _require_flow(self, task: Task, count: int) -> None:
        blocked = np.count_nonzero(~diagonals(task, self.run.rows(task, count)).all(axis=1))
        if blocked > MOST_BLOCKED * count:
            raise InputError(
                f"nothing flows along some axis in {blocked} of {count} lattices of {task.lattice} sites. Either A* is "
                "0, and there is no homogenized solution, or so near the percolation threshold --sizes must be larger"
            )


def _profiles(tasks: list[SourceTask]) -> list[SourceTask]:
    """Of the smallest lattice and the largest."""
    return [dataclasses.replace(task, estimator=PROFILE) for task in tasks[:: max(len(tasks) - 1, 1)]]


def _require_diagonal(matrix: MatrixStatistics, count: int) -> None:
    """A law's A* is diagonal, since its field is as likely as its mirror image."""
    mean = np.array(matrix.mean)
    noise = -special.stdtrit(count - 1, FALSE_ALARM) * np.array(matrix.stderr) + RESOLVED * mean.max()
    if np.triu(np.abs(mean) > noise, 1).any():
        raise InputError("the sampler's A* is not diagonal, and u* is solved only for one that is")


def _doubts(medium: Medium, dim: int, sizes: tuple[SizeErrors, ...]) -> list[str]:
    found = []
    indices = [medium.tail_index(axis) for axis in range(dim)]
    one_is_enough = dim == 1 or medium.coordination or medium.correlation  # of weak draws, to shut a site in
    index = min(indices) if one_is_enough else 2 * sum(indices)
    if 0 < index <= 2 + TAIL_ROUNDING:
        found.append(
            "under this law, sites behind nearly closed channels give the squared errors no finite mean. These figures "
            "are those of typical lattices, and they jump when a rare one is among the realizations"
        )
    if any(each.error.value < RESOLVED for each in sizes):
        found.append(f"an error below {RESOLVED:g} is lost in that of the solver")
    return found


def plot_convergence(result: HomogenizeResult) -> Figure:
    """The relative errors in L², with two standard errors. Theory's line passes through the last point."""
    sides = np.array([each.size for each in result.sizes])
    figure, axes = panels(2)
    dim = result.model.lattice.dim
    for ax, name, title, theory, law in (
        (axes[0], "error", "Homogenized solution", _theory(sides, dim), ("√ε", "ε √ln(1/ε)", "ε")[dim - 1]),
        (axes[1], "gradient_error", "Gradient of the two-scale expansion", sides**-0.5, "√ε"),
    ):
        values, errors = np.array([dataclasses.astuple(getattr(each, name)) for each in result.sizes]).T
        rate = getattr(result.rates, name)
        label = f"$ε^p$ with p = {with_error(rate)}" if rate else "measured"
        ax.errorbar(sides, values, WHISKER * errors, fmt="o", color=MODEL, markersize=4, label=label)
        ax.plot(sides, theory * values[-1] / theory[-1], color=START, label=f"theory: {law}")
        ax.set(title=title, xlabel="N = 1/ε", ylabel="relative error", yscale="log" if rate else "linear")
        mark_sides(ax, sides.tolist())
        ax.legend()
    return figure


def plot_solutions(result: HomogenizeResult) -> Figure | None:
    """One realization of the smallest lattice and of the largest, along their middle line. Gaps are shut-in sites."""
    profiles = [result.arrays[name] for each in result.sizes if (name := f"profile_{each.size}") in result.arrays]
    if not profiles:
        return None
    figure, (*whole_lines, close_up) = panels(len(profiles) + 1)
    for ax, (u, smooth, _) in zip(whole_lines, profiles, strict=True):
        x = np.linspace(0, 1, u.size)
        ax.plot(x, u, color=MODEL, label="$u_ε$")
        ax.plot(x, smooth, "--", color=MEASURED, label="$u^*$")
        ax.set(title=f"ε = 1/{u.size - 1}", xlabel="$x_1$", ylabel="pressure / its greatest")
        ax.legend()
    sites = x.size - 1
    shown = slice(sites // 8, sites // 8 + SHOWN_EDGES)
    midpoints = (x[1:] + x[:-1])[shown] / 2
    slopes, smooth_slopes, expanded_slopes = sites * np.diff(profiles[-1])[:, shown]
    close_up.plot(midpoints, slopes, "o", color=MODEL, markersize=3, label="$u_ε$")
    close_up.plot(midpoints, smooth_slopes, "--", color=MEASURED, label="$u^*$")
    close_up.plot(midpoints, expanded_slopes, color=THIRD, linewidth=1, label="two-scale")
    close_up.set(title=f"Gradients, ε = 1/{sites}", xlabel="$x_1$", ylabel="slope along $x_1$")
    close_up.legend()
    return figure
