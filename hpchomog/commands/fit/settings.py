"""From the options of `fit` to the problem that they pose."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hpchomog.commands.fit.observations import Observations, SampleSetOptions, cell_of, require_moments, sample_sets
from hpchomog.commands.fit.options import LIKELIHOOD, MOMENTS, FitOptions
from hpchomog.commands.shared.media import ParsedMedium, incomplete
from hpchomog.commands.shared.monte_carlo import simulation_inputs
from hpchomog.commands.shared.results import inputs_of, rounded
from hpchomog.errors import InputError, flag
from hpchomog.estimators.observables import FormationFactor, Measurements, observables
from hpchomog.estimators.sampling import SimulationSettings
from hpchomog.inverse.bounds import with_contrast
from hpchomog.inverse.diagnosis import require_identifiable
from hpchomog.inverse.guess import GuessedLaw
from hpchomog.inverse.likelihood.density import NOISE, Extras
from hpchomog.inverse.likelihood.samples import SampleSets
from hpchomog.inverse.newton import Newton
from hpchomog.inverse.problem import InverseProblem
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import contrast, jumps, median, moves_a_jump, scale_parameter, width_parameter
from hpchomog.model.laws import FAMILIES, Law
from hpchomog.model.medium import (
    COORDINATION,
    CORRELATION,
    CORRELATIONS,
    TYPICAL_COORDINATION,
    AxisLaw,
    Medium,
    on_axis,
)
from hpchomog.model.rock import Model
from hpchomog.model.transport import CURRENT, FLOW, Quantity
from hpchomog.options import some_of
from hpchomog.runs import Json

MOST_TYPES = 6
FEWEST_OF_A_TYPE = 5  # samples
FIRST_NOISE = 0.3  # in ln k; any start will do
WIDTH_SLACK = 2  # in its logarithm: a width that is held may lie beyond the range of a fit


class FitSettings(NamedTuple):
    options: FitOptions
    problem: InverseProblem
    simulation: SimulationSettings
    guessed: GuessedLaw | None
    objective: str
    samples: SampleSets | None
    labels: list[str]  # of the samples
    extras: Extras

    @property
    def inputs(self) -> Json:
        problem = self.problem
        bounds = self.samples.censoring if self.samples and self.objective == LIKELIHOOD else np.zeros(0)
        return inputs_of(
            "fit",
            self.options,
            **simulation_inputs(self.simulation, problem.model.medium),
            observations=[_measurement_inputs(measurements) for measurements in problem.sets],
            unknowns=[*problem.unknowns, *[NOISE] * self.extras.fits_noise],
            missing=list(problem.unstarted),
            objective=self.objective,
            bounds=int(np.count_nonzero(bounds)) or None,
        )


def _measurement_inputs(measurements: Measurements) -> Json:
    figures = {name: rounded(value, 12) for name, value in measurements.measured.items()}
    return {**figures, "count": measurements.count, "weight": measurements.weight, "fitted": list(measurements.fitted)}


def fit_settings(typed: FitOptions) -> FitSettings:
    options, earlier = typed.with_model()
    tables, objective = _read(options, typed)
    samples = [table.samples for table in tables if table.samples]
    has_sizes = "size" in typed or "samples" in typed or any(each.sizes is not None for each in samples)
    if earlier and earlier.plug and not has_sizes:
        options.notes.warn(
            f"the samples' size, {earlier.model.lattice} sites, is that of the calibration's lattice, and their spread "
            "depends on it. For real plugs give their own, as in --size 25mm --compute-size 32 "
            "--unknowns scale,correlation"
        )
    lattices = [lattice for table in tables for lattice in table.lattices]
    parsed = options.parsed_medium(options.parsed_law(earlier), lattices, earlier)
    unknowns, extras = _unknowns(options, parsed.medium, max(lattice.dim for lattice in lattices), objective)
    guessed = None
    if "radii" in options or "mercury" in options:
        is_text = isinstance(options.law, str) or not ("law" in options or earlier)
        guessed, parsed = _with_guess(options, parsed, parsed.missing if is_text else unknowns)
    parsed = _with_unknowns(parsed, unknowns, lattices)
    medium = parsed.medium
    if medium.quantity is Quantity.CELL and (cell := cell_of(tables[0].samples)):
        medium = dataclasses.replace(medium, cell=cell)
    if medium.is_isotropic:
        tables = [table.merged() for table in tables]

    sets = _sets(options, tables, objective)
    transports = {FLOW, *(observables()[name].transport for measurements in sets for name in measurements.fitted)}
    if CURRENT in transports:
        medium.require_radii("the formation factor")
    simulation = options.simulation([measurements.lattice for measurements in sets], options.spacing, transports)
    model = Model(medium, options.spacing, sets[0].lattice, options.compute_size)
    if len({each.unit for each in samples}) > 1:
        raise InputError(f"a law of {medium.quantity.plural} takes the unit of the data, so all sets need the same")
    if first := tables[0].samples:
        model = dataclasses.replace(model, data_unit=first.unit, measured_porosity=first.porosity)
    if earlier:
        model = dataclasses.replace(model, volume=earlier.model.volume, tail=earlier.model.tail)
    problem = InverseProblem(sets, model, unknowns, parsed.missing)
    _require_solvable(problem, extras, objective)
    if absent := [name for name in parsed.missing if name not in unknowns]:
        raise incomplete(parsed, absent, options.spacing)
    labels = [label for each in samples for label in each.labels]
    of_blocks = all(table.samples and table.samples.boundary for table in tables)
    shares_streams = objective == LIKELIHOOD
    simulation = dataclasses.replace(simulation, of_blocks=of_blocks, is_fit=True, shares_streams=shares_streams)
    return FitSettings(options, problem, simulation, guessed, objective, sample_sets(tables), labels, extras)


def _read(options: FitOptions, typed: FitOptions) -> tuple[list[Observations], str]:
    """The tables, and the objective."""
    of_sets = options.of_each_set()
    completed = [own.over(options.given) for own in of_sets]
    obstacle = _obstacle_to_likelihood(options, completed)
    by_moments = bool(obstacle) or options.objective == MOMENTS
    tables = []
    for number, (own, whole) in enumerate(zip(of_sets, completed, strict=True), start=1):
        stated = typed.given | (own.given if options.samples else {})
        with options.in_set(number):
            tables.append(whole.table(options.spacing, options.quantity, stated, by_moments))

    samples = [table.samples for table in tables if table.samples]
    if not obstacle and len({value for each in samples for value in each.values}) < 2:
        obstacle = "needs samples that differ"
        if not by_moments and any(each.censoring.any() for each in samples):
            raise InputError(f"bounds need the likelihood, which {obstacle}; see --censored")
    if obstacle and options.objective == LIKELIHOOD:
        raise InputError(f"--objective likelihood {obstacle}")
    if not obstacle and not by_moments:
        return tables, LIKELIHOOD
    for name in ("noise", "rock_types", "compare"):
        if getattr(options, name) != options.declared()[name].default:
            raise InputError(f"{flag(name)} needs the likelihood, which {obstacle or '--objective moments replaces'}")
    return tables, MOMENTS


def _obstacle_to_likelihood(options: FitOptions, of_sets: list[SampleSetOptions]) -> str | None:
    if any(own.data is None for own in of_sets):
        return "needs the samples themselves, as --data"
    if options.method == Newton.name:
        return "has its own optimiser, and takes no --method newton"
    if any(own.names_moments for own in of_sets):
        return "fits the whole distribution, and takes no --observe or moment"
    return None


def _sets(options: FitOptions, tables: list[Observations], objective: str) -> tuple[Measurements, ...]:
    sets = []
    for number, table in enumerate(tables, start=1):
        with options.in_set(number):
            for measurements in table.sets():
                if objective == MOMENTS:
                    require_moments(measurements)
                sets.append(measurements)
    return tuple(sets)


def _require_solvable(problem: InverseProblem, extras: Extras, objective: str) -> None:
    """Beside its middle and its spread, a distribution shows the coordination by its zeros."""
    has_zeros = objective == LIKELIHOOD and not all(measurements.values[FLOW].all() for measurements in problem.sets)
    counted = tuple(name for name in problem.unknowns if not (has_zeros and name == COORDINATION))
    require_identifiable(dataclasses.replace(problem, unknowns=counted))
    if extras.types == 1:
        return
    if extras.types > min(MOST_TYPES, sum(problem.counts) / FEWEST_OF_A_TYPE):
        raise InputError(f"--rock-types takes up to {MOST_TYPES}, with {FEWEST_OF_A_TYPE} samples or more for each")
    if not problem.fits_all_scales:
        raise InputError("rock types differ in scale, so the law needs a scale, and --unknowns must name it")
    if any(FormationFactor.name in measurements.fitted for measurements in problem.sets):
        raise InputError("one formation factor cannot stand for several rock types; leave it out")


def _with_guess(options: FitOptions, parsed: ParsedMedium, taken: Collection[str]) -> tuple[GuessedLaw, ParsedMedium]:
    """The parameters `taken` start where the radii or the mercury curve put them."""
    if "mercury" in options and not options.spacing:
        raise InputError("a mercury curve gives radii in metres, so the fit needs a --spacing, such as 50um")
    guessed, _ = options.guess(parsed.medium.law, physical=bool(options.spacing))
    options.notes.warnings.extend(guessed.warnings)
    found = guessed.law.parameters
    medium = parsed.medium.with_parameters({name: value for name, value in found.items() if name in taken})
    return guessed, ParsedMedium(medium, tuple(name for name in parsed.missing if name not in found))


def _unknowns(options: FitOptions, medium: Medium, dim: int, objective: str) -> tuple[tuple[str, ...], Extras]:
    """By default the laws' own parameters, except those that a family keeps fixed."""
    for law in medium.laws:
        if not law.is_continuous:
            raise InputError(f"a fit needs a continuous law; {law.name} serves only `forward` and `limit`")
    of_laws = {on_axis(name, axis): (name, axis) for axis in range(dim) for name in medium.law_along(axis).parameters}
    if options.unknowns is not None:
        unknowns = some_of(
            options.unknowns, [*of_laws, *CORRELATIONS[:dim], COORDINATION, NOISE], "parameter in --unknowns"
        )
    else:
        free = [name for name, (plain, axis) in of_laws.items() if plain not in medium.law_along(axis).fixed_parameters]
        unknowns = tuple(name for name in free if name in medium.parameters)
    fits_noise = NOISE in unknowns and NOISE not in of_laws
    unknowns = tuple(name for name in unknowns if name != NOISE or not fits_noise)
    if fits_noise and (objective == MOMENTS or not unknowns):
        raise InputError("noise can be fitted only by the likelihood of --data, and beside a parameter of the law")
    for name in unknowns:
        _require_derivative(medium, name)
    return unknowns, Extras(options.noise or fits_noise * FIRST_NOISE, fits_noise, options.rock_types)


