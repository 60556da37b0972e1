"""What rank 0 broadcasts: one medium on one lattice, and how to sample it."""

from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

from numpy import ndarray as Array

from hpchomog.model.closure import ClosedLaw, Closure
from hpchomog.model.jet import Index, indices
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws.discrete import Discrete
from hpchomog.model.laws.knots import derivative_at_knots, log_radii_at_knots
from hpchomog.model.laws.regularity import jumps
from hpchomog.model.medium import CORRELATION, Medium
from hpchomog.model.transport import Transport


class TaskRecord(TypedDict):
    """All that tells the tasks of one run apart. Stored runs hold these, so the keys must not change."""

    size: list[int]
    stream: int
    estimator: str
    nodes: int
    powers: list[int]
    variables: list[str]
    order: int
    correlation: float
    parameters: dict[str, float]
    label: NotRequired[str]
    tolerance: NotRequired[float]


@dataclass(frozen=True)
class Radii:
    """A medium as arrays. A user's law stays on rank 0, since its class may not exist on the others."""

    parameters: dict[str, float]
    correlation: float
    closure: Closure
    is_smooth: bool
    knots: dict[Index, Array] = field(repr=False)  # ln r at the knots, and its derivatives in the law's parameters
    discrete: Discrete | None = field(repr=False)  # in place of the knots
    jumps: tuple[float, ...] = ()  # the values of g at which the radius jumps


@dataclass(frozen=True)
class Task:
    lattice: Lattice
    radii: Radii
    solver: str
    seed: int
    estimator: str
    transports: tuple[Transport, ...]
    stream: int = 0  # of random numbers: one for each set of samples
    nodes: int = 0  # of the coupled estimator's fixed quadrature
    variables: tuple[str, ...] = ()  # derivatives are in the logarithms of these
    order: int = 0
    label: str = ""  # tells apart laws that have the same parameters
    tolerance: float = 0.0  # of the solves, if it is looser than usual

    @property
    def indices(self) -> list[Index]:
        return indices(len(self.variables), self.order)

    def record(self) -> TaskRecord:
        record: TaskRecord = {
            "size": list(self.lattice.shape),
            "stream": self.stream,
            "estimator": self.estimator,
            "nodes": self.nodes,
            "powers": [transport.value for transport in self.transports],
            "variables": list(self.variables),
            "order": self.order,
            "correlation": self.radii.correlation,
            "parameters": self.radii.parameters,
        }
        if self.label:
            record["label"] = self.label
        if self.tolerance:
            record["tolerance"] = self.tolerance
        return record


def tabulate(medium: Medium, dim: int, variables: tuple[str, ...] = (), order: int = 0) -> Radii:
    law = medium.law
    parameters = {name: value for name, value in medium.parameters.items() if name != CORRELATION}
    closure = medium.closure(dim)
    if isinstance(law, Discrete):
        return Radii(parameters, medium.correlation, closure, is_smooth=False, knots={}, discrete=law)
    places = tuple(closure.edge_g(jumps(law)).tolist())
    if medium.coordination:
        law = ClosedLaw(law, medium.coordination, dim)
    knots: dict[Index, Array] = {(): log_radii_at_knots(law)}
    for index in indices(len(variables), order)[1:]:
        names = [variables[i] for i in index]
        if CORRELATION not in names:
            knots[index] = derivative_at_knots(law, names)
    return Radii(parameters, medium.correlation, closure, medium.is_smooth, knots, discrete=None, jumps=places)
