"""`forward`: from a law to the mean and relative variance of the permeability."""

import dataclasses
from functools import partial
from typing import cast

from hpchomog.commands.collectively import collectively
from hpchomog.commands.invocation import Invocation
from hpchomog.commands.run import NothingYet, Run
from hpchomog.commands.sampled import QUANTILES, check_can_run, description
from hpchomog.config.forward import ForwardSettings, forward_settings
from hpchomog.estimators.tails import tail_doubts
from hpchomog.model.plausibility import doubts
from hpchomog.results.forward import ForwardResult
from hpchomog.results.parts import IntrusionCurve, Value
from hpchomog.simulation.filling import mercury_curve
from hpchomog.simulation.sampling import Plan, grown, with_realizations
from hpchomog.simulation.simulator import Simulator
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
    """Add realizations until the relative variance is precise enough."""
    simulator = run.simulator(settings.simulation)
    medium = settings.model.medium
    plan = _first_plan(settings, run)
    target = simulator.precision(plan, bool(medium.correlation), COSTLY_PRECISION)
    while True:
        run.snapshot = partial(_result, settings, run, plan)
        relvar = simulator.simulate(0, medium, plan[0]).relative_variance()
        if settings.simulation.realizations or relvar.stderr <= target * relvar.value or abs(relvar.value) < ROUNDING:
            break
        error = relvar.stderr / relvar.value if relvar.value > 0 else 1 + target
        run.progress.label = f"error {error:.2g}, target {target:g}"
        plan = grown(plan, error, target)
    errors = tuple(size_errors(simulator, medium, plan).values())
    intrusion = _intrusion(settings, run)
    return dataclasses.replace(_result(settings, run, plan), complete=True, reductions=errors, intrusion=intrusion)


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
    arrays = {"g": QUANTILES, "radii": medium.law.radius(QUANTILES)}
    warnings = doubts(settings.model, settings.simulation.lattices)
    try:
        samples = Simulator(settings.simulation, run.rows_so_far).simulate(0, medium, plan[0])
    except NothingYet:
        values = {}
    else:
        warnings += tail_doubts(samples.tail())
        values = {name: Value(each.value, each.stderr) for name, each in predict_all(samples).items()}
        arrays["permeabilities"] = samples.permeabilities()
    return ForwardResult(
        **description(run, settings.simulation, plan, settings.model, settings.notes, warnings),
        **run.cost(),
        complete=False,
        realizations=len(arrays.get("permeabilities", ())),
        mean=cast(Value, values.get("mean")),  # None only in an empty checkpoint, which is not worth every user's check
        relvar=cast(Value, values.get("relvar")),
        formation_factor=values.get("formation_factor"),
        observables=values,
        reductions=(),
        arrays=arrays,
        inputs=settings.inputs(),
    )
