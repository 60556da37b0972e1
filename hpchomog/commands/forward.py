"""`forward`: from a law to the mean and relative variance of the permeability."""

from __future__ import annotations

import bisect
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from operator import methodcaller
from typing import TYPE_CHECKING, Self, cast

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.shared.command import Call, CaseOptions, command
from hpchomog.commands.shared.figures import MEASURED, MODEL, IntrusionCurve, axis_label, panels, plot_intrusion
from hpchomog.commands.shared.media import SizeOptions, WholeMediumOptions, volume_of
from hpchomog.commands.shared.monte_carlo import ComputeSizeOptions, NothingYet, Run, collectively
from hpchomog.commands.shared.results import Entries, Line, Summary, as_tuples, interval, with_error
from hpchomog.commands.shared.sampled import (
    SampledResult,
    Study,
    distributions_figure,
    draw_permeabilities,
    label_of,
    law_arrays,
)
from hpchomog.commands.shared.tables import Source, source
from hpchomog.errors import InputError
from hpchomog.estimators.coarsening import shrunk, size_errors
from hpchomog.estimators.filling import mercury_curve, require_fillable
from hpchomog.estimators.observables import Observable, observables
from hpchomog.estimators.sampling import Plan, SimulationSettings, is_ruled_by_weakest, with_realizations
from hpchomog.estimators.simulator import Simulator
from hpchomog.estimators.statistic import SimulatedSamples, Statistic, relative_to_square, student_95, tail_doubts
from hpchomog.estimators.values import Parameter, Value
from hpchomog.estimators.weighted import WEIGHTED
from hpchomog.labdata.options import TableOptions
from hpchomog.model.law_text import ParsedLaw
from hpchomog.model.laws import Discrete
from hpchomog.model.rock import Model, Volume, doubts
from hpchomog.model.transport import CURRENT, FLOW, Response, entry
from hpchomog.options import Option, Switch, as_switch, one_of
from hpchomog.runs.store import Json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COSTLY_PRECISION = 0.05
ROUNDING = 1e-28  # a smaller relative variance is that of a uniform lattice
WIDEST_LOG = 100  # of the ends of an interval, over its value; keeps them within a double
HIDES_VARIANCE = 2.0  # a heaviness that opens the interval of a variance; only a greater one opens that of a mean
SHOWN_SATURATIONS = (0.1, 0.5, 0.9)
MOST_DOTS = 5000


class ForwardOptions(SizeOptions, WholeMediumOptions, ComputeSizeOptions, TableOptions, CaseOptions):
    radii: Source = Option(
        "FILE", "measured radii to draw from, in place of --law", source, rivals=("law",), role="input"
    )
    formation_factor: Switch = as_switch("compute the formation factor too")
    intrusion: Switch = as_switch("simulate the mercury curve too")
    volume: Option[str, Volume | None] = Option(
        "|".join(Volume),
        "for that curve, what holds the pore space of tubes; by default the channels",
        one_of(list(Volume)),
    )
    matrix: Switch = as_switch("the statistics of the whole homogenized matrix too", stored=True)
    precision_of: Option[str, str] = Option(
        "relvar|mean",
        "which statistic --precision bounds: by default to 0.01, or to 0.05 where that would take many large solves",
        one_of(("relvar", "mean")),
        default="relvar",
    )


@dataclass(frozen=True)
class MatrixStatistics:
    """Of the entries A_ij of the homogenized matrix: three d×d tables, and two with the indices i, j, k, l."""

    mean: Entries
    stderr: Entries  # of the mean
    variance: Entries
    covariance: tuple[tuple[Entries, ...], ...]  # of A_ij and A_kl
    covariance_stderr: tuple[tuple[Entries, ...], ...]


