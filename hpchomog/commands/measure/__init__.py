"""`measure`: a user's own image, grid or network. The ranks share out its axes and blocks, or else split the whole."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from hpchomog.commands.measure.opening import Opened, open_medium
from hpchomog.commands.measure.options import MeasureOptions
from hpchomog.commands.measure.result import MeasureResult, doubts
from hpchomog.commands.shared.command import Call, command, require_distinct, resolved
from hpchomog.commands.shared.results import as_tuples, inputs_of, rounded
from hpchomog.commands.shared.running import Progress, Sharing, keeping
from hpchomog.errors import Error, InputError, SolverError, Stopped
from hpchomog.model import units
from hpchomog.model.lattice import AXES
from hpchomog.outputs import require_replaceable, writing
from hpchomog.runs import fields
from hpchomog.runs.ranks import Ranks, joined, on_root, together, using_petsc
from hpchomog.solvers.graph.solver import BuiltinCircuit, CircuitDriver
from hpchomog.solvers.slab import Slab
from hpchomog.specimens import blocks
from hpchomog.specimens.cell_specimen import CellSpecimen
from hpchomog.specimens.specimen import Along, Block, Finding, Request

TABLE_KIND = "a table that `measure` wrote"
CURVE_HEADER = "pressure (Pa),mercury saturation (fraction)"
UNFINISHED = ".unfinished.h5"  # follows the name of a table, for its checkpoints


@command(MeasureOptions, "rock.tiff --pore 0 --stokes --subvolumes 50,100 --output blocks.csv", saves=True)
def measure(options: MeasureOptions, call: Call) -> MeasureResult:
    """The conductivity or permeability of your own segmented image, grid of cell values or pore network.

    It is collective, with the same arguments on every rank. An array of booleans or whole numbers is an image, and one
    of floats a grid.

    Returns
    -------
    MeasureResult

    References
    ----------
    Cooper, Bertei, Shearing, Kilner and Brandon (2016), TauFactor, SoftwareX 5: the same scheme for images.

    Examples
    --------
    A straight pore through a quarter of the cross-section:

    >>> image = np.zeros((8, 4, 4), bool)
    >>> image[:, :2, :2] = True
    >>> along = hpchomog.measure(image, axis=0).axes[0]
    >>> along.formation_factor, along.tortuosity
    (4.0, 1.0)
    """
    with joined(options.communicator()) as ranks:
        return measure_on(ranks, options, call)


def measure_on(slab: Ranks, options: MeasureOptions, call: Call) -> MeasureResult:
    options = resolved(options)
    options.require_agreement(slab.size)
    if options.output is None:
        call.signals.pass_on()
    with contextlib.ExitStack() as cleanup:
        opened = open_medium(options, slab, cleanup)
        measurement = _Measurement(options, opened, slab, call)
        return measurement.run(cleanup.enter_context(_driver(options, slab)), cleanup)


@contextlib.contextmanager
def _driver(options: MeasureOptions, slab: Slab) -> Iterator[type[CircuitDriver]]:
    """The Krylov method of conduction."""
    if options.solver_name != "petsc":
        yield BuiltinCircuit
        return
    with using_petsc(slab, options.solving):
        from hpchomog.solvers.petsc.circuits import AssembledCircuit

        yield AssembledCircuit


class _Measurement:
    """The solves of the whole and of its blocks. It is collective, and rank 0 keeps what they have found."""

    def __init__(self, options: MeasureOptions, opened: Opened, slab: Slab, call: Call) -> None:
        self._options = options
        self._opened = opened
        self._slab = slab
        self._began = call.began
        self._blocks = {size: opened.specimen.blocks(size) for size in options.block_sizes}
        mark = [opened.specimen.kind, opened.specimen.size, rounded(opened.mark, 12)]
        self._inputs = inputs_of("measure", options, medium=mark, tolerance=options.stokes_tolerance)
        self._progress = Progress(options.shows_progress(call) and slab.rank == 0)
        self._checkpoints = options.checkpoints(call)
        if options.table:
            self._checkpoints.path = Path(f"{options.table}{UNFINISHED}")
        self._sharing = Sharing(slab, self._checkpoints, call, self._keep)
        self._whole = Finding()
        self._measured: blocks.Measured = {}
        self._first_errors: dict[str, tuple[float, float]] = {}  # of each solve, with their times

    def run(self, driver: type[CircuitDriver], cleanup: contextlib.ExitStack) -> MeasureResult:
        cleanup.callback(self._progress.close)
        done_axes, done_blocks = on_root(self._slab, partial(self._resume, cleanup))
        alone = Request(0, slab=Slab(threads=self._slab.threads), driver=driver, watcher=partial(self._watch, False))
        try:
            self._measure_whole(alone._replace(watcher=partial(self._watch, True)), done_axes)
            for size, of_size in self._blocks.items():
                left = [pair for pair in product(of_size, self._opened.block_axes) if pair not in done_blocks]
                requests = [alone._replace(block=block, axis=axis) for block, axis in left]
                self._sharing.share_out(requests, self._measure, partial(self._show_blocks, size, time.perf_counter()))
        except Stopped as reason:
            raise on_root(self._slab, partial(self._stopped, str(reason))) from None
        return on_root(self._slab, self._written)

    def _measure_whole(self, like: Request, done: set[int]) -> None:
        specimen, axes, *_ = self._opened
        with_matrix = self._options.matrix
        writer = partial(fields.write_fields, self._options.fields) if self._options.fields else None
        first = like._replace(axis=axes[0], with_matrix=with_matrix, with_picture=True, write_fields=writer)
        others = [] if with_matrix else [like._replace(axis=axis) for axis in axes[1:]]
        requests = [request for request in (first, *others) if request.axis not in done]
        if not (isinstance(specimen, CellSpecimen) and self._slab.comm and self._options.solving.split):
            self._sharing.share_out(requests, self._measure, lambda share: None)
            return
        for request in requests:
            request = request._replace(slab=self._slab)
            cells = together(self._slab, partial(specimen.cells, request))
            self._sharing.finish((None, specimen.solve(cells, request)))

    def _measure(self, request: Request) -> tuple[Block | None, Finding]:
        try:
            return request.block, self._opened.specimen.measure(request)
        except (SolverError, InputError) as error:
            if request.block is None:
                raise
            raise type(error)(f"block {request.block.place}, along axis {request.axis}: {error}") from None

    def _keep(self, outcome: tuple[Block | None, Finding]) -> None:
        block, found = outcome
        if block:
            self._measured |= {(block, axis): blocks.kept_of(found, axis) for axis in found.axes}
            return
        whole = self._whole
        self._whole = Finding(
            whole.axes | found.axes,
            found.porosity,
            whole.iterations + found.iterations,
            whole.picture | found.picture,
            whole.matrices | found.matrices,
        )

    def _watch(self, is_whole: bool, what: str, error: float, tolerance: float) -> None:
        """The error falls by about the same factor in each iteration."""
        self._sharing.attend(self._slab if is_whole and self._options.solving.split else Slab())
        if is_whole and tolerance < error < math.inf:
            first, began = self._first_errors.setdefault(what, (error, time.perf_counter()))
            self._show(math.log(first / error) / math.log(first / tolerance), began, f"{what}, error {error:.0e}")

    def _show_blocks(self, size: int, began: float, share: float) -> None:
        self._show(share, began, f"{share:.0%} of the blocks of size {size}")

    def _show(self, share: float, began: float, what: str) -> None:
        if share > 0:
            self._progress.label = f"about {(time.perf_counter() - began) * (1 / share - 1):.0f} s left"
            self._progress.show(share, what)

    def _resume(self, cleanup: contextlib.ExitStack) -> tuple[set[int], set[tuple[Block, int]]]:
        """Claims the output. Gives the axes and the blocks that are done."""
        if self._options.table:
            require_replaceable([self._options.table], TABLE_KIND)
        if xdmf := self._options.fields:
            require_distinct(self._options, [("the data of --fields", fields.data_of(xdmf))])
            fields.require_free(xdmf)
        stored = cleanup.enter_context(self._checkpoints.claimed(self._inputs, partial(self._result, complete=False)))
        if stored and (checksum := stored.texts["inputs"].get("checksum")) is not None:
            if checksum != self._opened.checksum:
                raise InputError(f"{self._checkpoints.path} holds a run on another medium; choose another --output")
            result = stored.texts["result"]
            self._measured = blocks.from_arrays(stored.arrays)
            self._whole = Finding(
                {figures["axis"]: Along(**figures) for figures in result["axes"]},
                result["porosity"],
                result["iterations"],
                {name: array for name, array in stored.arrays.items() if not name.startswith("block_")},
                {name: np.array(result[name]) for name in ("matrix", "permeability_matrix") if result[name]},
            )
            has_fields = xdmf and stored.texts["inputs"]["options"].get("--fields") == xdmf.name and xdmf.exists()
            if xdmf and not has_fields:
                self._whole.axes.pop(self._opened.axes[0], None)
        return set(self._whole.axes), set(self._measured)

    def _stopped(self, reason: str) -> Error:
        if not self._whole.axes:
            return Stopped(f"stopped by {reason}, before any axis was finished")
        return self._checkpoints.stopped(reason)

    def _written(self) -> MeasureResult:
        result = self._result(complete=True)
        if table := self._options.table:
            with keeping(result, table), writing(table, TABLE_KIND) as stream:
                stream.writelines(f"{line}\n".encode() for line in _table_lines(result, self._opened))
            Path(f"{table}{UNFINISHED}").unlink(missing_ok=True)
            self._checkpoints.has_unsaved = False
        elif fault := self._checkpoints.save(result):
            raise Error(fault, result)
        return result

    def _result(self, complete: bool) -> MeasureResult:
        options = self._options
        specimen, axes, block_axes, _, checksum, voxel, curve = self._opened
        whole = self._whole
        arrays = blocks.as_arrays(self._measured)
        scatters = [blocks.scatter(arrays, size, axis) for size in self._blocks if complete for axis in block_axes]
        matrices = {name: as_tuples(matrix) for name, matrix in whole.matrices.items()}
        result = MeasureResult(
            kind=specimen.kind,
            size=specimen.size,
            boundary=options.boundary,
            axis=AXES[axes[0]],
            spacing=voxel[0] if voxel and len(set(voxel)) == 1 else None,
            solver=options.solver_name,
            ranks=self._slab.size,
            seconds=time.perf_counter() - self._began,
            porosity=whole.porosity,
            voxel=voxel,
            axes=tuple(whole.axes[axis] for axis in axes if axis in whole.axes),
            matrix=matrices.get("matrix"),
            permeability_matrix=matrices.get("permeability_matrix"),
            blocks=tuple(scatters),
            representative=blocks.representative(scatters, specimen.side, dim=len(specimen.axes)),
            complete=complete,
            intrusion=curve,
            iterations=whole.iterations,
            sources=tuple(options.notes.sources),
            warnings=tuple(options.notes.warnings),
            arrays=whole.picture | arrays,
            inputs=self._inputs | {"checksum": checksum},
        )
        return dataclasses.replace(result, warnings=(*result.warnings, *doubts(result)))


def _table_lines(result: MeasureResult, opened: Opened) -> Iterable[str]:
    """The blocks as `fit --data` reads them, or a mercury curve as `calibrate` does.

    A block is named by its place, as in b0_2_1, which no spreadsheet takes for a date.
    """
    if result.intrusion:
        points = zip(result.intrusion.pressure or (), result.intrusion.saturation, strict=True)
        return [CURVE_HEADER, *(f"{pressure:.9e},{saturation:.9g}" for pressure, saturation in points)]
    arrays, unit, is_network = result.arrays, result.unit, result.kind == "network"
    values, sizes = arrays["block_values"], arrays["block_sizes"]
    endings = [f"_s{size}" for size in sizes] if np.ptp(sizes) else [""] * sizes.size
    columns = {
        "block": [f"b{'_'.join(map(str, at))}{end}" for at, end in zip(arrays["block_places"], endings, strict=True)],
        "axis": [result.axis_names[axis] for axis in arrays["block_axes"]],
        unit.label(result.quantity): _written(values, unit.size),
        "porosity": _written(arrays.get("block_porosities")),
        "formation factor": _written(arrays.get("block_formation_factors")),
        "upper bound": _written(arrays.get("block_upper_bounds"), unit.size),
        "staircase ratio": _written(arrays.get("block_staircases"), np.where(values, values, np.nan)),
        "throat width": _written(arrays.get("block_throat_widths")),
        "side": _written(None if is_network else sizes),
    }
    length_unit = units.MICROMETRE if is_network or opened.voxel else units.NO_UNIT
    for axis in opened.specimen.axes:
        lengths = np.array([opened.specimen.length(size, axis) for size in sizes])
        columns[length_unit.label(f"length {result.axis_names[axis]}")] = _written(lengths, length_unit.size)
    columns["boundary"] = [result.boundary] * sizes.size
    return map(",".join, zip(*([name, *cells] for name, cells in columns.items() if cells), strict=True))


def _written(values: np.ndarray | None, unit: float | np.ndarray = 1) -> list[str]:
    return [] if values is None else ["" if math.isnan(value) else f"{value:.10g}" for value in values / unit]
