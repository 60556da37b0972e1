"""What the results of random lattices share: their fields and summary, how they grow precise, and their figure."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.commands.shared.figures import MEASURED, MODEL, START, THIRD, axis_label, choose_scale, is_wide, panels
from hpchomog.commands.shared.media import law_in_words
from hpchomog.commands.shared.monte_carlo import EFFORT_SPENT, Run, Timing, simulation_inputs
from hpchomog.commands.shared.results import (
    Earlier,
    Line,
    Result,
    Summary,
    in_si_too,
    inputs_of,
    rows,
    with_error,
)
from hpchomog.errors import InputError
from hpchomog.estimators.coarsening import SizeError
from hpchomog.estimators.observables import observables
from hpchomog.estimators.sampling import Plan, SimulationSettings
from hpchomog.estimators.values import Value
from hpchomog.model import units
from hpchomog.model.lattice import AXES
from hpchomog.model.laws import describe
from hpchomog.model.medium import CORRELATION, Medium, on_axis
from hpchomog.model.rock import Model, model_from_record
from hpchomog.model.units import counted
from hpchomog.options import Notes, Options
from hpchomog.runs.store import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

QUANTILES = np.linspace(-4.5, 4.5, 361)  # the values of g at which a result keeps its radii
OF_AXES = (MODEL, THIRD, "#cc79a7")  # the colours of their laws
SHOWN_G = (-3.3, 2.9)  # the range of a law that is drawn
WIDEST_DENSITY = 30  # the ratio of a law's values at g = ±1, beyond which a linear axis shows nothing of it
BULK_G = 1.3  # sets the height, since a density may diverge at an end
FEWEST_FOR_HISTOGRAM = 20  # fewer values are only marked one by one
MOST_TICKS = 200
MOST_BINS = 50
LONG_TAIL = 2000  # of more values than this, the largest thousandth would squeeze the rest into one bin
RESCALINGS = 6  # of the spread of ln K; for a lognormal K, one would be exact
HEADROOM = 0.72  # the share of the height that is kept clear of the legend


@dataclass(frozen=True, kw_only=True)
class MonteCarloResult(Result):
    """`complete` is false in the checkpoint of a run that has not ended."""

    complete: bool
    seed: int
    realizations: int
    solves: int
    timing: Timing
    sources: tuple[str, ...]
    warnings: tuple[str, ...]

    def alert_rows(self) -> list[Line]:
        alerts = rows("warning", self.warnings)
        if not self.complete:
            alerts.append(Line("unfinished", "these are the figures so far; the same command goes on"))
        return alerts

    def effort_rows(self, method: str) -> list[Line]:
        timing = self.timing
        work = f"{counted(self.realizations, 'realization')}, {counted(self.solves, 'solve')}"
        cost = f"{timing.core_hours:.2g} core-hours, load imbalance {100 * timing.imbalance:.0f} %"
        return [
            Line("effort", f"{work}, {method}, {self.solver} solver, seed {self.seed}"),
            Line("time", f"{self.seconds:.3g} s on {counted(self.ranks, 'rank')}, {cost}"),
            Line("by phase", ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in timing.phases.items())),
        ]


@dataclass(frozen=True, kw_only=True)
class SampledResult(MonteCarloResult):
    law: str
    law_y: str | None = None  # None where the axis has none of its own
    law_z: str | None = None
    quantity: str = "radius"
    correlation: float | None
    correlation_y: float | None = None
    correlation_z: float | None = None
    coordination: float
    porosity: float | None
    estimator: str
    reductions: tuple[SizeError, ...] = ()
    model: Model = field(repr=False, compare=False)  # in full precision, for `--model`

    def as_model(self, sample: str | None, name: str, notes: Notes) -> Earlier:
        if sample is not None:
            raise InputError(f"--sample names a plug of a calibration or a rock type, and {name} has neither")
        if self.model.medium.sampler:
            raise InputError(
                f"{name} was drawn by a sampler, which a run cannot keep; call it again with that function"
            )
        return Earlier(self.seed, self.model)

    def model_records(self) -> Json:
        return {"model": self.model.to_record()}

    @classmethod
    def model_fields(cls, texts: Json) -> dict[str, object]:
        return {"model": model_from_record(texts["model"])}

    def summary_of(self, answer: list[Line], checks: list[Line], method: str = "") -> Summary:
        """For a given medium. The `method` is by default the estimator."""
        inputs = [*rows("read", self.sources), *self.medium_rows("law"), self.lattice_row()]
        effort = self.effort_rows(method or f"{self.estimator} estimator")
        return Summary(answer, self.alert_rows(), inputs, checks, effort)

    def medium_rows(self, label: str) -> list[Line]:
        medium = self.model.medium
        if medium.sampler:
            return [Line(label, self.law)]
        closed = f", coordination {self.coordination:.6g}" if medium.coordination else ""
        found = [Line(label, f"{self.law}, {self._correlation_text()}{closed}")]
        found += [Line(f"along {axis}", law) for axis, law in (("y", self.law_y), ("z", self.law_z)) if law]
        if self.porosity is not None:
            found.append(Line("porosity", f"{units.PERCENT.show(self.porosity, digits=3)}, if the channels are tubes"))
        return found

    def size_error_rows(self) -> list[Line]:
        found = []
        for each in self.reductions:
            errors = (f"{label_of(name)} {with_error(error, units.PERCENT)}" for name, error in each.errors.items())
            use = "corrections that are included" if each.corrected else "errors that are not taken out"
            text = f"{each.compute_size} and {each.check_size} stood for {each.size}; {use}: {', '.join(errors)}"
            found.append(Line("smaller lattice", text))
        return found

    def unit_of(self, observable: str) -> units.Unit:
        known = observables().get(observable)
        return self.model.permeability_unit if known and known.is_permeability else units.NO_UNIT

    def show(self, observable: str, found: Value) -> str:
        unit = self.unit_of(observable)
        return in_si_too(with_error(found, unit), found.value, unit)

    def _correlation_text(self) -> str:
        plural = self.model.medium.quantity.plural
        if not self.correlation:
            return f"independent {plural}"
        show = partial(self.model.unit_of(CORRELATION).show, digits=6)
        own = (("y", self.correlation_y), ("z", self.correlation_z))
        others = "".join(f", {show(length)} along {axis}" for axis, length in own if length)
        return f"{plural} with the correlation length {show(self.correlation)}{others}"


def label_of(observable: str) -> str:
    """A stored run may hold an observable that this installation lacks."""
    known = observables().get(observable)
    return known.label if known else observable


def description(
    run: Run, settings: SimulationSettings, plan: Plan, model: Model, notes: Notes, warnings: Iterable[str]
) -> dict[str, Any]:
    """The fields of a `SampledResult` that say what was simulated, and how."""
    medium = model.medium
    laws = {axis: describe(each.law, bool(settings.spacing)) for axis, each in medium.axis_laws.items()}
    lengths = {name: length * model.to_si(name) for name, length in medium.correlation_parameters.items()}
    return {
        "size": _joined(str(lattice) for lattice in settings.lattices),
        "boundary": _joined(lattice.boundary for lattice in settings.lattices),
        "axis": _joined(AXES[lattice.axis] for lattice in settings.lattices),
        "spacing": settings.spacing,
        "solver": run.solver_names(sampling.lattice for sampling in plan),
        "law": law_in_words(model),
        "law_y": laws.get(1),
        "law_z": laws.get(2),
        "quantity": medium.quantity.value,
        "correlation": lengths["correlation"] or None,
        "correlation_y": lengths.get("correlation_y"),
        "correlation_z": lengths.get("correlation_z"),
        "coordination": model.coordination,
        "porosity": model.porosity,
        "model": model,
        "seed": settings.seed,
        "estimator": _joined(sampling.estimator.name for sampling in plan),
        "sources": tuple(notes.sources),
        "warnings": (*notes.warnings, *warnings),
    }


Sampled = TypeVar("Sampled", bound=SampledResult)


class Study(Generic[Sampled]):
    """A given medium, of which realizations are added until the result is precise enough."""

    def __init__(self, name: str, options: Options, run: Run, simulation: SimulationSettings, model: Model) -> None:
        self.run = run
        self.simulation = simulation
        self.simulator = run.simulator(simulation)
        self.model = model
        self.inputs = inputs_of(name, options, **simulation_inputs(simulation, model.medium))
        self._notes = options.notes

    def compute(self, plan: Plan, target: float) -> float:
        """Computes the plan's realizations, and returns the relative error that they leave."""
        raise NotImplementedError

    def grown(self, plan: Plan, error: float, target: float) -> Plan:
        """The next plan, or the same one if the effort is spent."""
        return self.simulator.grown(plan, error, target)

    def result(self, plan: Plan) -> Sampled:
        """From the realizations that are done."""
        raise NotImplementedError

    def described(self, plan: Plan, warnings: Iterable[str]) -> dict[str, Any]:
        """The fields that all results have."""
        fields = description(self.run, self.simulation, plan, self.model, self._notes, warnings)
        return fields | self.run.cost() | {"complete": False, "inputs": self.inputs}

    def carry_out(self, plan: Plan, target: float) -> Sampled:
        """From this first plan, or from the output file, to the relative error `target`."""
        self.run.snapshot = partial(self.result, plan)
        return self.run.checkpointed(self.inputs, partial(self.finish, plan, target))

    def finish(self, plan: Plan, target: float) -> Sampled:
        spent = []
        while (error := self.compute(plan, target)) > target and not self.simulation.realizations:
            self.run.progress.label = f"error {error:.2g}, target {target:g}"
            before, plan = plan, self.grown(plan, error, target)
            if plan == before:
                spent.append(EFFORT_SPENT)
                break
            self.run.snapshot = partial(self.result, plan)
        result = self.result(plan)
        return replace(result, complete=True, warnings=(*result.warnings, *spent))


