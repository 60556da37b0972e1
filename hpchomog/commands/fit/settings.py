"""From the options of `fit` to the problem that they pose."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hpchomog.commands.fit.observations import (
    Observations,
    OneOfSeveral,
    cell_of,
    measurements_of,
    merged_sets,
    require_moments,
    sample_sets,
)
from hpchomog.commands.fit.options import LIKELIHOOD, MOMENTS, FitOptions, in_set
from hpchomog.commands.shared.media import ParsedMedium, incomplete
from hpchomog.commands.shared.monte_carlo import simulation_inputs
from hpchomog.commands.shared.results import inputs_of, rounded
from hpchomog.errors import InputError, flag
from hpchomog.estimators.observables import FormationFactor, Measurements, observables
from hpchomog.estimators.sampling import SimulationSettings
from hpchomog.inverse.diagnosis import require_identifiable
from hpchomog.inverse.guess import GuessedLaw
from hpchomog.inverse.likelihood.density import NOISE, Extras
from hpchomog.inverse.likelihood.samples import SampleSets
from hpchomog.inverse.newton import Newton
from hpchomog.inverse.problem import InverseProblem
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import jumps, moves_a_jump
from hpchomog.model.medium import COORDINATION, CORRELATION, CORRELATIONS, TYPICAL_COORDINATION, Medium, on_axis
from hpchomog.model.rock import Model
from hpchomog.model.transport import CURRENT, FLOW, Quantity
from hpchomog.options import some_of
from hpchomog.runs.store import Json

MOST_TYPES = 6
FEWEST_OF_A_TYPE = 5  # samples
FIRST_NOISE = 0.3  # in ln k; any start will do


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
    sizes_are_given = (
        "size" in typed
        or "samples" in typed
        or any(table.samples and table.samples.sizes is not None for table in tables)
    )
    if earlier and earlier.plug and not sizes_are_given:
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
        tables = [merged_sets(table) for table in tables]

    sets = _sets(tables, objective)
    transports = {FLOW, *(observables()[name].transport for measurements in sets for name in measurements.fitted)}
    if CURRENT in transports:
        medium.require_radii("the formation factor")
    simulation = options.simulation([measurements.lattice for measurements in sets], options.spacing, transports)
    model = Model(medium, options.spacing, sets[0].lattice, options.compute_size)
    if len({table.samples.unit for table in tables if table.samples}) > 1:
        raise InputError(f"a law of {medium.quantity.plural} takes the unit of the data, so all sets need the same")
    if first := tables[0].samples:
        model = dataclasses.replace(model, data_unit=first.unit, measured_porosity=first.porosity)
    if earlier:
        model = dataclasses.replace(model, volume=earlier.model.volume, tail=earlier.model.tail)
    problem = InverseProblem(sets, model, unknowns, parsed.missing)
    _require_solvable(problem, extras, objective)
    if absent := [name for name in parsed.missing if name not in unknowns]:
        raise incomplete(parsed, absent, options.spacing)
    labels = [label for table in tables if table.samples for label in table.samples.labels]
    of_blocks = all(table.samples and table.samples.boundary for table in tables)
    simulation = dataclasses.replace(
        simulation, of_blocks=of_blocks, is_fit=True, shares_streams=objective == LIKELIHOOD
    )
    return FitSettings(options, problem, simulation, guessed, objective, sample_sets(tables), labels, extras)


def _read(options: FitOptions, typed: FitOptions) -> tuple[list[Observations], str]:
    """The tables, and the objective."""
    of_sets = options.of_each_set()
    is_several = options.samples is not None
    completed = [own.over(options.given) if is_several else own for own in of_sets]
    tables = []
    for number, (own, whole_set) in enumerate(zip(of_sets, completed, strict=True), start=1):
        defaults = whole_set.given.keys() - typed.given.keys() - (own.given.keys() if is_several else set())
        weight = own.weight if isinstance(own, OneOfSeveral) else 1.0
        with in_set(number if is_several else None):
            tables.append(whole_set.table(options.spacing, options.quantity, defaults, weight))

    obstacle = _obstacle_to_likelihood(options, tables)
    if obstacle and options.objective == LIKELIHOOD:
        raise InputError(f"--objective likelihood {obstacle}")
    objective = options.objective or (MOMENTS if obstacle else LIKELIHOOD)
    if objective == MOMENTS:
        for name in ("noise", "rock_types", "compare"):
            if name in options and getattr(options, name) != options.declared()[name].default:
                raise InputError(
                    f"{flag(name)} needs the likelihood, which {obstacle or '--objective moments replaces'}"
                )
        for number, (own, table) in enumerate(zip(completed, tables, strict=True), start=1):
            with in_set(number if is_several else None):
                own.require_values(table, options.spacing, options.quantity)
    return tables, objective


def _obstacle_to_likelihood(options: FitOptions, tables: list[Observations]) -> str | None:
    if not all(table.samples for table in tables):
        return "needs the samples themselves, as --data"
    if options.method == Newton.name:
        return "has its own optimiser, and takes no --method newton"
    if any(
        table.measurements.fitted or table.measurements.measured.keys() - {FormationFactor.name} for table in tables
    ):
        return "fits the whole distribution, and takes no --observe or moment"
    if len({value for table in tables for value in table.measurements.values[FLOW]}) < 2:
        return "needs samples that differ"
    return None


def _sets(tables: list[Observations], objective: str) -> tuple[Measurements, ...]:
    sets: list[Measurements] = []
    for number, table in enumerate(tables, start=1):
        own = measurements_of(table)
        with in_set(number if len(tables) > 1 else None):
            for measurements in own if objective == MOMENTS else ():
                require_moments(measurements)
        sets += own
    return tuple(sets)


def _require_solvable(problem: InverseProblem, extras: Extras, objective: str) -> None:
    """Beside its middle and its spread, a distribution shows the coordination by its zeros."""
    has_zeros = objective == LIKELIHOOD and not all(measurements.values[FLOW].all() for measurements in problem.sets)
    counted = tuple(name for name in problem.unknowns if not (has_zeros and name == COORDINATION))
    require_identifiable(dataclasses.replace(problem, unknowns=counted))
    if extras.types == 1:
        return
    count = sum(measurements.count or 0 for measurements in problem.sets)
    if extras.types > min(MOST_TYPES, count / FEWEST_OF_A_TYPE):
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
        _require_derivative(medium, name, *medium.locate(name))
    return unknowns, Extras(options.noise or fits_noise * FIRST_NOISE, fits_noise, options.rock_types)


def _with_unknowns(parsed: ParsedMedium, unknowns: tuple[str, ...], lattices: list[Lattice]) -> ParsedMedium:
    """The medium with every unknown as a parameter of its own. One that followed x starts as that one does."""
    medium, missing = parsed
    if COORDINATION in unknowns:
        medium = _with_starting_coordination(medium, lattices)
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


def _require_derivative(medium: Medium, name: str, plain: str, axis: int) -> None:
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


def _with_starting_coordination(medium: Medium, lattices: list[Lattice]) -> Medium:
    dim = min(lattice.dim for lattice in lattices)
    if dim == 1:
        raise InputError("a 1D chain can have no closed channel, so leave coordination out of --unknowns")
    return medium.with_parameters({COORDINATION: medium.coordination or TYPICAL_COORDINATION[dim]})
