"""What rank 0 broadcasts: one trial law on one lattice, and how to sample it."""

import json
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array

from hpchomog.model import laws
from hpchomog.model.jet import Index, indices
from hpchomog.model.lattice import Lattice

CORRELATION = "correlation"
# Any law is sent, and evaluated, as a piecewise cubic in g. That costs a few nanoseconds an edge, is true to about
# 1e-13 at shape 15 and 1e-7 at shape 0.6, and is linear in the knots, so derivatives stay exact for it.
REACH, STEP = 8.0, 1 / 256
KNOTS = np.arange(-REACH - STEP, REACH + 2.5 * STEP, STEP)


@dataclass(frozen=True)
class Task:
    lattice: Lattice
    solver: str
    seed: int
    stream: int
    estimator: str
    nodes: int  # of the coupled estimator's fixed quadrature
    powers: tuple[int, ...]  # conductance = radius^power: 4 for flow, 2 for current
    correlation: float
    variables: tuple[str, ...]  # derivatives are in the logarithms of these
    order: int
    parameters: tuple[tuple[str, float], ...]
    knots: dict[Index, Array] = field(repr=False)  # ln r at KNOTS, and its derivatives in the law's parameters
    discrete: laws.Discrete | None = field(repr=False)

    @property
    def indices(self) -> list[Index]:
        return indices(len(self.variables), self.order)

    @property
    def length_variable(self) -> int | None:
        return self.variables.index(CORRELATION) if CORRELATION in self.variables else None

    @property
    def key(self) -> str:
        """Equal for tasks of one run that give the same values, to solver accuracy."""
        names = ("stream", "estimator", "nodes", "powers", "correlation", "variables", "order")
        described = {"size": self.lattice.shape, "parameters": dict(self.parameters)}
        return json.dumps(described | {name: getattr(self, name) for name in names}, sort_keys=True)


def tabulate(law: laws.Law, variables: tuple[str, ...], order: int) -> dict[Index, Array]:
    knots = {}
    with np.errstate(all="ignore"):
        for index in indices(len(variables), order):
            names = [variables[i] for i in index]
            if not names:
                knots[index] = np.log(np.fmax(law.radius(KNOTS), 1e-70))
            elif CORRELATION not in names:
                slope = law.derivative(KNOTS, *names) if len(names) == 1 else law._second_derivative(KNOTS, *names)
                knots[index] = np.nan_to_num(slope, posinf=0, neginf=0)
    return knots
