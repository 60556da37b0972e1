"""Refuses fits whose observations cannot determine the unknowns."""

import numpy as np

from hpchomog.errors import InputError
from hpchomog.inverse.problem import Prediction, Problem
from hpchomog.model.laws.lognormal import Lognormal
from hpchomog.model.transport import FLOW

SINGULAR = 1e10  # a condition number of the Jacobian that only rounding keeps finite
INVOLVED = 1e-4  # an unknown's part in the direction that the observations do not see


def require_identifiable(problem: Problem) -> None:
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


def require_regular(problem: Problem, at: Prediction) -> None:
    """What the first evaluation shows."""
    sizes = np.linalg.norm(at.jacobian, axis=0)
    if not sizes.all() or np.linalg.cond(at.jacobian / sizes) > SINGULAR:
        raise confounded(problem, at)


def confounded(problem: Problem, at: Prediction) -> InputError:
    """The error that names the unknowns which can change without changing the observations."""
    *_, directions = np.linalg.svd(at.jacobian)
    names = [name for name, part in zip(problem.unknowns, directions[-1], strict=True) if abs(part) > INVOLVED]
    fault = f"cannot tell {' from '.join(names)}" if len(names) > 1 else f"hardly depend on {names[0]}"
    return InputError(f"these observations {fault}: add one of another kind, or fit less with --unknowns")


def _why_no_variance(problem: Problem) -> str:
    for measurements in problem.sets:
        if FLOW in measurements.values and "relvar" not in measurements.measured:
            cause = "one sample only gives" if measurements.count == 1 else "equal samples give"
            return f"{cause} no variance, so there are "
    return ""
