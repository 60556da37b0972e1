"""The settings of `forward`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpchomog.config.case import with_case
from hpchomog.config.earlier import with_earlier_model
from hpchomog.config.given import Given
from hpchomog.config.inputs import medium_inputs, simulation_inputs
from hpchomog.config.lattice import lattice_of, spacing_of
from hpchomog.config.medium import incomplete, law_of, medium_of
from hpchomog.config.notes import Notes
from hpchomog.config.options import ForwardOptions
from hpchomog.config.running import RunSettings, run_settings
from hpchomog.config.simulation import refuse_split_correlation, simulation_settings
from hpchomog.config.tables import reading_options, table_source
from hpchomog.errors import InputError
from hpchomog.model.laws.base import Law
from hpchomog.model.laws.discrete import Discrete
from hpchomog.model.rock import Model, Volume
from hpchomog.model.transport import CURRENT, FLOW
from hpchomog.results.plain import Json
from hpchomog.simulation.coarsening import shrunk
from hpchomog.simulation.filling import require_fillable
from hpchomog.simulation.simulator import SimulationSettings


@dataclass(frozen=True)
class ForwardSettings:
    run: RunSettings
    simulation: SimulationSettings
    model: Model
    washburn_constant: float | None  # pressure times radius, if the mercury curve is asked for
    notes: Notes

    def inputs(self) -> Json:
        return {"command": "forward", **simulation_inputs(self.simulation), **medium_inputs(self.model.medium)}


def forward_settings(case: object, keywords: Mapping[str, object], ranks: int) -> ForwardSettings:
    given = with_case(case, keywords, ForwardOptions)
    notes = Notes()
    given, earlier = with_earlier_model(given, notes)

    spacing = spacing_of(given)
    lattice = lattice_of(given, spacing, notes)
    medium = medium_of(given, _law(given, spacing, earlier, notes), spacing, [lattice], notes)
    run = run_settings(given, ranks)
    refuse_split_correlation(run, bool(medium.correlation))
    transports = {FLOW, CURRENT} if given.switch("formation_factor") else {FLOW}
    simulation = simulation_settings(given, run, (lattice,), spacing, transports)
    volume = Volume(given.over({"volume": earlier and earlier.volume}).choice("volume", Volume))
    model = Model(medium, spacing, lattice, simulation.compute_size, volume)
    return ForwardSettings(run, simulation, model, _washburn_constant(given, model, run), notes)


def _washburn_constant(given: Given, model: Model, run: RunSettings) -> float | None:
    if not given.switch("intrusion"):
        return None
    require_fillable(shrunk(model.lattice, model.compute_size), run.solving.split)
    from hpchomog.labdata.curves.wetting import mercury_wetting

    return mercury_wetting(reading_options(given)).washburn_constant


def _law(given: Given, spacing: float | None, earlier: Model | None, notes: Notes) -> Law:
    ways = ("law" in given) + ("radii" in given)
    if ways > 1 or (ways == 0 and earlier is None):
        example = "weibull:scale=8um,shape=1.5" if spacing else "weibull:scale=1,shape=15"
        raise InputError(f"give either --law, such as {example}, or a list of --radii, or an earlier run as --model")
    if "radii" in given:
        from hpchomog.labdata import readers  # slow to import

        radii = readers.read_radii(table_source(given, "radii"), bool(spacing), reading_options(given))
        notes.sources.append(radii.summary)
        return Discrete(radii.values, np.ones_like(radii.values) if radii.weights is None else radii.weights)
    parsed = law_of(given, spacing, earlier)
    if parsed.missing:
        raise incomplete(parsed, list(parsed.missing), spacing)
    return parsed.law
