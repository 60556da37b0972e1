"""`calibrate`: from each plug's mercury curve and measurements to a lattice. The mathematics is in calibration/."""

from __future__ import annotations

import dataclasses
import hashlib
import math
import os
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hpchomog.calibration import table
from hpchomog.calibration.batch import Batch, curve_name
from hpchomog.calibration.calibrated import CalibratedPlug, Origin, Property, Tuning
from hpchomog.calibration.curve import ClosureChoice
from hpchomog.calibration.matching import DEFAULT_LATTICE, Matching, standard_filling
from hpchomog.calibration.plug import UNFINISHED
from hpchomog.commands.shared.command import Call, CaseOptions, command
from hpchomog.commands.shared.figures import MEASURED, MODEL, PAGE_WIDTH, START, blank_figure, literal, panels
from hpchomog.commands.shared.media import AnyLaw, Size, coordination_of, lattice_inputs, shape_of, volume_of
from hpchomog.commands.shared.monte_carlo import EffortOptions, Run, collectively
from hpchomog.commands.shared.results import (
    Earlier,
    Line,
    Summary,
    in_si_too,
    inputs_of,
    rounded,
    rows,
    with_error,
)
from hpchomog.commands.shared.running import keeping
from hpchomog.commands.shared.sampled import MonteCarloResult
from hpchomog.commands.shared.tables import Source, sample_number, source, sources
from hpchomog.errors import InputError, flag, unknown
from hpchomog.estimators.filling import require_fillable
from hpchomog.estimators.sample import SAMPLE
from hpchomog.estimators.sampling import Sampling, require_error_bar
from hpchomog.estimators.values import Value
from hpchomog.labdata import readers
from hpchomog.labdata.options import ReadingOptions
from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_text import parse_law
from hpchomog.model.laws import FreeForm, Weibull, describe
from hpchomog.model.medium import TYPICAL_COORDINATION, Medium
from hpchomog.model.rock import LOOSEST_PACKING, Model, Volume, model_from_record
from hpchomog.model.transport import CURRENT, FLOW, Geometry
from hpchomog.model.units import MICROMETRE, MILLIDARCY, PERCENT, counted
from hpchomog.options import Amount, File, NameOrNumber, Notes, Option, amount, file, one_of, raw, some_of, text
from hpchomog.outputs import require_replaceable, writing
from hpchomog.runs import memory
from hpchomog.runs.store import Json
from hpchomog.solvers.limits import Remedies

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

UNIT_SPACING = 1.0  # metres; the plugs are solved at this spacing, and then scaled to their own
SMALLEST_SIDE = 4  # sites; a smaller lattice is all surface
# The default effort for a plug. It leaves about 1 % in the permeability, far less than the model's own error.
SITES_IN_ALL = 1 << 18
FEWEST_REALIZATIONS = 8
MOST_REALIZATIONS = 1024
PLUGS_AT_ONCE = 256  # or one for each rank, if that is more; every rank holds the tables of their laws
ROUGH_MEDIUM = Medium(Weibull(scale=1, shape=1))  # stands for any plug's in the check of the memory
MOST_NAMED = 10  # plugs in one message
TABLE_KIND = "a table of calibrated plugs that hpchomog wrote"
MOST_PANELS = 48
COLUMNS = 6  # of panels
LAW_G = np.linspace(-3, 3, 241)


def _closure(value: object, name: str) -> ClosureChoice:
    typed = str(value).strip()
    if typed.lower() in ("auto", "none"):
        return ClosureChoice(share=0.0 if typed.lower() == "none" else None)
    number, unit = units.split(typed, "--closure, unless it is auto or none,")
    if unit not in ("", "%"):
        return ClosureChoice(pressure=units.quantity(typed, "--closure", units.PRESSURE))
    share = number / 100 if unit else number
    if not 0 <= share < 1:
        raise InputError(
            f"--closure {typed} is no share of the intruded volume; write it as 5%, or as a pressure: 12psi"
        )
    return ClosureChoice(share=share)


def _typed_porosity(value: object, name: str) -> float:
    typed = str(value)
    in_percent = typed.strip().endswith("%")
    number = units.number(typed.strip().removesuffix("%"), "--porosity")
    porosity = number / 100 if in_percent else number
    if porosity >= 1:
        meant = f"; write {number / 100:g} or {number:g}%" if not in_percent and number < 100 else ""
        raise InputError(f"--porosity {typed} is not below 1, the whole of the rock{meant}")
    return porosity