@dataclass(frozen=True, kw_only=True)
class ForwardResult(SampledResult):
    """The statistics of the permeability under a law. It also has the attributes of `Result`.

    Attributes
    ----------
    mean : Parameter
        The mean permeability, in m² if there is a spacing.
    relvar : Parameter
        The relative variance: the variance of the permeability over the square of its mean. It and `mean` are None
        only in a checkpoint that was written before any realization was done.
    formation_factor : Parameter or None
    observables : dict of Parameter
        All of these that were computed, by name.
    porosity : float or None
        What the law and the spacing imply.
    intrusion
        The mercury curve, if it was asked for: ``radius``, ``pressure``, ``saturation`` and its ``stderr``.
    matrix
        If it was asked for: the ``mean``, its ``stderr``, and the ``variance`` of each entry, and the ``covariance`` of
        any two with its ``covariance_stderr``. Each realization's matrix is in ``arrays["matrices"]``.
    warnings : tuple of str
    """

    mean: Parameter
    relvar: Parameter
    formation_factor: Parameter | None
    observables: dict[str, Parameter]
    intrusion: IntrusionCurve | None = None
    matrix: MatrixStatistics | None = None

    def records(self) -> tuple[str | None, list[Json]]:
        return "observable", [{"observable": name, **found} for name, found in self.to_dict()["observables"].items()]

    def summary(self) -> Summary:
        values = [
            Line(label_of(name), self.show(name, value) + interval(value, self.unit_of(name)))
            for name, value in self.observables.items()
        ]
        return self.summary_of([*values, *self._matrix_rows(), *self._intrusion_rows()], self.size_error_rows())

    def drawings(self) -> Mapping[str, Callable[[Self], Figure | None]]:
        return {"distributions": plot_distributions, "matrix": plot_matrix, "mercury": plot_intrusion}

    def _matrix_rows(self) -> list[Line]:
        matrix = self.matrix
        if matrix is None:
            return []
        unit = self.model.permeability_unit
        entries = list(itertools.combinations_with_replacement(range(len(matrix.mean)), 2))

        def covariance(one: tuple[int, int], other: tuple[int, int]) -> str:
            (i, j), (k, m) = one, other
            return with_error(
                Value(matrix.covariance[i][j][k][m], matrix.covariance_stderr[i][j][k][m]), unit.squared()
            )

        found = []
        for i, j in entries:
            mean = with_error(Value(matrix.mean[i][j], matrix.stderr[i][j]), unit)
            found.append(Line(f"A{i + 1}{j + 1}", f"mean {mean}, variance {covariance((i, j), (i, j))}"))
        for i, j in itertools.combinations(range(len(matrix.mean)), 2):
            found.append(Line(f"A{i + 1}{i + 1} and A{j + 1}{j + 1}", f"covariance {covariance((i, i), (j, j))}"))
        return found

    def _intrusion_rows(self) -> list[Line]:
        curve = self.intrusion
        if curve is None:
            return []
        found = []
        for level in SHOWN_SATURATIONS:
            point = min(bisect.bisect_left(curve.saturation, level), len(curve.radius) - 1)
            text = f"saturation {with_error(Value(curve.saturation[point], curve.stderr[point]))}"
            text += f" at a radius of {self.model.radius_unit.show(curve.radius[point])}"
            if curve.pressure:
                text += f", or {curve.pressure[point] / 1e3:.4g} kPa"
            found.append(Line("mercury", text))
        return found


@command(ForwardOptions, "--size 8x8x8 --spacing 60um --law weibull:scale=9um,shape=2.5", saves=True)
def forward(options: ForwardOptions, call: Call) -> ForwardResult:
    """From a law of the radii to the mean and relative variance of the permeability.

    It is collective: the arguments of rank 0 count, and every rank gets the result.

    Returns
    -------
    ForwardResult

    Raises
    ------
    InputError
        For a mistake in the options or files.
    Stopped
        After a signal or `time_limit`. The same call goes on from `output`.

    References
    ----------
    Legoll, Minvielle, Obliger and Simon, A parameter identification problem in stochastic homogenization:
    eq:empirical_mean and eq:empirical_var.

    Examples
    --------
    >>> result = hpchomog.forward(size="32x32", law="weibull:scale=1,shape=15")
    >>> round(result.mean.value, 2), result.mean.stderr < 0.001
    (0.86, True)
    """
    return collectively(options, call, _lead)


