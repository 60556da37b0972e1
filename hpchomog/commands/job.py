"""What `forward` and `fit` share: starting the ranks, checking that the job can run, and storing its result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.config.settings import Settings, settings_of
from hpchomog.errors import Error, InputError
from hpchomog.inverse.response import Effort, Response
from hpchomog.model import laws
from hpchomog.model.jet import indices
from hpchomog.parallel import checks, memory
from hpchomog.parallel.ensemble import Ensemble, portable
from hpchomog.parallel.signals import Watch
from hpchomog.results import Reduction, SampledResult
from hpchomog.storage.ledger import Ledger

QUANTILES = np.linspace(-4.5, 4.5, 361)  # the values of g at which a result keeps its radii


class Job:
    """Runs on rank 0. A subclass gives `run`, and `result`, which may be called at any moment for a checkpoint."""

    x: Array  # logarithms of the unknowns
    plan: list[Effort]
    order = 0  # of the derivatives that it needs

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self.settings, self.ledger = settings, ledger
        self.response = Response(settings, ledger.rows)
        self.warnings: list[str] = []
        self.reductions: list[Reduction | None] = []

    def run(self) -> None:
        raise NotImplementedError

    def result(self, complete: bool = False) -> SampledResult:
        raise NotImplementedError

    def measure_reductions(self, x: Array) -> None:
        self.reductions = [
            self.response.reduction(number, x, effort, self.order) for number, effort in enumerate(self.plan)
        ]

    def require_memory(self, budget: float) -> None:
        settings, resources = self.settings, self.settings.resources
        (law, length), stack = self.response.law(self.x), len(indices(len(self.response.variables), self.order))
        rough = not law._continuous or laws.contrast(law) > 2
        assembled = resources.assembles or (rough and resources.ranks_per_solve > 1)
        for effort in self.plan:
            if effort.estimator == "chain" and resources.ranks_per_solve > 1:
                raise InputError("the chain estimator solves nothing, so it cannot go with --ranks-per-solve")
            self.response.solver(effort.lattice)
            arrays = 1 + stack * len(settings.powers) + (stack + 1) * (stack > 1)
            if effort.estimator == "coupled":
                arrays = 2 + stack * (1 + 3 * len(settings.powers)) + (stack > 1)
            arrays += bool(length) * (3 + 5 * stack) + 2 * (effort.lattice.dim == 1)
            total = memory.needed(effort.lattice, arrays, rough, assembled)
            memory.require(effort.lattice, total, resources.ranks_per_solve, budget)

    def common(self, complete: bool, realizations: int) -> dict[str, Any]:
        """The fields of a result that do not depend on the command."""
        settings, (law, length) = self.settings, self.response.law(self.x)
        lattices, warnings = [samples.lattice for samples in settings.sets], list(self.warnings)
        for lattice in lattices:
            if length > (side := min((n for n in lattice.shape if n > 1), default=math.inf)) / 10:
                warnings.append(
                    f"the correlation length, {length:.3g} spacings, is not small beside the lattice's {side}: "
                    "the field is periodic, and its variance no longer falls with volume as a rock's would"
                )
        return self.ledger.accounts() | {
            "size": _joined(map(str, lattices)),
            "boundary": _joined(lattice.boundary for lattice in lattices),
            "spacing": settings.spacing,
            "solver": _joined(self.response.solver(effort.lattice) for effort in self.plan),
            "complete": complete,
            "law": laws.describe(law, bool(settings.spacing)),
            "correlation": length * (settings.spacing or 1) or None,
            "seed": settings.seed,
            "realizations": realizations,
            "estimator": _joined(effort.estimator for effort in self.plan),
            "sources": tuple(settings.sources),
            "warnings": tuple(warnings),
            "reductions": tuple(filter(None, self.reductions)),
        }


def _joined(words: Any) -> str:
    return ", ".join(dict.fromkeys(words))


def on_root(comm: Any, compute: Callable[[], Any], shared: Callable[[Any], Any] = lambda value: value) -> Any:
    """Collective. Rank 0 returns `compute()` and the others `shared` of it; an error is raised on all."""
    if comm.rank:
        outcome = comm.bcast(None)
    else:
        try:
            outcome = compute()
        except Exception as error:
            outcome = error
        comm.bcast(portable(outcome) if isinstance(outcome, Exception) else shared(outcome))
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def memory_budget(comm: Any) -> tuple[float, int]:
    """Collective: the bytes that every rank can count on, and the number of ranks on this node."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharing = node.size
    node.Free()
    return comm.allreduce(memory.per_rank(sharing), op=MPI.MIN), sharing


def execute(
    kind: type[Job], command: str, case: Any, comm: Any, keywords: dict[str, Any], watch: Watch, began: float
) -> Any:
    """Collective over `comm`."""
    watch.install()
    settings = on_root(comm, lambda: settings_of(command, case, keywords, comm.size), lambda found: found.resources)
    resources = settings if comm.rank else settings.resources
    if resources.output is None:
        watch.release(deliver=True)
    budget, sharing = memory_budget(comm)
    ensemble = Ensemble(comm, resources.ranks_per_solve, resources.petsc_options, watch.reason)

    def work() -> SampledResult:
        ledger = Ledger(settings, ensemble, watch, began)
        job = kind(settings, ledger)
        ledger.snapshot = job.result
        job.require_memory(budget)
        checks.at_start(sharing, any(job.response.solver(effort.lattice) == "petsc" for effort in job.plan))
        with ledger.opened():
            job.run()
            result = job.result(complete=True)
            if fault := ledger.save(result):
                raise Error(fault, result)
        return result

    return ensemble.run(work)
