"""What the model says of ln K, at one point x and near it. As everywhere, x holds the logarithms of the unknowns.

The statistics of estimators/quantiles.py are almost linear in x. So one simulation, with its exact slopes, serves for
many trials. Rough simulations at *anchors* along each unknown add the curvature that an interval needs.
"""

import contextlib
import itertools
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators import quantiles
from hpchomog.estimators.coupled import COUPLED
from hpchomog.estimators.observables import FormationFactor
from hpchomog.estimators.quantiles import NoEstimate
from hpchomog.estimators.sample import CHAIN, SAMPLE
from hpchomog.estimators.sampling import Plan, Sampling
from hpchomog.estimators.simulator import Simulator
from hpchomog.estimators.statistic import SimulatedSamples, Statistic
from hpchomog.inverse.problem import InverseProblem, stand_in
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import COORDINATION, Medium, effective_medium

LOG_FACTOR = quantiles.STATISTICS  # the place of ln F, behind those of the curve
STATISTICS = LOG_FACTOR + 1
# Taking K as lognormal errs in the spread σ of ln K by about σ²/2. That may be this share of the samples' own error.
LOGNORMAL_ERROR = 0.2
RETRIES = 3
RETRY_GROWTH = 4
MILD_CONTRAST = 1.5
SECANT = 0.04  # in ln z; over a shorter step, hardly a realization would begin to conduct

SCOUTS = 48  # realizations; they give a spread to a tenth
MOST_SCOUTS = 256  # where realizations cost next to nothing
SCOUT_SITES = 16_384  # in all realizations, which cost as much as a step's own bookkeeping
EXAMINED = 400  # realizations; their cumulative curve is right to about 0.03
COUPLED_FIELDS = 4  # in a realization, roughly
FEWEST_COUPLED = 4  # their error is far below the samples', so it need not be known well
STAND_IN_SIDE = {2: 48, 3: 12}  # by dimension
WORTHWHILE = 8  # times the stand-in's sites


class FactorError(NamedTuple):
    """Of a set's measured ln F."""

    stderr: float
    correlation: float  # between a sample's permeability and its conductivity


class Anchors(NamedTuple):
    """Along one unknown, in rising order, with the point itself among them."""

    distances: Array
    tilts: Array  # by which the slope of the chord to each exceeds that of the tangent


@dataclass(frozen=True)
class Forecast:
    """Arrays begin with the axes (set, statistic)."""

    x: Array
    plan: Plan
    simulated: list[SimulatedSamples]
    values: Array
    jacobian: Array
    covariance: Array  # of the Monte Carlo errors, with those two axes twice
    remaining: Array  # the same, of the errors which a --compute-size leaves
    factor_errors: dict[int, FactorError]  # by set, where the formation factor was measured
    anchors: dict[int, Anchors] = field(default_factory=dict)  # by unknown

    def at(self, x: Array) -> tuple[Array, Array]:
        """The statistics at a point nearby, and their slopes."""
        change = x - self.x
        values = self.values + self.jacobian @ change
        jacobian = self.jacobian.copy()
        for i, (distances, tilts) in self.anchors.items():
            within = min(max(change[i], distances[0]), distances[-1])
            left = min(np.searchsorted(distances, within, "right"), distances.size - 1) - 1
            rise = (tilts[left + 1] - tilts[left]) / (distances[left + 1] - distances[left])
            tilt = tilts[left] + rise * (within - distances[left])
            values += tilt * change[i]
            jacobian[..., i] += tilt + rise * change[i] * (within == change[i])
        return values, jacobian

    def total_covariance(self, number: int) -> Array:
        """Between the statistics of one set."""
        return self.covariance[number, :, number] + self.remaining[number, :, number]

    def with_anchor(self, unknown: int, distance: float, tilt: Array) -> "Forecast":
        distances, tilts = self.anchors.get(unknown) or Anchors(np.zeros(1), np.zeros((1, *tilt.shape)))
        place = np.searchsorted(distances, distance)
        added = Anchors(np.insert(distances, place, distance), np.insert(tilts, place, tilt, axis=0))
        return replace(self, anchors=self.anchors | {unknown: added})


def gives_only_moments(sampling: Sampling) -> bool:
    return sampling.estimator in (COUPLED, CHAIN)


