"""What rank 0 broadcasts: one medium on one lattice, and how to sample it.

The medium travels as arrays, since a user's class of law may not exist on the other ranks. Each rank makes of them the
conductance as a piecewise cubic in g. That costs a few nanoseconds an edge, and is true to about 1e-13 at Weibull shape
15 and 1e-7 at shape 0.6. The pieces are linear in the values at the knots, so a derivative in a parameter is tabulated
like the value itself, and is exact for the cubic.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray as Array
from numpy.lib.stride_tricks import sliding_window_view

from hpchomog.model import noise
from hpchomog.model.jet import Index, Jet, indices
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import SMALLEST_RADIUS, STEP, derivative_at_knots, floored_log_radii, jumps
from hpchomog.model.laws import Discrete
from hpchomog.model.medium import COORDINATION, CORRELATION, Cell, ClosedLaw, Medium, OpenChannels
from hpchomog.model.transport import Quantity, Response, Transport
from hpchomog.solvers.limits import LANES_OF_FIELDS

IDLE_SHARE = 0.07  # of the lanes; a larger batch would lose as much to the cache

TaskRecord = dict[str, Any]


class LawTable(NamedTuple):
    knots: dict[Index, Array]  # ln r at the knots, and its derivatives in the task's variables
    discrete: Discrete | None  # in place of the knots
    jumps: tuple[float, ...]  # the values of g at which the radius jumps


@dataclass(frozen=True)
class MediumTables:
    parameters: dict[str, float]
    channels: OpenChannels
    correlations: tuple[tuple[str, float], ...] = ()  # for each axis, the name and value of its length, unless none
    laws: tuple[LawTable, ...] = ()  # one for all edges, or one for each axis
    quantity: Quantity = Quantity.RADIUS
    is_smooth: bool = False
    has_sampler: bool = False
    cell: Cell | None = None


def tabulate(medium: Medium, dim: int, variables: tuple[str, ...] = (), order: int = 0) -> MediumTables:
    axes = range(dim if medium.axis_laws else 1)
    names = [medium.name_along(CORRELATION, axis) for axis in range(dim)]
    return MediumTables(
        parameters=medium.parameters,
        channels=medium.open_channels(dim),
        correlations=tuple(zip(names, medium.correlations(dim), strict=True)) if medium.correlation else (),
        laws=tuple(_law_table(medium, dim, axis, variables, order) for axis in axes),
        quantity=medium.quantity,
        is_smooth=medium.is_smooth and not medium.axis_laws and medium.has_square_cells,  # a weak axis makes walls
        has_sampler=medium.sampler is not None,
        cell=medium.cell,
    )


def _law_table(medium: Medium, dim: int, axis: int, variables: tuple[str, ...], order: int) -> LawTable:
    law = medium.law_along(axis)
    places = tuple(medium.open_channels(dim).edge_g(jumps(law)).tolist())
    if isinstance(law, Discrete):
        return LawTable({}, law, places)
    plain_names = {medium.name_along(name, axis): name for name in (*law.parameters, COORDINATION)}
    if medium.coordination:
        law = ClosedLaw(law, medium.coordination, dim)
    knots: dict[Index, Array] = {(): floored_log_radii(law)}
    for index in indices(len(variables), order)[1:]:
        if all(variables[i] in plain_names for i in index):
            knots[index] = derivative_at_knots(law, [plain_names[variables[i]] for i in index])
    return LawTable(knots, None, places)


@dataclass(frozen=True)
class Task:
    lattice: Lattice
    medium: MediumTables
    solver: str
    seed: int
    estimator: str
    responses: tuple[Response, ...]  # the first is that of the flow along the lattice's axis
    stream: int = 0  # of random numbers: one for each set of samples
    nodes: int = 0  # of the coupled estimator's fixed quadrature
    variables: tuple[str, ...] = ()  # derivatives are in the logarithms of these
    order: int = 0
    label: str = ""  # tells apart laws that have the same parameters
    tolerance: float = 0.0  # of the solves, if it is looser than usual
    finer: Lattice | None = None  # whose correlated field this one has, at a lower resolution
    is_window: bool = False  # whether a correlated field is cut out of a larger one, and so is not periodic
    in_lanes: bool = False  # whether the `solver` gets only the fields that lanes.py leaves

    @property
    def noise_lattice(self) -> Lattice:
        return self.finer or self.lattice

    @property
    def batch_size(self) -> int:
        """The realizations that a rank takes at once: whole batches of the noise, and enough to fill the lanes."""
        size = step = noise.batch_size(self.noise_lattice)
        while self.in_lanes and -size % LANES_OF_FIELDS > IDLE_SHARE * size:
            size += step
        return size

    @property
    def has_cells(self) -> bool:
        """In a chain, cells in series are no different from edges."""
        return self.medium.quantity is Quantity.CELL and self.lattice.dim > 1

    @property
    def gains(self) -> tuple[float, ...]:
        """By which the cells' shape multiplies the conductances along each axis."""
        return self.medium.cell.gains(self.lattice.axis) if self.medium.cell else (1.0,) * self.lattice.dim

    @property
    def indices(self) -> list[Index]:
        return indices(len(self.variables), self.order)

    @property
    def transports(self) -> list[Transport]:
        return list(dict.fromkeys(response.transport for response in self.responses))

    def as_jet(self, stack: Iterable[Array]) -> Jet:
        """From a value and its derivatives, in the order of `indices`."""
        return Jet(dict(zip(self.indices, stack, strict=True)), self.order)

    def as_stack(self, jet: Jet) -> Array:
        return np.array(
            [jet.parts[index] if index in jet.parts else np.zeros_like(jet.value) for index in self.indices]
        )

    def record(self) -> TaskRecord:
        """All that tells the tasks of one run apart. Stored runs hold it."""
        return {
            "size": list(self.lattice.shape),
            "stream": self.stream,
            "estimator": self.estimator,
            "nodes": self.nodes,
            "powers": [transport.value for transport in self.transports],
            "variables": list(self.variables),
            "order": self.order,
            "parameters": self.medium.parameters,
            "label": self.label,
            "tolerance": self.tolerance,
            "noise_size": list(self.noise_lattice.shape),
        }


