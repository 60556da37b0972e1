"""What `measure` returns: its summary, its warnings and its figures."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from hpchomog.commands.shared.figures import (
    MEASURED,
    MODEL,
    THIRD,
    WHISKER,
    IntrusionCurve,
    axis_label,
    choose_scale,
    draw_map,
    mark_sides,
    panels,
    plot_intrusion,
)
from hpchomog.commands.shared.results import (
    Entries,
    Line,
    Result,
    Summary,
    interval,
    matrix_rows,
    rows,
    with_error,
)
from hpchomog.estimators.values import Parameter, Value
from hpchomog.model import units
from hpchomog.model.lattice import AXES
from hpchomog.model.units import Unit, counted
from hpchomog.runs.store import Json
from hpchomog.specimens import blocks
from hpchomog.specimens.blocks import Blocks
from hpchomog.specimens.specimen import Along

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


SQUARE_VOXELS = Unit("voxel2")
# Voxels across a throat. Below this, a tilted tube's permeability is over 10 % too low, and an aligned one's 20 % high.
RESOLVED_WIDTH = 4
DIGITS = 6
# How far each kind of result can be trusted.
SCOPE = {
    "image": "conduction and diffusion through these voxels, to 1e-8; this is not a Stokes permeability (--stokes)",
    "grid": "of these cells, to 1e-8; the continuous medium's value is higher, as --refine and --bounds show",
    "network": "of this network, to 1e-8; the rock's own may differ by tens of per cent",
}
STOKES_SCOPE = "the flow is solved to {:g}; the gap to the value of the staircase is what the voxels leave open"
SOLID = "#d9d9d9"
BRIGHTEST = 0.995  # the quantile of the current that gets the last colour; a few necks carry far more
MOST_DOTS = 3000  # of one size and axis
AXIS_COLOURS = (MODEL, MEASURED, THIRD)
APART = 0.1  # of the size, from the dots of one axis to those of the next
JITTER = 0.035  # of the size, so that dots do not hide each other


@dataclass(frozen=True, kw_only=True)
class MeasureResult(Result):
    """An image, a grid or a network. It also has the attributes of `Result`.

    Attributes
    ----------
    kind : "image", "grid" or "network"
    size : str
        The shape of the array, or the number of pores.
    porosity : float or None
    voxel : tuple of float, or None
        Its sides in metres. Without them, an image's permeabilities are in voxels squared.
    axes : tuple
        Each has `axis`, `conductivity`, `formation_factor`, `tortuosity`, `connected_porosity`, `permeability` in m²,
        and the bounds `lower` and `upper`. With `stokes` it has `permeability_staircase`, and `throat_width` in voxels.
        Whatever has no meaning for the medium is None.
    matrix, permeability_matrix : tuple of tuples, or None
        The second is that of Stokes flow.
    blocks : tuple
        For each `size` of block and each `axis`: their `count`, the `mean` and `relvar` of their values, and how many
        are `zeros`. The values themselves are ``arrays["block_values"]``.
    representative : Parameter or None
        The side at which a block's standard deviation is 5 % of the mean: in cells, or for a network in metres.
    complete : bool
        False in a checkpoint.
    intrusion : the mercury curve of a network, or None
    iterations : int
    sources, warnings : tuple of str
    """

    kind: str
    porosity: float | None
    axes: tuple[Along, ...]
    voxel: tuple[float, ...] | None = None
    matrix: Entries | None
    permeability_matrix: Entries | None = None
    blocks: tuple[Blocks, ...]
    representative: Parameter | None = None
    complete: bool = True
    intrusion: IntrusionCurve | None
    iterations: int
    sources: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def quantity(self) -> str:
        return "conductivity" if self.axes[0].permeability is None else "permeability"

    @property
    def unit(self) -> Unit:
        """The one in which people are shown that quantity."""
        if self.axes[0].permeability is None:
            return units.NO_UNIT
        if self.kind == "image" and not self.voxel:
            return SQUARE_VOXELS
        symbol = units.find_unit(self.inputs.get("unit") or "", units.PERMEABILITY)
        return Unit(symbol, units.PERMEABILITY[symbol]) if symbol else units.MILLIDARCY

    @property
    def axis_names(self) -> str:
        return AXES if self.kind == "network" else "012"

    def records(self) -> tuple[str | None, list[Json]]:
        return "axis", self.to_dict()["axes"]

    def summary(self) -> Summary:
        answer = [] if self.porosity is None else [Line("porosity", f"{self.porosity:.{DIGITS}g}")]
        for along in self.axes:
            first, *others = self._in_words(along)
            answer += [Line(f"axis {self.axis_names[along.axis]}", first), *rows("", others)]
        answer += matrix_rows(self.permeability_matrix or self.matrix, self.unit, DIGITS)
        answer += rows("blocks", map(self._of_blocks, self.blocks))
        if self.representative:
            answer.append(Line("representative", self._of_representative(self.representative)))
        if self.intrusion:
            answer.append(Line("mercury", self._of_intrusion(self.intrusion)))
        tolerance = self.inputs.get("tolerance")
        answer.append(Line("accuracy", STOKES_SCOPE.format(tolerance) if tolerance else SCOPE[self.kind]))
        iterations = counted(self.iterations, "iteration")
        effort = f"{self.solver} solver, {iterations}, {self.seconds:.3g} s on {counted(self.ranks, 'rank')}"
        inputs = [*rows("read", self.sources), Line("boundary", self.boundary)]
        return Summary(answer, rows("warning", self.warnings), inputs, effort=[Line("effort", effort)])

    def drawings(self) -> Mapping[str, Callable[[Self], Figure | None]]:
        return {"flow": plot_flow, "current": plot_current, "blocks": plot_blocks, "mercury": plot_intrusion}

    def _in_words(self, along: Along) -> Iterator[str]:
        parts = [f"{self.quantity} {self.unit.show(along.value, DIGITS)}"]
        if along.permeability and along.permeability_staircase:
            gap = along.permeability_staircase / along.permeability - 1
            staircase = f"{self.unit.show(along.permeability_staircase)} ({100 * gap:+.0f} %) on the voxels' staircase"
            value = self.unit.show(along.permeability)
            yield f"permeability {value}, or {staircase}; throats {along.throat_width:.1f} voxels wide"
            parts = [f"conductivity {along.conductivity:.{DIGITS}g}"]
        if along.lower is not None and along.upper is not None:
            lower, upper = (self.unit.show(bound, DIGITS) for bound in (along.lower, along.upper))
            parts.append(f"the continuous medium's is between {lower} and {upper}")
        for name in ("formation_factor", "tortuosity", "connected_porosity"):
            if value := getattr(along, name):
                parts.append(f"{name.replace('_', ' ')} {value:.{DIGITS}g}")
        yield ", ".join(parts)

    def _of_blocks(self, found: Blocks) -> str:
        text = f"{found.count:,} " + (
            f"({found.size} along each axis)" if self.kind == "network" else f"of side {found.size}"
        )
        axes = [along.axis for along in self.axes] if found.axis is None else [found.axis]
        text += f", along axis {' and '.join(self.axis_names[axis] for axis in axes)}"
        if found.mean:
            text += f": mean {self.quantity} {with_error(found.mean, self.unit)}"
        if found.relvar:
            text += f", relative variance {with_error(found.relvar)}"
        return text + (f"; {found.zeros:,} of {found.count * len(axes):,} values are zero" if found.zeros else "")

    def _of_representative(self, side: Parameter) -> str:
        unit = units.MILLIMETRE if self.kind == "network" else Unit("voxels" if self.kind == "image" else "cells")
        doubt = interval(side, Unit("", unit.size)) or ", if the variance falls as 1 / volume; a second size would tell"
        return f"blocks scatter by 5 % at a side of {unit.show(side.value, 3)}{doubt}"

    def _of_intrusion(self, curve: IntrusionCurve) -> str:
        half_full = next(radius for radius, share in zip(curve.radius, curve.saturation, strict=True) if share >= 0.5)
        return f"{counted(len(curve.radius), 'point')}; half full at a radius of {units.MICROMETRE.show(half_full, 2)}"


def doubts(result: MeasureResult) -> Iterator[str]:
    if not result.complete:
        yield "the run is unfinished, and the same command goes on with it"
    for along in result.axes:
        if not along.value:
            yield f"no path leads through the {result.kind} along axis {result.axis_names[along.axis]}"
    if (width := round(min(along.throat_width or math.inf for along in result.axes), 1)) < RESOLVED_WIDTH:
        yield (
            f"the scan is too coarse for a permeability: the flow passes throats {width:.1f} voxels wide, and below "
            f"{RESOLVED_WIDTH} it may be off by tens of per cent. Scan finer; --refine does not help"
        )


def plot_flow(result: MeasureResult) -> Figure | None:
    """Stokes flow in a slice through the middle. Grey is solid."""
    return _plot_slice(result, "speed", "speed / Darcy's velocity", "viridis")


def plot_current(result: MeasureResult) -> Figure | None:
    """A slice through the middle. Grey does not conduct."""
    return _plot_slice(result, "current", "current density / its mean", "magma")


def _plot_slice(result: MeasureResult, name: str, label: str, colours: str) -> Figure | None:
    if not np.size(result.arrays.get(name, ())):
        return None
    figure, (ax,) = panels(1, height=4.6)
    if result.kind == "network":
        _draw_throats(ax, result)
    else:
        _draw_cells(ax, result, name, label, colours)
    what = "Current" if name == "current" and result.kind == "image" else "Flow"
    ax.set_title(f"{what} along axis {result.axis_names[AXES.index(result.axis)]}")
    return figure


def _draw_cells(ax: Axes, result: MeasureResult, name: str, label: str, colours: str) -> None:
    from matplotlib.colors import PowerNorm

    shape = list(map(int, result.size.split("x")))
    across = 2 if result.axis == "z" else 1
    density = np.ma.masked_array(result.arrays[name], ~result.arrays["conducts"])
    brightest = np.quantile(density.compressed(), BRIGHTEST) if density.count() else 0
    style = {"cmap": colours, "norm": PowerNorm(0.5, 0, brightest or 1), "interpolation": "nearest"}
    draw_map(ax, density, (shape[0], shape[across]), label, style)
    ax.set(facecolor=SOLID, xlabel="axis 0 (cells)", ylabel=f"axis {across} (cells)")


def _draw_throats(ax: Axes, result: MeasureResult) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import PowerNorm

    order = np.argsort(result.arrays["current"])
    shares = result.arrays["current"][order]
    norm = PowerNorm(0.5, 0, shares[-1] or 1)
    ends = result.arrays["throats"][order] / units.MILLIMETRE.size
    lines = LineCollection(ends, array=shares, cmap="magma_r", norm=norm, linewidths=0.6 + 3 * np.asarray(norm(shares)))
    ax.add_collection(lines)
    ax.autoscale()
    ax.set(facecolor=SOLID, aspect="equal", xlabel="along the flow (mm)", ylabel="across it (mm)")
    ax.figure.colorbar(lines, ax=ax, label="share of the flow")


def plot_blocks(result: MeasureResult) -> Figure | None:
    """Each block along each axis, with two standard errors; a logarithmic scale hides the zeros. Lines are the whole
    medium's axes. A volume is representative once the mean has settled and the scatter is small enough.
    """
    if not result.blocks:
        return None
    unit = result.unit
    sides = [1 / each.size if result.kind == "network" else each.size for each in result.blocks]
    axes = list(dict.fromkeys(each.axis for each in result.blocks))
    figure, (of_values, of_spread) = panels(2)
    for side, each in zip(sides, result.blocks, strict=True):
        place = side * (1 + APART * (axes.index(each.axis) - (len(axes) - 1) / 2))
        colour = AXIS_COLOURS[each.axis or 0]
        values = blocks.values_of(result.arrays, each.size, each.axis) / unit.size
        values = values[:: 1 + values.size // MOST_DOTS]
        shifts = np.random.default_rng(0).uniform(-JITTER, JITTER, values.size)
        of_values.plot(place * (1 + shifts), values, ".", color=colour, alpha=0.4, markersize=4, markeredgewidth=0)
        if each.mean:
            _draw_estimate(of_values, place, each.mean, unit.size, colour)
        if each.relvar and each.relvar.value:
            _draw_estimate(of_spread, place, each.relvar, 1, colour)
    for along in result.axes:
        of_values.axhline(along.value / unit.size, color=AXIS_COLOURS[along.axis], linewidth=0.8)
    for axis in axes:
        label = "all axes" if axis is None else f"axis {result.axis_names[axis]}"
        of_values.plot([], [], "o", color=AXIS_COLOURS[axis or 0], label=label)
    of_values.legend()
    choose_scale(of_values, "y", result.arrays["block_values"][result.arrays["block_values"] > 0])
    of_values.set(title="Blocks, their mean, and the whole", ylabel=axis_label(result.quantity, unit))
    of_spread.set(title="Scatter", ylabel="relative variance")
    if of_spread.has_data():
        of_spread.set_yscale("log")
    for ax in (of_values, of_spread):
        mark_sides(ax, sides)
        ax.set(xlim=(min(sides) / 1.5, max(sides) * 1.5))
        ax.set_xlabel("side of a block, " + ("over the sample's" if result.kind == "network" else "in cells"))
    return figure


def _draw_estimate(ax: Axes, place: float, estimate: Value, unit: float, colour: str) -> None:
    whisker = WHISKER * estimate.stderr / unit
    ax.errorbar(place, estimate.value / unit, whisker, fmt="o", color="black", markerfacecolor=colour)
