"""What a fit has assumed that its samples cannot tell, and about how far the answer rests on it.

Noise, correlation, closed channels and a wide law all make samples scatter. For each that was not fitted, effective-
medium theory finds the medium that has some of it and still gives the same typical K and the same scatter.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hpchomog.estimators.quantiles import LOG_SPREAD
from hpchomog.inverse.bounds import crossing
from hpchomog.inverse.likelihood.density import Point
from hpchomog.inverse.likelihood.profile import Profile
from hpchomog.inverse.problem import InverseProblem
from hpchomog.model.law_properties import width_parameter
from hpchomog.model.medium import COORDINATION, CORRELATION, TYPICAL_COORDINATION, Medium, effective_medium
from hpchomog.model.transport import Quantity

TYPICAL_NOISE = 0.05  # in ln k, of a careful laboratory
OTHER_WIDTH = 1.5  # times the assumed one
NEGLIGIBLE = 1e-3  # of the spread
BISECTIONS = 14  # leave a thousandth


class Alternative(NamedTuple):
    assumed: str
    instead: str
    settled_by: str
    medium: Medium
    noise: float = 0.0


def sensitivities(profile: Profile) -> tuple[str, ...]:
    """One sentence for each assumption."""
    return tuple(
        f"{each.assumed}; {each.instead}, {_effect(profile, each)}. {each.settled_by} would tell"
        for each in _alternatives(profile.likelihood.problem, profile.point)
    )


def _alternatives(problem: InverseProblem, point: Point) -> Iterator[Alternative]:
    medium = problem.medium_at(point.x)
    dim = problem.sets[0].lattice.extended_axes
    width = width_parameter(medium.law)
    if not point.noise:
        instead = f"with --noise {100 * TYPICAL_NOISE:g}%"
        yield Alternative("exact measurements", instead, "Repeated measurements", medium, TYPICAL_NOISE)
    if not problem.is_correlated:
        other = medium.with_parameters({CORRELATION: 1.0})
        yield Alternative(f"independent {medium.quantity.plural}", "with --correlation 1", "An image", other)
    if not medium.coordination and dim == problem.sets[0].lattice.dim > 1 and medium.quantity is not Quantity.CELL:
        other = medium.with_parameters({COORDINATION: TYPICAL_COORDINATION[dim]})
        instead = f"with --coordination {other.coordination:g}"
        yield Alternative("all channels open", instead, "A formation factor", other)
    if width and width not in problem.unknowns:
        other = medium.with_parameters({width: OTHER_WIDTH * medium.parameters[width]})
        instead = f"with {other.parameters[width]:.3g}"
        yield Alternative(f"{width} {medium.parameters[width]:.3g}", instead, "A mercury curve", other)


def _effect(profile: Profile, alternative: Alternative) -> str:
    """Judged by the first set of samples."""
    problem = profile.likelihood.problem
    statistics, point = profile.likelihood.mixture(profile.v, 0)
    spread = math.exp(statistics[LOG_SPREAD])
    if alternative.noise >= spread:
        return "the samples would tell nothing but their typical value"
    lattice = problem.sets[0].lattice
    fitted = problem.medium_at(point.x)
    before = effective_medium(fitted, lattice)
    wanted = before.spread * math.sqrt(1 - (alternative.noise / spread) ** 2)
    medium = alternative.medium
    moved = {}
    if free := next((name for name in (width_parameter(medium.law), CORRELATION) if name in problem.unknowns), None):

        def excess(log_value: float) -> float:
            return effective_medium(medium.with_parameters({free: math.exp(log_value)}), lattice).spread - wanted

        i = problem.unknowns.index(free)
        is_unmoved = abs(excess(point.x[i])) < NEGLIGIBLE * wanted
        low, high = profile.bounds
        moved[free] = point.x[i] if is_unmoved else crossing(excess, low[i], high[i], BISECTIONS)
        medium = medium.with_parameters({free: math.exp(moved[free])})
    for name in sorted(fitted.scales & {*problem.unknowns}):
        change = before.log_permeability - effective_medium(medium, lattice).log_permeability
        moved[name] = math.log(fitted.parameters[name]) + change / medium.quantity.exponent()
    effects = [f"{name} {problem.show(name, moved[name])}" for name in problem.unknowns if name in moved]
    return f"the fit would give about {', '.join(effects)}" if effects else "the fit would be another"
