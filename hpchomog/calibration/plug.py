"""One plug: from its curve to a law, and from the solves with that law to its result."""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.calibration.curve import MeasuredCurve, curve_warnings, measured_curve
from hpchomog.calibration.laws import CalibratedLaw, family_law, free_form_law
from hpchomog.calibration.spacing import Measured, Property, UnitLattice
from hpchomog.errors import InputError
from hpchomog.labdata.readers import Curve
from hpchomog.model.laws.base import Law, describe
from hpchomog.model.laws.properties import median
from hpchomog.model.medium import Medium
from hpchomog.model.rock import Volume
from hpchomog.results.calibrate import CalibratedPlug, PlugMeasurements
from hpchomog.results.parts import Value
from hpchomog.simulation.filling import Filling

GOOD_MATCH = 0.05  # in saturation
# The rms factor by which predicted permeabilities have been seen to err; docs/real-rock.md has the measurements.
SEEN_ERROR = {
    Volume.CHANNELS: {Property.POROSITY: 2.3, Property.FORMATION_FACTOR: 1.6},
    Volume.PORES: {Property.POROSITY: 10, Property.FORMATION_FACTOR: 1.3},
}
LEAST_DISAGREEMENT = 4  # a prediction is warned of if it errs by the square of that factor, and by more than this


@dataclass(frozen=True)
class PlugInput:
    """A plug either has a `fault`, or a curve and the measurement that is to set its spacing."""

    name: str
    curve: Curve | None
    measured: Measured
    observed: Property | None
    fault: str | None


@dataclass(frozen=True)
class MatchedPlug:
    """A plug whose law is known."""

    plug: PlugInput
    observed: Property
    curve: MeasuredCurve
    calibrated: CalibratedLaw
    medium: Medium
    volume: Volume
    simulated: Array  # the lattice's saturation at each measured point

    @property
    def gap(self) -> float:
        return float(np.abs(self.simulated - self.curve.saturation).max())


def match_curve(plug: PlugInput, family: Law | None, coordination: float | None, filling: Filling) -> MatchedPlug:
    """Raises InputError for a plug that cannot be calibrated."""
    if plug.curve is None or plug.observed is None or plug.fault:
        raise InputError(plug.fault or "")
    curve = measured_curve(plug.curve, filling)
    calibrated = free_form_law(curve, filling) if family is None else family_law(family, curve, filling)
    medium = Medium(calibrated.law, coordination=coordination)
    simulated = filling.of_law(calibrated.law, curve.radii)
    return MatchedPlug(plug, plug.observed, curve, calibrated, medium, filling.volume, simulated)


def calibrated_plug(
    matched: MatchedPlug, lattice: UnitLattice, coordination: float, realizations: int
) -> CalibratedPlug:
    measured = matched.plug.measured
    law = matched.calibrated.law
    spacing = lattice.spacing_from(matched.observed, measured[matched.observed])
    predictions = lattice.permeability_from(measured)
    return CalibratedPlug(
        sample=matched.plug.name,
        measured=_measurements(measured),
        coordination=coordination,
        spacing=spacing,
        observe=matched.observed.value,
        law=describe(law, physical=True),
        parameters={name: Value(law.parameters[name], error) for name, error in matched.calibrated.stderrs.items()},
        median_radius=median(law),
        mercury_gap=matched.gap,
        permeability=lattice.permeability_at(spacing),
        formation_factor=lattice.formation_factor_at(spacing),
        porosity=lattice.porosity / spacing**2,
        permeability_from=predictions,
        realizations=realizations,
        warnings=tuple(_warnings(matched, predictions, SEEN_ERROR[matched.volume])),
    )


def failed_plug(plug: PlugInput, coordination: float, error: str) -> CalibratedPlug:
    return CalibratedPlug(
        sample=plug.name, measured=_measurements(plug.measured), coordination=coordination, error=error
    )


def _measurements(measured: Measured) -> PlugMeasurements:
    return PlugMeasurements(**{each.value: measured.get(each) for each in Property})


def _warnings(matched: MatchedPlug, predictions: dict[str, Value | None], seen_error: Measured) -> list[str]:
    warnings = [*curve_warnings(matched.curve), *matched.calibrated.warnings]
    if matched.gap > GOOD_MATCH:
        advice = "; the free-form law, without --law, follows any curve" if matched.calibrated.stderrs else ""
        warnings.append(f"the lattice misses the curve by up to {matched.gap:.2f} in saturation{advice}")
    if matched.observed is not Property.PERMEABILITY:
        warnings.append(
            f"the permeability is predicted from the curve and the {matched.observed.label}. Such predictions "
            f"have been seen to err by a factor of {seen_error[matched.observed]} (rms), far more "
            "than the Monte Carlo error that is shown"
        )
    if measured := matched.plug.measured.get(Property.PERMEABILITY):
        for source, usual in seen_error.items():
            predicted = predictions[source]
            if predicted and abs(math.log(predicted.value / measured)) > math.log(max(usual**2, LEAST_DISAGREEMENT)):
                warnings.append(
                    f"the curve and the {source.label} predict {predicted.value / measured:.2g} times the measured "
                    "permeability, so the model suits this plug poorly; check the units, and that both are of one plug"
                )
    return warnings
