"""Cumulative distributions, of which the last is the model's."""

from matplotlib.figure import Figure

from hpchomog.reporting.figures.axes import MEASURED, MODEL, axis_label, panels
from hpchomog.results.cumulative import Cumulative


def cumulative(shown: Cumulative) -> Figure:
    figure, (ax,) = panels(1)
    colours = [MEASURED, MODEL][-len(shown.shares) :]
    for (label, shares), colour in zip(shown.shares.items(), colours, strict=True):
        ax.semilogx(shown.values / shown.unit.size, shares, color=colour, label=label)
    ax.set(xlabel=axis_label(shown.quantity, shown.unit), ylabel="share below")
    ax.legend(frameon=False)
    return figure
