"""The search for the maximum of the likelihood.

Each step has the ranks simulate the current point, and moves to the maximum under that forecast, within a trust region.
A few realizations, on a small stand-in where one serves, find the neighbourhood. Then as many are taken as keep the
Monte Carlo error small beside the interval: about 25 for each sample, which mostly needs one simulation more. Last,
rough simulations at the ends of the intervals add the curvature of the forecast.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.coupled import COUPLED
from hpchomog.estimators.quantiles import NoEstimate
from hpchomog.estimators.sampling import Plan, realizations, with_realizations
from hpchomog.inverse.bounds import Bounds, bounds
from hpchomog.inverse.likelihood.check import Comparison, compare
from hpchomog.inverse.likelihood.density import Extras, Likelihood
from hpchomog.inverse.likelihood.forecast import Forecaster, gives_only_moments, scouts
from hpchomog.inverse.likelihood.maximum import maximum
from hpchomog.inverse.likelihood.profile import Profile
from hpchomog.inverse.likelihood.samples import SampleSets
from hpchomog.inverse.outcome import Visit

# Steps are in the logarithms of the unknowns.
LONGEST_STEP = 1.0
SCOUT_STEP = 0.3  # a shorter one ends the scouting
LAST_STEP = 0.15  # with the anchors' curvature, it leaves an error of the order of its cube
FIXED_SAMPLE_STEP = 2e-3
NOT_WORTH_MOVING = 0.5  # of the tolerance; the other half is left for the change that more realizations bring
MOST_WIDENING = 1.5  # of the law, in the logarithm of its contrast, over which a forecast holds
DECIMALS = 3  # of a point that is simulated, so that a resumed run on another processor comes to the very same
HOPELESS = 3  # times the widest spread of ln K that the model gives

# The Monte Carlo error that is aimed at, over the interval's half-width. These widen it by 2 % and by 11 %.
UNNOTICED = 0.1
TOLERATED = 0.25
MARGIN = 1.2  # an error may exceed its aim by this factor, since the aim is rough itself
MOST_MATCHED = 1000  # samples; more do not raise the effort
COSTLY = 2e6  # sites in all realizations, which take about a second
MOST_FORESEEN = 50  # times the first batch; the scouts' errors are too rough to go further on
DECISIVE = (2, 4)  # realizations for each sample; with the last, the fitted curve errs half as much as the measured

# The anchors, by their distance in the logarithm of an unknown.
NEAREST_ANCHOR = 0.03  # the curvature does not show over a shorter distance
FIRST_REACH = 1.0
ANCHOR_GROWTH = 2.5  # of the distance from one anchor to the next
ANCHOR_SLACK = 1.5  # an interval may reach so many times as far as its last anchor
ANCHOR_ROUNDS = 3
HIGHEST_CONTRAST = 12  # of an anchor; only a user's law reaches further, and then soon leaves the range of a double


@dataclass(frozen=True)
class State:
    """A search after its last simulation."""

    profile: Profile  # at the maximum under that forecast
    history: tuple[Visit, ...]
    step: float  # the length of the last one
    has_settled: bool
    is_cut_short: bool = False  # whether the default effort has ended before the precision was reached
    is_rough: bool = False  # whether it has ended on the stand-in, since no law could fit

    @property
    def plan(self) -> Plan:
        return self.profile.forecast.plan

    @cached_property
    def comparison(self) -> Comparison:
        return compare(self.profile.likelihood, self.profile.v, self.profile.free)


@dataclass(frozen=True)
class Search:
    forecaster: Forecaster
    samples: SampleSets
    extras: Extras
    max_iterations: int
    on_progress: Callable[[State], None] = lambda state: None  # hears of every simulated point

    def run(self, x: Array) -> State:
        scouted = self._stage(x, None, None, SCOUT_STEP)
        if self._is_hopeless(scouted):
            return replace(scouted, is_rough=True)
        state = self._to_verdict(self._to_precision(scouted)) if scouted.has_settled else scouted
        return replace(state, profile=self._with_anchors(state.profile, scouted.plan)) if state.has_settled else state

    def _stage(self, x: Array, before: State | None, fixed: Plan | None, tolerance: float) -> State:
        """Simulate x, and go on until a step is shorter than the `tolerance`. One that turns back halves the region.

        Without a `fixed` plan, each point gets the scouts that suit it.
        """
        forecaster = self.forecaster
        problem = forecaster.problem
        curved = forecaster.curved
        v, history = (before.profile.v, before.history) if before else (self.extras.start(x), ())
        radius = LONGEST_STEP
        last_step = np.zeros(len(curved))
        while True:
            plan = fixed or forecaster.scouting_plan(x)
            of_medium = bounds(problem, x, plan)
            allowed = self.extras.bounds(of_medium)
            x = of_medium.clip(x.round(DECIMALS))
            likelihood = Likelihood(problem, self.samples, self.extras, forecaster.insisting(x, plan))
            while True:
                region = Bounds(*np.array(allowed))
                region.low[curved] = np.maximum(allowed.low[curved], x[curved] - radius)
                region.high[curved] = np.minimum(allowed.high[curved], x[curved] + radius)
                summit = maximum(likelihood, v, region)
                widening = self._widening(x, summit.v[: x.size])
                if not widening > MOST_WIDENING:
                    break
                radius /= 2

            v = summit.v
            step = v[: x.size] - x
            if forecaster.scales and problem.fits_all_scales:  # a factor that they have in common is exact
                step[forecaster.scales] -= step[forecaster.scales].mean()
            length = float(max(np.abs(step[curved]).max(initial=0), widening))
            history += (Visit(v[: x.size], -summit.value, realizations(likelihood.forecast.plan)),)
            state = State(Profile(likelihood, summit, allowed), history, length, has_settled=length < tolerance)
            self.on_progress(state)
            if state.has_settled or len(history) >= self.max_iterations:
                return state
            if step[curved] @ last_step < 0:
                radius = min(radius, length) / 2
            x, last_step = v[: x.size], step[curved]

    def _with_more(self, state: State, plan: Plan, tolerance: float) -> State:
        """A stage on more realizations. After a short step it stays at the last point, and keeps those that it has."""
        stays = state.step < NOT_WORTH_MOVING * tolerance
        return self._stage(state.profile.forecast.x if stays else state.profile.point.x, state, plan, tolerance)

    def _widening(self, x: Array, other: Array) -> float:
        """How far the logarithm of the contrast moves. A law between two ends can collapse within a short step."""
        before, after = (self.forecaster.problem.medium_at(each).contrast for each in (x, other))
        return abs(math.log(after / before)) if before and after else 0.0

    def _is_hopeless(self, scouted: State) -> bool:
        """Whether the samples scatter far more than the stand-in can. Large solves would then be wasted."""
        profile = scouted.profile
        sets = self.forecaster.problem.sets
        is_own = (
            each.lattice == own.lattice or each.extrapolates for each, own in zip(scouted.plan, sets, strict=True)
        )
        if any(is_own) or self.extras.count or profile.free[self.forecaster.curved].any():
            return False
        return any(profile.likelihood.excess_scatter(profile.v, number) > HOPELESS for number in range(len(sets)))

    # The effort

    def _to_precision(self, scouted: State) -> State:
        simulator = self.forecaster.simulator
        settings = simulator.settings
        x = scouted.profile.point.x
        first = self.forecaster.first_plan(x)
        if settings.realizations:
            return self._stage(x, scouted, with_realizations(first, settings.realizations), FIXED_SAMPLE_STEP)

        tolerance = min(LAST_STEP, math.sqrt(settings.precision or 1))
        state = self._stage(x, scouted, self._at_least(self._foreseen(scouted, first), 1), tolerance)
        while True:
            excess = self._excess(state, state.plan)
            if excess <= (1 if settings.precision else MARGIN) or not state.has_settled:
                return state
            if simulator.is_spent(state.plan):
                return replace(state, is_cut_short=True)
            aim = settings.aimed_precision
            state = self._with_more(state, simulator.grown(state.plan, excess * aim, aim), tolerance)

    def _to_verdict(self, state: State) -> State:
        """A large gap that the simulation's own errors may have made, or may excuse, calls for more realizations."""
        for share in () if self.forecaster.simulator.settings.realizations else DECISIVE:
            plan = self._at_least(state.plan, share)
            if state.has_settled and plan != state.plan and state.comparison.is_in_doubt:
                state = self._with_more(state, plan, LAST_STEP)
        return state

    def _at_least(self, plan: Plan, share: int) -> Plan:
        """With so many realizations for each sample, where they have to show the curve's shape."""
        found = []
        for sampling, count in zip(plan, self.forecaster.problem.counts, strict=True):
            least = 0 if gives_only_moments(sampling) else share * min(count, MOST_MATCHED)
            found.append(sampling.with_realizations(max(sampling.realizations, least)))
        return tuple(found)

    def _foreseen(self, scouted: State, first: Plan) -> Plan:
        """The plan that the scouts' errors call for. A realization of `coupled` tells as much more as it has sites."""
        growth = self._excess(scouted, first) ** 2
        limits = self.forecaster.simulator.most_realizations(first)
        plan = []
        for scout, sampling, most in zip(scouted.plan, first, limits, strict=True):
            needed = growth * scout.realizations if scout.estimator is sampling.estimator else 0
            fewest = sampling.realizations
            if sampling.estimator is COUPLED:
                needed *= scout.lattice.sites / sampling.lattice.sites
                fewest = scouts(sampling)
            plan.append(sampling.with_realizations(max(fewest, min(needed, most, MOST_FORESEEN * fewest))))
        return tuple(plan)

    def _excess(self, state: State, plan: Plan) -> float:
        """The largest Monte Carlo error of an unknown, over its aim. Less is asked if the next `plan` is costly."""
        profile = state.profile
        unknowns = np.eye(profile.v.size)
        precision = self.forecaster.simulator.settings.precision
        quantities = [*unknowns[np.flatnonzero(profile.free[: profile.point.x.size])]]
        if not precision:  # the ratio between two axes is often far better known than either scale
            quantities += [one - other for one, other in itertools.combinations(unknowns[self.forecaster.scales], 2)]
        errors = np.sqrt([profile.numerical_variance(slopes, profile.forecast.covariance) for slopes in quantities])
        if precision:
            return float(errors.max(initial=0) / precision)
        half_widths = np.array([profile.spread(slopes).sampling_half_width for slopes in quantities])
        half_widths *= math.sqrt(max(self.samples.logs.size / MOST_MATCHED, 1))
        excess = float((errors / (UNNOTICED * half_widths)).max(initial=0))
        sites = sum(
            now.realizations * excess**2 * then.lattice.sites * then.estimator.fields_solved(then.nodes)
            for now, then in zip(state.plan, plan, strict=True)
        )
        return excess * max(UNNOTICED / TOLERATED, min(1.0, math.sqrt(COSTLY / max(sites, 1))))

    # The anchors

    def _with_anchors(self, profile: Profile, rough: Plan) -> Profile:
        """They are added on either side of each unknown, until they span its interval."""
        forecaster = self.forecaster
        forecast = profile.forecast
        curved = [i for i in forecaster.curved if i not in forecaster.scales]
        centre = forecast if forecaster.has_jumps(forecast.values) else None  # the scouts would show only their noise
        for round_number in range(ANCHOR_ROUNDS):
            wanted = [(i, distance) for i in curved for distance in _next_anchors(profile, i, round_number)]
            if not wanted:
                break
            centre = centre or forecaster.insisting(forecast.x, rough)
            for i, distance in wanted:
                x = forecast.x + distance * np.eye(forecast.x.size)[i]
                is_too_wide = forecaster.problem.medium_at(x).contrast > HIGHEST_CONTRAST
                if is_too_wide or self._widening(forecast.x, x) > MOST_WIDENING + abs(distance):
                    continue
                with contextlib.suppress(NoEstimate):  # then the last chord has to serve on that side
                    chord = (forecaster.forecast(x, centre.plan, order=0).values - centre.values) / distance
                    forecast = forecast.with_anchor(i, distance, chord - centre.jacobian[..., i])
            likelihood = replace(profile.likelihood, forecast=forecast)
            profile = Profile(likelihood, maximum(likelihood, profile.v, profile.bounds), profile.bounds)
        return profile


def _next_anchors(profile: Profile, i: int, round_number: int) -> list[float]:
    """Their distances, on each side where the interval of unknown i reaches well beyond those that there are."""
    forecast = profile.forecast
    slopes = np.eye(profile.v.size)[i]
    reaches = profile.interval(slopes) if round_number else np.array([-1, 1]) * profile.spread(slopes).half_width
    ends = (profile.v[i] + reaches).clip(profile.bounds.low[i], profile.bounds.high[i]) - forecast.x[i]
    spanned = forecast.anchors[i].distances[[0, -1]] if i in forecast.anchors else np.zeros(2)
    found = []
    for side, end, last in zip((-1, 1), ends, spanned, strict=True):
        if side * end > max(NEAREST_ANCHOR, ANCHOR_SLACK * side * last):
            reach = min(side * end, max(FIRST_REACH, ANCHOR_GROWTH * side * last))
            found.append(side * math.floor(reach * 100) / 100)
    return found