def _observed(value: object, name: str) -> Property:
    first, *others = some_of(text(value), list(Property), "measurement in --observe")
    if others:
        raise InputError("one measurement sets the spacing, so --observe takes one name")
    return Property(first)


class CalibrateOptions(EffortOptions, ReadingOptions, CaseOptions):
    mercury: Option[
        str | os.PathLike[str] | ArrayLike | Sequence[str | os.PathLike[str]], list[readers.Source] | None
    ] = Option(
        "FILE",
        "the mercury curves: a table of one plug or many, or a workbook; may be repeated",
        sources,
        role="inputs",
    )
    permeability: Amount = Option("K", "measured on the one plug, such as 23mD", amount(units.PERMEABILITY))
    porosity: Amount = Option("SHARE", "measured on the one plug: 0.19 or 19%", _typed_porosity)
    formation_factor: Amount = Option("F", "measured on the one plug", amount())
    data: Source = Option("FILE", "or else a table of these, joined to the curves by sample name", source, role="input")
    sample: NameOrNumber = Option("NAME", "calibrate only the plug of this name")
    observe: Option[str, Property | None] = Option(
        "permeability|formation-factor|porosity",
        "which sets the spacing; by default the first that was measured",
        _observed,
    )
    law: AnyLaw = Option("FAMILY", "to fit to the curve by least squares, such as weibull", raw, default=FreeForm.name)
    coordination: Amount = Option("Z", "open channels for each pore; by default 4.4, and 3 in 2D", amount())
    geometry: Option[str, Geometry | None] = Option(
        "|".join(Geometry), "by default throats, which lie between pores as in rock", one_of(list(Geometry))
    )
    volume: Option[str, Volume | None] = Option(
        "|".join(Volume), "what holds the pore space of tubes; by default the channels", one_of(list(Volume))
    )
    closure: Option[float | str, ClosureChoice] = Option(
        "auto|none|5%|12psi", "the mercury that only fills the surface", _closure, default="auto"
    )
    size: Size = Option("NxNxN", "sites along each axis; one number is a cube", raw, default=str(DEFAULT_LATTICE))
    table: File = Option("FILE.csv", "write one row for each plug", file, role="output")

    def lattice(self) -> Lattice:
        size = text(self.size).strip()
        if size[-1:].isalpha():
            raise InputError(
                f"calibrate finds the spacing, so its --size counts sites, as in {DEFAULT_LATTICE}, not {size}"
            )
        lattice = Lattice(shape_of(self.size, 3 if size.isdecimal() else None, spacing=None), "reservoir")
        if lattice.dim == 1 or min(lattice.shape) < SMALLEST_SIDE:
            raise InputError(
                f"--size {lattice} is too small: a 2D or 3D lattice needs {SMALLEST_SIDE} sites along each axis"
            )
        require_fillable(lattice, self.solving.split)
        return lattice

    def matching(self) -> Matching:
        lattice = self.lattice()
        family = None
        if not (isinstance(self.law, str) and self.law.strip().lower() == FreeForm.name):
            family = parse_law(self.law, physical=True).law
            if not family.is_continuous:
                raise InputError(f"a calibration needs a continuous law, and {family.name} is not one")
        coordination = self.coordination or TYPICAL_COORDINATION[lattice.dim]
        coordination_of(coordination, [lattice])  # refuses one that cannot be
        geometry = self.geometry or (Geometry.TUBES if self.volume is Volume.CHANNELS else Geometry.THROATS)
        return Matching(lattice, coordination, geometry, volume_of(self.volume, geometry), family, self.closure)

    def plugs(self) -> list[readers.Plug]:
        if self.mercury is None:
            raise InputError("give the plug's mercury curve: --mercury FILE")
        if self.formation_factor and self.formation_factor <= 1:
            raise InputError(
                f"--formation-factor must be above 1, as rock conducts less than brine, not {self.formation_factor:g}"
            )
        typed = {name.value: getattr(self, name) for name in Property if name in self}
        read = readers.read_plugs(self.mercury, self.data, self.reading)
        self.notes.sources.extend(read.summaries)
        plugs = read.plugs
        if self.sample is not None:
            plugs = (plugs[sample_number(self.sample, [plug.name for plug in plugs])],)
        if list(typed) == [Property.POROSITY] and len(self.mercury) == len(plugs) > 1:
            self.notes.warn(
                f"all {len(plugs)} plugs are given the one --porosity; give each its own in a table, as --data"
            )
        elif typed and len(plugs) > 1:
            raise InputError(
                f"{flag(next(iter(typed)))} is that of one plug, and there are {len(plugs)}: choose one with --sample, "
                "or give a table of them all as --data"
            )
        return [dataclasses.replace(plug, **typed) for plug in plugs]


