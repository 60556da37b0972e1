"""How a fit ended; and, if it found no solution, why, and what to try.

Observations may fail to determine the unknowns, which a count or a singular Jacobian shows. Or they may lie beyond all
that the model gives within its bounds, as the spread of real rock does for independent radii.
"""

import enum
import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.estimators.sample import CHAIN, SAMPLE
from hpchomog.estimators.sampling import Sampling
from hpchomog.estimators.simulator import Simulator
from hpchomog.inverse.bounds import bounds, with_contrast
from hpchomog.inverse.objective import Objective
from hpchomog.inverse.problem import InverseProblem, Observation, Prediction, stand_in
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import contrast, scale_parameter, width_parameter
from hpchomog.model.laws import FreeForm, Law, Lognormal, describe, families
from hpchomog.model.transport import FLOW
from hpchomog.model.units import NO_UNIT

FAR = 10  # a factor by which an observation is out of reach beyond any doubt
PROXY_SIDE = {2: 32, 3: 7}  # of a lattice that solves in a millisecond, by dimension
PROXY_REALIZATIONS = 512
SCREENED_SITES = 4096  # on a smaller lattice, the fit itself is quick
SUSPECT_SPREAD = 100  # relative variance times sites; Weibull radii of shape 0.65 give this much

ROCK_CONTRAST = 3.42  # that of Weibull radii of shape 1.5, as in Berea sandstone
WIDER = 1.5  # times the contrast of a law that was held and is too narrow
COMPUTE_SIZE = 32  # large enough for a correlated field, and quick

SINGULAR = 1e10  # a condition number of the Jacobian that only rounding keeps finite
INVOLVED = 1e-4  # an unknown's part in the direction that the observations do not see


class Stop(enum.Enum):
    """The values begin a result's `reason`."""

    CONVERGED = "converged"
    UNREACHABLE = "unreachable"  # no parameters give these observations
    INADEQUATE = "inadequate"  # the best law does not describe the samples
    NOT_CONVERGED = "not converged"  # some may, but the optimiser has not found them
    UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Verdict:
    stop: Stop
    explanation: str = ""

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED

    def __str__(self) -> str:
        return f"{self.stop.value}: {self.explanation}" if self.explanation else self.stop.value


CONVERGED = Verdict(Stop.CONVERGED)
UNFINISHED = Verdict(Stop.UNFINISHED)


def not_converged(cause: str, advice: str) -> Verdict:
    return Verdict(Stop.NOT_CONVERGED, f"{cause}; try another start, or {advice}")


def out_of_iterations(count: int, advice: str = "") -> Verdict:
    return not_converged(f"{count} iterations were not enough", advice or f"--max-iterations {2 * count}")


def require_identifiable(problem: InverseProblem) -> None:
    """What can be seen without a solve."""
    unknowns = problem.unknowns
    distinct = dict.fromkeys((each.measurements.lattice, each.observable.name) for each in problem.observations)
    observed = [name for _, name in distinct]
    if len(observed) < len(unknowns):
        raise InputError(
            f"{_why_no_variance(problem)}fewer observations ({', '.join(observed)}) than unknowns "
            f"({', '.join(unknowns)}): add an observation, or fit less with --unknowns"
        )
    if problem.scale in unknowns and set(observed) == {"relvar"}:
        raise InputError(
            f"the relative variance does not depend on {problem.scale}: add --mean, or leave it out of --unknowns"
        )
    all_flat = all(measurements.lattice.extended_axes == 2 for measurements in problem.sets)
    self_dual = all_flat and isinstance(problem.model.medium.law, Lognormal)
    if self_dual and "sigma" in unknowns and "relvar" not in observed:
        raise InputError(
            "in 2D a lognormal lattice has K = median^4 and K2 = median^2 for any sigma: add a relative variance"
        )


def require_regular(problem: InverseProblem, at: Prediction) -> None:
    """What the first evaluation shows."""
    sizes = np.linalg.norm(at.jacobian, axis=0)
    if not sizes.all() or np.linalg.cond(at.jacobian / sizes) > SINGULAR:
        raise confounded(problem, at)


def confounded(problem: InverseProblem, at: Prediction) -> InputError:
    """The error that names the unknowns which can change without changing the observations."""
    *_, directions = np.linalg.svd(at.jacobian)
    names = [name for name, part in zip(problem.unknowns, directions[-1], strict=True) if abs(part) > INVOLVED]
    fault = f"cannot tell {' from '.join(names)}" if len(names) > 1 else f"hardly depend on {names[0]}"
    return InputError(f"these observations {fault}: add one of another kind, or fit less with --unknowns")


def _why_no_variance(problem: InverseProblem) -> str:
    for measurements in problem.sets:
        if FLOW in measurements.values and "relvar" not in measurements.measured:
            cause = "one sample only gives" if measurements.count == 1 else "equal samples give"
            return f"{cause} no variance, so there are "
    return ""


