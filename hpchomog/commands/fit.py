"""From observations to parameters: the search, and all that is reported around it."""

import dataclasses
import math
from functools import partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.job import QUANTILES
from hpchomog.estimators.task import CORRELATION
from hpchomog.inverse import intervals, reach
from hpchomog.inverse.problem import OBSERVABLES, Prediction
from hpchomog.inverse.search import CONVERGED, Search
from hpchomog.model import laws
from hpchomog.results import FitResult, Goodness, Guess, Match, Observed, Parameter, Step, Value


class Fit(Search):
    uncertainty: intervals.Uncertainty | None = None
    guess: Guess | None = None

    def run(self) -> None:
        settings, response = self.settings, self.response
        if refusal := reach.screen(response, self.x):
            self.reason = refusal
            return
        if settings.guess:
            law = laws.describe(response.law(self.x)[0], bool(settings.spacing))
            at = response.predict(self.x, self.plan, self.order)
            self.guess = Guess(law, settings.guess.quality, self._matches(at, at.x))
            self.warnings += settings.guess.warnings
        at = self.search()
        if self.reason == CONVERGED:
            self._conclude(at)

    def _conclude(self, at: Prediction) -> None:
        sets, objective, systematic = self.settings.sets, self.objective, []
        self.ledger.progress.label = "intervals"
        self.measure_reductions(at.x)
        for samples, reduction in zip(sets, self.reductions, strict=True):
            systematic += [abs(reduction.errors[name].value) if reduction else 0.0 for name in samples.fitted]
        step = self.last_step(at)
        x = at.x + step * (np.abs(step).max() < 0.05)  # a longer one is that of a misfit that cannot vanish
        pilot = partial(self.response.predict, plan=self.pilot)
        found = intervals.assess(objective, at, x, sets, pilot, np.array(systematic))
        self.x, self.uncertainty = x, found
        if not all(samples.count for samples in sets):
            self.warnings.append("without --count, the intervals leave out the error of having measured few samples")
        for i, end in np.argwhere(np.isinf(found.intervals)):
            side, limit = ("above", objective.high[i]) if end else ("below", objective.low[i])
            self.warnings.append(
                f"the data do not bound {self.settings.unknowns[i]} from {side}: it may lie beyond "
                f"{math.exp(limit):.3g}, where the search ends, and the other intervals hold only up to there"
            )
        if found.goodness and found.goodness[2] < 0.01:
            self.warnings.append("the observations disagree under this model, so the intervals are too narrow")

    def _values(self, x: Array) -> Array:
        """The parameters in SI or lattice units; the last axis of `x` runs over the unknowns."""
        return np.exp(x) * [self.settings.spacing or 1 if name == CORRELATION else 1 for name in self.settings.unknowns]

    def _matches(self, at: Prediction, x: Array) -> tuple[Match, ...]:
        values = np.exp(at.values + at.jacobian @ (x - at.x))
        errors = values * np.sqrt(np.diag(at.covariance))
        pairs = [(samples, name) for samples in self.settings.sets for name in samples.fitted]
        return tuple(
            Match(str(samples.lattice), name, samples.measured[name], Value(value, error))
            for (samples, name), value, error in zip(pairs, values.tolist(), errors.tolist(), strict=True)
        )

    def _radius(self, at: Prediction, draws: Array) -> dict[str, Parameter]:
        """The mean and standard deviation of the fitted radii."""

        def moments(points: Array) -> Array:
            return np.array([laws.moments(self.response.law(x)[0]) for x in points])

        centre, *shifted = moments(self.x + 1e-6 * np.eye(self.x.size + 1, self.x.size, -1))
        slopes = (np.array(shifted) - centre).T / 1e-6
        found = {}
        for i, (name, error) in enumerate(zip(("mean", "sd"), self.errors(at, slopes).tolist(), strict=True)):
            order = np.argsort(draws @ slopes[i])  # every fortieth in this order keeps the quantiles
            ends = np.quantile(moments(draws[order[20::40]])[:, i], [0.025, 0.975], method="hazen")
            found[name] = Parameter(float(centre[i]), error, tuple(ends.tolist()))
        return found

    def _arrays(self, history: list[Step]) -> dict[str, Array]:
        radii = {"radii": self.x, "start_radii": self.start}
        arrays = {"g": QUANTILES} | {name: self.response.law(x)[0].radius(QUANTILES) for name, x in radii.items()}
        arrays["history"] = np.array([[*s.parameters.values(), s.objective, s.realizations] for s in history])
        for number, samples in enumerate(self.settings.sets):
            suffix = f"_{number + 1}" if number else ""
            if samples.values is not None:
                arrays[f"measured{suffix}"] = samples.values
            if self.at:
                arrays[f"permeabilities{suffix}"] = self.at.populations[number].permeabilities
        return arrays

    def result(self, complete: bool = False) -> FitResult:
        names, first, at = self.settings.unknowns, self.settings.sets[0], self.at
        found, values = self.uncertainty if complete else None, self._values(self.x)
        history = [
            Step(dict(zip(names, self._values(x).tolist(), strict=True)), f, count) for x, f, count in self.history
        ]
        errors = (values * (self.errors(at) if at else math.inf)).tolist()
        ends = list(map(tuple, self._values(found.intervals.T).T.tolist())) if found else [None] * len(names)
        mean, relvar, factor = (first.measured.get(name) for name in OBSERVABLES)
        result = FitResult(
            **self.common(complete, max(effort.realizations for effort in self.plan) if at else 0),
            converged=found is not None,
            reason=self.reason if complete else "unfinished",
            method=self.settings.method,
            iterations=self.iterations,
            observed=Observed(mean, relvar, first.count, factor),
            parameters={name: Parameter(float(values[i]), errors[i], ends[i]) for i, name in enumerate(names)},
            guess=self.guess,
            matches=self._matches(at, self.x) if at else (),
            history=tuple(history),
            arrays=self._arrays(history),
        )
        if not (found and at):
            return result
        return dataclasses.replace(
            result,
            parameter_correlation=tuple(map(tuple, np.atleast_2d(np.corrcoef(found.draws.T)).tolist())),
            radius=self._radius(at, found.draws),
            samples_to_halve=found.samples_to_halve,
            goodness=Goodness(*found.goodness) if found.goodness else None,
            arrays=result.arrays | {"draws": self._values(found.draws)},
        )