# --- The cubics

# From four values, at the knots −1, 0, 1 and 2, to the coefficients of 1, u, u² and u³ between the knots 0 and 1.
_LAGRANGE = np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_LINE = np.array([[0, 1, 0, 0], [0, -1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_DERIVATIVE = np.diag([1, 2, 3], -1) / STEP
STEEP = 8  # where neighbouring knots differ by about this factor, a cubic through them could dip below zero
SPOILT = 3.5 * STEP  # a piece of the spline depends on the knots up to three steps away

Pieces = Callable[[Array], Array]  # from values at the knots to coefficients of the shape (interval, 4)


class Partial(NamedTuple):
    """A partial derivative of the conductance: `slopes` times in g, and `by` some parameters."""

    slopes: int
    by: Index


def cubics(log_radii: Jet, power: float, functions: list[Partial], has_closed: bool) -> Array:
    """Coefficients for the conductance r^power, with the shape (interval, function, 4)."""
    conductances = (log_radii * power).exp()
    if has_closed:
        conductances *= log_radii.value > np.log(2 * SMALLEST_RADIUS)  # those conduct nothing at all
    pieces = _spline(conductances.value) if has_closed else _interpolation(conductances.value)
    table = np.zeros((conductances.value.size - 3, len(functions), 4))
    for row, function in zip(table.swapaxes(0, 1), functions, strict=True):
        if function.by in conductances.parts:
            row[:] = pieces(conductances.parts[function.by]) @ np.linalg.matrix_power(_DERIVATIVE, function.slopes)
    return table


def clear_of(places: Array, g: Array) -> Array:
    """g, moved out of the pieces that jumps at these places spoil. Those few radii then err by about a hundredth."""
    if not places.size:
        return g
    nearest = places[np.searchsorted((places[1:] + places[:-1]) / 2, g)]
    return np.where(np.abs(g - nearest) < SPOILT, nearest + np.copysign(SPOILT, g - nearest), g)


def _interpolation(conductances: Array) -> Pieces:
    """The cubic through four knots, or where the law is steep the line through two."""
    around = sliding_window_view(conductances, 4)
    steep = around.max(axis=1) > STEEP * around.min(axis=1)

    def pieces(at_knots: Array) -> Array:
        windows = sliding_window_view(at_knots, 4)
        coefficients = np.einsum("kj,ij->ki", windows, _LAGRANGE)
        coefficients[steep] = windows[steep] @ _LINE.T
        return coefficients

    return pieces


def _spline(conductances: Array) -> Pieces:
    """A B-spline, which stays positive and has two continuous derivatives even where the channels close.

    Derivatives in the coordination need that, since they move edges across the knots. Where the law is not steep, the
    control points are corrected for its curvature, which makes the spline as accurate as an interpolation.
    """
    is_gentle = conductances[:-2] + conductances[2:] < STEEP / 2 * conductances[1:-1]

    def pieces(at_knots: Array) -> Array:
        controls = at_knots.copy()
        controls[1:-1] -= is_gentle * np.diff(at_knots, 2) / 6
        return np.einsum("kj,ij->ki", sliding_window_view(controls, 4), _B_SPLINE)

    return pieces