class Plugs(tuple[CalibratedPlug, ...]):
    """By number, or by the sample's name."""

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> CalibratedPlug: ...

    @overload
    def __getitem__(self, key: slice) -> tuple[CalibratedPlug, ...]: ...

    def __getitem__(self, key: SupportsIndex | str | slice) -> CalibratedPlug | tuple[CalibratedPlug, ...]:
        if not isinstance(key, str):
            return super().__getitem__(key)
        by_name = {plug.sample: plug for plug in self}
        if key not in by_name:
            raise KeyError(str(unknown("sample", key, by_name)))
        return by_name[key]


@dataclass(frozen=True, kw_only=True)
class CalibrateResult(MonteCarloResult):
    """A lattice for each plug. It also has the attributes of `Result`; its own `spacing` is None.

    Attributes
    ----------
    plugs : tuple of CalibratedPlug
        In the order of the curves, even for one plug. A sample's name serves as an index too.
    volume : str
        What holds the pore space: ``channels`` or ``pores``.
    geometry : str
    tuning
        None, unless eight plugs have a permeability and a porosity. It has their number as `plugs`, a `factor`, and the
        leave-one-out errors `rms`, `rms_swanson` and `rms_winland`.
    """

    volume: str
    geometry: str = "tubes"
    plugs: Plugs
    tuning: Tuning | None = None
    models: dict[str, Model] = field(repr=False, compare=False)  # by sample, in full precision, for `--model`

    def __post_init__(self) -> None:
        object.__setattr__(self, "plugs", Plugs(self.plugs))
        for plug in self.plugs:
            if plug.sample in self.models:
                object.__setattr__(plug, "origin", Origin(self.models[plug.sample], self.seed))

    @property
    def shown_pressure(self) -> units.Unit:
        """For all plugs together: that of the first with a result."""
        return min(self.plugs, key=lambda plug: bool(plug.error)).shown_pressure

    def failure(self) -> tuple[int, str] | None:
        failed = [plug for plug in self.plugs if plug.error]
        if not failed or not self.complete:
            return None
        causes = "; ".join(f"sample {plug.sample}: {plug.error}" for plug in failed[:MOST_NAMED])
        count = f"no result for {len(failed)} of the {len(self.plugs)} plugs: " if len(self.plugs) > 1 else ""
        return InputError.status, count + causes

    def prediction_errors(self, source: str) -> list[float]:
        """log₁₀ of predicted over measured permeability, for each plug that has both."""
        pairs = [(plug.permeability_from[source], plug.measured.permeability) for plug in self.plugs]
        return [math.log10(predicted.value / measured) for predicted, measured in pairs if predicted and measured]

    def records(self) -> tuple[str | None, list[Json]]:
        return "sample", self.to_dict()["plugs"]

    def summary(self) -> Summary:
        done = [plug for plug in self.plugs if not plug.error]
        if len(self.plugs) == 1:
            answer = self._rows_of_one(done[0]) if done else []
        else:
            answer = [Line(f"sample {plug.sample}", _one_line(plug)) for plug in done]
        alerts = [Line("no result", f"sample {plug.sample}: {plug.error}") for plug in self.plugs if plug.error]
        channels = f"{self.geometry}, coordination {self.plugs[0].coordination:g}, volume in {self.volume}"
        lattice = f"{self.lattice_row().text}, {channels}"
        return Summary(
            answer=answer,
            alerts=[*(alerts if self.complete else []), *self._warning_rows(), *self.alert_rows()],
            inputs=[*rows("read", self.sources), Line("lattice", lattice)],
            checks=self._prediction_rows(),
            effort=self.effort_rows("sample estimator"),
        )

    def as_model(self, sample: str | None, name: str, notes: Notes) -> Earlier:
        names = [plug.sample for plug in self.plugs]
        if sample is None and len(names) > 1:
            raise InputError(f"{name} holds {len(names)} plugs; choose one, as in --sample {shlex.quote(names[0])}")
        plug = self.plugs[0 if sample is None else sample_number(sample, names)]
        if plug.error:
            raise InputError(f"{name} has no result for sample {plug.sample}: {plug.error}")
        return Earlier(self.seed, self.models[plug.sample], plug)

    def model_records(self) -> Json:
        return {"models": {sample: model.to_record() for sample, model in self.models.items()}}

    @classmethod
    def model_fields(cls, texts: Json) -> dict[str, object]:
        return {"models": {sample: model_from_record(record) for sample, record in texts["models"].items()}}

    def drawings(self) -> Mapping[str, Callable[[Self], Figure | None]]:
        return {"mercury": plot_mercury, "curves": plot_curves, "laws": plot_laws, "predictions": plot_predictions}

    def tables(self) -> dict[str, list[list[str]]]:
        return {"Plugs": table.for_report(self.plugs, self.shown_pressure)}

    def _rows_of_one(self, plug: CalibratedPlug) -> list[Line]:
        assert plug.permeability and plug.formation_factor and plug.observe and plug.law
        measured = plug.measured
        permeability = in_si_too(with_error(plug.permeability, MILLIDARCY), plug.permeability.value, MILLIDARCY)
        unit_of = self.models[plug.sample].unit_of
        curve = [f"matched to {plug.mercury_gap:.3f} in saturation"]
        if plug.closure is not None and plug.entry_pressure is not None:
            entry = plug.shown_pressure.show(plug.entry_pressure, digits=3)
            curve += [f"closure {_percent(plug.closure)}", f"entry pressure {entry}", f"R35 {_micrometres(plug.r35)}"]
        formulas = {"Swanson": plug.swanson, "Winland": plug.winland}
        return [
            Line("permeability", permeability + _beside(measured.permeability, MILLIDARCY)),
            Line("formation factor", with_error(plug.formation_factor) + _beside(measured.formation_factor)),
            Line("porosity", _porosity(plug)),
            Line("spacing", f"{_micrometres(plug.spacing)}, set by the {Property(plug.observe).label}"),
            Line("law", f"{plug.law}, median radius {_micrometres(plug.median_radius)}"),
            *(Line(name, with_error(value, unit_of(name))) for name, value in plug.parameters.items()),
            Line("mercury curve", ", ".join(curve)),
            *rows("cementation", [f"exponent {plug.cementation_exponent:.2f}"] if plug.cementation_exponent else []),
            *rows("predicted", _predictions(plug)),
            *rows("predicted", (f"k {MILLIDARCY.show(k, 3)} by {name}'s formula" for name, k in formulas.items() if k)),
        ]

    def _warning_rows(self) -> list[Line]:
        """A warning that many plugs share is given once."""
        samples_by_warning: dict[str, list[str]] = {}
        for plug in self.plugs:
            for warning in plug.warnings:
                samples_by_warning.setdefault(warning, []).append(plug.sample)
        if len(self.plugs) == 1:
            return rows("warning", samples_by_warning)
        return [Line("warning", f"{_named(samples)}: {warning}") for warning, samples in samples_by_warning.items()]

    def _prediction_rows(self) -> list[Line]:
        found = []
        for measurement in (Property.POROSITY, Property.FORMATION_FACTOR):
            if len(errors := self.prediction_errors(measurement)) > 1:
                text = (
                    f"permeabilities from the curve and the {measurement.label} err by a factor of "
                    f"{10 ** _rms(errors):.2f} ({_rms(errors):.3f} rms in log10) over {len(errors):,} plugs"
                )
                found.append(Line("prediction", text))
        if tuning := self.tuning:
            text = (
                f"{counted(tuning.plugs, 'plug')} give the factor {tuning.factor:.3g}. Left out in turn, each errs by "
                f"{tuning.rms:.3f} rms in log10; by Swanson's formula {tuning.rms_swanson:.3f}, and by Winland's "
                f"{tuning.rms_winland:.3f}, tuned alike"
            )
            found.append(Line("tuning", text))
        return found


