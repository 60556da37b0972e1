"""`fit`: from observations to the parameters of the model. The mathematics is in inverse/."""

import dataclasses
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.fit.options import LIKELIHOOD, FitOptions
from hpchomog.commands.fit.result import Family, FitResult, Guess, Observed, Step
from hpchomog.commands.fit.settings import FitSettings, fit_settings, other_families
from hpchomog.commands.shared.command import Call, command
from hpchomog.commands.shared.monte_carlo import EFFORT_SPENT, Run, collectively
from hpchomog.commands.shared.results import as_tuples
from hpchomog.commands.shared.sampled import QUANTILES, description, law_arrays, set_array_name
from hpchomog.estimators.coarsening import size_errors
from hpchomog.estimators.sampling import realizations
from hpchomog.estimators.simulator import Derivatives
from hpchomog.estimators.values import Parameter
from hpchomog.inverse import intervals, search
from hpchomog.inverse.bounds import starting_point
from hpchomog.inverse.diagnosis import UNFINISHED, screen
from hpchomog.inverse.likelihood import search as likelihood_search
from hpchomog.inverse.likelihood.check import Comparison, examine, misfit_doubts
from hpchomog.inverse.likelihood.estimates import Estimates
from hpchomog.inverse.likelihood.forecast import Forecaster
from hpchomog.inverse.outcome import Estimate, Outcome
from hpchomog.inverse.problem import predict
from hpchomog.model.lattice import AXES
from hpchomog.model.law_properties import median, moments
from hpchomog.model.laws import describe
from hpchomog.model.medium import Medium
from hpchomog.model.rock import doubts
from hpchomog.model.transport import FLOW

LAW_OPTIONS = {"law", "law_y", "law_z", "model", "radii", "mercury"}  # each settles the family


@command(FitOptions, "--data plugs.csv --size 8x8x8 --spacing 60um --boundary reservoir --output rock.h5", saves=True)
def fit(options: FitOptions, call: Call) -> FitResult:
    """From measured permeabilities to the parameters of the law, with 95 % intervals.

    It is collective, as `forward` is. `law` is the start, by default ``weibull``. Samples are fitted by their
    likelihood, and checked against the law. `precision` is that of every unknown: by default 0.01, or looser where
    the intervals cannot feel it.

    Returns
    -------
    FitResult
        A fit that finds no adequate law returns too, so look at `converged` and `reason`.

    References
    ----------
    Legoll, Minvielle, Obliger and Simon, A parameter identification problem in stochastic homogenization:
    eq:def_FNM and eq:newton.

    Examples
    --------
    >>> measured = [212, 305, 254, 190, 281, 330, 226, 263]
    >>> result = hpchomog.fit(data=measured, unit="mD", size="6x6x6", spacing="60um", boundary="reservoir")
    >>> result.converged, round(1e6 * float(result.parameters["scale"]))
    (True, 7)
    >>> larger = hpchomog.forward(model=result, size="12x12x12", precision=0.1)
    """
    return collectively(options, call, _lead)


def _lead(options: FitOptions, run: Run) -> FitResult:
    settings = fit_settings(options)
    problem = settings.problem
    simulator = run.simulator(settings.simulation)
    by_likelihood = settings.objective == LIKELIHOOD
    fitting = Fitting.of(settings, run)
    medium = problem.medium_at(fitting.start)
    plan = Forecaster(problem, simulator).first_plan(fitting.start) if by_likelihood else simulator.first_plan(medium)
    derivatives = Derivatives(problem.nonlinear, options.optimiser.order)
    run.require_room(settings.simulation, plan, medium, derivatives)
    run.snapshot = partial(fitting.result, Outcome(fitting.start, plan))
    return run.checkpointed(settings.inputs, fitting.by_likelihood if by_likelihood else fitting.by_moments)


