"""The settings of `fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from hpchomog.config.case import with_case
from hpchomog.config.earlier import with_earlier_model
from hpchomog.config.given import Given
from hpchomog.config.inputs import measurement_inputs, medium_inputs, simulation_inputs
from hpchomog.config.lattice import spacing_of
from hpchomog.config.medium import incomplete, law_of, medium_of
from hpchomog.config.notes import Notes
from hpchomog.config.observations import sample_sets
from hpchomog.config.options import FitKeywords
from hpchomog.config.pores import guess_from_pores
from hpchomog.config.running import RunSettings, run_settings
from hpchomog.config.simulation import refuse_split_correlation, simulation_settings
from hpchomog.errors import InputError
from hpchomog.inverse.gauss_newton import GaussNewton
from hpchomog.inverse.guess.family import GuessedLaw
from hpchomog.inverse.identifiability import require_identifiable
from hpchomog.inverse.newton import Newton
from hpchomog.inverse.problem import Problem
from hpchomog.inverse.stage import Optimiser
from hpchomog.model.closure import COORDINATION, TYPICAL_COORDINATION
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws.base import Law
from hpchomog.model.laws.parsing import ParsedLaw
from hpchomog.model.laws.regularity import jumps, moves_a_jump
from hpchomog.model.medium import CORRELATION, Medium
from hpchomog.model.rock import Model, Volume
from hpchomog.model.transport import FLOW
from hpchomog.observables import observables
from hpchomog.results.plain import Json
from hpchomog.simulation.simulator import SimulationSettings

MAX_ITERATIONS = 100


@dataclass(frozen=True)
class FitSettings:
    run: RunSettings
    simulation: SimulationSettings
    problem: Problem
    method: str
    line_search: bool
    max_iterations: int
    guess: GuessedLaw | None
    notes: Notes

    @property
    def optimiser(self) -> Optimiser:
        return Newton(self.line_search) if self.method == Newton.name else GaussNewton()

    def inputs(self) -> Json:
        problem = self.problem
        return {
            "command": "fit",
            **simulation_inputs(self.simulation),
            **medium_inputs(problem.model.medium),
            "observations": [measurement_inputs(measurements) for measurements in problem.sets],
            "unknowns": list(problem.unknowns),
            "missing": list(problem.unstarted),
            "method": self.method,
            "line_search": self.line_search,
        }


def fit_settings(case: object, keywords: Mapping[str, object], ranks: int) -> FitSettings:
    given = with_case(case, keywords, FitKeywords)
    notes = Notes()
    given, earlier = with_earlier_model(given, notes, is_fit=True)

    spacing = spacing_of(given)
    sets = sample_sets(given, spacing, notes)
    lattices = tuple(measurements.lattice for measurements in sets)
    parsed = law_of(given, spacing, earlier)
    run = run_settings(given, ranks)
    transports = {FLOW, *(observables()[name].transport for measurements in sets for name in measurements.fitted)}
    simulation = replace(simulation_settings(given, run, lattices, spacing, transports), reports_realizations=False)

    unknowns = _unknowns(given, parsed.law)
    guess = None
    if "radii" in given or "mercury" in given:
        guess = _guess(given, parsed.law, spacing, notes)
        law_is_text = isinstance(given.get("law"), str) or not ("law" in given or earlier)
        parsed = _started_from(guess, parsed.law, parsed.missing if law_is_text else unknowns)
    medium = medium_of(given, parsed.law, spacing, lattices, notes)
    if COORDINATION in unknowns:
        medium = _with_starting_coordination(medium, lattices)
    unstarted = parsed.missing
    if CORRELATION in unknowns and not medium.correlation:
        unstarted += (CORRELATION,)

    model = Model(medium, spacing, lattices[0], simulation.compute_size, earlier.volume if earlier else Volume.CHANNELS)
    problem = Problem(sets, model, unknowns, unstarted)
    require_identifiable(problem)
    if absent := [name for name in unstarted if name not in unknowns]:
        raise incomplete(parsed, absent, spacing)
    refuse_split_correlation(run, problem.is_correlated)
    return FitSettings(
        run=run,
        simulation=simulation,
        problem=problem,
        method=given.choice("method", (GaussNewton.name, Newton.name)),
        line_search=given.switch("line_search", default=True),
        max_iterations=given.integer("max_iterations", least=1) or MAX_ITERATIONS,
        guess=guess,
        notes=notes,
    )


def _unknowns(given: Given, law: Law) -> tuple[str, ...]:
    if not law.is_continuous:
        raise InputError(f"a fit needs a continuous law; {law.name} serves only `forward`")
    unknowns = given.some_of("unknowns", [*law.parameters, CORRELATION, COORDINATION], "parameter in --unknowns")
    if unknowns is None:
        unknowns = tuple(name for name in law.parameters if name not in law.fixed_parameters)
    if jumps(law).size and (moving := {CORRELATION, COORDINATION} & set(unknowns)):
        raise InputError(f"the law has a jump, so there is no derivative in {min(moving)}; leave it out of --unknowns")
    for name, value in law.parameters.items():
        if name in unknowns and value <= 0:
            raise InputError(f"only positive parameters can be fitted, and {name} is {value:g}; see --unknowns")
        if name in unknowns and moves_a_jump(law, name):
            raise InputError(f"{name} moves a jump of the law, so it has no derivative; leave it out of --unknowns")
    return unknowns


def _with_starting_coordination(medium: Medium, lattices: tuple[Lattice, ...]) -> Medium:
    dim = min(lattice.dim for lattice in lattices)
    if dim == 1:
        raise InputError("a 1D chain can have no closed channel, so leave coordination out of --unknowns")
    return medium.with_parameters({COORDINATION: medium.coordination or TYPICAL_COORDINATION[dim]})


def _guess(given: Given, family: Law, spacing: float | None, notes: Notes) -> GuessedLaw:
    if "mercury" in given and not spacing:
        raise InputError("a mercury curve gives radii in metres, so the fit needs a --spacing, such as 50um")
    found = guess_from_pores(given, family, physical=bool(spacing))
    notes.sources.append(found.source)
    notes.warnings.extend(found.guessed.warnings)
    return found.guessed


def _started_from(guess: GuessedLaw, law: Law, names: tuple[str, ...]) -> ParsedLaw:
    """The law, with the guess's values for the parameters `names`."""
    taken = {name: value for name, value in guess.law.parameters.items() if name in names}
    return ParsedLaw(law.with_parameters(**taken))