def law_arrays(medium: Medium) -> dict[str, Array]:
    """The quantiles that a result keeps of each law."""
    radii = {on_axis("radii", axis): medium.law_along(axis).radius(QUANTILES) for axis in (0, *medium.axis_laws)}
    return {"g": QUANTILES, **radii}


def _joined(words: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(words))


class _Samples(NamedTuple):
    values: Array
    label: str
    colour: str
    tick_height: float


Curve = tuple[Array, str, str, str]  # a law's radii at the quantiles, its label, its colour and its line


def distributions_figure(
    result: SampledResult, label: str = "law", start: str | None = None
) -> tuple[Figure, list[Axes]]:
    """With the law drawn, beside the `start` of a fit if that is named; and an empty panel for each set of samples."""
    figure, (ax, *others) = panels(1 + len(result.inputs["size"]))
    unit = result.model.radius_unit
    g = result.arrays["g"]
    curves: list[Curve] = [(result.arrays["start_radii"] / unit.size, start, START, "--")] if start else []
    for axis in result.model.medium.axis_laws:
        curves.append((result.arrays[on_axis("radii", axis)] / unit.size, f"along {AXES[axis]}", OF_AXES[axis], "-"))
    curves.append((result.arrays["radii"] / unit.size, label, MODEL, "-"))

    ax.set(title=f"Channel {result.model.medium.quantity.plural}", xlabel=axis_label(result.quantity, unit))
    low, high = np.interp([-1, 1], g, result.arrays["radii"])
    if high < WIDEST_DENSITY * low and all(np.all(np.diff(values) > 0) for values, *_ in curves):
        _draw_densities(ax, g, curves)
        ax.set_ylabel("probability density (1/µm)" if result.spacing else "probability density")
    else:  # some radius has a probability of its own, or the density is all spike and tail
        for values, name, colour, line in curves:
            ax.step([values[0], *values], [0, *special.ndtr(g)], line, where="post", color=colour, label=name)
        ax.set(ylabel="cumulative probability", ylim=(0, 1.03))
        choose_scale(ax, "x", [values for values, *_ in curves])
    if len(curves) > 1:
        ax.legend()
    return figure, others