def _with_unknowns(parsed: ParsedMedium, unknowns: tuple[str, ...], lattices: list[Lattice]) -> ParsedMedium:
    """The medium with every unknown as a parameter of its own. One that followed x starts as that one does."""
    medium, missing = parsed
    if COORDINATION in unknowns:
        dim = min(lattice.dim for lattice in lattices)
        if dim == 1:
            raise InputError("a 1D chain can have no closed channel, so leave coordination out of --unknowns")
        medium = medium.with_parameters({COORDINATION: medium.coordination or TYPICAL_COORDINATION[dim]})
    if not medium.correlation and not set(unknowns).isdisjoint(CORRELATIONS):
        if CORRELATION not in unknowns:
            raise InputError("the other axes have no correlation length; give a --correlation, or fit that too")
        missing += (CORRELATION,)
    for name in unknowns:
        if name not in medium.parameters:
            plain, _ = medium.locate(name)
            medium = medium.with_parameters({name: medium.parameters[plain]})
            missing += (name,) if plain in missing else ()
    return ParsedMedium(medium, missing)


def _require_derivative(medium: Medium, name: str) -> None:
    plain, axis = medium.locate(name)
    law = medium.law_along(axis)
    if plain in (CORRELATION, COORDINATION):
        if any(jumps(each).size for each in medium.laws):
            raise InputError(f"the law has a jump, so there is no derivative in {name}; leave it out of --unknowns")
    elif law.parameters[plain] <= 0:
        raise InputError(
            f"only positive parameters can be fitted, and {name} is {law.parameters[plain]:g}; see --unknowns"
        )
    elif moves_a_jump(law, plain):
        raise InputError(f"{name} moves a jump of the law, so it has no derivative; leave it out of --unknowns")