def _one_line(plug: CalibratedPlug) -> str:
    assert plug.permeability
    parts = [
        f"k {with_error(plug.permeability, MILLIDARCY)}",
        f"spacing {_micrometres(plug.spacing)}",
        f"median radius {_micrometres(plug.median_radius)}",
        f"curve matched to {plug.mercury_gap:.3f}",
        plug.closure is not None and f"closure {_percent(plug.closure)}",
        plug.tail and f"tail {_percent(plug.tail)}",
    ]
    return ", ".join([*(part for part in parts if part), *_predictions(plug)])


def _porosity(plug: CalibratedPlug) -> str:
    whole = "not known"
    if plug.measured.porosity:
        whole = f"{PERCENT.show(plug.measured.porosity, digits=6)}, as measured"
    elif plug.porosity and plug.porosity <= LOOSEST_PACKING:
        whole = f"about {_percent(plug.porosity)}, predicted"
    return f"{whole}; {_percent(plug.tail)} of it is the curve's tail, and does not conduct" if plug.tail else whole


def _predictions(plug: CalibratedPlug) -> Iterator[str]:
    by_source = {f"from the {Property(source).label}": k for source, k in plug.permeability_from.items()}
    for origin, k in (by_source | {"tuned": plug.permeability_tuned}).items():
        if k and k.interval95:
            low, high = (float(f"{end / MILLIDARCY.size:.2g}") for end in k.interval95)
            yield f"k {MILLIDARCY.show(k.value, digits=3)} (95 %: {low:g} to {high:g}) {origin}"
        elif k:
            yield f"k {with_error(k, MILLIDARCY)} {origin}"