def _draw_densities(ax: Axes, g: Array, curves: list[Curve]) -> None:
    """The last curve is filled."""
    top = 0.0
    ends: list[float] = []
    for radii, label, colour, line in curves:
        with np.errstate(divide="ignore"):
            density = (
                np.exp(-(g**2) / 2) / math.sqrt(2 * math.pi) / (radii * np.gradient(np.log(radii), g, edge_order=2))
            )
        ax.plot(radii, density, line, color=colour, label=label)
        top = max(top, density[(abs(g) < BULK_G) & np.isfinite(density)].max(initial=0))
        ends.extend(np.interp(SHOWN_G, g, radii))
    ax.fill_between(radii, density, color=MODEL, alpha=0.15, linewidth=0)
    margin = 0.05 * (max(ends) - min(ends))
    ax.set(xlim=(max(0, min(ends) - margin), max(ends) + margin), ylim=(0, 1.3 * top))


def set_array_name(name: str, number: int) -> str:
    """The name in `arrays` for the set of samples with this number from 0: `measured`, `measured_2`, and so on."""
    return f"{name}_{number + 1}" if number else name


def set_title(result: SampledResult, number: int) -> str:
    size = "×".join(map(str, result.inputs["size"][number]))
    along = "" if result.axis == "x" else f", along {AXES[result.inputs['axis'][number]]}"
    return f"Samples of {size} sites{along}"


