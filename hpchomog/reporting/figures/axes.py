"""What all figures share: colours, panels, labels and scales."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from hpchomog.model.units import Unit

# Distinct to colour-blind readers too.
MODEL = "#0072b2"
MEASURED = "#d55e00"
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
WHISKER = 2  # standard errors
PANEL_WIDTH = 4.4  # inches
PAGE_WIDTH = 11.5
WIDE = 10  # values that span more than this factor get a logarithmic axis
VERY_WIDE = 300  # and beyond this one, it is labelled in powers of ten alone

Which = Literal["x", "y"]


def panels(count: int, height: float = 3.7) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(min(1 + PANEL_WIDTH * columns, PAGE_WIDTH), height * rows), layout="constrained")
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
    array = np.asarray(values)
    if array.max() < VERY_WIDE * array.min():
        axis = ax.xaxis if which == "x" else ax.yaxis
        axis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axis.set_major_formatter("{x:g}")
