"""The search for the maximum of the likelihood.

Each step has the ranks simulate the current point, and moves to the maximum under that forecast, within a trust region.
A few realizations, on a small stand-in where one serves, find the neighbourhood. Then as many are taken as keep the
Monte Carlo error small beside the interval, which mostly needs one simulation more.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.quantiles import LOG_SPREAD
from hpchomog.estimators.sample import CHAIN
from hpchomog.estimators.sampling import Plan, grown, realizations, with_realizations
from hpchomog.inverse.bounds import Bounds, bounds
from hpchomog.inverse.likelihood.anchors import with_anchors
from hpchomog.inverse.likelihood.ascent import resting
from hpchomog.inverse.likelihood.check import LARGE_GAP, compare
from hpchomog.inverse.likelihood.density import Extras, Likelihood, Point
from hpchomog.inverse.likelihood.effort import Effort
from hpchomog.inverse.likelihood.forecast import MOST_WIDENING, Forecaster
from hpchomog.inverse.likelihood.maximum import maximum
from hpchomog.inverse.likelihood.profile import Profile
from hpchomog.inverse.likelihood.samples import SampleSets
from hpchomog.inverse.stage import Visit

# Steps are in the logarithms of the unknowns.
LONGEST_STEP = 1.0
SCOUT_STEP = 0.3  # a shorter one ends the scouting
LAST_STEP = 0.15  # with the anchors' curvature, it leaves an error of the order of its cube
FIXED_SAMPLE_STEP = 2e-3
DECIMALS = 3  # of a point that is simulated, so that a resumed run on another processor comes to the very same

MARGIN = 1.2  # an error may exceed its aim by this factor, since the aim is rough itself
DECISIVE = 4  # realizations for each sample; the fitted curve then errs by half as much as the measured one
HOPELESS = 3  # times the widest spread of ln K that the model gives


@dataclass(frozen=True)
class State:
    """A search after its last simulation."""

    profile: Profile  # at the maximum under that forecast
    plan: Plan
    history: tuple[Visit, ...]
    has_settled: bool = False
    is_cut_short: bool = False  # whether the default effort has ended before the precision was reached
    is_rough: bool = False  # whether it has ended on the stand-in, since no law could fit

    @property
    def likelihood(self) -> Likelihood:
        return self.profile.likelihood

    @property
    def v(self) -> Array:
        return self.profile.summit.v

    @property
    def point(self) -> Point:
        return self.likelihood.extras.split(self.v)


class _Start(NamedTuple):
    v: Array
    history: tuple[Visit, ...] = ()


@dataclass(frozen=True)
class Search:
    forecaster: Forecaster
    samples: SampleSets
    extras: Extras
    max_iterations: int = 1
    on_progress: Callable[[State], None] = lambda state: None  # hears of every simulated point

    def run(self, x: Array) -> State:
        start = _Start(self.extras.start(x))
        scouted = self._stage(start, None, SCOUT_STEP)
        if self._is_hopeless(scouted):
            return dataclasses.replace(scouted, is_rough=True)
        state = self._to_verdict(self._to_precision(scouted))
        if not state.has_settled:
            return state
        return dataclasses.replace(state, profile=with_anchors(self.forecaster, state.profile, scouted.plan))

    @cached_property
    def effort(self) -> Effort:
        return Effort(self.forecaster, self.samples)

    def examine(self, x: Array, is_solution: bool) -> Likelihood:
        """At a point that another objective has found. If that is no solution, a stand-in is enough."""
        plan = self.effort.checking_plan(x) if is_solution else self.effort.scouting_plan(x)
        _, forecast = self.forecaster.insisting(x, plan, order=0)
        return Likelihood(self.forecaster.problem, self.samples, self.extras, forecast)

    def _stage(self, before: State | _Start, fixed: Plan | None, tolerance: float) -> State:
        """Go on until a step is shorter than the `tolerance`. One that turns back halves the trust region.

        Without a `fixed` plan, each point gets the scouts that suit it.
        """
        problem = self.forecaster.problem
        radius = LONGEST_STEP
        last_step = np.zeros(len(self.forecaster.curved))
        while True:
            x = self.extras.split(before.v).x
            plan = fixed or self.effort.scouting_plan(x)
            allowed = bounds(problem, x, for_chain=any(sampling.estimator is CHAIN for sampling in plan))
            x = allowed.clip(x.round(DECIMALS))
            plan, forecast = self.forecaster.insisting(x, plan)
            likelihood = Likelihood(problem, self.samples, self.extras, forecast)
            allowed = self.extras.bounds(allowed)
            while True:
                summit = maximum(likelihood, before.v, self._region(allowed, x, radius))
                widening = self.forecaster.widening(x, summit.v[: x.size])
                if not widening > MOST_WIDENING:
                    break
                radius /= 2

            step = summit.v[: x.size] - x
            if self.forecaster.scales and problem.fits_all_scales:  # a factor that they have in common is exact
                step[self.forecaster.scales] -= step[self.forecaster.scales].mean()
            step = step[self.forecaster.curved]
            length = max(np.abs(step).max(initial=0), widening)
            visit = Visit(self.extras.split(summit.v).x, -summit.value, realizations(plan))
            state = State(Profile(likelihood, summit, allowed), plan, (*before.history, visit), length < tolerance)
            self.on_progress(state)
            if state.has_settled or len(state.history) >= self.max_iterations:
                return state
            if step @ last_step < 0:
                radius = min(radius, length) / 2
            before, last_step = state, step

    def _region(self, allowed: Bounds, x: Array, radius: float) -> Bounds:
        """Within which the forecast at x is trusted."""
        low, high = allowed.low.copy(), allowed.high.copy()
        low[self.forecaster.curved] = np.maximum(low[self.forecaster.curved], x[self.forecaster.curved] - radius)
        high[self.forecaster.curved] = np.minimum(high[self.forecaster.curved], x[self.forecaster.curved] + radius)
        return Bounds(low, high)

    def _is_hopeless(self, scouted: State) -> bool:
        """Whether the samples scatter far more than the stand-in can. Large solves would then be wasted."""
        sets = self.forecaster.problem.sets
        stands_in = all(
            each.lattice != own.lattice and not each.extrapolates for each, own in zip(scouted.plan, sets, strict=True)
        )
        if (
            not stands_in
            or self.extras.count
            or not resting(scouted.v, scouted.profile.bounds)[self.forecaster.curved].all()
        ):
            return False
        statistics, _ = scouted.likelihood.forecast.at(scouted.point.x)
        widest = np.hypot(np.exp(statistics[:, LOG_SPREAD]), self.extras.noise)
        return any(
            self.samples.logs[members].std() > HOPELESS * most
            for members, most in zip(self.samples.members, widest, strict=True)
        )

    def _to_precision(self, scouted: State) -> State:
        simulator = self.forecaster.simulator
        settings = simulator.settings
        first = self.effort.first_plan(scouted.point.x)
        if settings.realizations:
            plan = with_realizations(first, settings.realizations)
            return self._stage(scouted, plan, FIXED_SAMPLE_STEP)

        tolerance = min(LAST_STEP, math.sqrt(settings.precision or 1))
        plan = self.effort.at_least(self.effort.foreseen(scouted.profile, scouted.plan, first), 1)
        state = scouted
        while True:
            state = self._stage(state, plan, tolerance)
            plan = state.plan
            excess = self.effort.excess(state.profile, plan, plan)
            is_enough = excess <= (1 if settings.precision else MARGIN)
            if is_enough or not state.has_settled or simulator.is_spent(plan):
                return dataclasses.replace(state, is_cut_short=state.has_settled and not is_enough)
            aim = settings.aimed_precision
            plan = grown(plan, excess * aim, aim, max(simulator.most_realizations(plan)))

    def _to_verdict(self, state: State) -> State:
        """A large gap that the simulation's own errors may have made, or may excuse, calls for more realizations."""
        simulator = self.forecaster.simulator
        plan = self.effort.at_least(state.plan, DECISIVE)
        if plan == state.plan or simulator.settings.realizations or not state.has_settled:
            return state
        check = compare(state.likelihood, state.v, resting(state.v, state.profile.bounds) == 0).check
        if check.gap < LARGE_GAP or not check.adequate:
            return state
        return self._stage(state, plan, LAST_STEP)
