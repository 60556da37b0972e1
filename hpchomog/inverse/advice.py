"""What to try after a fit that found no solution. Every flag in the advice can be typed as it stands."""

import math

from numpy import ndarray as Array

from hpchomog.inverse.bounds import crossing
from hpchomog.inverse.problem import Observation, Problem
from hpchomog.model.laws import families
from hpchomog.model.laws.base import Law, describe
from hpchomog.model.laws.free_form import FreeForm
from hpchomog.model.laws.properties import contrast, scale_parameter

ROCK_CONTRAST = 3.42  # that of Weibull radii of shape 1.5, as in Berea sandstone
COMPUTE_SIZE = 32  # large enough for a correlated field, and quick


def for_shortfall(problem: Problem, x: Array, observation: Observation, reached: float) -> str:
    """For an observation to which the model came no nearer than `reached`."""
    if observation.observable.name != "relvar":
        return "check the --spacing and the units, try another --law, or free another parameter with --unknowns"
    if reached > observation.value:
        return "try a larger --size, or independent radii"
    law = problem.medium_at(x).law
    if problem.is_correlated:
        return f"try {_wider_law(problem, law)}a smaller --size, or fewer observations with --observe"

    scale = scale_parameter(law) or "scale"
    correlated = f"--unknowns {scale},correlation"
    if max(observation.measurements.lattice.shape) > COMPUTE_SIZE and not problem.model.compute_size:
        correlated += f" --compute-size {COMPUTE_SIZE}"
    return (
        f"hold the width of the law fixed{_typical_law(problem, law)} and fit either a correlation length "
        f"({correlated}) or the {scale} alone (--unknowns {scale} --observe mean). Or give a smaller --size, or fit "
        "the mean with a measured --formation-factor (--observe mean,formation-factor)"
    )


def _width(problem: Problem, law: Law) -> str | None:
    return next((name for name in law.bounds if name != problem.scale), None)


def _typical_law(problem: Problem, law: Law) -> str:
    width = _width(problem, law)
    if width is None or width not in problem.unknowns:
        return ""

    def excess(log_value: float) -> float:
        return (
            contrast(law.with_parameters(**{width: math.exp(log_value)}), problem.model.medium.quantity.exponent())
            - ROCK_CONTRAST
        )

    low, high = law.bounds[width]
    return _as_flag(problem, law, width, math.exp(crossing(excess, math.log(low), math.log(high))))


def _wider_law(problem: Problem, law: Law) -> str:
    width = _width(problem, law)
    if width is None or width in problem.unknowns:
        return ""
    low, high = law.bounds[width]
    now = law.parameters[width]
    tried = [max(now / 1.5, low), min(now * 1.5, high)]
    wider = max(tried, key=lambda value: contrast(law.with_parameters(**{width: value})))
    if wider == now:
        return ""
    direction = "smaller" if wider < now else "larger"
    return f"a wider law, which is a {direction} {width}{_as_flag(problem, law, width, wider)}, "


def _as_flag(problem: Problem, law: Law, width: str, value: float) -> str:
    """The law with this width, in brackets; nothing for a law that has no text."""
    if law.name not in (*families(), FreeForm.name):
        return ""
    law = law.with_parameters(**{width: float(f"{value:.2g}")})
    kept = [name for name in law.parameters if name == width or name not in problem.unknowns]
    return f" (--law {describe(law, bool(problem.model.spacing), only=kept)})"