def scouts(sampling: Sampling) -> int:
    """How many realizations find the neighbourhood."""
    if gives_only_moments(sampling):
        return max(FEWEST_COUPLED, min(sampling.realizations, SCOUT_SITES // (COUPLED_FIELDS * sampling.lattice.sites)))
    return min(max(SCOUTS, SCOUT_SITES // sampling.lattice.sites), MOST_SCOUTS)


def _statistics(samples: SimulatedSamples, sampling: Sampling, has_factor: bool) -> list[list[Statistic]]:
    """Of one set; and after them the same under any other assumption that may be as true."""
    curves = quantiles.quantile_curves(samples, is_lognormal=gives_only_moments(sampling))
    nothing = curves[0][0].times(Jet.constant(0.0, order=0))
    return [
        [*curve, FormationFactor().predict(each).log() if has_factor else nothing]
        for curve, each in zip(curves, (samples, *samples.alternatives()), strict=True)
    ]


@dataclass(frozen=True)
class Forecaster:
    problem: InverseProblem
    simulator: Simulator

    @cached_property
    def curved(self) -> list[int]:
        """The unknowns that need solves."""
        return [self.problem.unknowns.index(name) for name in self.problem.nonlinear]

    @cached_property
    def scales(self) -> list[int]:
        """Those of them that are the scales of single axes, in which the model is as good as linear."""
        return [i for i in self.curved if self.problem.unknowns[i] in self.problem.model.medium.scales]

    def first_plan(self, x: Array) -> Plan:
        medium = self.problem.medium_at(x)
        return tuple(self._sampling(number, each.lattice, medium) for number, each in enumerate(self.problem.sets))

    def scouting_plan(self, x: Array) -> Plan:
        """A few realizations; of a small stand-in, where independent radii allow one."""
        settings = self.simulator.settings
        can_stand_in = self.curved and not (self.problem.is_correlated or settings.solving.split)
        plan = []
        for number, sampling in enumerate(self.first_plan(x)):
            small = stand_in(self.problem.sets[number].lattice, STAND_IN_SIDE)
            if can_stand_in and sampling.lattice.sites >= WORTHWHILE * small.sites:
                sampling = self._sampling(number, small, self.problem.medium_at(x))
            plan.append(sampling.with_realizations(min(scouts(sampling), settings.realizations or math.inf)))
        return tuple(plan)

    def checking_plan(self, x: Array) -> Plan:
        """Enough for the check alone."""
        first = self.first_plan(x)
        return tuple(each.with_realizations(scouts(each) if gives_only_moments(each) else EXAMINED) for each in first)

    def forecast(self, x: Array, plan: Plan, order: int = 1) -> Forecast:
        simulated = self.problem.simulate(self.simulator, x, plan, order)
        values = np.zeros((len(plan), STATISTICS))
        jacobian = np.zeros((*values.shape, x.size))
        errors, shifts = [], []  # of each set: by realization, and under each other assumption
        factor_errors = {}
        for number, (measurements, samples) in enumerate(zip(self.problem.sets, simulated, strict=True)):
            has_factor = FormationFactor.name in measurements.fitted
            own, *others = _statistics(samples, plan[number], has_factor)
            values[number] = [statistic.value for statistic in own]
            jacobian[number] = [statistic.jet.gradient(x.size) for statistic in own]
            errors.append(np.array([statistic.errors for statistic in own]))
            of_others = np.reshape([[statistic.value for statistic in other] for other in others], (-1, STATISTICS))
            shifts.append((of_others - values[number]).T)
            if has_factor:
                scatter = samples.scatter()
                stderr = FormationFactor().sampling_error(measurements, scatter)
                stderr = math.hypot(stderr, *shifts[-1][LOG_FACTOR])  # or the fit would trust an extrapolation too far
                factor_errors[number] = FactorError(stderr, scatter.correlation)

        if order and self.has_jumps(values):
            i = self.problem.unknowns.index(COORDINATION)
            jacobian[..., i] = (values - self.forecast(x - SECANT * np.eye(x.size)[i], plan, order=0).values) / SECANT
        covariance, remaining = map(self._covariance, (errors, shifts))
        return Forecast(x, plan, simulated, values, jacobian, covariance, remaining, factor_errors)

    def insisting(self, x: Array, plan: Plan, order: int = 1) -> Forecast:
        """With more realizations, if these give no variance or too few of them conduct."""
        for _ in range(0 if self.simulator.settings.realizations else RETRIES):
            with contextlib.suppress(NoEstimate):
                return self.forecast(x, plan, order)
            plan = tuple(sampling.with_realizations(RETRY_GROWTH * sampling.realizations) for sampling in plan)
        return self.forecast(x, plan, order)

    def has_jumps(self, values: Array) -> bool:
        """Whether an unknown makes realizations begin to conduct. No derivative shows that, and few of them do."""
        return COORDINATION in self.problem.unknowns and bool(values[:, quantiles.BLOCKED].any())

    def _sampling(self, number: int, lattice: Lattice, medium: Medium) -> Sampling:
        """The first batch on this lattice for a set.

        `coupled` and `chain` give only a mean and a variance. So they serve only where K is as good as lognormal.
        """
        sampling = self.simulator.first_sampling(lattice, medium)
        if self._feels_only_moments(number, sampling, medium):
            return sampling
        plain = replace(self.simulator, settings=replace(self.simulator.settings, estimator=SAMPLE.name))
        return plain.first_sampling(lattice, medium)

    def _covariance(self, errors: list[Array]) -> Array:
        """From each set's errors by their source. Sets of one shape have the same sources."""
        streams = [self.simulator.settings.stream(number) for number in range(len(errors))]
        covariance = np.zeros((len(errors), STATISTICS) * 2)
        for i, j in itertools.product(range(len(errors)), repeat=2):
            if streams[i] == streams[j]:
                shared = min(errors[i].shape[1], errors[j].shape[1])
                covariance[i, :, j] = errors[i][:, :shared] @ errors[j][:, :shared].T
        return covariance

    def _feels_only_moments(self, number: int, sampling: Sampling, medium: Medium) -> bool:
        if sampling.estimator is not COUPLED:
            return sampling.estimator is CHAIN
        measurements = self.problem.sets[number]
        if measurements.lattice.has_pinned_sides and medium.contrast > MILD_CONTRAST:
            return False  # the edges within those sides give K a heavy tail
        error = effective_medium(medium, measurements.lattice).spread ** 2 / 2
        return error < LOGNORMAL_ERROR / math.sqrt(2 * (measurements.count or 1))