def draw_permeabilities(ax: Axes, result: SampledResult, number: int, predicted: Mapping[str, Value]) -> None:
    """Of one set of samples, for which the model has `predicted` these observables."""
    unit = result.model.permeability_unit
    simulated, label = _simulated(result, number, predicted)
    measured = result.arrays.get(set_array_name("measured", number), np.empty(0))
    both = [
        _Samples(simulated / unit.size, label, MODEL, tick_height=0.09),
        _Samples(measured / unit.size, f"measured ({measured.size:,})", MEASURED, tick_height=0.035),
    ]
    ax.set(title=set_title(result, number), xlabel=axis_label("permeability", unit))

    positive = np.concatenate([samples.values[samples.values > 0] for samples in both])
    bulk = np.quantile(positive, [0.01, 0.99]) if positive.size else positive
    logarithmic = is_wide(bulk)
    top = max(_draw_samples(ax, samples, logarithmic) for samples in both)
    if "observations" in result.inputs and not measured.size:
        _draw_figures(ax, result.inputs["observations"][number], unit)
    if not top:
        ax.set(ylim=(0, 1), yticks=[])
    elif logarithmic:
        ax.set(ylim=(0, 1.45 * top), ylabel="share of samples per decade")
    else:
        ax.set(ylim=(0, 1.45 * top), ylabel="probability density (1/mD)" if result.spacing else "probability density")
    if not simulated.size:
        ax.text(0.5, 0.76, "no realization was computed", transform=ax.transAxes, ha="center", color=START)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper right")
        choose_scale(ax, "x", positive if logarithmic else [])
    else:
        ax.set_xticks([])


def _draw_samples(ax: Axes, samples: _Samples, logarithmic: bool) -> float:
    """A histogram, ticks, or both. Returns the histogram's height."""
    k = samples.values
    label = samples.label
    if logarithmic and not k.all():
        label += f", {np.count_nonzero(k == 0)} of them 0"
        k = k[k > 0]
    top = 0.0
    is_model = samples.colour == MODEL
    if k.size >= FEWEST_FOR_HISTOGRAM and np.ptp(k) > 1e-9 * k.max():
        places = np.log10(k) if logarithmic else k
        span = (places.min(), np.quantile(places, 0.999) if k.size > LONG_TAIL else places.max())
        counts, edges = np.histogram(places, min(round(2 * k.size ** (1 / 3)), MOST_BINS), span)  # Rice's rule
        density = counts / samples.values.size / np.diff(edges)
        edges = 10**edges if logarithmic else edges
        alpha = 0.4 if is_model else 1
        ax.stairs(density, edges, color=samples.colour, label=label, fill=is_model, alpha=alpha, linewidth=1.5)
        top = float(density.max())
    if k.size and (not top or (not is_model and k.size <= MOST_TICKS)):
        ticks = k[:MOST_TICKS]
        heights = np.full(ticks.size, samples.tick_height)
        (line,) = ax.plot(ticks, heights, "|", color=samples.colour, markersize=11, transform=ax.get_xaxis_transform())
        line.set(zorder=3, label="" if top else label)
    return top


def _draw_figures(ax: Axes, figures: dict[str, float], unit: units.Unit) -> None:
    """For samples of which only the mean and relative variance were given."""
    if "mean" not in figures:
        return
    mean = figures["mean"] / unit.size
    ax.axvline(mean, ymax=HEADROOM, color=MEASURED, label="measured mean")
    if deviation := mean * math.sqrt(figures.get("relvar", 0)):
        band = ax.axvspan(max(0, mean - deviation), mean + deviation, ymax=HEADROOM, color=MEASURED, alpha=0.15)
        band.set(linewidth=0, label="± measured standard deviation")


def _simulated(result: SampledResult, number: int, predicted: Mapping[str, Value]) -> tuple[Array, str]:
    """K of each realization of a set, and what a legend must say about it."""
    if set_array_name("predicted", number) in result.arrays:  # with the noise and the rock types
        return result.arrays[set_array_name("predicted", number)], "fitted"
    k = result.arrays.get(set_array_name("permeabilities", number), np.empty(0))
    label = f"simulated ({k.size:,})"
    if max(result.inputs["size"][number]) <= (result.inputs.get("compute_size") or math.inf):
        return k, label
    if "relvar" not in predicted or predicted["relvar"].value <= 0 or k.size < 2 or not k.std():
        return k, f"{label} on a smaller lattice,\nwhose spread may be wider"
    mean = predicted["mean"].value if "mean" in predicted else k.mean()
    for _ in range(RESCALINGS):
        k = (k / k.max()) ** math.sqrt(math.log1p(predicted["relvar"].value) / math.log1p(np.var(k / k.mean(), ddof=1)))
    return k * mean / k.mean(), f"{label} on a smaller lattice,\nspread rescaled to this one"
