"""From observations to parameters, in stages of growing effort.

A few realizations find the neighbourhood, a first batch measures the noise, and the last stages have as many as the
precision needs. Within a stage the noise g is fixed, so the optimiser sees a smooth function.
"""

import dataclasses
import math
from functools import partial

import numpy as np
from numpy import ndarray as Array

from ..errors import InputError
from ..inverse import intervals, newton, problem
from ..inverse.problem import OBSERVABLES, Prediction
from ..model import laws
from ..results import FitResult, Goodness, Guess, Match, Observed, Parameter, Step, Value
from ..sampling.task import CORRELATION
from . import reach
from .job import QUANTILES, Job
from .ledger import Ledger
from .response import Effort, grown
from .settings import Settings


class Fit(Job):
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        super().__init__(settings, ledger)
        self.order = 2 if settings.method == "newton" else 1
        self.start = self.x = reach.start(self.response)
        self.plan = self.response.plan(self.x)
        self.target = problem.targets(settings.sets)
        self.weight = np.ones(self.target.size)
        self.at: Prediction | None = None  # the last accepted evaluation
        self.history: list[Step] = []
        self.iterations, self.reason = 0, "unfinished"
        self.uncertainty: intervals.Uncertainty | None = None
        self.guess: Guess | None = None

    def run(self) -> None:
        settings, response = self.settings, self.response
        if refusal := reach.screen(response, self.x):
            self.reason = refusal
            return
        if settings.guess:
            at, physical = response.predict(self.x, self.plan, self.order), bool(settings.spacing)
            self.guess = Guess(
                laws.describe(response.law(self.x)[0], physical), settings.guess.quality, self._matches(at, at.x)
            )
            self.warnings += settings.guess.warnings
        if response.variables and any(effort.estimator != "chain" for effort in self.plan):
            self._stage([_scout(effort) for effort in self.plan], 0.1, most=min(15, settings.max_iterations // 2))
        pilot = response.plan(self.x)
        precision = response.default_precision(pilot, costly=0.02)
        # The last step is taken unchecked: it leaves an error of about its square, if the residual can vanish.
        square = self.target.size == self.x.size
        tolerance = (
            1e-4 if settings.realizations else min(math.sqrt(0.02 * precision), 0.02) if square else precision / 3
        )
        plan = [effort.with_count(settings.realizations or effort.realizations) for effort in pilot]
        objective = self._stage(pilot, tolerance if plan == pilot else 0.02)
        if plan != pilot:
            objective = self._stage(plan, tolerance)
        while True:
            assert self.at
            errors = self._errors(self.at)
            # A bound that noise alone may have led to is not yet a verdict.
            noisy = np.all(np.abs(self.at.values - self.target) < 3 * np.sqrt(np.diag(self.at.covariance)) + 1e-3)
            again = errors.max() > precision and (self.reason == "converged" or noisy) and not settings.realizations
            if not again or self.iterations >= settings.max_iterations:
                break
            if errors.max() > 1 and self.plan != pilot:
                raise self._confounded(self.at)
            objective = self._stage(grown(self.plan, min(errors.max(), 100 * precision), precision), tolerance)
        if self.reason == "converged":
            self._conclude(objective, self.at, pilot)

    def _stage(self, plan: list[Effort], tolerance: float, most: int | None = None) -> newton.Objective:
        """Optimise on one fixed sample, from the last point evaluated."""
        settings, response = self.settings, self.response
        model = partial(response.predict, plan=plan, order=self.order)
        low, high = reach.bounds(response, self.x, any(effort.estimator == "chain" for effort in plan))
        first = model(np.clip(self.x, low, high))
        self.plan, self.at = plan, first
        sizes = np.linalg.norm(first.jacobian, axis=0)
        if not sizes.all() or np.linalg.cond(first.jacobian / sizes) > 1e10:
            raise self._confounded(first)
        if self.target.size > self.x.size:
            self.weight = problem.weights(settings.sets, first.populations)
        linear = np.array([name == response.scale for name in settings.unknowns])
        objective = newton.Objective(model, self.target, self.weight, low, high, linear)
        paper = settings.method == "newton"
        path = (
            newton.newton(objective, first.x, settings.line_search)
            if paper
            else newton.gauss_newton(objective, first.x)
        )
        stop = settings.max_iterations if most is None else self.iterations + most
        for number, at in enumerate(path):
            self.at, self.x, self.iterations = at, at.x, self.iterations + (number > 0)
            self.history.append(
                Step(self._named(at.x), float(objective.paper(at).value), max(e.realizations for e in plan))
            )
            self.ledger.progress.label = f"iteration {self.iterations + 1}"
            step, held = objective.step(at)
            size = np.abs(self._last_step(objective, at) if paper and at.x.size < self.target.size else step).max()
            if size < tolerance or self.iterations >= stop:
                break
        # Solver error ends a line search just short of a tight tolerance.
        if held.any() and size < max(tolerance, 0.05):
            self.reason = reach.beyond(response, at, held, self.weight)
        elif size < tolerance or (self.iterations < stop and size < min(10 * tolerance, self._errors(at).max())):
            self.reason = "converged"
        else:
            cause = (
                f"{self.iterations} iterations were not enough"
                if self.iterations >= stop
                else "no step lowers the misfit"
            )
            advice = "--method gauss-newton" if paper else "more --realizations, or fewer --unknowns"
            self.reason = f"not converged: {cause}; try another start, or {advice}"
        return objective

    def _last_step(self, objective: newton.Objective, at: Prediction) -> Array:
        return newton.newton_step(objective, at)[0] if self.settings.method == "newton" else objective.step(at)[0]

    def _confounded(self, at: Prediction) -> InputError:
        unseen = np.linalg.svd(at.jacobian)[2][-1]
        names = [name for name, part in zip(self.settings.unknowns, unseen, strict=True) if abs(part) > 1e-3]
        fault = f"cannot tell {' from '.join(names)}" if len(names) > 1 else f"hardly depend on {names[0]}"
        return InputError(f"these observations {fault}: add one of another kind, or fit less with --unknowns")

    def _conclude(self, objective: newton.Objective, at: Prediction, pilot: list[Effort]) -> None:
        sets, systematic = self.settings.sets, []
        self.ledger.progress.label = "intervals"
        self.measure_reductions(at.x)
        for samples, reduction in zip(sets, self.reductions, strict=True):
            systematic += [abs(reduction.errors[name].value) if reduction else 0.0 for name in samples.fitted]
        x = at.x + self._last_step(objective, at)
        bend = partial(self.response.predict, plan=pilot, order=1)
        self.uncertainty = found = intervals.assess(objective, at, x, sets, bend, np.array(systematic))
        self.x = x
        if not all(samples.count for samples in sets):
            self.warnings.append("without --count, the intervals leave out the error of having measured few samples")
        for name, ends, *limits in zip(
            self.settings.unknowns, found.intervals, objective.low, objective.high, strict=True
        ):
            for end, limit, side in zip(ends, limits, ("below", "above"), strict=True):
                if math.isinf(end):
                    self.warnings.append(
                        f"the data do not bound {name} from {side}: it may lie beyond {math.exp(limit):.3g}, "
                        "where the search ends, and the other intervals hold only up to there"
                    )
        if found.goodness and found.goodness[2] < 0.01:
            self.warnings.append(
                "the observations disagree with each other under this model, so the intervals are too narrow"
            )

    def _errors(self, at: Prediction) -> Array:
        """Relative Monte Carlo standard errors of the unknowns."""
        follow = problem.gain(at.jacobian, self.weight)
        return np.sqrt(np.abs(np.diag(follow @ at.covariance @ follow.T)))

    def _units(self) -> Array:
        return np.array([self.settings.spacing or 1 if name == CORRELATION else 1 for name in self.settings.unknowns])

    def _named(self, x: Array) -> dict[str, float]:
        return dict(zip(self.settings.unknowns, (np.exp(x) * self._units()).tolist(), strict=True))

    def _matches(self, at: Prediction, x: Array) -> tuple[Match, ...]:
        values = np.exp(at.values + at.jacobian @ (x - at.x))
        pairs = [(samples, name) for samples in self.settings.sets for name in samples.fitted]
        return tuple(
            Match(
                str(samples.lattice),
                name,
                samples.measured[name],
                Value(float(value), float(value * math.sqrt(variance))),
            )
            for (samples, name), value, variance in zip(pairs, values, np.diag(at.covariance), strict=True)
        )

    def _radius(self, at: Prediction, draws: Array) -> dict[str, Parameter]:
        """The mean and standard deviation of the fitted radii."""

        def moments(points: Array) -> Array:
            return np.array([laws.moments(self.response.law(x)[0]) for x in points])

        centre, *shifted = moments(self.x + 1e-6 * np.eye(self.x.size + 1, self.x.size, -1))
        follow = (np.array(shifted) - centre).T / 1e-6 @ problem.gain(at.jacobian, self.weight)
        errors = np.sqrt(np.abs(np.diag(follow @ at.covariance @ follow.T)))
        widest = np.argsort(draws[:, draws.std(axis=0).argmax()])  # every tenth in this order keeps the quantiles
        ends = np.quantile(moments(draws[widest[5::10]]), [0.025, 0.975], axis=0, method="hazen").T
        return {
            name: Parameter(float(centre[i]), float(errors[i]), tuple(ends[i].tolist()))
            for i, name in enumerate(("mean", "sd"))
        }

    def result(self, complete: bool = False) -> FitResult:
        sets, at, found = self.settings.sets, self.at, self.uncertainty if complete else None
        radii = {"radii": self.x, "start_radii": self.start}
        arrays = {"g": QUANTILES} | {name: self.response.law(x)[0].radius(QUANTILES) for name, x in radii.items()}
        arrays["history"] = np.array(
            [[*step.parameters.values(), step.objective, step.realizations] for step in self.history]
        )
        for number, samples in enumerate(sets):
            suffix = f"_{number + 1}" if number else ""
            if samples.values is not None:
                arrays[f"measured{suffix}"] = samples.values
            if at:
                arrays[f"permeabilities{suffix}"] = at.populations[number].permeabilities
        errors = self._errors(at).tolist() if at else [math.inf] * self.x.size
        ends = (
            [tuple(pair) for pair in (np.exp(found.intervals) * self._units()[:, None]).tolist()]
            if found
            else [None] * self.x.size
        )
        parameters = {
            name: Parameter(v, v * errors[i], ends[i]) for i, (name, v) in enumerate(self._named(self.x).items())
        }
        mean, relvar, factor = (sets[0].measured.get(name) for name in OBSERVABLES)
        result = FitResult(
            **self.common(complete, max(effort.realizations for effort in self.plan) if at else 0),
            converged=found is not None,
            reason=self.reason if complete else "unfinished",
            method=self.settings.method,
            iterations=self.iterations,
            observed=Observed(mean, relvar, sets[0].count, factor),
            parameters=parameters,
            guess=self.guess,
            matches=self._matches(at, self.x) if at else (),
            history=tuple(self.history),
            arrays=arrays,
        )
        if not (found and at):
            return result
        arrays["draws"] = np.exp(found.draws) * self._units()
        return dataclasses.replace(
            result,
            parameter_correlation=tuple(map(tuple, np.atleast_2d(np.corrcoef(found.draws.T)).tolist())),
            radius=self._radius(at, found.draws),
            samples_to_halve=found.samples_to_halve,
            goodness=Goodness(*found.goodness) if found.goodness else None,
        )


def _scout(effort: Effort) -> Effort:
    """A quarter of the first batch, with the random node alone, which cannot give a negative variance."""
    return dataclasses.replace(effort, nodes=0, realizations=min(effort.realizations, max(3, effort.realizations // 4)))
