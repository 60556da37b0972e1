"""`limit`: from a series of sizes to the permeability of the infinite lattice."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, cast

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.shared.command import Call, CaseOptions, command
from hpchomog.commands.shared.figures import MEASURED, MODEL, START, WHISKER, axis_label, mark_sides, panels
from hpchomog.commands.shared.media import FlowOptions, WholeMediumOptions, shape_of
from hpchomog.commands.shared.monte_carlo import EstimatorOptions, NothingYet, Run, collectively
from hpchomog.commands.shared.results import Line, Summary, interval, with_error
from hpchomog.commands.shared.sampled import SampledResult, Study
from hpchomog.errors import InputError
from hpchomog.estimators.limit import (
    FEWEST_SIZES,
    Limit,
    Rates,
    SizeStatistics,
    at_equal_cost,
    limit_of,
    rates_of,
    refined,
)
from hpchomog.estimators.sampling import Plan
from hpchomog.estimators.simulator import Simulator
from hpchomog.estimators.statistic import tail_doubts
from hpchomog.estimators.values import Value
from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.rock import doubts
from hpchomog.model.transport import FLOW
from hpchomog.model.units import counted
from hpchomog.options import Count, Option, text, whole
from hpchomog.runs.store import Json
from hpchomog.solvers.limits import Remedies

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_PRECISION = 1e-3  # of the limit


def read_sides(value: object, name: str, fewest: int = FEWEST_SIZES) -> list[int]:
    words = re.findall(r"[^\s,\[\]]+", text(value))
    sides = sorted({int(word) for word in words if word.isdecimal()})
    if len(sides) != len(words) or len(sides) < fewest or sides[0] < 2:
        raise InputError(
            f"--sizes must be {fewest} or more different whole numbers from 2 up, such as 8,16,32,64, not {text(value)}"
        )
    return sides


class LimitOptions(FlowOptions, WholeMediumOptions, EstimatorOptions, CaseOptions):
    dim: Count = Option("1|2|3", "the axes of the lattices", whole(least=1))
    sizes: Option[str | Sequence[int], list[int] | None] = Option(
        "N,N,N", "sites along each axis of three or more lattices. --realizations is the largest one's", read_sides
    )


@dataclass(frozen=True, kw_only=True)
class LimitResult(SampledResult):
    """The permeability of the infinite lattice, from a series of finite ones. It also has the attributes of `Result`.

    Attributes
    ----------
    limit
        Its ``value`` and ``interval95``, which counts its Monte Carlo ``stderr`` and the ``systematic`` error of the
        extrapolation. It is None only in a checkpoint that was written before every size had begun.
    sizes : tuple
        For each: ``size``, ``realizations``, and the ``mean`` and ``variance`` of K as a `Value`.
    rates
        ``bias`` and ``variance``: the p in N^-p with which they fall, as a `Value`, or None if it cannot be seen.
    warnings : tuple of str
    """

    sizes: tuple[SizeStatistics, ...]
    limit: Limit
    rates: Rates

    def records(self) -> tuple[str | None, list[Json]]:
        return "size", self.to_dict()["sizes"]

    def summary(self) -> Summary:
        return self.summary_of(self._answer_rows() if self.limit else [], [self._size_row(each) for each in self.sizes])

    def drawings(self) -> Mapping[str, Callable[[Self], Figure | None]]:
        return {"convergence": plot_convergence}

    def _answer_rows(self) -> list[Line]:
        unit = self.model.permeability_unit
        lattice = self.model.lattice
        return [
            Line("infinite lattice", unit.show(self.limit.value, digits=6) + interval(self.limit, unit)),
            Line("bias", _rate_text(self.rates.bias, lattice.rule.bias_order(lattice.dim))),
            Line("variance", _rate_text(self.rates.variance, lattice.dim)),
        ]

    def _size_row(self, found: SizeStatistics) -> Line:
        unit = self.model.permeability_unit
        figures = f"mean {with_error(found.mean, unit)}, variance {with_error(found.variance, unit.squared())}"
        return Line(f"N = {found.size}", f"{figures}, {counted(found.realizations, 'realization')}")


def _rate_text(rate: Value | None, expected: int) -> str:
    if rate is None:
        return "is too small beside the Monte Carlo errors to show its rate"
    return f"falls as N^-p with p = {with_error(rate)}; theory gives {expected} for most laws"


@command(LimitOptions, "--dim 2 --sizes 8,16,32,64 --quantity conductance --law two-valued:low=1,high=9", saves=True)
def limit(options: LimitOptions, call: Call) -> LimitResult:
    """From a series of sizes to the permeability of the infinite lattice.

    It is collective, as `forward` is. The default `precision` of the limit is 0.001.

    Returns
    -------
    LimitResult

    References
    ----------
    Legoll, Minvielle, Obliger and Simon, A parameter identification problem in stochastic homogenization:
    eq:approx_hom, whose limit is the homogenized matrix.

    Examples
    --------
    In 2D, an even mix of two conductances has their geometric mean.

    >>> result = hpchomog.limit(dim=2, sizes=[4, 8, 16], quantity="conductance", law="two-valued:low=1,high=4")
    >>> round(result.limit.value, 1), len(result.sizes)
    (2.0, 3)
    """
    return collectively(options, call, _lead)


def _lead(options: LimitOptions, run: Run) -> LimitResult:
    options, earlier = options.with_model()
    if options.dim is None or options.sizes is None:
        raise InputError("give the lattices, as in --dim 2 --sizes 8,16,32,64")
    lattices = [Lattice(shape_of(side, options.dim, None), options.boundary, options.axis) for side in options.sizes]
    model = options.model_on(lattices, options.seed, earlier)
    simulation = dataclasses.replace(
        options.simulation(lattices, options.spacing, {FLOW}),
        default_precision=DEFAULT_PRECISION,
        precision_is_of_mean=True,
    )
    study = _Limit("limit", options, run, simulation, model)

    first = study.simulator.first_plan(model.medium)
    plan = at_equal_cost(first, options.realizations or first[-1].realizations)
    remedies = Remedies("leave the largest out of --sizes", can_split=True)
    run.require_room(simulation, plan, model.medium, remedies=remedies)
    return study.carry_out(plan, simulation.aimed_precision)


class _Limit(Study[LimitResult]):
    _last: LimitResult

    def compute(self, plan: Plan, target: float) -> float:
        """All sizes share the ranks."""
        tasks = [self.simulator.prepare(number, self.model.medium, each).task for number, each in enumerate(plan)]
        self.run.compute([(task, each.realizations) for task, each in zip(tasks, plan, strict=True)])
        self._last = self.result(plan)
        level = self._last.sizes[-1].mean.value  # the limit itself may be zero
        return self._last.limit.stderr / level if level else 0.0

    def grown(self, plan: Plan, error: float, target: float) -> Plan:
        return refined(plan, self._last.sizes, error, target, self.simulator.most_realizations(plan))

    def result(self, plan: Plan) -> LimitResult:
        model = self.model
        simulator = Simulator(self.simulation, self.run.rows_so_far)
        found = []
        tails = [0.0]
        for number, sampling in enumerate(plan):
            with contextlib.suppress(NothingYet):
                samples = simulator.simulate(number, model.medium, sampling)
                (flow,) = samples.moments.means
                mean, variance = (
                    Value(each.value, each.stderr) for each in (samples.mean(), samples.covariance(flow, flow))
                )
                found.append(SizeStatistics(sampling.lattice.length, samples.permeabilities().size, mean, variance))
                tails.append(samples.heaviness())
        sizes = tuple(found)
        has_all = len(sizes) == len(plan)
        order = model.lattice.rule.bias_order(model.lattice.dim)
        return LimitResult(
            **self.described(plan, [*doubts(model, self.simulation.lattices[:1]), *tail_doubts(max(tails))]),
            realizations=sum(each.realizations for each in sizes),
            sizes=sizes,
            limit=limit_of(sizes, order) if has_all else cast(Limit, None),
            rates=rates_of(sizes) if has_all else Rates(None, None),
        )


def plot_convergence(result: LimitResult) -> Figure | None:
    """The statistics of each size, with two standard errors. The band is the limit's 95 % interval."""
    if not result.limit:
        return None
    unit = result.model.permeability_unit
    sides = np.array([each.size for each in result.sizes])
    means, mean_errors = _columns([each.mean for each in result.sizes], unit)
    variances, variance_errors = _columns([each.variance for each in result.sizes], unit.squared())
    limit = result.limit.value / unit.size
    limit_error = result.limit.stderr / unit.size
    low, high = np.divide(result.limit.interval95 or (), unit.size)

    figure, (of_means, of_bias, of_variance) = panels(3)
    of_means.axhspan(low, high, color=MEASURED, alpha=0.2, linewidth=0)
    of_means.axhline(limit, color=MEASURED, linewidth=1, label=f"limit {limit:.5g}")
    of_means.errorbar(sides, means, WHISKER * mean_errors, fmt="o", color=MODEL, markersize=4)
    of_means.set(title=f"Mean, {result.boundary} boundary", ylabel=axis_label("permeability", unit))
    of_means.legend()
    _draw_decay(of_bias, sides, np.abs(means - limit), np.hypot(mean_errors, limit_error), result.rates.bias)
    of_bias.set(title="Bias", ylabel=axis_label("|mean − limit|", unit))
    _draw_decay(of_variance, sides, variances, variance_errors, result.rates.variance)
    of_variance.set(title="Variance", ylabel=axis_label("variance", unit.squared()))
    for ax in (of_means, of_bias, of_variance):
        ax.set(xlabel="sites along each axis, N")
        mark_sides(ax, sides.tolist())
    return figure


def _columns(values: list[Value], unit: units.Unit) -> Array:
    return np.array([(each.value, each.stderr) for each in values]).T / unit.size


def _draw_decay(ax: Axes, sides: Array, values: Array, errors: Array, rate: Value | None) -> None:
    """The line passes through the first point."""
    ax.errorbar(sides, values, WHISKER * errors, fmt="o", color=MODEL, markersize=4)
    if rate:
        ax.plot(sides, values[0] * (sides / sides[0]) ** -rate.value, color=START, label=f"p = {with_error(rate)}")
        ax.set_yscale("log")
        ax.legend(title="$N^{-p}$")