def screen(problem: InverseProblem, simulator: Simulator, x: Array) -> Verdict | None:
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
        proxy = stand_in(lattice, PROXY_SIDE)
        is_thin = any(1 < sites < max(proxy.shape) for sites in lattice.shape) or lattice.length == 1
        if lattice.sites <= SCREENED_SITES or proxy == lattice or is_thin:
            continue
        sampling = Sampling(proxy, SAMPLE, nodes=0, realizations=PROXY_REALIZATIONS)
        samples = simulator.simulate(observation.set_number, problem.varied(x, width, widest), sampling)
        most = samples.relative_variance().value
        if observation.value > FAR * most:
            limit = f"{width} {problem.show(width, widest)}, scaled by volume from {proxy}"
            return _explain(problem, observation, most, limit, _advice(problem, x, observation, most), digits=1)
    return None


def unreachable(problem: InverseProblem, objective: Objective, at: Prediction) -> Verdict:
    """For a fit that has ended with unknowns held on bounds, or where no change of them gets any nearer."""
    held = objective.gauss_newton_step(at).held
    worst = int(np.abs(objective.residual(at)).argmax())
    observation = problem.observations[worst]
    reached = math.exp(at.values[worst])
    named = np.flatnonzero(held) if held.any() else range(at.x.size)
    limit = " and ".join(f"{problem.unknowns[i]} {problem.show(problem.unknowns[i], at.x[i])}" for i in named)
    if at.plan[observation.set_number].estimator is CHAIN:
        what_to_try = "try --estimator coupled, which has no bound at shape 8"
    else:
        what_to_try = _advice(problem, at.x, observation, reached)
    return _explain(problem, observation, reached, limit, what_to_try)


def _explain(
    problem: InverseProblem, observation: Observation, reached: float, limit: str, what_to_try: str, digits: int = 3
) -> Verdict:
    """`reached` is the nearest that the model comes, and `limit` says where it does so."""
    _, measurements, observable = observation
    measured = observation.value
    unit = problem.model.permeability_unit if observable.is_permeability else NO_UNIT
    shown = unit.show(reached, digits=digits)
    span = f"from {shown} up" if reached > measured else f"from 0 to about {shown}"
    if len(measurements.fitted) > 2 or len(problem.sets) > 1:
        span += ", beside the other observations"
    beyond = "far beyond" if measured > FAR * reached else "beyond"
    medium = problem.model.medium
    kind = "correlated" if problem.is_correlated else "independent"
    return Verdict(
        Stop.UNREACHABLE,
        f"the {observable.label} {unit.show(measured, digits=3)} is {beyond} what {kind} "
        f"{medium.law.name or 'such'} {medium.quantity.plural} give on {measurements.lattice.in_words()}. "
        f"The range that can be reached is {span} (at the limit {limit}). To go on, {what_to_try}",
    )


def _advice(problem: InverseProblem, x: Array, observation: Observation, reached: float) -> str:
    """What to try, if the model came no nearer than `reached`. Every flag in it can be typed as it stands."""
    if observation.observable.name != "relvar":
        return "check the --spacing and the units, try another --law, or free another parameter with --unknowns"
    if reached > observation.value:
        return "try a larger --size, or independent radii"
    law = problem.medium_at(x).law
    if problem.is_correlated:
        return f"try {_wider_law(problem, law)}a smaller --size, or fewer observations with --observe"

    scale = scale_parameter(law) or "scale"
    alone = f"{scale},noise, with no --observe" if observation.measurements.values else f"{scale} --observe mean"
    return (
        f"{correlated_instead(problem, x, observation.measurements.lattice)}, or the {scale} alone (--unknowns "
        f"{alone}). Or give a smaller --size, or fit the mean with a measured --formation-factor (--observe "
        "mean,formation-factor)"
    )


def correlated_instead(problem: InverseProblem, x: Array, lattice: Lattice) -> str:
    """Advice for samples that scatter more than independent radii can make them."""
    law = problem.medium_at(x).law
    flags = f"--unknowns {scale_parameter(law) or 'scale'},correlation"
    if max(lattice.shape) > COMPUTE_SIZE and not problem.model.compute_size:
        flags += f" --compute-size {COMPUTE_SIZE}"
    typical = ""
    if width_parameter(law) in problem.unknowns:
        typical = _as_flag(problem, with_contrast(law, ROCK_CONTRAST, problem.model.medium.quantity.exponent()))
    return f"hold the width of the law fixed{typical} and fit a correlation length ({flags})"


def _wider_law(problem: InverseProblem, law: Law) -> str:
    """Nothing, unless the width was held and may grow."""
    width = width_parameter(law)
    if width is None or width in problem.unknowns:
        return ""
    power = problem.model.medium.quantity.exponent()
    wider = with_contrast(law, WIDER * contrast(law, power), power)
    if round(contrast(wider) / contrast(law), 2) <= 1:
        return ""
    direction = "smaller" if wider.parameters[width] < law.parameters[width] else "larger"
    return f"a wider law, which is a {direction} {width}{_as_flag(problem, wider)}, "


def _as_flag(problem: InverseProblem, law: Law) -> str:
    """With its width rounded, in brackets; nothing for a law that has no text."""
    if law.name not in (*families(), FreeForm.name):
        return ""
    width = str(width_parameter(law))
    law = law.with_parameters(**{width: float(f"{law.parameters[width]:.2g}")})
    kept = [name for name in law.parameters if name == width or name not in problem.unknowns]
    return f" (--law {describe(law, bool(problem.model.spacing), only=kept)})"
