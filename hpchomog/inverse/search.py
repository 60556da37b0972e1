"""The search for the parameters, in stages of growing effort.

A few realizations find the neighbourhood, a first batch measures the noise, and the last stages have as many as the
precision needs. Within a stage the noise g is fixed, so the optimiser sees a smooth function.
"""

import dataclasses
import math
from functools import partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.job import Job
from hpchomog.config.settings import Settings
from hpchomog.errors import InputError
from hpchomog.inverse import newton, problem, reach
from hpchomog.inverse.problem import Prediction
from hpchomog.inverse.response import Effort, grown
from hpchomog.storage.ledger import Ledger

CONVERGED = "converged"


class Search(Job):
    objective: newton.Objective  # of the last stage

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        super().__init__(settings, ledger)
        self.paper = settings.method == "newton"
        self.order = 2 if self.paper else 1
        self.start = self.x = reach.start(self.response)
        self.pilot = self.plan = self.response.plan(self.x)
        self.target = problem.targets(settings.sets)
        self.square = self.target.size == self.x.size
        self.weight = np.ones(self.target.size)
        self.at: Prediction | None = None  # the last evaluation that was accepted
        self.history: list[tuple[Array, float, int]] = []  # x, the paper's F, realizations
        self.iterations, self.reason = 0, "unfinished"

    def search(self) -> Prediction:
        settings = self.settings
        if self.response.variables and any(effort.estimator != "chain" for effort in self.plan):
            self._stage([_scout(effort) for effort in self.plan], 0.1, most=min(15, settings.max_iterations // 2))
        self.pilot = self.response.plan(self.x)
        precision = self.response.default_precision(self.pilot, costly=0.02)
        # The last step is taken unchecked: it leaves an error of about its square, if the residual can vanish.
        tolerance = min(math.sqrt(0.02 * precision), 0.02) if self.square else precision / 3
        plan = self.pilot
        if settings.realizations:
            plan, tolerance = [effort.with_count(settings.realizations) for effort in plan], 1e-4
        if plan != self.pilot:
            self._stage(self.pilot, 0.02)
        while True:
            at = self._stage(plan, tolerance)
            error = self.errors(at).max()
            # A failure that noise alone may have caused is not yet a verdict.
            within_noise = np.all(np.abs(at.values - self.target) < 3 * np.sqrt(np.diag(at.covariance)))
            if self.iterations >= settings.max_iterations or not (self.reason == CONVERGED or within_noise):
                return at
            if error > 1 and (settings.realizations or plan != self.pilot):
                raise self._confounded(at)
            if settings.realizations or error <= precision:
                return at
            plan = grown(plan, error if error <= 1 else 3 * precision, precision)

    def _stage(self, plan: list[Effort], tolerance: float, most: int | None = None) -> Prediction:
        """Optimise on one fixed sample, from the last point evaluated."""
        settings, response = self.settings, self.response
        model = partial(response.predict, plan=plan, order=self.order)
        low, high = reach.bounds(response, self.x, any(effort.estimator == "chain" for effort in plan))
        first = model(np.clip(self.x, low, high))
        self.plan, self.at = plan, first
        sizes = np.linalg.norm(first.jacobian, axis=0)
        if not sizes.all() or np.linalg.cond(first.jacobian / sizes) > 1e10:
            raise self._confounded(first)
        if not self.square:
            self.weight = problem.weights(settings.sets, first.populations)
        linear = np.array([name == response.scale for name in settings.unknowns])
        self.objective = objective = newton.Objective(model, self.target, self.weight, low, high, linear)
        optimiser = partial(newton.newton, line_search=settings.line_search) if self.paper else newton.gauss_newton
        stop, stalled = settings.max_iterations if most is None else self.iterations + most, False
        for number, at in enumerate(optimiser(objective, first.x)):
            self.at, self.x, self.iterations = at, at.x, self.iterations + (number > 0)
            self.history.append((at.x, float(objective.paper(at).value), max(effort.realizations for effort in plan)))
            self.ledger.progress.label = f"iteration {self.iterations + 1}"
            step, held = objective.step(at)
            size = np.abs(step if self.square else self.last_step(at)).max()
            if size < tolerance or self.iterations >= stop:
                break
        else:
            stalled = True
        at_rest = size < tolerance or (stalled and not self.paper)
        if held.any() and (at_rest or size < 0.05):
            self.reason = reach.beyond(response, at, held, self.weight)
        elif size < tolerance or (stalled and size < 10 * tolerance) or (at_rest and not self.square):
            self.reason = CONVERGED  # solver error can stall a search just short of a tight tolerance
        elif at_rest:
            self.reason = reach.beyond(response, at, held, self.weight)
        else:
            cause = "no step lowers the misfit" if stalled else f"{self.iterations} iterations were not enough"
            advice = "--method gauss-newton" if self.paper else "a larger --max-iterations"
            self.reason = f"not converged: {cause}; try another start, or {advice}"
        return at

    def last_step(self, at: Prediction) -> Array:
        return newton.newton_step(self.objective, at)[0] if self.paper else self.objective.step(at)[0]

    def errors(self, at: Prediction, slopes: Array | None = None) -> Array:
        """Monte Carlo standard errors of x, or of quantities that follow x with these `slopes`."""
        follow = problem.gain(at.jacobian, self.weight)
        follow = follow if slopes is None else slopes @ follow
        return np.sqrt(np.abs(np.diag(follow @ at.covariance @ follow.T)))

    def _confounded(self, at: Prediction) -> InputError:
        unseen = np.linalg.svd(at.jacobian)[2][-1]
        names = [name for name, part in zip(self.settings.unknowns, unseen, strict=True) if abs(part) > 1e-4]
        fault = f"cannot tell {' from '.join(names)}" if len(names) > 1 else f"hardly depend on {names[0]}"
        return InputError(f"these observations {fault}: add one of another kind, or fit less with --unknowns")


def _scout(effort: Effort) -> Effort:
    """A quarter of the first batch, with the random node alone, which cannot give a negative variance."""
    count = min(effort.realizations, max(3, effort.realizations // 4))
    return dataclasses.replace(effort, nodes=0, realizations=count)
