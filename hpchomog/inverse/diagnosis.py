"""What to tell the user when the observations lie beyond what the model can give."""

import dataclasses
import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.chain import CHAIN
from hpchomog.estimators.sample import SAMPLE
from hpchomog.inverse import advice
from hpchomog.inverse.bounds import bounds
from hpchomog.inverse.objective import Objective
from hpchomog.inverse.problem import Observation, Prediction, Problem
from hpchomog.inverse.verdict import Stop, Verdict
from hpchomog.model.lattice import Lattice
from hpchomog.simulation.sampling import Plan, Sampling
from hpchomog.simulation.simulator import Simulator

FAR = 10  # a factor by which an observation is out of reach beyond any doubt
PROXY_SIDE = {2: 32, 3: 7}  # of a lattice that solves in a millisecond, by dimension
PROXY_REALIZATIONS = 512
SCREENED_SITES = 4096  # on a smaller lattice, the fit itself is quick
SUSPECT_SPREAD = 100  # relative variance times sites; Weibull radii of shape 0.65 give this much


@dataclasses.dataclass(frozen=True)
class _Shortfall:
    observation: Observation
    reached: float  # the nearest that the model comes
    limit: str  # where it does so
    is_rough: bool = False


def screen(problem: Problem, simulator: Simulator, x: Array) -> Verdict | None:
    """Whether no independent radii can give a measured spread, judged from a tiny lattice before any large solve."""
    medium = problem.model.medium
    if medium.correlation or len(problem.nonlinear) != 1 or problem.nonlinear[0] not in medium.law.bounds:
        return None
    (width,) = problem.nonlinear
    ends = [end[problem.unknowns.index(width)] for end in bounds(problem, x)]
    widest = max(ends, key=lambda end: problem.varied(x, width, end).contrast)

    for observation in problem.observations:
        lattice = observation.measurements.lattice
        if observation.observable.name != "relvar" or observation.value * lattice.sites < SUSPECT_SPREAD:
            continue
        if proxy := _proxy(lattice):
            sampling = Sampling(proxy, SAMPLE, nodes=0, realizations=PROXY_REALIZATIONS)
            samples = simulator.simulate(observation.set_number, problem.varied(x, width, widest), sampling)
            most = samples.relative_variance().value
            if observation.value > FAR * most:
                limit = f"{width} {problem.show(width, widest)}, scaled by volume from {proxy}"
                shortfall = _Shortfall(observation, most, limit, is_rough=True)
                return _explain(problem, shortfall, advice.for_shortfall(problem, x, observation, most))
    return None


def unreachable(problem: Problem, objective: Objective, at: Prediction, plan: Plan, held: Array) -> Verdict:
    """For a fit that has ended with the unknowns `held` on bounds, or where no change of them gets any nearer."""
    worst = int(np.abs(objective.residual(at)).argmax())
    observation = problem.observations[worst]
    reached = math.exp(at.values[worst])
    named = np.flatnonzero(held) if held.any() else range(at.x.size)
    limit = " and ".join(f"{problem.unknowns[i]} {problem.show(problem.unknowns[i], at.x[i])}" for i in named)
    if plan[observation.set_number].estimator is CHAIN:
        what_to_try = "try --estimator coupled, which has no bound at shape 8"
    else:
        what_to_try = advice.for_shortfall(problem, at.x, observation, reached)
    return _explain(problem, _Shortfall(observation, reached, limit), what_to_try)


def _proxy(lattice: Lattice) -> Lattice | None:
    """A tiny lattice that stands in for a large one, if one can."""
    side = PROXY_SIDE.get(lattice.extended_axes)
    if side is None or lattice.length == 1 or lattice.sites <= SCREENED_SITES:
        return None
    if any(1 < sites < side for sites in lattice.shape):
        return None
    return lattice.resized(min(sites, side) for sites in lattice.shape)


def _explain(problem: Problem, shortfall: _Shortfall, what_to_try: str) -> Verdict:
    _, measurements, observable = shortfall.observation
    measured = shortfall.observation.value
    unit = observable.unit(problem.model.spacing)
    reached = unit.show(shortfall.reached, digits=1 if shortfall.is_rough else 3)
    span = f"from {reached} up" if shortfall.reached > measured else f"from 0 to about {reached}"
    if len(measurements.fitted) > 2 or len(problem.sets) > 1:
        span += ", beside the other observations"
    beyond = "far beyond" if measured > FAR * shortfall.reached else "beyond"
    medium = problem.model.medium
    kind = "correlated" if problem.is_correlated else "independent"
    return Verdict(
        Stop.UNREACHABLE,
        f"the {observable.label} {unit.show(measured, digits=3)} is {beyond} what {kind} "
        f"{medium.law.name or 'such'} {medium.quantity.plural} give on {measurements.lattice.in_words()}. "
        f"The range that can be reached is {span} (at the limit {shortfall.limit}). To go on, {what_to_try}",
    )