def _named(samples: list[str]) -> str:
    if len(samples) > MOST_NAMED:
        return counted(len(samples), "sample")
    return f"{'samples' if len(samples) > 1 else 'sample'} {', '.join(samples)}"


def _beside(measured: float | None, unit: units.Unit = units.NO_UNIT) -> str:
    return "" if measured is None else f"; measured {unit.show(measured, digits=6)}"


def _micrometres(length: float | None) -> str:
    return MICROMETRE.show(length or 0, digits=3)


def _percent(share: float) -> str:
    return PERCENT.show(share, digits=2)


def _rms(errors: ArrayLike) -> float:
    return math.sqrt(np.mean(np.square(errors)))


@command(CalibrateOptions, "--mercury mercury.csv --permeability 540mD --output plug.h5", saves=True)
def calibrate(options: CalibrateOptions, call: Call) -> CalibrateResult:
    """From a plug's mercury curve, and its permeability, formation factor or porosity, to a lattice.

    It is collective, as `forward` is. `realizations` and `precision` are those of each plug's permeability; the default
    is 8 realizations of 32³ sites.

    Returns
    -------
    CalibrateResult
        Of many plugs, some may have an `error` in place of a result. If none has a result, InputError is raised.

    References
    ----------
    Washburn, Proc. Nat. Acad. Sci. 7 (1921), 115: the radius that mercury enters at a pressure.

    Examples
    --------
    >>> curve = [(5, 0), (10, 0.02), (14, 0.2), (20, 0.6), (40, 0.85), (200, 1)]
    >>> result = hpchomog.calibrate(mercury=curve, pressure_unit="psi", permeability="300mD", size=12)
    >>> plug = result.plugs[0]
    >>> print(plug.observe, plug.error, f"{plug.mercury_gap:.1f}")
    permeability None 0.0
    """
    return collectively(options, call, _lead)


