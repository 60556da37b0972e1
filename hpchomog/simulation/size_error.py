"""The error of computing on a smaller lattice, measured by going half as large again."""

import dataclasses
import math

from hpchomog.estimators.statistic import Statistic
from hpchomog.model.medium import Medium
from hpchomog.observables import observables
from hpchomog.observables.simulated import SimulatedSamples
from hpchomog.results.parts import SizeError, Value
from hpchomog.simulation.coarsening import shrunk
from hpchomog.simulation.sampling import Plan
from hpchomog.simulation.simulator import NO_DERIVATIVES, Derivatives, Simulator


def predict_all(samples: SimulatedSamples) -> dict[str, Statistic]:
    """Every observable that the solves allow."""
    return {name: each.predict(samples) for name, each in observables().items() if each.transport in samples.factors}


def size_errors(
    simulator: Simulator, medium: Medium, plan: Plan, derivatives: Derivatives = NO_DERIVATIVES
) -> dict[int, SizeError]:
    """By the number of each set that was computed on a smaller lattice.

    An error of order 1/N doubles from N to N/2, so the change between the two is the error itself. With the
    `derivatives` of the last evaluation, that one need not be computed again.
    """
    found = {}
    repeats = 1 if simulator.is_thrifty else 2
    for_check = NO_DERIVATIVES if simulator.is_thrifty else derivatives
    for number, (full, sampling) in enumerate(zip(simulator.settings.lattices, plan, strict=True)):
        if sampling.lattice == full:
            continue
        smaller = shrunk(full, max(sampling.lattice.shape) // 2)
        check = dataclasses.replace(sampling, lattice=smaller, realizations=repeats * sampling.realizations)
        fine = predict_all(simulator.simulate(number, medium, sampling, derivatives))
        coarse = predict_all(simulator.simulate(number, medium, check, for_check))
        errors = {name: _relative_change(fine[name], coarse[name]) for name in fine if fine[name].value}
        found[number] = SizeError(str(full), str(sampling.lattice), str(smaller), errors)
    return found


def _relative_change(fine: Statistic, coarse: Statistic) -> Value:
    return Value(1 - coarse.value / fine.value, math.hypot(fine.stderr, coarse.stderr) / fine.value)
