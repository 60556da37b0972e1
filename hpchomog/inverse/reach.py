"""Where a fit starts, where it may go, and what to tell the user when the observations lie beyond that."""

import math
from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators import estimators
from hpchomog.estimators.task import CORRELATION
from hpchomog.inverse.problem import Prediction, SampleSet, targets
from hpchomog.inverse.response import Effort, Response, observed
from hpchomog.model import laws
from hpchomog.model.lattice import Lattice
from hpchomog.model.units import poiseuille
from hpchomog.reporting.summary import LABELS

SHORTEST = 0.25  # spacings; a shorter correlation length cannot be told from none
PROXY = {2: 32, 3: 7}  # side of a lattice that solves in a millisecond
MARGIN = 10  # on a relative variance scaled up from it


def _crossing(f: Callable[[float], float], low: float, high: float) -> float:
    """Where a monotone f changes sign, or the end that comes nearest."""
    if (f(low) > 0) == (f(high) > 0):
        return min(low, high, key=lambda x: abs(f(x)))
    rising = f(high) > 0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (low, middle) if (f(middle) > 0) == rising else (middle, high)
    return high if rising else low


def _varied(response: Response, x: Array, i: int, value: float) -> laws.Law:
    return response.law(np.where(np.arange(x.size) == i, value, x))[0]


def bounds(response: Response, x: Array, chain: bool = False) -> tuple[Array, Array]:
    """In logarithms. The `chain` estimator also needs 1/a to have a variance."""
    settings, limits = response.settings, []
    law, longest = settings.law, max(max(samples.lattice.shape) for samples in settings.sets)
    for i, name in enumerate(settings.unknowns):
        if name == CORRELATION:
            limit = [SHORTEST, max(1.0, longest / 2)]
        elif name == response.scale:
            limit = [1e-50, 1e50]
        else:
            limit = list(law.bounds.get(name) or (law.parameters[name] / 100, law.parameters[name] * 100))
        if isinstance(law, laws.TruncatedWeibull) and name in law._fixed:
            middle = (
                (law.min + law.max) / 2
                if set(law._fixed) <= set(settings.unknowns)
                else law.min + law.max - law.parameters[name]
            )
            limit = [limit[0], 0.999 * middle] if name == "min" else [max(1.001 * middle, limit[0]), limit[1]]
        ends = np.log(limit)
        if chain and name != response.scale:

            def spare(value: float, i: int = i) -> float:
                return min(estimators.tail_index(_varied(response, x, i, value)), 1e3) - 2.001

            if (spare(ends[0]) > 0) != (spare(ends[1]) > 0):
                ends[int(spare(ends[0]) > 0)] = _crossing(spare, *ends)
        limits.append(ends)
    low, high = np.transpose(limits)
    return low, high


def start(response: Response) -> Array:
    """The given parameters, with missing ones from weak contrast: S = Var(ln a)/(independent patches)."""
    settings, names = response.settings, response.settings.unknowns
    x = np.log([(settings.correlation or 1.0) if n == CORRELATION else settings.law.parameters[n] for n in names])
    low, high = bounds(response, x)
    x = np.clip(x, low, high)
    spread = next((samples for samples in settings.sets if "relvar" in samples.fitted), None)
    for i in sorted(
        (i for i, name in enumerate(names) if name in settings.missing), key=lambda i: names[i] != CORRELATION
    ):

        def mismatch(value: float, i: int = i) -> float:
            assert spread
            law, length = response.law(np.where(np.arange(x.size) == i, value, x))
            sigma = math.sqrt(spread.measured["relvar"] * estimators.cells(spread.lattice, length))
            return laws.contrast(law) - (sigma if names[i] == CORRELATION else min(sigma, 4))

        shapes = names[i] not in settings.law.lengths and (
            names[i] == CORRELATION or CORRELATION not in settings.missing
        )
        if spread and shapes:
            x[i] = _crossing(mismatch, max(low[i], 0.0) if names[i] == CORRELATION else low[i], high[i])
    level = next((samples for samples in settings.sets if "mean" in samples.fitted), None)
    for i, name in enumerate(names):
        if level and name in settings.missing and name in settings.law.lengths:
            unit = poiseuille(settings.spacing)

            def excess(value: float, i: int = i, mean: float = level.measured["mean"] / unit) -> float:
                return _varied(response, x, i, value).radius(np.zeros(1))[0] - mean**0.25  # K is near the median of a

            x[i] = _crossing(excess, low[i], high[i])
    return x


