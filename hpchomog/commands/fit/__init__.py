"""`fit`: from observations to the parameters of the model. The mathematics is in inverse/."""

from functools import partial

from hpchomog.commands.fit.by_likelihood import fit_likelihood, search_of, start_of
from hpchomog.commands.fit.by_moments import fit_moments
from hpchomog.commands.fit.options import LIKELIHOOD, FitOptions
from hpchomog.commands.fit.result import FitResult
from hpchomog.commands.fit.settings import fit_settings
from hpchomog.commands.fit.so_far import SoFar, guess_of
from hpchomog.commands.shared.command import Call, command
from hpchomog.commands.shared.monte_carlo import Run, collectively
from hpchomog.estimators.simulator import Derivatives
from hpchomog.inverse.bounds import starting_point
from hpchomog.inverse.diagnosis import UNFINISHED
from hpchomog.runs import store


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


def _as_begun(options: FitOptions) -> FitOptions:
    """A stored run goes on with the objective that was the default when it began."""
    path = options.real_output
    if path is None or not path.is_file() or not path.stat().st_size:
        return options
    objective = store.read(path).texts["inputs"]["options"].get("default objective")
    options.as_typed |= {"default objective": objective} if objective else {}
    return options.over({"objective": objective})


def _lead(options: FitOptions, run: Run) -> FitResult:
    settings = fit_settings(_as_begun(options))
    problem = settings.problem
    simulator = run.simulator(settings.simulation)
    by_likelihood = settings.objective == LIKELIHOOD
    start = start_of(settings) if by_likelihood else starting_point(problem)
    medium = problem.medium_at(start)
    plan = search_of(settings, run).effort.first_plan(start) if by_likelihood else simulator.first_plan(medium)
    run.require_room(settings.simulation, plan, medium, Derivatives(problem.nonlinear, options.optimiser.order))
    run.snapshot = partial(SoFar(settings, run, start).result, start, plan, UNFINISHED)

    def compute() -> FitResult:
        so_far = SoFar(settings, run, start, guess_of(settings, simulator, start))
        return fit_likelihood(so_far) if by_likelihood else fit_moments(so_far)

    return run.checkpointed(settings.inputs, compute)
