"""`solve`: the flow through one lattice, given or drawn, under a mean drop or a source."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy import ndarray as Array
from numpy.typing import ArrayLike

from hpchomog.commands.shared.command import Call, command, resolved
from hpchomog.commands.shared.figures import MODEL, draw_map, panels, symbol_of
from hpchomog.commands.shared.media import SizeOptions, WholeMediumOptions, lattice_inputs, law_in_words, medium_inputs
from hpchomog.commands.shared.results import (
    Line,
    Result,
    Summary,
    as_tuples,
    in_si_too,
    inputs_of,
    matrix_rows,
    rows,
)
from hpchomog.commands.shared.running import Checkpoints, SolverOptions, keeping
from hpchomog.commands.shared.source_term import SourceOptions, checksum, source_on
from hpchomog.errors import Error, InputError, flag
from hpchomog.estimators.correctors import corrector_of, solve_field
from hpchomog.estimators.realizer import Realizer, Workspace
from hpchomog.estimators.task import Task, tabulate
from hpchomog.labdata import npy
from hpchomog.model import units
from hpchomog.model.lattice import AXES, BOUNDARIES, Lattice, as_field, lattice_of_field
from hpchomog.model.rock import Model, doubts, field_doubts
from hpchomog.model.transport import FLOW, Quantity
from hpchomog.model.units import counted
from hpchomog.options import Option, Options, raw, switch, whole
from hpchomog.outputs import require_replaceable
from hpchomog.runs import memory, store
from hpchomog.runs.fields import with_whole, write_xdmf, xdmf_of
from hpchomog.runs.mpi import launched, started_world, world
from hpchomog.runs.ranks import Ranks, joined, together, using_petsc
from hpchomog.solvers.corrector import Corrector
from hpchomog.solvers.lattice import methods
from hpchomog.solvers.lattice.contrast import survey
from hpchomog.solvers.limits import Remedies
from hpchomog.solvers.settings import SolverSettings
from hpchomog.solvers.source import drained_clusters, solve_source

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIELD_ARRAYS = 2  # more doubles on each edge, to keep and store the fields
SOURCE_ARRAYS = 5  # and to solve for a source
XDMF_KIND = "the XDMF file of a solve that hpchomog wrote"
FOR_DRAWING = {*WholeMediumOptions.declared(), "size", "dim", "seed"} - {"spacing"}
MOST_POINTS = 1000  # along an axis; a figure has no pixels for more
MOST_MARKERS = 50
SPIKES = 1e-3  # the share of sites at each end of the colours; behind weak edges a source raises u far above the rest
DECIMALS = 6  # of φ in a figure; with more, the solver's error would fill the scale of a uniform field
WIDE_CONDUCTANCES = 30  # beyond this ratio, the colours follow their logarithm


class _Field(Options, kw_only=False):
    conductances: Option[ArrayLike | os.PathLike[str], Any] = Option(
        "[FIELD.npy]",
        "an array of the shape (d, N1, ..., Nd), whose [i][x] is the edge from x to x + e_i; with --spacing, r⁴ in m⁴",
        raw,
        role="input",
        subject="the field",
    )


class SolveOptions(SizeOptions, WholeMediumOptions, SourceOptions, SolverOptions, _Field):
    seed: Option[int, int] = Option("N", "of a drawn lattice, which is forward's first", whole(least=0), default=0)
    matrix: Option[bool, bool | None] = Option("", "the whole matrix; by default wherever the boundary has one", switch)

    @property
    def solving(self) -> SolverSettings:
        return dataclasses.replace(super().solving, is_for_one_field=True)


@dataclass(frozen=True, kw_only=True)
class SolveResult(Result):
    """The flow through one lattice. It also has the attributes of `Result`.

    Attributes
    ----------
    permeability : float
        Along the `axis`, to 1e-8 of itself; in m² if there is a spacing.
    matrix : tuple of tuples, or None
        The permeability in every direction. Only the periodic and Dirichlet boundaries have it.
    energy : float or None
        Under a source: the integral of f u over the box.
    law, seed
        From which the lattice was drawn; None if it was given.
    iterations : int
    warnings : tuple of str
    arrays : dict of numpy.ndarray
        ``corrector_1`` and so on: φ for each axis that was solved. A split lattice has them only in its `output`.
    """

    permeability: float
    matrix: tuple[tuple[float, ...], ...] | None
    energy: float | None = None
    law: str | None = None
    seed: int | None = None
    iterations: int
    warnings: tuple[str, ...] = ()

    @property
    def pressure(self) -> Array:
        """At each site, with the shape (N1, ..., Nd): under the source, or else for a mean drop of 1 a layer."""
        return self._field("pressure")

    @property
    def flux(self) -> Array:
        """Through each edge: its conductance times its pressure drop. Its shape is that of the conductances."""
        return np.stack([self._field(f"flux_{axis + 1}") for axis in range(self.pressure.ndim)])

    def summary(self) -> Summary:
        symbol = self.inputs.get("unit")  # of the data that the law was fitted to
        unit = units.Unit(symbol) if symbol else units.permeability_unit(self.spacing)
        permeability = in_si_too(unit.show(self.permeability, digits=9), self.permeability, unit)
        answer = [Line("permeability", f"{permeability}, to 1e-8 of itself")]
        answer += matrix_rows(self.matrix, unit, digits=9)
        if self.energy is not None:
            answer.insert(0, Line("source", f"energy {self.energy:.9g}, to 1e-8 of itself"))
        inputs = [*rows("drawn", [f"{self.law}, seed {self.seed}"] if self.law else []), self.lattice_row()]
        effort = f"{self.solver} solver, {counted(self.iterations, 'iteration')}, {self.seconds:.3g} s"
        return Summary(answer, rows("warning", self.warnings), inputs, effort=[Line("effort", effort)])

    def drawings(self) -> Mapping[str, Callable[[Self], Figure | None]]:
        pressure = plot_source if "source" in self.arrays else plot_pressure
        return {"pressure": pressure, "flux": plot_flux, "correctors": plot_correctors} if self.arrays else {}

    def _field(self, name: str) -> Array:
        if name not in self.arrays:
            raise AttributeError("a lattice that is split over ranks keeps its fields only in its output; load that")
        return self.arrays[name]


@command(SolveOptions, "--size 512x512 --law weibull:scale=1,shape=4 --output field.h5")
def solve(options: SolveOptions, call: Call) -> SolveResult:
    """The flow through one lattice, given or drawn: its permeability, correctors, pressure and flux.

    This process solves alone, unless `ranks_per_solve` splits the lattice over all ranks. Each must then pass the same
    arguments.

    Returns
    -------
    SolveResult

    References
    ----------
    Legoll, Minvielle, Obliger and Simon, A parameter identification problem in stochastic homogenization:
    eq:trunc_corrector and eq:approx_hom, and for a `source` eq:pb_base_eps.

    Examples
    --------
    >>> result = hpchomog.solve([[1.0, 3.0]], boundary="reservoir")
    >>> result.pressure, result.flux
    (array([2. , 0.5]), array([[1.5, 1.5]]))
    """
    options = resolved(options)
    solving = options.solving
    if call.from_shell and launched().size > 1 and not solving.split:
        if solving.asks_for_petsc:
            world()  # PETSc starts MPI, which all must join
        if launched().rank:
            return cast(SolveResult, None)
    with joined(options.communicator() if solving.split else None) as ranks, contextlib.ExitStack() as held:
        return together(ranks, lambda: _Solve(options, ranks, call)).run(held)


class _Solve:
    """Making one reads and draws nothing large. No rank ever holds more than its own planes."""

    def __init__(self, options: SolveOptions, ranks: Ranks, call: Call) -> None:
        options.require_ranks(ranks.size)
        if options.ranks_per_solve != ranks.size:
            raise InputError(f"`solve` splits its lattice over all ranks or none; give --ranks-per-solve {ranks.size}")
        if options.output and options.output.suffix == ".xdmf":
            raise InputError(f"{options.output} would hold HDF5 under the name of an XDMF file; end --output with .h5")
        if "source" in options:
            options = options.over({"boundary": "dirichlet"})
            if options.boundary != "dirichlet":
                raise InputError("under a --source, u = 0 on all faces; leave out --boundary")
        self.model = None
        if "conductances" not in options:
            options, self.model = _model(options)
        self.options = options
        self.lattice = self.model.lattice if self.model else _given_lattice(options)
        self.ranks = ranks
        self.call = call
        may_start_mpi = launched().size == 1 or started_world() is not None  # or all processes would have to join
        self.kind = dataclasses.replace(options.solving, may_start_mpi=may_start_mpi).kind(self.lattice)
        self.with_matrix = self.lattice.rule.has_matrix if options.matrix is None else options.matrix
        if self.with_matrix:
            self.lattice.require_matrix()
        self.returns_fields = not (call.from_shell or options.solving.split)
        self.needs_fields = self.returns_fields or "output" in options
        self.inputs = inputs_of("solve", options, **lattice_inputs([self.lattice]), source=None, seed=None)
        if self.model:
            self.inputs |= medium_inputs(self.model.medium)
            self.inputs |= {"seed": options.seed, "unit": self.model.data_unit or None}
        self.checkpoints = Checkpoints(options.real_output, call)
        self._require_room(rough=False)

    def run(self, held: contextlib.ExitStack) -> SolveResult:
        """Collective."""
        ranks = self.ranks
        a = self._drawn(self.model) if self.model else together(ranks, self._given)
        contrast = survey(a, ranks)
        self._require_room(rough=methods.is_beyond_multigrid(contrast, max(2, len(a))))
        f = self._source(a, has_closed=contrast.least == 0) if "source" in self.options else None
        arrays = {f"conductance_{axis + 1}": along for axis, along in enumerate(a)}
        if output := self.checkpoints.path:
            with_whole(ranks, arrays, partial(self._claim, held, output))
        if "petsc" in ranks.gather(self.kind):
            self.kind = "petsc" if held.enter_context(using_petsc(ranks, self.options.solving)) else "builtin"
        result = self._result(a, f, arrays)
        if output:
            with_whole(ranks, arrays, partial(self._store, result, output))
        return dataclasses.replace(result, arrays=arrays) if self.returns_fields else result

    def _require_room(self, rough: bool) -> None:
        edge_arrays = 2 + (self.lattice.dim if self.with_matrix else 1) + (FIELD_ARRAYS if self.needs_fields else 0)
        edge_arrays += SOURCE_ARRAYS if "source" in self.options else 0
        demand = memory.Demand(self.lattice, edge_arrays, rough, self.options.solving)
        memory.require(demand, self.ranks.bytes_per_rank, Remedies(can_split=True))

    def _given(self) -> Array:
        field = self.options.conductances
        if isinstance(field, str | os.PathLike):
            field = np.load(field, mmap_mode="r", allow_pickle=False) if self.ranks.comm else npy.read_field(field)
        planes = self.ranks.rows(self.lattice.shape[0])
        return as_field(np.asarray(field)[:, planes.start : planes.stop])

    def _drawn(self, model: Model) -> Array:
        medium, closing = model.medium, None
        if "source" in self.options:
            medium, closing = dataclasses.replace(medium, coordination=None), medium.open_channels(self.lattice.dim)
        tables = tabulate(medium, self.lattice.dim)
        task = Task(self.lattice, tables, "builtin", self.options.seed, estimator="sample", responses=())
        workspace = Workspace(self.ranks, cast(Any, self.options.sampler))
        (a,) = Realizer(task, workspace).drawn(range(1), closing)
        a *= model.medium.geometry.shape.gains[FLOW]
        return a

    def _source(self, a: Array, has_closed: bool) -> Array:
        f = together(self.ranks, lambda: source_on(self.lattice, self.options.source, self.ranks))
        self.inputs["source"] = checksum(f, self.ranks)
        if has_closed and self.ranks.size > 1:
            raise InputError("a --source among closed channels needs the whole lattice; leave out --ranks-per-solve")
        if has_closed and (trapped := np.argwhere((f != 0) & (drained_clusters(a) == 0)).tolist()):
            raise InputError(
                f"closed channels cut {counted(len(trapped), 'site')} off from the faces, such as {trapped[0]}, so the "
                "source there has no steady state. Make it zero there; `homogenize` does so by itself"
            )
        return f

    def _result(self, a: Array, f: Array | None, arrays: dict[str, Array]) -> SolveResult:
        """Adds the fields that are needed to `arrays`."""
        lattice, model, ranks = self.lattice, self.model, self.ranks
        spacing = self.options.spacing
        energy = None
        with contextlib.closing(Corrector(lattice, self.kind, ranks)) as corrector:
            solution = solve_field(corrector, a, self.with_matrix, self.needs_fields)
            if f is not None:
                u, rises, energy = solve_source(corrector, a, f)
                if not math.isfinite(energy):
                    raise InputError("the pressure overflows a double; scale the source down")
                arrays |= {"source": f, "pressure": u, **_fluxes(a, np.negative(rises, out=rises))}
            iterations = corrector.iterations
        del corrector  # its memory serves the fields
        if self.needs_fields:
            arrays |= {f"corrector_{i + 1}": corrector_of(e, i, lattice, ranks) for i, e in solution.drops.items()}
        if self.needs_fields and f is None:
            layers = np.ix_(ranks.rows(lattice.shape[0]), *map(range, lattice.shape[1:]))[lattice.axis]
            arrays["pressure"] = lattice.length - layers - arrays[f"corrector_{lattice.axis + 1}"]
            arrays |= _fluxes(a, solution.drops[lattice.axis])
        factor = FLOW.factor(spacing)
        found = doubts(model, [lattice]) if model else field_doubts(max(ranks.gather(float(a.mean()))), spacing)
        return SolveResult(
            size=str(lattice),
            boundary=lattice.boundary,
            axis=AXES[lattice.axis],
            spacing=spacing,
            solver=self.kind,
            ranks=ranks.size,
            seconds=self.call.seconds,
            permeability=solution.permeability * factor,
            matrix=None if solution.matrix is None else as_tuples(solution.matrix * factor),
            energy=energy,
            law=law_in_words(model) if model else None,
            seed=self.inputs["seed"],
            iterations=iterations,
            warnings=(*self.options.notes.warnings, *found),
            inputs=self.inputs,
        )

    def _claim(self, held: contextlib.ExitStack, output: Path, conductances: dict[str, Array]) -> None:
        if not self.model:
            digest = hashlib.sha256()
            for along in conductances.values():
                for _, values in store.pieces(along):
                    digest.update(values.data)
            self.inputs["field"] = digest.hexdigest()
        require_replaceable([xdmf_of(output)], XDMF_KIND)
        held.enter_context(self.checkpoints.claimed(self.inputs))

    def _store(self, result: SolveResult, output: Path, arrays: dict[str, Array]) -> None:
        if fault := self.checkpoints.save(dataclasses.replace(result, arrays=arrays)):
            raise Error(fault, result)
        with keeping(result, output):
            write_xdmf(output, arrays, self.lattice.shape, result.spacing or 1.0, XDMF_KIND)


def _given_lattice(options: SolveOptions) -> Lattice:
    for name in sorted(FOR_DRAWING & options.given.keys()):
        raise InputError(f"{flag(name)} is for a lattice that is drawn; leave it out, or the field")
    field = options.conductances
    shape = npy.field_shape(field) if isinstance(field, str | os.PathLike) else as_field(field).shape
    return lattice_of_field(shape, options.boundary, options.axis)


def _model(options: SolveOptions) -> tuple[SolveOptions, Model]:
    if not options.given.keys() & {"size", "model"}:
        raise InputError("give a FIELD.npy, or a lattice to draw, as in --size 64x64 --law weibull:scale=1,shape=15")
    options, earlier = options.with_model()
    lattice = options.lattice(options.spacing)
    model = options.model_on([lattice], options.seed, earlier)
    if model.medium.quantity is Quantity.CELL and lattice.dim > 1 and (any(lattice.pinned) or options.solving.split):
        raise InputError("`solve` takes cells only if periodic, whole and without a source; `measure` takes any grid")
    if not model.medium.has_square_cells:
        raise InputError("`solve` takes no oblong cells; `export` writes such a grid, and `measure --cell` solves it")
    return options, model


def _fluxes(a: Array, drops: Array) -> dict[str, Array]:
    """In the memory of the `drops`."""
    drops *= a
    return {f"flux_{axis + 1}": along for axis, along in enumerate(drops)}


class _View:
    """The sites that are drawn: a plane along the flow, thinned out if it is large. No others are read."""

    def __init__(self, result: SolveResult) -> None:
        self._arrays = result.arrays
        self._shape = shape = result.pressure.shape
        self._step = result.spacing / units.MICROMETRE.size if result.spacing else 1.0
        self._unit = symbol_of(units.MICROMETRE if result.spacing else units.SPACINGS)
        self._flow = "" if "source" in result.arrays else ", along the flow"
        self.along = AXES.index(result.axis)
        sides = [axis for axis, sites in enumerate(shape) if axis != self.along and sites > 1]
        self._axes = [self.along, max(reversed(sides), key=shape.__getitem__)] if sides else [self.along]
        self._strides = {axis: math.ceil(shape[axis] / MOST_POINTS) for axis in self._axes}
        self.layers = np.arange(0, shape[self.along], self._strides[self.along])

    def __getitem__(self, name: str) -> Array:
        index = tuple(
            slice(None, None, self._strides[axis]) if axis in self._axes else sites // 2
            for axis, sites in enumerate(self._shape)
        )
        plane = store.excerpt(self._arrays[name], index)
        return plane if self._axes == sorted(self._axes) else plane.T

    def draw(self, ax: Axes, values: Array, title: str, label: str, **colours: object) -> None:
        ax.set(title=title + self._note(), xlabel=f"$x_{self.along + 1}${self._flow} ({self._unit})")
        length = self._shape[self.along] * self._step
        if values.ndim == 1:
            style = ".-" if values.size < MOST_MARKERS else "-"
            ax.plot((self.layers + 0.5) * self._step, values, style, color=MODEL, linewidth=1)
            ax.set(ylabel=label, xlim=(0, length))
        else:
            draw_map(ax, values, (length, self._shape[self._axes[1]] * self._step), label, colours)
            ax.set_ylabel(f"$x_{self._axes[1] + 1}$ ({self._unit})")
        ax.locator_params(axis="x", nbins=5)

    def draw_signed(self, ax: Axes, values: Array, title: str, label: str) -> None:
        largest = np.abs(values).max() or 1
        self.draw(ax, values, title, label, cmap="RdBu_r", vmin=-largest, vmax=largest)

    def _note(self) -> str:
        notes = [
            f"plane $x_{axis + 1}$ = {(sites // 2 + 0.5) * self._step:g} {self._unit}"
            for axis, sites in enumerate(self._shape)
            if axis not in self._axes and sites > 1
        ]
        thinning = math.prod(self._strides.values())
        if thinning > 1:
            notes.append(f"one site in {thinning:,}")
        return f"\n{', '.join(notes)}" if notes else ""


def plot_pressure(result: SolveResult) -> Figure:
    """The pressure at each site, and its departure from that in a uniform lattice."""
    view = _View(result)
    figure, (left, right) = panels(2)
    label = "pressure / mean drop per layer"
    view.draw(left, view["pressure"], "Pressure", label)

    uniform = result.pressure.shape[view.along] - view.layers
    departure = (view["pressure"].T - uniform).T
    if not BOUNDARIES[result.boundary].pins_ends:  # no reservoir sets the level
        departure -= departure.mean()
    view.draw_signed(right, departure.round(DECIMALS), "Pressure less its uniform fall", label)
    return figure


def plot_source(result: SolveResult) -> Figure:
    """The pressure under the source, which is zero on the faces; and that source."""
    view = _View(result)
    figure, (left, right) = panels(2)
    low, high = np.quantile(view["pressure"], [SPIKES, 1 - SPIKES])
    view.draw(left, view["pressure"], "Pressure", "u", vmin=low, vmax=high)
    view.draw_signed(right, view["source"], "Source", "f")
    return figure


def plot_correctors(result: SolveResult) -> Figure | None:
    """The corrector φ of each axis that was solved; a periodic one less its mean."""
    view = _View(result)
    numbers = [number for number in (1, 2, 3) if f"corrector_{number}" in result.arrays]
    if not numbers:
        return None
    figure, axes = panels(len(numbers))
    for ax, number in zip(axes, numbers, strict=True):
        phi = view[f"corrector_{number}"]
        level = 0 if BOUNDARIES[result.boundary].pins_ends else phi.mean()
        view.draw_signed(ax, (phi - level).round(DECIMALS), f"Corrector along $x_{number}$", "φ (spacings)")
    return figure


def plot_flux(result: SolveResult) -> Figure:
    """The conductance of each site's edge along the flow, and the flux through the edges that start there."""
    view = _View(result)
    figure, (left, right) = panels(2)
    a = view[f"conductance_{view.along + 1}"]
    label = "conductance"
    if result.spacing:
        a = a / units.MICROMETRE.size**4
        label += " $r^4$ (µm$^4$)"
    wide = 0 < WIDE_CONDUCTANCES * a.min() < a.max()
    view.draw(left, a, f"Conductance along $x_{view.along + 1}$", label, norm="log" if wide else None)
    if wide and a.ndim == 1:
        left.set_yscale("log")

    magnitude = np.hypot.reduce([np.abs(view[f"flux_{axis + 1}"]) for axis in range(result.pressure.ndim)])
    magnitude /= magnitude.mean() or 1
    view.draw(right, magnitude, "Flux", "magnitude / its mean", cmap="magma", vmin=0, vmax=max(magnitude.max(), 1))
    if magnitude.ndim == 1:
        right.set_ylim(-0.05, max(1.05 * magnitude.max(), 2))
    return figure
