"""What `forward` and `fit` share: the checks before the first solve, and the common fields of their results."""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np

from hpchomog.commands.run import Run
from hpchomog.config.notes import Notes
from hpchomog.model.jet import indices
from hpchomog.model.laws.base import describe
from hpchomog.model.laws.properties import contrast
from hpchomog.model.medium import CORRELATION, Medium
from hpchomog.model.rock import Model
from hpchomog.parallel import memory
from hpchomog.parallel.world import warn_if_oversubscribed
from hpchomog.simulation.sampling import Plan
from hpchomog.simulation.simulator import NO_DERIVATIVES, Derivatives, SimulationSettings
from hpchomog.solvers.limits import WaysOut

QUANTILES = np.linspace(-4.5, 4.5, 361)  # the values of g at which a result keeps its radii
ROUGH_CONTRAST = 2  # from about here the solver may take its larger preconditioner


class Description(TypedDict):
    size: str
    boundary: str
    spacing: float | None
    solver: str
    law: str
    correlation: float | None
    coordination: float
    porosity: float | None
    model: Model
    seed: int
    estimator: str
    sources: tuple[str, ...]
    warnings: tuple[str, ...]


def check_can_run(
    settings: SimulationSettings,
    plan: Plan,
    medium: Medium,
    budget: memory.Budget,
    derivatives: Derivatives = NO_DERIVATIVES,
    ways: WaysOut | None = None,
) -> None:
    """The `ways` out are by default those of a command that has --compute-size."""
    ways = ways or WaysOut("compute on a smaller one with --compute-size 32", can_split=not medium.correlation)
    solving = settings.solving
    stack = len(indices(len(derivatives.unknowns), derivatives.order))
    rough = not medium.is_smooth or contrast(medium.law) > ROUGH_CONTRAST
    for sampling in plan:
        edge_arrays = sampling.estimator.edge_arrays(stack, len(settings.transports))
        if medium.correlation:
            edge_arrays += 3 + 5 * stack  # the noise and the spectra
        if sampling.lattice.dim == 1:
            edge_arrays += 2  # a chain's formula
        demand = memory.Demand(sampling.lattice, edge_arrays, rough, solving)
        memory.require(demand, budget.bytes_per_rank, ways)
        numbers_in_row = stack * len(sampling.estimator.quantities(settings.transports))
        memory.require_rows(settings.realizations or 0, numbers_in_row, budget.bytes_per_rank)
    warn_if_oversubscribed(budget.ranks_on_node)


def description(
    run: Run, settings: SimulationSettings, plan: Plan, model: Model, notes: Notes, warnings: Iterable[str]
) -> Description:
    return {
        "size": _joined(str(lattice) for lattice in settings.lattices),
        "boundary": _joined(lattice.boundary for lattice in settings.lattices),
        "spacing": settings.spacing,
        "solver": run.solver_names(sampling.lattice for sampling in plan),
        "law": describe(model.medium.law, physical=bool(settings.spacing)),
        "correlation": model.medium.correlation * model.to_si(CORRELATION) or None,
        "coordination": model.coordination,
        "porosity": model.porosity,
        "model": model,
        "seed": settings.seed,
        "estimator": _joined(sampling.estimator.name for sampling in plan),
        "sources": tuple(notes.sources),
        "warnings": (*notes.warnings, *warnings),
    }


def _joined(words: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(words))
