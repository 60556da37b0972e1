"""The settings that every computing command has: how it solves, samples and saves."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from hpchomog.config.given import Given
from hpchomog.errors import InputError, flag
from hpchomog.estimators.choice import AUTO, ESTIMATORS
from hpchomog.model.lattice import Lattice
from hpchomog.model.transport import Transport
from hpchomog.simulation.simulator import SimulationSettings, SolverSettings
from hpchomog.solvers.choice import SOLVERS

CHECKPOINT_EVERY = 60.0  # seconds
SMALLEST_COMPUTE_SIZE = 16  # its error is measured on half as many sites, which must still be a lattice


@dataclass(frozen=True)
class RunSettings:
    """What every rank needs to know. None of it changes a result beyond the solver's accuracy."""

    solving: SolverSettings
    output: Path | None
    checkpoint_every: float
    time_limit: float
    progress: bool


def run_settings(given: Given, ranks: int) -> RunSettings:
    ranks_per_solve = given.integer("ranks_per_solve", least=1) or 1
    if ranks % ranks_per_solve:
        raise InputError(f"--ranks-per-solve {ranks_per_solve} must divide the number of ranks, which is {ranks}")
    output = given.path("output")
    for name in ("time_limit", "checkpoint_every"):
        if name in given and output is None:
            raise InputError(f"{flag(name)} needs --output, the file to save to")
    petsc_options = str(given.get("petsc_options", "")).strip()
    return RunSettings(
        solving=SolverSettings(given.choice("solver", SOLVERS), petsc_options, ranks_per_solve),
        output=Path(os.path.realpath(output)) if output else None,
        checkpoint_every=given.seconds("checkpoint_every", CHECKPOINT_EVERY),
        time_limit=given.seconds("time_limit", math.inf),
        progress=given.switch("progress"),
    )


def simulation_settings(
    given: Given, run: RunSettings, lattices: tuple[Lattice, ...], spacing: float | None, transports: set[Transport]
) -> SimulationSettings:
    return SimulationSettings(
        lattices=lattices,
        spacing=spacing,
        transports=tuple(transport for transport in Transport if transport in transports),
        solving=run.solving,
        estimator=given.choice("estimator", [AUTO, *ESTIMATORS]),
        seed=given.integer("seed", least=0) or 0,
        realizations=given.integer("realizations", least=1),
        precision=given.quantity("precision"),
        compute_size=given.integer("compute_size", least=SMALLEST_COMPUTE_SIZE),
    )


def refuse_split_correlation(run: RunSettings, correlated: bool) -> None:
    if correlated and run.solving.split:
        raise InputError(
            "a correlated field cannot be split with --ranks-per-solve; for a large sample give --compute-size 32"
        )