def other_families(settings: FitSettings) -> list[FitSettings]:
    """For --compare: the same fit with each family that has just a scale and a width."""
    problem = settings.problem
    medium = problem.model.medium
    if not all(scale_parameter(law) and width_parameter(law) for law in medium.laws):
        raise InputError("--compare needs a --law with a scale and a width, such as weibull")
    found = []
    for family in FAMILIES:
        typical = family(**family.typical_parameters) if len(family.typical_parameters) == 2 else None
        if typical is None or not width_parameter(typical) or family is type(medium.law):
            continue
        names = {}
        for axis, role in itertools.product((0, *medium.axis_laws), (scale_parameter, width_parameter)):
            names[on_axis(str(role(medium.law_along(axis))), axis)] = on_axis(str(role(typical)), axis)
        axis_laws = {}
        for axis, (law, own) in medium.axis_laws.items():
            renamed = (names.get(on_axis(name, axis), "").rpartition("_")[0] for name in own)
            axis_laws[axis] = AxisLaw(_alike(typical, law), tuple(filter(None, renamed)))
        other = dataclasses.replace(medium, law=_alike(typical, medium.law), axis_laws=axis_laws)
        unknowns, unstarted = (
            tuple(names.get(name, name) for name in each if names.get(name, name) in other.parameters)
            for each in (problem.unknowns, problem.unstarted)
        )
        alike = InverseProblem(problem.sets, dataclasses.replace(problem.model, medium=other), unknowns, unstarted)
        simulation = dataclasses.replace(settings.simulation, label=family.name)
        found.append(settings._replace(problem=alike, simulation=simulation))
    return found


def _alike(typical: Law, law: Law) -> Law:
    """The law of that family with the same median and contrast, which a width that is held keeps."""
    found = with_contrast(typical, contrast(law), slack=WIDTH_SLACK)
    scale = str(scale_parameter(found))
    return found.with_parameters(**{scale: found.parameters[scale] * median(law) / median(found)})