def _lead(options: CalibrateOptions, run: Run) -> CalibrateResult:
    matching = options.matching()
    lattice = matching.lattice
    if options.table:
        require_replaceable([options.table], TABLE_KIND, "--table")
    simulation = options.simulation([lattice], UNIT_SPACING, {FLOW, CURRENT})
    batch = Batch(options.plugs(), matching, options.observe, run.simulator(simulation), run.rows_of_all)
    inputs = _inputs(options, batch)
    count = len(batch.plugs)

    usual = min(max(math.ceil(SITES_IN_ALL / lattice.sites), FEWEST_REALIZATIONS), MOST_REALIZATIONS)
    sampling = Sampling(lattice, SAMPLE, nodes=0, realizations=options.realizations or usual)
    require_error_bar(SAMPLE, sampling.realizations)
    run.require_room(simulation, (sampling,), ROUGH_MEDIUM, remedies=Remedies("give a smaller --size"))
    memory.require_rows(sampling.realizations * count, len(simulation.transports), run.ranks.bytes_per_rank)

    def result(complete: bool = False) -> CalibrateResult:
        found = CalibrateResult(
            **run.cost(),
            size=str(lattice),
            boundary=lattice.boundary,
            spacing=None,
            solver=run.solver_names([lattice]),
            complete=complete,
            seed=simulation.seed,
            realizations=sum(plug.realizations for plug in batch.plugs),
            sources=tuple(options.notes.sources),
            warnings=tuple(options.notes.warnings),
            volume=matching.volume.value,
            geometry=matching.geometry.value,
            plugs=Plugs(batch.plugs),
            tuning=batch.tuning,
            models=dict(batch.models),
            arrays=dict(batch.curves),
            inputs=inputs,
        )
        if not batch.models and (failure := found.failure()):
            raise InputError(failure[1])
        return found

    def compute() -> CalibrateResult:
        run.progress.label = "mercury intrusion"
        filling = standard_filling() if matching.is_standard else matching.filling(run.rows)
        at_once = max(PLUGS_AT_ONCE, run.ranks.size)
        for first in range(0, count, at_once):
            numbers = range(count)[first : first + at_once]
            run.progress.label = f"plugs {first + 1} to {numbers.stop} of {count}"
            batch.calibrate(numbers, filling, sampling)
        batch.tune()
        return result(complete=True)

    if all(plug.error != UNFINISHED for plug in batch.plugs):
        return result(complete=True)  # which refuses them, before any file is begun
    run.snapshot = result
    found = run.checkpointed(inputs, compute)
    if options.table:
        with keeping(found, options.table), writing(options.table, TABLE_KIND) as stream:
            stream.write(table.as_csv(found.plugs, found.shown_pressure))
    return found


def _inputs(options: CalibrateOptions, batch: Batch) -> Json:
    """Of the plugs, only the names and the curves decide the solves."""
    digest = hashlib.sha256()
    for plug in batch.given:
        points = [] if plug.curve is None else [*plug.curve.radii, *plug.curve.saturation]
        digest.update(repr([plug.name, *(rounded(value, 9) for value in points)]).encode())
    lattice, coordination, geometry, volume, family, closure = batch.matching
    share = None if closure.share is None else f"{100 * closure.share:.9g}%"
    return inputs_of(
        "calibrate",
        options,
        **lattice_inputs([lattice]),
        plugs=digest.hexdigest(),
        family=describe(family, physical=False) if family else None,
        coordination=coordination,
        volume=volume.value,
        geometry=geometry.value,
        closure=f"{closure.pressure:.9g}Pa" if closure.pressure else share,
        observe=options.observe and options.observe.replace("_", "-"),
    )


def plot_mercury(result: CalibrateResult) -> Figure | None:
    """The share of the pore volume that mercury has filled, as the pressure rises."""
    return _for_each_plug(result, _draw_curve, result.shown_pressure.label("mercury pressure"), "saturation")


def plot_curves(result: CalibrateResult) -> Figure | None:
    """The measured curves of all plugs, coloured by their permeability."""
    from matplotlib.collections import LineCollection

    done = {number: plug.permeability for number, plug in enumerate(result.plugs) if plug.permeability}
    if len(done) < 2:
        return None
    unit = result.shown_pressure
    curves = [result.arrays[curve_name(number)] for number in done]
    millidarcies = [permeability.value / MILLIDARCY.size for permeability in done.values()]
    points = [np.column_stack([pressures / unit.size, saturation]) for pressures, _, saturation, _ in curves]
    figure, (ax,) = panels(1, height=4.2)
    ax.set(
        xscale="log", title="All curves, without closure", xlabel=unit.label("mercury pressure"), ylabel="saturation"
    )
    lines = LineCollection(points, array=millidarcies, norm="log", linewidths=1)
    ax.add_collection(lines)
    ax.autoscale()
    figure.colorbar(lines, ax=ax, label="permeability (mD)")
    return figure


def plot_laws(result: CalibrateResult) -> Figure | None:
    """The law of the radii, beside the one that would follow if no narrow channel shielded a wide one. A lattice fills
    abruptly at breakthrough, so a flat stretch there does not part two pore systems: only the curve can show those.
    """
    return _for_each_plug(result, _draw_law, "radius (µm)", "share of narrower channels")