@dataclass
class Fitting:
    """It runs the search of either objective, and turns what that has found into a result, final or a checkpoint's."""

    settings: FitSettings
    run: Run
    start: Array
    guess: Guess | None = None

    @classmethod
    def of(cls, settings: FitSettings, run: Run) -> "Fitting":
        samples = settings.samples if settings.objective == LIKELIHOOD else None
        return cls(settings, run, starting_point(samples.summarized(settings.problem) if samples else settings.problem))

    def by_likelihood(self) -> FitResult:
        """With --compare and no --law, the result is that of the best family."""
        options = self.settings.options
        self._predict_guess()
        fits = [(self, self.climb(is_main=True))]
        for settings in other_families(self.settings) if options.compare else ():
            other = dataclasses.replace(Fitting.of(settings, self.run), guess=self.guess)
            fits.append((other, other.climb(is_main=False)))
        families = [fitting.family(state) for fitting, state in fits] if options.compare else []
        ranks = np.argsort([family.aic for family in families], kind="stable")
        fitting, state = fits[ranks[0] if families and not options.given.keys() & LAW_OPTIONS else 0]
        self.run.progress.label = "intervals"
        result = fitting.result(Estimates(state, has_ended=True).outcome(), state.comparison)
        return dataclasses.replace(result, comparison=tuple(families[i] for i in ranks), inputs=self.settings.inputs)

    def by_moments(self) -> FitResult:
        """The paper's fit. Any samples are checked afterwards."""
        settings = self.settings
        problem = settings.problem
        options = settings.options
        simulator = self.run.simulator(settings.simulation)

        def on_progress(state: search.State) -> None:
            self.run.progress.label = f"iteration {state.iterations + 1}"
            self.run.snapshot = lambda: self.result(intervals.outcome_at(problem, state, state.at.x))

        self._predict_guess()
        if refusal := screen(problem, simulator, self.start):
            outcome = Outcome(self.start, simulator.first_plan(problem.medium_at(self.start)), refusal)
        else:
            searching = search.Search(problem, simulator, options.optimiser, options.max_iterations, on_progress)
            optimum = searching.run(self.start)
            self.run.progress.label = "intervals"
            outcome = intervals.conclude(searching, optimum)
        if settings.samples is None:
            return self.result(outcome)

        sets = tuple(dataclasses.replace(each, fitted=()) for each in problem.sets if each.values)
        lattices = tuple(each.lattice for each in sets)
        of_check = dataclasses.replace(
            settings.simulation, lattices=lattices, transports=(FLOW,), realizations=None, label="check"
        )
        forecaster = Forecaster(dataclasses.replace(problem, sets=sets), self.run.simulator(of_check))
        comparison, outcome.verdict = examine(forecaster, settings.samples, outcome.x, outcome.verdict)
        return self.result(outcome, comparison)

    def result(self, outcome: Outcome, comparison: Comparison | None = None) -> FitResult:
        settings = self.settings
        problem = settings.problem
        model = problem.model_at(outcome.x)
        warnings = [*outcome.warnings, *([EFFORT_SPENT] if outcome.is_cut_short else [])]
        if comparison and outcome.verdict.converged:
            warnings += misfit_doubts(comparison.check)
        if outcome.history:
            periodic = () if settings.simulation.of_blocks else settings.simulation.lattices
            warnings += doubts(model, periodic, problem.scale in problem.unknowns)
        steps = tuple(Step(problem.named(x), objective, count) for x, objective, count in outcome.history)
        without_errors = {name: Parameter(value, math.inf, None) for name, value in problem.named(outcome.x).items()}
        estimate = outcome.estimate
        samples = settings.samples if comparison else None
        first = problem.sets[0].measured.get
        return FitResult(
            **description(self.run, settings.simulation, outcome.plan, model, settings.options.notes, warnings),
            complete=outcome.verdict is not UNFINISHED,
            converged=outcome.verdict.converged,
            reason=str(outcome.verdict),
            objective=settings.objective,
            method=settings.options.method,
            iterations=outcome.iterations,
            realizations=realizations(outcome.plan) if steps else 0,
            observed=Observed(first("mean"), first("relvar"), problem.sets[0].count, first("formation_factor")),
            parameters=outcome.parameters or without_errors,
            parameter_correlation=None if outcome.correlation is None else as_tuples(outcome.correlation),
            radius=_radius(estimate) if estimate and not outcome.rock_types else None,
            anisotropy=_anisotropy(estimate, model.medium) if estimate and model.medium.axis_laws else None,
            rock_types=outcome.rock_types,
            samples_to_halve=outcome.samples_to_halve,
            goodness=outcome.goodness,
            log_likelihood=outcome.log_likelihood,
            assumptions=outcome.assumptions,
            check=comparison.check if comparison else None,
            censored=int(np.count_nonzero(samples.censoring)) if samples else 0,
            effective_count=samples.effective_count if samples else None,
            guess=self.guess,
            matches=outcome.matches,
            history=steps,
            reductions=tuple(error for each in outcome.simulated for error in size_errors(each)),
            arrays=self._arrays(outcome, steps) | (self._curves(comparison) if comparison else {}),
            inputs=settings.inputs,
            **self.run.cost(),
        )

    def _predict_guess(self) -> None:
        """What the law from radii or mercury predicts, before any correction."""
        settings = self.settings
        if settings.guessed:
            problem = settings.problem
            simulator = self.run.simulator(settings.simulation)
            plan = simulator.first_plan(problem.medium_at(self.start))
            at = predict(problem, simulator, self.start, plan, settings.options.optimiser.order)
            matches = intervals.matches_of(problem, at, self.start)
            self.guess = Guess(self._law(self.start), settings.guessed.quality, matches)

    def climb(self, is_main: bool) -> likelihood_search.State:
        settings = self.settings
        assert settings.samples is not None

        def on_progress(state: likelihood_search.State) -> None:
            self.run.progress.label = f"{settings.problem.model.medium.law.name} iteration {len(state.history) + 1}"
            if is_main:
                self.run.snapshot = lambda: self.result(Estimates(state, has_ended=False).outcome())

        forecaster = Forecaster(settings.problem, self.run.simulator(settings.simulation))
        limit = settings.options.max_iterations
        return likelihood_search.Search(forecaster, settings.samples, settings.extras, limit, on_progress).run(
            self.start
        )

    def family(self, state: likelihood_search.State) -> Family:
        v, log_likelihood, _ = state.profile.summit
        aic = 2 * float(v.size - log_likelihood)
        return Family(self._law(state.profile.point.x), float(log_likelihood), aic, state.comparison.check.p_value)

    def _law(self, x: Array) -> str:
        problem = self.settings.problem
        return describe(problem.medium_at(x).law, physical=bool(problem.model.spacing))

    def _arrays(self, outcome: Outcome, steps: tuple[Step, ...]) -> dict[str, Array]:
        problem = self.settings.problem
        arrays = {
            **law_arrays(problem.medium_at(outcome.x)),
            "start_radii": problem.medium_at(self.start).law.radius(QUANTILES),
            "history": np.array([[*step.parameters.values(), step.objective, step.realizations] for step in steps]),
            **outcome.arrays,
        }
        if "membership" in arrays:
            arrays["labels"] = np.char.encode(np.array(self.settings.labels, str))
        for number, measurements in enumerate(problem.sets):
            if FLOW in measurements.values:
                arrays[set_array_name("measured", number)] = measurements.values[FLOW]
        return arrays | {set_array_name("permeabilities", n): k for n, k in enumerate(outcome.permeabilities)}

    def _curves(self, comparison: Comparison) -> dict[str, Array]:
        """Of the sets that have samples."""
        samples = self.settings.samples
        assert samples is not None
        numbers = [number for number, measurements in enumerate(self.settings.problem.sets) if measurements.values]
        arrays = {}
        for number, members, curves in zip(numbers, samples.members, comparison.curves, strict=True):
            errors = np.sqrt(np.abs(curves.fitted * (1 - curves.fitted)) / samples.effective_count_of(members))
            arrays[set_array_name("cumulative", number)] = np.array([np.exp(curves.logs), curves.fitted, errors])
            arrays[set_array_name("censoring", number)] = samples.censoring[members]
            if self.settings.objective == LIKELIHOOD:
                arrays[set_array_name("predicted", number)] = curves.predicted
        return arrays


def _radius(estimate: Estimate) -> dict[str, Parameter]:
    return {"mean": estimate(lambda at: moments(at.law)[0]), "sd": estimate(lambda at: moments(at.law)[1])}


def _anisotropy(estimate: Estimate, medium: Medium) -> dict[str, Parameter]:
    def ratio(axis: int, at: Medium) -> float:
        return median(at.law_along(axis)) / median(at.law)

    return {AXES[axis]: estimate(partial(ratio, axis)) for axis in sorted(medium.axis_laws)}
