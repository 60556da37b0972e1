"""What every kind of specimen is asked for, and what it answers.

A specimen has a `kind`, a `size` and `axes`. `blocks(size)` lists its blocks, `length(size, axis)` and `side(size)` say
how large they are, and `measure(request)` gives the `Finding` on one of them, or on the whole.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from numpy import ndarray as Array

from hpchomog.solvers.graph.solver import BuiltinCircuit, CircuitDriver, CircuitMethod
from hpchomog.solvers.monitor import Monitor
from hpchomog.solvers.slab import Slab

FieldWriter = Callable[[Slab, dict[str, Array], tuple[int, ...], tuple[float, ...]], None]  # with the shape and sides
Watcher = Callable[[str, float, float], None]  # hears of each iteration: what is solved, its error, and the tolerance


@dataclass(frozen=True)
class Along:
    """What was measured along one axis. Whatever has no meaning for the medium is None."""

    axis: int
    conductivity: float | None = None
    formation_factor: float | None = None
    tortuosity: float | None = None
    connected_porosity: float | None = None
    permeability: float | None = None
    lower: float | None = None
    upper: float | None = None
    permeability_staircase: float | None = None
    throat_width: float | None = None  # in voxels

    @property
    def value(self) -> float:
        """The permeability, or else the conductivity."""
        return (self.conductivity or 0.0) if self.permeability is None else self.permeability


class Block(NamedTuple):
    """A part of the specimen, in a regular division of it."""

    size: int  # as `--subvolumes` gives it
    place: tuple[int, ...]  # counted in blocks


class Request(NamedTuple):
    axis: int
    block: Block | None = None  # or else the whole
    with_matrix: bool = False  # and so with all axes
    with_picture: bool = False
    write_fields: FieldWriter | None = None  # gets this rank's planes, under a unit gradient
    slab: Slab = Slab()  # the ranks that share the solve, and their threads
    driver: type[CircuitDriver] = BuiltinCircuit
    watcher: Watcher = lambda what, error, tolerance: None

    @property
    def method(self) -> CircuitMethod:
        what = "conduction" if self.with_matrix else f"conduction along axis {self.axis}"

        def watch(monitor: Monitor) -> None:
            """Under a good preconditioner, r·z is about the error of the energy."""
            self.watcher(what, monitor.products[-1] / monitor.goal * monitor.tolerance, monitor.tolerance)

        return CircuitMethod(self.driver, watch)


@dataclass
class Finding:
    """What one measurement gives, or several of the whole."""

    axes: dict[int, Along] = field(default_factory=dict)
    porosity: float | None = None
    iterations: int = 0
    picture: dict[str, Array] = field(default_factory=dict)  # of the flow in a slice
    matrices: dict[str, Array] = field(default_factory=dict)
