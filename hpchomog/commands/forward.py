"""`forward`: from a law to the mean and relative variance of the permeability."""

import dataclasses
from functools import partial
from typing import cast

from hpchomog.commands.collectively import collectively
from hpchomog.commands.invocation import Invocation
from hpchomog.commands.matrix import matrices, matrix_statistics
from hpchomog.commands.run import NothingYet, Run
from hpchomog.commands.sampled import check_can_run, description, law_arrays
from hpchomog.config.forward import ForwardSettings, forward_settings
from hpchomog.estimators.statistic import relative_to_square
from hpchomog.estimators.tails import tail_doubts
from hpchomog.model.plausibility import doubts
from hpchomog.model.transport import FLOW
from hpchomog.observables.simulated import SimulatedSamples
from hpchomog.results.forward import ForwardResult
from hpchomog.results.parts import IntrusionCurve, Value
from hpchomog.simulation.filling import mercury_curve
from hpchomog.simulation.sampling import Plan, grown, with_realizations
from hpchomog.simulation.simulator import SimulationSettings, Simulator
from hpchomog.simulation.size_error import predict_all, size_errors

COSTLY_PRECISION = 0.05
ROUNDING = 1e-28  # a smaller relative variance is that of a uniform lattice


def forward(invocation: Invocation) -> ForwardResult:
    return collectively(invocation, forward_settings, _lead)


def _lead(settings: ForwardSettings, run: Run) -> ForwardResult:
    plan = _first_plan(settings, run)
    check_can_run(settings.simulation, plan, settings.model.medium, run.budget)
    run.snapshot = partial(_result, settings, run, plan)
    return run.checkpointed(settings.inputs(), partial(_compute, settings, run))


def _first_plan(settings: ForwardSettings, run: Run) -> Plan:
    plan = run.simulator(settings.simulation).first_plan(settings.model.medium)
    count = settings.simulation.realizations
    return with_realizations(plan, count) if count else plan


def _compute(settings: ForwardSettings, run: Run) -> ForwardResult:
    """Add realizations until the statistic that the precision is of has reached it."""
    simulator = run.simulator(settings.simulation)
    medium = settings.model.medium
    plan = _first_plan(settings, run)
    target = simulator.precision(plan, bool(medium.correlation), COSTLY_PRECISION)
    while True:
        run.snapshot = partial(_result, settings, run, plan)
        error = _relative_error(simulator.simulate(0, medium, plan[0]), settings.simulation, target)
        if settings.simulation.realizations or error <= target:
            break
        run.progress.label = f"error {error:.2g}, target {target:g}"
        plan = grown(plan, error, target)
    errors = tuple(size_errors(simulator, medium, plan).values())
    intrusion = _intrusion(settings, run)
    return dataclasses.replace(_result(settings, run, plan), complete=True, reductions=errors, intrusion=intrusion)


def _relative_error(samples: SimulatedSamples, settings: SimulationSettings, target: float) -> float:
    """The largest of any diagonal entry that is computed. A variance that has come out negative misses any target."""
    errors = [0.0]
    for response in samples.estimates.means:
        if response.transport is FLOW and response.i == response.j:
            mean = samples.mean_of(response)
            relvar = relative_to_square(samples.covariance(response, response), mean)
            aimed = mean if settings.precision_is_of_mean else relvar
            if abs(relvar.value) >= ROUNDING:
                errors.append(aimed.stderr / aimed.value if aimed.value > 0 else 1 + target)
    return max(errors)


def _intrusion(settings: ForwardSettings, run: Run) -> IntrusionCurve | None:
    if settings.washburn_constant is None:
        return None
    run.progress.label = "mercury intrusion"
    radii, saturation, stderr = mercury_curve(run.rows, settings.model, settings.simulation.seed)
    return IntrusionCurve(
        radius=tuple(radii.tolist()),
        pressure=tuple((settings.washburn_constant / radii).tolist()) if settings.model.spacing else None,
        saturation=tuple(saturation.tolist()),
        stderr=tuple(stderr.tolist()),
    )


def _result(settings: ForwardSettings, run: Run, plan: Plan) -> ForwardResult:
    """From the realizations that are done."""
    medium = settings.model.medium
    arrays = law_arrays(medium)
    matrix = None
    warnings = doubts(settings.model, settings.simulation.lattices)
    try:
        samples = Simulator(settings.simulation, run.rows_so_far).simulate(0, medium, plan[0])
    except NothingYet:
        values = {}
    else:
        warnings += tail_doubts(samples.tail())
        values = {name: Value(each.value, each.stderr) for name, each in predict_all(samples).items()}
        arrays["permeabilities"] = samples.permeabilities()
        if settings.simulation.with_matrix:
            matrix = matrix_statistics(samples, settings.model.lattice.dim)
            arrays["matrices"] = matrices(samples, settings.model.lattice.dim)
    return ForwardResult(
        **description(run, settings.simulation, plan, settings.model, settings.notes, warnings),
        **run.cost(),
        complete=False,
        realizations=len(arrays.get("permeabilities", ())),
        mean=cast(Value, values.get("mean")),  # None only in an empty checkpoint, which is not worth every user's check
        relvar=cast(Value, values.get("relvar")),
        formation_factor=values.get("formation_factor"),
        observables=values,
        matrix=matrix,
        reductions=(),
        arrays=arrays,
        inputs=settings.inputs(),
    )
