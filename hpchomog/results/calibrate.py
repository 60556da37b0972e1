"""The result of `calibrate`."""

import math
from dataclasses import dataclass, field

from hpchomog.errors import InputError
from hpchomog.model import units
from hpchomog.model.rock import Model
from hpchomog.results.parts import Value
from hpchomog.results.sampled import MonteCarloResult
from hpchomog.results.text import Row, Summary, counted, in_si_too, rows, with_error

UNFINISHED = "not computed yet"  # the `error` of a plug in a checkpoint
MOST_NAMED = 10  # plugs in one message


@dataclass(frozen=True)
class PlugMeasurements:
    permeability: float | None
    formation_factor: float | None
    porosity: float | None


@dataclass(frozen=True, kw_only=True)
class CalibratedPlug:
    """The lattice of one plug, in SI units. If `error` says why it has none, its figures are None.

    Attributes
    ----------
    sample : str
        The plug's name.
    spacing : float
    observe : str
        The measurement that set the spacing.
    law : str
    parameters : dict of Value
        Of a family of laws; empty for the free-form law.
    median_radius : float
    mercury_gap : float
        The largest difference between the simulated and the measured saturation.
    measured
        The plug's ``permeability``, ``formation_factor`` and ``porosity``, or None.
    permeability, formation_factor : Value
        Of the lattice.
    porosity : float
        Of the lattice, if its channels are tubes.
    permeability_from : dict
        The permeability if ``"porosity"`` or ``"formation_factor"`` alone had set the spacing.
    """

    sample: str
    spacing: float | None = None
    observe: str | None = None
    coordination: float
    law: str | None = None
    parameters: dict[str, Value] = field(default_factory=dict)
    median_radius: float | None = None
    mercury_gap: float | None = None
    measured: PlugMeasurements
    permeability: Value | None = None
    formation_factor: Value | None = None
    porosity: float | None = None
    permeability_from: dict[str, Value | None] = field(
        default_factory=lambda: {"porosity": None, "formation_factor": None}
    )
    realizations: int = 0
    warnings: tuple[str, ...] = ()
    error: str | None = None