def _lead(options: ForwardOptions, run: Run) -> ForwardResult:
    options, earlier = options.with_model()
    lattice = options.lattice(options.spacing)
    model = options.model_on([lattice], options.seed, earlier, _measured_law(options))
    medium = model.medium
    volume = volume_of(options.volume, medium.geometry, model.volume)
    model = dataclasses.replace(model, compute_size=options.compute_size, volume=volume)
    if options.formation_factor:
        medium.require_radii("the formation factor")
    if options.matrix:
        lattice.require_matrix()
    simulation = dataclasses.replace(
        options.simulation([lattice], options.spacing, {FLOW, CURRENT} if options.formation_factor else {FLOW}),
        with_matrix=options.matrix,
        precision_is_of_mean=options.precision_of == "mean",
    )
    study = _Forward(options, run, simulation, model)

    plan = study.simulator.first_plan(medium)
    if options.realizations:
        plan = with_realizations(plan, options.realizations)
    run.require_room(simulation, plan, medium)
    return study.carry_out(plan, study.simulator.precision(plan, bool(medium.correlation), COSTLY_PRECISION))


def _measured_law(options: ForwardOptions) -> ParsedLaw | None:
    if options.radii is None:
        return None
    from hpchomog.labdata import readers

    radii = readers.read_radii(options.radii, bool(options.spacing), options.reading)
    options.notes.sources.append(radii.summary)
    return ParsedLaw(Discrete(radii.values, np.ones_like(radii.values) if radii.weights is None else radii.weights))


def _washburn_constant(options: ForwardOptions, model: Model) -> float:
    """The pressure times the radius that mercury then enters."""
    model.medium.require_radii("mercury intrusion")
    if model.medium.axis_laws or model.medium.axis_correlations:
        raise InputError("mercury intrusion needs one law and one correlation length for all axes")
    require_fillable(shrunk(model.lattice, model.compute_size), options.solving.split)
    from hpchomog.labdata.wetting import mercury_wetting

    return mercury_wetting(options.reading).washburn_constant * model.medium.geometry.inscribed_share


class _Forward(Study[ForwardResult]):
    def __init__(self, options: ForwardOptions, run: Run, simulation: SimulationSettings, model: Model) -> None:
        super().__init__("forward", options, run, simulation, model)
        self.washburn_constant = _washburn_constant(options, model) if options.intrusion else None

    def compute(self, plan: Plan, target: float) -> float:
        """The largest error of any diagonal entry. A variance that has come out negative misses any target."""
        samples = self.simulator.simulate(0, self.model.medium, plan[0])
        errors = [0.0]
        for response in samples.moments.means:
            if response.transport is FLOW and response.i == response.j:
                mean = samples.mean_of(response)
                relvar = relative_to_square(samples.covariance(response, response), mean)
                aimed = mean if self.simulation.precision_is_of_mean else relvar
                if abs(relvar.value) >= ROUNDING:
                    errors.append(aimed.stderr / aimed.value if aimed.value > 0 else 1 + target)
        return max(errors)

    def finish(self, plan: Plan, target: float) -> ForwardResult:
        result = super().finish(plan, target)
        if self.washburn_constant is None:
            return result
        self.run.progress.label = "mercury intrusion"
        radii, saturation, stderr = mercury_curve(self.run.rows, self.model, self.simulation.seed)
        pressure = as_tuples(self.washburn_constant / radii) if self.model.spacing else None
        curve = IntrusionCurve(as_tuples(radii), pressure, as_tuples(saturation), as_tuples(stderr))
        return dataclasses.replace(result, intrusion=curve, **self.run.cost())

    def result(self, plan: Plan) -> ForwardResult:
        model = self.model
        (sampling,) = plan
        arrays = law_arrays(model.medium)
        warnings = doubts(model, [model.lattice])
        values: dict[str, Parameter] = {}
        reductions = []
        matrix = None
        with contextlib.suppress(NothingYet):
            samples = Simulator(self.simulation, self.run.rows_so_far).simulate(0, model.medium, sampling)
            misses_weakest = sampling.estimator is not WEIGHTED and is_ruled_by_weakest(sampling.lattice, model.medium)
            tail = max(samples.heaviness(), HIDES_VARIANCE if misses_weakest else 0.0)
            warnings += tail_doubts(tail)
            values = {name: _estimate(samples, each, tail) for name, each in observables(samples.factors).items()}
            reductions = size_errors(samples)
            arrays["permeabilities"] = samples.permeabilities()
            if self.simulation.with_matrix:
                matrix = matrix_statistics(samples, model.lattice.dim)
                arrays["matrices"] = _matrices(samples, model.lattice.dim)
        return ForwardResult(
            **self.described(plan, warnings),
            realizations=len(arrays.get("permeabilities", ())),
            mean=cast(Parameter, values.get("mean")),  # None only in an empty checkpoint, which no user need check for
            relvar=cast(Parameter, values.get("relvar")),
            formation_factor=values.get("formation_factor"),
            observables=values,
            matrix=matrix,
            reductions=tuple(reductions),
            arrays=arrays,
        )


