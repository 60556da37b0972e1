"""One plug's result. No mercury curve tells the spacing ℓ: any one measurement sets it, and the others are predicted.

With K₄ and K₂ the lattice's values for a = r⁴ and r², and c₄ and c₂ the geometry's gains,

    k = c₄ π K₄ / (8 ℓ²),    F = ℓ² / (c₂ π K₂).

The porosity gives k by the formula of a *bundle* of tubes, in which p is the share of the channels that are open:

    k = C φ K₂ / (24 p).

The middle of the curve fixes K₂, so its ends cannot move k. C holds for the lattice on which it was fitted. So that one
is used, whatever the plug's own, and with the whole curve read as throats.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.calibration.calibrated import CalibratedPlug, PlugMeasurements, Property, Tuning
from hpchomog.calibration.curve import r35, swanson, winland
from hpchomog.calibration.matching import Match, Matching
from hpchomog.estimators.statistic import student_95
from hpchomog.estimators.values import Parameter, Value
from hpchomog.labdata.readers import Plug
from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import median
from hpchomog.model.laws import describe
from hpchomog.model.rock import archies_porosity
from hpchomog.model.transport import CURRENT

BUNDLE_CONSTANT = 4.8  # C, the only one that is fitted: to the 35 Hugoton plugs, by scripts/real_rock.py
BUNDLE = Matching(Lattice((24, 24, 24), "reservoir"))
BUNDLE_REALIZATIONS = 8  # they leave an error of a few per cent, where the formula's own is a factor of two
# From the 1/F of that lattice at a spacing of 1 m to k/φ.
BUNDLE_FACTOR = BUNDLE_CONSTANT / (24 * BUNDLE.open_share) / BUNDLE.geometry.factor(CURRENT, spacing=1)
UNFINISHED = "not computed yet"  # the `error` of a plug in a checkpoint

# Errors of the permeability in log₁₀, as scripts/real_rock.py measures them.
# The rms on the worst set of rocks, rounded up. Formation factors were tried only on networks, which have no noise.
SEEN_ERROR = {Property.POROSITY: 0.4, Property.FORMATION_FACTOR: 0.2}
UNTESTED_ERROR = 1.0  # as seen on tight sandstone
# About what the plugs and networks span on which the model was tested.
TESTED_R35 = (0.15e-6, 50e-6)
TESTED_POROSITY = (0.05, 0.35)
FEWEST_TO_TUNE = 8  # plugs


class Solved(NamedTuple):
    """At a spacing of 1 m. The first two fall as 1/ℓ², and the ratios hold at any spacing."""

    permeability: Value
    conductivity: Value  # 1/F
    over_conductivity: Value  # k F, in which the errors of the two largely cancel
    over_porosity: Value | None  # k/φ, of the bundle; solved only for a plug that has a porosity
    realizations: int


def blank_plug(plug: Plug, coordination: float, observe: Property | None) -> CalibratedPlug:
    """With only what was given. Its `error` is `UNFINISHED`, unless that is too little."""
    measured = PlugMeasurements(*(getattr(plug, name) or None for name in Property))
    fault = plug.fault
    if not fault and not measured.known():
        fault = "a curve cannot tell the spacing; give a --permeability, --formation-factor or --porosity, or --data"
    if not plug.fault and observe and observe not in measured.known():
        fault = f"--observe names the {observe.label}, which was not measured"
    _, size = plug.curve.pressure_unit if plug.curve else ("Pa", 1.0)
    return CalibratedPlug(
        sample=plug.name,
        depth=plug.depth,
        pressure_unit=min(units.PRESSURE, key=lambda unit: abs(math.log(units.PRESSURE[unit] / size))),
        measured=measured,
        coordination=coordination,
        error=fault or UNFINISHED,
    )


def calibrated_plug(
    blank: CalibratedPlug, match: Match, solved: Solved, observe: Property | None, tuning: Tuning | None
) -> CalibratedPlug:
    """The `tuning` sets the lattice only where the porosity does, and no permeability was measured."""
    measured = blank.measured
    porosity = measured.porosity
    observe = observe or next(iter(measured.known()))
    own_tuning = tuning if observe is Property.POROSITY and not measured.permeability else None

    points = match.curve.radii, match.curve.saturation
    untested = _outside_range(r35(*points), porosity)
    errors = dict.fromkeys(Property, UNTESTED_ERROR) if untested else SEEN_ERROR
    predictions = {}
    if porosity and solved.over_porosity:
        predictions[Property.POROSITY] = solved.over_porosity * porosity
    if measured.formation_factor:
        predictions[Property.FORMATION_FACTOR] = solved.over_conductivity / measured.formation_factor
    intervals = {name.value: _with_interval(value, errors[name]) for name, value in predictions.items()}

    target = float(predictions.get(observe) or measured.known()[observe]) * (own_tuning.factor if own_tuning else 1)
    spacing = math.sqrt(solved.permeability.value / target)
    formation_factor = spacing**2 / solved.conductivity
    archies_log = -math.log(measured.formation_factor or formation_factor.value)  # m ln φ, from F = φ^-m
    tuned = None
    if tuning and porosity:
        tuned = _with_interval(predictions[Property.POROSITY] * tuning.factor, tuning.rms, tuning.plugs - 1)
    law, stderrs, _, tail = match.calibrated
    plug = replace(
        blank,
        error=None,
        spacing=spacing,
        observe=observe.value,
        law=describe(law, physical=True),
        parameters={name: Value(law.parameters[name], error) for name, error in stderrs.items()},
        median_radius=median(law),
        mercury_gap=match.gap,
        permeability=solved.permeability / spacing**2,
        formation_factor=formation_factor,
        porosity=porosity or archies_porosity(formation_factor.value),
        tail=tail.share if tail else 0.0,
        permeability_from=blank.permeability_from | intervals,
        permeability_tuned=tuned,
        realizations=solved.realizations,
        closure=match.curve.closure,
        entry_pressure=match.curve.entry_pressure,
        r35=r35(*points),
        cementation_exponent=archies_log / math.log(porosity) if porosity and porosity < 1 else None,
        swanson=swanson(*points, porosity) if porosity else None,
        winland=winland(*points, porosity) if porosity else None,
    )
    error = own_tuning.rms if own_tuning else errors.get(observe, 0)
    return replace(plug, warnings=(*match.warnings(), *_prediction_warnings(plug, observe, error, untested)))


def _prediction_warnings(plug: CalibratedPlug, observe: Property, error: float, untested: str | None) -> Iterator[str]:
    if observe is not Property.PERMEABILITY:
        yield (
            f"the permeability is predicted from the curve and the {observe.label}. Such predictions have been seen to "
            f"err by a factor of {10**error:.2g} (rms), so quote its 95 % interval"
        )
    if untested:
        yield (
            f"{untested}, the range in which the model was tested. On tight rock it errs by a factor of "
            f"{10**UNTESTED_ERROR:g} (rms), which the intervals take as the error here"
        )
    if plug.porosity is None:
        yield "no rock with this curve conducts so well, so no porosity is given; check the units"
    measured = plug.measured.permeability
    for name, predicted in plug.permeability_from.items():
        low, high = (predicted and predicted.interval95) or (0, math.inf)
        if measured and predicted and not low <= measured <= high:
            yield (
                f"the curve and the {Property(name).label} predict {predicted.value / measured:.2g} times the measured "
                "permeability, so the model suits this plug poorly; check the units, and that both are of one plug"
            )


def _outside_range(r35: float, porosity: float | None) -> str | None:
    """What lies outside the range in which the model was tested, if anything."""
    if not TESTED_R35[0] <= r35 <= TESTED_R35[1]:
        return f"R35 is outside {1e6 * TESTED_R35[0]:g} to {1e6 * TESTED_R35[1]:g} um"
    if porosity and not TESTED_POROSITY[0] <= porosity <= TESTED_POROSITY[1]:
        return f"the porosity is outside {TESTED_POROSITY[0]:.0%} to {TESTED_POROSITY[1]:.0%}"
    return None


def _with_interval(predicted: Value, error: float, freedom: float = math.inf) -> Parameter:
    """The model's `error` adds to the Monte Carlo one. It may itself come from so many degrees of `freedom`."""
    factor = float(10 ** (student_95(freedom) * math.hypot(error, predicted.stderr / predicted.value / math.log(10))))
    return Parameter(predicted.value, predicted.stderr, (predicted.value / factor, predicted.value * factor))


def tuning_of(plugs: Iterable[CalibratedPlug]) -> Tuning | None:
    """One factor on the permeabilities from the porosity, if enough plugs have a measured one too."""
    rows = [
        (predicted.value, plug.swanson, plug.winland, plug.measured.permeability)
        for plug in plugs
        if (predicted := plug.permeability_from[Property.POROSITY]) and plug.measured.permeability
    ]
    if len(rows) < FEWEST_TO_TUNE:
        return None
    *predictions, measured = np.log10(np.array(rows, float)).T
    factor = float(10 ** np.mean(measured - predictions[0]))
    return Tuning(len(rows), factor, *(_left_out_rms(each - measured) for each in predictions))


def _left_out_rms(errors: Array) -> float:
    """Of each plug's error, once a factor has been fitted to all the others."""
    others = (errors.sum() - errors) / (errors.size - 1)
    return float(np.sqrt(np.mean((errors - others) ** 2)))