def screen(response: Response, x: Array) -> str | None:
    """Why no independent radii can give a measured spread, judged from a tiny lattice before any large solve."""
    settings = response.settings
    if settings.correlation or len(response.variables) != 1 or response.variables[0] not in settings.law.bounds:
        return None
    i = settings.unknowns.index(response.variables[0])
    widest = x.copy()
    widest[i] = max((ends[i] for ends in bounds(response, x)), key=lambda v: laws.contrast(_varied(response, x, i, v)))
    for number, samples in enumerate(settings.sets):
        lattice, side = samples.lattice, PROXY.get(sum(n > 1 for n in samples.lattice.shape), 0)
        large = (
            side and lattice.shape[0] > 1 and all(n == 1 or n >= side for n in lattice.shape) and lattice.sites > 4096
        )
        if not large or "relvar" not in samples.fitted or samples.measured["relvar"] * lattice.sites < 100:
            continue
        proxy = Lattice(tuple(min(n, side) for n in lattice.shape), lattice.boundary)
        most = observed(response.statistics(number, widest, Effort(proxy, "sample", 0, 512), 0))["relvar"].value
        if samples.measured["relvar"] > MARGIN * most:
            limit = f"{settings.unknowns[i]} {math.exp(widest[i]):g}, scaled by volume from {proxy}"
            return _explain(response, samples, "relvar", f"from 0 to about {most:.1g}", limit, far=True)
    return None


def beyond(response: Response, at: Prediction, held: Array, weight: Array) -> str:
    """Why the fit ended on the bounds `held`, or where no change of the unknowns gets any nearer."""
    sets, misfit = response.settings.sets, at.values - targets(response.settings.sets)
    pairs = [(samples, name) for samples in sets for name in samples.fitted]
    worst = int(np.abs(misfit * weight).argmax())
    reached, (samples, name) = math.exp(at.values[worst]), pairs[worst]
    span = f"from {reached:.3g} up" if misfit[worst] > 0 else f"from 0 to about {reached:.3g}"
    where = [f"{name} {math.exp(v):.3g}" for name, v in zip(response.unknowns, at.x, strict=True)]
    limit = " and ".join(text for text, side in zip(where, held, strict=True) if side or not held.any())
    return _explain(response, samples, name, span, limit, far=misfit[worst] < -math.log(MARGIN))


def _explain(response: Response, samples: SampleSet, name: str, span: str, limit: str, far: bool) -> str:
    settings, measured = response.settings, samples.measured[name]
    correlated = settings.correlation or CORRELATION in settings.unknowns
    radii = f"{'correlated' if correlated else 'independent'} {settings.law.name or 'such'} radii"
    if name != "relvar":
        advice = "check the --spacing and the units, try another law, or free another parameter with --unknowns"
    elif not span.startswith("from 0 "):
        advice = "try a larger --size, or independent radii"
    elif correlated:
        advice = "try a wider law, a smaller --size, or fewer observations with --observe; fit different beds apart"
    else:
        advice = (
            "try correlated radii with the width held fixed (--unknowns scale,correlation, with --compute-size 48 "
            "for a large sample), a smaller --size, the scale alone (--unknowns scale --observe mean), or the mean "
            "with --formation-factor (--observe mean,formation-factor)"
        )
    if len(samples.fitted) > 2 or len(settings.sets) > 1:
        span += ", beside the other observations"
    if settings.estimator == "chain":
        advice = "try --estimator coupled, which has no bound at shape 8"
    return (
        f"unreachable: the {LABELS[name]} {measured:.3g} is {'far ' if far else ''}beyond what {radii} give on a "
        f"{samples.lattice} lattice. The range that can be reached is {span} (at the limit {limit}). To go on, {advice}"
    )