def _estimate(samples: SimulatedSamples, observable: Observable, tail: float) -> Parameter:
    """Student's interval of the logarithm. Its upper end is open if the `tail` is too heavy to show one."""
    found = observable.predict(samples)
    remaining = samples.remaining_error(observable.predict)
    stderr = math.hypot(found.stderr, remaining)
    if not 0 < found.value < math.inf:
        return Parameter(found.value, stderr, (0.0, math.inf))
    freedom = samples.moments.freedom if samples.moments.pooled else min(found.freedom, samples.moments.freedom)
    half_width = math.hypot(student_95(freedom) * found.stderr, student_95(math.inf) * remaining)
    factor = math.exp(min(half_width / found.value, WIDEST_LOG))
    is_open = tail * observable.moment > HIDES_VARIANCE
    return Parameter(found.value, stderr, (found.value / factor, math.inf if is_open else found.value * factor))


def matrix_statistics(samples: SimulatedSamples, dim: int) -> MatrixStatistics:
    def with_error(statistic: Callable[[SimulatedSamples], Statistic]) -> tuple[float, float]:
        found = statistic(samples)
        return found.value, math.hypot(found.stderr, samples.remaining_error(statistic))

    @cache
    def covariance(one: Response, other: Response) -> tuple[float, float]:
        return with_error(methodcaller("covariance", one, other))

    means = np.array([with_error(methodcaller("mean_of", each)) for each in _entries(dim)]).T
    pairs = itertools.product(_entries(dim), repeat=2)
    covariances = np.array([covariance(*sorted(pair)) for pair in pairs]).T.reshape(2, *[dim] * 4)
    return MatrixStatistics(
        mean=as_tuples(means[0].reshape(dim, dim)),
        stderr=as_tuples(means[1].reshape(dim, dim)),
        variance=as_tuples(np.einsum("ijij->ij", covariances[0])),
        covariance=as_tuples(covariances[0]),
        covariance_stderr=as_tuples(covariances[1]),
    )


def _matrices(samples: SimulatedSamples, dim: int) -> Array:
    """Of each realization."""
    return np.stack([samples.of_each(response) for response in _entries(dim)], axis=1).reshape(-1, dim, dim)


def _entries(dim: int) -> list[Response]:
    return [entry(FLOW, i, j) for i in range(dim) for j in range(dim)]


def plot_distributions(result: ForwardResult) -> Figure:
    """The law of the channels, and the permeabilities of samples. A tick marks a single sample."""
    figure, (ax,) = distributions_figure(result)
    draw_permeabilities(ax, result, 0, result.observables)
    return figure


def plot_matrix(result: ForwardResult) -> Figure | None:
    """The entries of the homogenized matrix, with one dot for each realization."""
    if result.matrix is None or len(result.matrix.mean) == 1:
        return None
    unit = result.model.permeability_unit
    matrices = result.arrays["matrices"][:MOST_DOTS] / unit.size
    pairs = list(itertools.combinations(range(len(result.matrix.mean)), 2))
    entries = [((i, i), (j, j)) for i, j in pairs] + [((i, i), (i, j)) for i, j in pairs]
    figure, axes = panels(len(entries))
    for ax, ((i, j), (k, m)) in zip(axes, entries, strict=True):
        ax.plot(matrices[:, i, j], matrices[:, k, m], ".", color=MODEL, alpha=0.3, markersize=4, markeredgewidth=0)
        means = result.matrix.mean[i][j] / unit.size, result.matrix.mean[k][m] / unit.size
        ax.plot(*means, "*", color=MEASURED, markersize=12, label="mean ({:.4g}, {:.4g})".format(*means))
        ax.set(xlabel=axis_label(f"A{i + 1}{j + 1}", unit), ylabel=axis_label(f"A{k + 1}{m + 1}", unit))
        ax.locator_params(nbins=5)
        ax.legend()
    return figure
