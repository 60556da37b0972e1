"""What all figures share. Matplotlib is imported only once one is drawn."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy import ndarray as Array
from numpy.typing import ArrayLike

from hpchomog.model import units
from hpchomog.model.units import Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Distinct to colour-blind readers too.
MODEL = "#0072b2"
MEASURED = "#d55e00"
THIRD = "#009e73"
START = "#666666"
STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.titlesize": 11,
    "figure.constrained_layout.hspace": 0.08,
    "figure.constrained_layout.wspace": 0.08,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}
FONTS = ("DejaVu Sans", "Noto Sans CJK JP", "Noto Sans", "Arial Unicode MS")  # each serves where those before it cannot
WHISKER = 2  # standard errors
PANEL_WIDTH = 4.4  # inches
PAGE_WIDTH = 11.5
WIDE = 10  # values that span more than this factor get a logarithmic axis
VERY_WIDE = 300  # and beyond this one, it is labelled in powers of ten alone
MOST_ELONGATED = 3  # a longer map is squeezed to fill its panel

Which = Literal["x", "y"]


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """A user's matplotlibrc may ask for TeX, or for a dark page."""
    from matplotlib import font_manager, style

    installed = font_manager.get_font_names()
    fonts = {"font.family": [name for name in FONTS if name in installed]}
    with style.context(["default", STYLE, fonts]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # a box stands in
        yield


def blank_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(min(width, PAGE_WIDTH), height), layout="constrained")


def panels(count: int, height: float = 3.7) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = blank_figure(1 + PANEL_WIDTH * columns, height * rows)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def literal(text: str) -> str:
    """A user's text, which must not be read as a formula."""
    return text.replace("$", r"\$")


def axis_label(name: str, unit: Unit) -> str:
    return Unit(symbol_of(unit)).label(literal(name))


def symbol_of(unit: Unit) -> str:
    return "µm" if unit.symbol == "um" else unit.symbol


def is_wide(values: ArrayLike) -> bool:
    array = np.asarray(values)
    return bool(array.size and 0 < WIDE * array.min() < array.max())


def choose_scale(ax: Axes, which: Which, values: ArrayLike) -> None:
    """A logarithmic axis with plain numbers, if the values are wide."""
    if not is_wide(values):
        ax.locator_params(axis=which, nbins=6)
        return
    ax.set(**{f"{which}scale": "log"})
    if np.max(values) < VERY_WIDE * np.min(values):
        axis = ax.xaxis if which == "x" else ax.yaxis
        ax.locator_params(axis=which, subs=(1, 2, 5))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def mark_sides(ax: Axes, sides: Sequence[float]) -> None:
    """A logarithmic x-axis with a tick at each of these sizes."""
    ax.set_xscale("log")
    ax.set_xticks(sides, labels=[f"{side:.4g}" for side in sides])
    ax.set_xticks([], minor=True)


def draw_map(ax: Axes, values: Array, sides: Sequence[float], label: str, colours: Mapping[str, Any]) -> None:
    """A plane of a field, whose first index runs to the right. `colours` are keywords of `imshow`."""
    length, width = sides
    image = ax.imshow(values.T, origin="lower", extent=(0, length, 0, width), **colours)
    ax.set_aspect("equal" if 1 / MOST_ELONGATED < length / width < MOST_ELONGATED else "auto")
    extend = "max" if values.max() > image.norm.vmax else "neither"
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label, extend=extend)


class Cumulative(NamedTuple):
    """Cumulative distributions, of which the last is the model's."""

    quantity: str
    unit: Unit
    values: Array
    shares: dict[str, Array]  # that lie below each value, by the curve's label

    def figure(self) -> Figure:
        figure, (ax,) = panels(1)
        colours = [MEASURED, MODEL][-len(self.shares) :]
        for (label, shares), colour in zip(self.shares.items(), colours, strict=True):
            ax.semilogx(self.values / self.unit.size, shares, color=colour, label=label)
        ax.set(xlabel=axis_label(self.quantity, self.unit), ylabel="share below")
        ax.legend(frameon=False)
        return figure


@dataclass(frozen=True)
class IntrusionCurve:
    """A simulated mercury curve, by rising pressure. In lattice units it has no `pressure`."""

    radius: tuple[float, ...]
    pressure: tuple[float, ...] | None
    saturation: tuple[float, ...]
    stderr: tuple[float, ...]  # of the saturation

    def figure(self) -> Figure:
        unit = units.MICROMETRE if self.pressure else units.LATTICE_UNITS
        radii = np.array(self.radius) / unit.size
        figure, (ax,) = panels(1)
        ax.plot(radii, self.saturation, ".-", color=MODEL, markersize=3)
        ax.set(title="Mercury intrusion", xlabel=axis_label("narrowest radius entered", unit), ylabel="saturation")
        choose_scale(ax, "x", radii)
        ax.invert_xaxis()
        return figure


class _HasIntrusion(Protocol):
    @property
    def intrusion(self) -> IntrusionCurve | None: ...


def plot_intrusion(result: _HasIntrusion) -> Figure | None:
    """The share of the pore volume that mercury has filled, as the pressure rises."""
    return result.intrusion.figure() if result.intrusion else None