def plot_predictions(result: CalibrateResult) -> Figure | None:
    """Permeabilities predicted without the measured one. The band is a factor of two either way."""
    pairs: dict[str, list[tuple[float, float]]] = {}
    for plug in result.plugs:
        predictions: dict[str, Value | float | None] = {
            **{f"Lattice, from the {Property(source).label}": k for source, k in plug.permeability_from.items()},
            "Lattice, tuned on these plugs": plug.permeability_tuned,
            "Swanson's formula": plug.swanson,
            "Winland's formula": plug.winland,
        }
        for title, predicted in predictions.items():
            if predicted and plug.measured.permeability:
                pairs.setdefault(title, []).append((plug.measured.permeability, float(predicted)))
    points = {title: np.transpose(found) / MILLIDARCY.size for title, found in pairs.items() if len(found) > 1}
    if not points:
        return None

    everything = np.concatenate(list(points.values()), axis=None)
    ends = np.array([everything.min() / 2, everything.max() * 2])
    figure, axes = panels(len(points), height=4.1)
    for ax, (title, (measured, predicted)) in zip(axes, points.items(), strict=True):
        rms = _rms(np.log10(predicted / measured))
        ax.fill_between(ends, ends / 2, ends * 2, color=START, alpha=0.15, linewidth=0)
        ax.loglog(ends, ends, color=START, linewidth=1)
        ax.plot(measured, predicted, "o", color=MODEL, markersize=5)
        ax.set(title=f"{title}\nrms error {rms:.2f} in log$_{{10}}$", xlim=ends, ylim=ends, aspect="equal")
        ax.set(xlabel="measured permeability (mD)", ylabel="predicted permeability (mD)")
    return figure


def _for_each_plug(
    result: CalibrateResult, draw: Callable[[Axes, CalibrateResult, int], None], x_label: str, y_label: str
) -> Figure | None:
    done = [(number, plug) for number, plug in enumerate(result.plugs) if not plug.error]
    if not done:
        return None
    shown = done[:MOST_PANELS]
    columns = min(len(shown), COLUMNS)
    rows = math.ceil(len(shown) / columns)
    width = min(5.4 * columns, PAGE_WIDTH)
    figure = blank_figure(width, 1 + 0.65 * rows * width / columns)
    for place, (number, plug) in enumerate(shown):
        ax = figure.add_subplot(rows, columns, place + 1)
        draw(ax, result, number)
        ax.set(xscale="log", ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
        ax.set_title(literal(plug.sample), fontsize="medium")
        ax.locator_params(axis="x", numticks=4 if columns > 2 else 8)
        ax.minorticks_off()
        ax.tick_params(labelleft=place % columns == 0)
    figure.supxlabel(x_label, fontsize="medium")
    figure.supylabel(y_label, fontsize="medium")
    note = f"the first {len(shown)} of {len(done)} plugs" if len(done) > len(shown) else None
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, title=note, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure


def _draw_curve(ax: Axes, result: CalibrateResult, number: int) -> None:
    pressures, _, measured, simulated = result.arrays[curve_name(number)]
    pressures = pressures / result.shown_pressure.size
    ax.plot(pressures, measured, "o", color=MEASURED, markersize=3, markeredgewidth=0, label="measured")
    ax.plot(pressures, simulated, color=MODEL, linewidth=1, label="simulated")
    if any(plug.tail for plug in result.plugs):
        tail = result.models[result.plugs[number].sample].tail
        in_lattice = simulated - (tail.filled if tail else 0)
        ax.plot(pressures, in_lattice, "--", color=MODEL, linewidth=1, label="without the tail")


def _draw_law(ax: Axes, result: CalibrateResult, number: int) -> None:
    """Without shielding, every channel fills at its own pressure, so the empty share is that of the narrower ones."""
    _, radii, measured, _ = result.arrays[curve_name(number)]
    law = result.models[result.plugs[number].sample].medium.law
    ax.plot(law.radius(LAW_G) / MICROMETRE.size, special.ndtr(LAW_G), color=MODEL, label="calibrated law")
    ax.plot(radii / MICROMETRE.size, 1 - measured, "--", color=START, label="if shielding is ignored")
