"""A small lattice that stands in for a large one, wherever a fit needs the model only roughly.

With independent radii, the mean hardly depends on the size, and the relative variance falls as one over the volume.
"""

import dataclasses
from collections.abc import Callable
from functools import cache

from numpy import ndarray as Array

from hpchomog.inverse.problem import Prediction
from hpchomog.inverse.stage import Fitting
from hpchomog.simulation.sampling import Plan

SIDE = {2: 64, 3: 16}  # by dimension; the relative variance times the volume is then right to about a tenth
WORTHWHILE = 24  # times the stand-in's sites; it needs more realizations than the large lattice


def plan_for(fitting: Fitting, first: Plan, x: Array) -> Plan | None:
    """None unless it saves time, and can be trusted. Closed channels make a small lattice too different."""
    problem = fitting.problem
    medium = problem.medium_at(x)
    if len(first) > 1 or problem.is_correlated or not medium.is_smooth:
        return None
    lattice = first[0].lattice
    side = SIDE.get(lattice.extended_axes)
    if side is None or fitting.simulator.settings.solving.split:
        return None
    small = lattice.resized(min(sites, side) for sites in lattice.shape)
    if lattice.sites < WORTHWHILE * small.sites:
        return None
    return (fitting.simulator.first_sampling(small, medium),)


def matched(model: Callable[[Array], Prediction], at: Prediction) -> Callable[[Array], Prediction]:
    """The stand-in's `model`, tilted to the values and slopes of `at`. So only its curvature counts."""

    @cache
    def gaps() -> Prediction:
        logs = [true - own for true, own in zip(at.logs, model(at.x).logs, strict=True)]
        return dataclasses.replace(at, logs=logs)

    def tilted(x: Array) -> Prediction:
        there = model(x)
        parts = zip(there.logs, gaps().logs, gaps().extrapolated(x), strict=True)
        return dataclasses.replace(there, logs=[own + gap.change() + offset for own, gap, offset in parts])

    return tilted