@dataclass(frozen=True, kw_only=True)
class CalibrateResult(MonteCarloResult):
    """A lattice for each plug. It also has the attributes of `Result`; its own `spacing` is None.

    Attributes
    ----------
    plugs : tuple of CalibratedPlug
        In the order of the curves, even for one plug.
    volume : str
        What holds the pore space: ``channels`` or ``pores``.
    """

    volume: str
    plugs: tuple[CalibratedPlug, ...]
    models: dict[str, Model] = field(repr=False, compare=False)  # by sample, in full precision, for `--model`

    def failure(self) -> tuple[int, str] | None:
        failed = [plug for plug in self.plugs if plug.error]
        if not failed or not self.complete:
            return None
        causes = "; ".join(f"sample {plug.sample}: {plug.error}" for plug in failed[:MOST_NAMED])
        if len(self.plugs) == 1:
            return InputError.status, causes
        return InputError.status, f"no result for {len(failed)} of the {len(self.plugs)} plugs: {causes}"

    def prediction_errors(self, source: str) -> list[float]:
        """log₁₀ of predicted over measured permeability, for each plug that has both."""
        pairs = [(plug.permeability_from[source], plug.measured.permeability) for plug in self.plugs]
        return [math.log10(predicted.value / measured) for predicted, measured in pairs if predicted and measured]

    def summary(self) -> Summary:
        done = [plug for plug in self.plugs if not plug.error]
        if len(self.plugs) == 1:
            answer = self._rows_of_one(done[0]) if done else []
        else:
            answer = [Row(f"sample {plug.sample}", _one_line(plug)) for plug in done]
        alerts = [Row("no result", f"sample {plug.sample}: {plug.error}") for plug in self.plugs if plug.error]
        lattice = f"{self.lattice_row().text}, coordination {self.plugs[0].coordination:g}, volume in {self.volume}"
        return Summary(
            answer=answer,
            alerts=[*(alerts if self.complete else []), *self._warning_rows(), *self.alert_rows()],
            inputs=[*rows("read", self.sources), Row("lattice", lattice)],
            checks=self._prediction_rows(),
            effort=self.effort_rows("sample estimator"),
        )

    def _rows_of_one(self, plug: CalibratedPlug) -> list[Row]:
        assert plug.permeability and plug.formation_factor and plug.porosity and plug.observe and plug.law
        measured = plug.measured
        model = self.models[plug.sample]
        permeability = in_si_too(_in_millidarcy(plug.permeability), plug.permeability.value, units.MILLIDARCY)
        factor = with_error(plug.formation_factor)
        porosity = f"{units.PERCENT.show(plug.porosity, digits=3)}, if the channels are tubes"
        found = [
            Row("permeability", permeability + _beside(measured.permeability, units.MILLIDARCY)),
            Row("formation factor", factor + _beside(measured.formation_factor, units.NO_UNIT)),
            Row("porosity", porosity + _beside(measured.porosity, units.PERCENT)),
            Row("spacing", f"{_in_micrometres(plug.spacing)}, set by the {plug.observe.replace('_', ' ')}"),
            Row("law", f"{plug.law}, median radius {_in_micrometres(plug.median_radius)}"),
            *(Row(name, with_error(value, model.unit_of(name))) for name, value in plug.parameters.items()),
            Row("mercury curve", f"matched to {plug.mercury_gap:.3f} in saturation"),
        ]
        return found + rows("predicted", _predictions(plug))

    def _warning_rows(self) -> list[Row]:
        """A warning that many plugs share is given once."""
        samples_by_warning: dict[str, list[str]] = {}
        for plug in self.plugs:
            for warning in plug.warnings:
                samples_by_warning.setdefault(warning, []).append(plug.sample)
        if len(self.plugs) == 1:
            return rows("warning", samples_by_warning)
        return [Row("warning", f"{_named(samples)}: {warning}") for warning, samples in samples_by_warning.items()]

    def _prediction_rows(self) -> list[Row]:
        found = []
        for source in ("porosity", "formation_factor"):
            errors = self.prediction_errors(source)
            if len(errors) > 1:
                rms = math.sqrt(sum(error**2 for error in errors) / len(errors))
                text = (
                    f"permeabilities from the curve and the {source.replace('_', ' ')} err by a factor of "
                    f"{10**rms:.2f} ({rms:.3f} rms in log10) over {counted(len(errors), 'plug')}"
                )
                found.append(Row("prediction", text))
        return found


def curve_array_name(number: int) -> str:
    """The name in `arrays` of the curve of the plug with this number from 0.

    Its rows are the pressure, the radius, the measured saturation and the simulated one.
    """
    return f"curve_{number + 1}"


def _one_line(plug: CalibratedPlug) -> str:
    assert plug.permeability
    parts = [
        f"k {_in_millidarcy(plug.permeability)}",
        f"spacing {_in_micrometres(plug.spacing)}",
        f"median radius {_in_micrometres(plug.median_radius)}",
        f"curve matched to {plug.mercury_gap:.3f}",
    ]
    return ", ".join([*parts, *_predictions(plug)])


def _predictions(plug: CalibratedPlug) -> list[str]:
    return [
        f"k {_in_millidarcy(value)} from the {source.replace('_', ' ')}"
        for source, value in plug.permeability_from.items()
        if value and source != plug.observe
    ]


def _named(samples: list[str]) -> str:
    if len(samples) > MOST_NAMED:
        return counted(len(samples), "sample")
    return f"{'samples' if len(samples) > 1 else 'sample'} {', '.join(samples)}"


def _beside(measured: float | None, unit: units.Unit) -> str:
    return "" if measured is None else f"; measured {unit.show(measured, digits=6)}"


def _in_millidarcy(permeability: Value) -> str:
    return with_error(permeability, units.MILLIDARCY)


def _in_micrometres(length: float | None) -> str:
    return units.MICROMETRE.show(length or 0, digits=3)
