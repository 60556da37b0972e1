"""The values of the unknowns that could have given the observations."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy import ndarray as Array
from scipy import stats

from hpchomog.reporting.figures.axes import MEASURED, MODEL, START, Which, axis_label, choose_scale, panels
from hpchomog.results.fit import FitResult

BINS = 40
GRID_POINTS = 80
FLAT = 1e-12  # a cloud whose variances differ by more than this factor is a line


class _Unknown(NamedTuple):
    """In the unit of its label."""

    label: str
    best: float
    interval: Array
    draws: Array


class Region(NamedTuple):
    """A grid in two unknowns, and a height on it that is above 1 where the densest 95 % of the draws lie."""

    x: Array
    y: Array
    height: Array


def confidence(result: FitResult) -> Figure | None:
    if "draws" not in result.arrays:
        return None
    unknowns = []
    for (name, found), draws in zip(result.parameters.items(), result.arrays["draws"].T, strict=True):
        unit = result.model.unit_of(name)
        interval = np.array(found.interval95) / unit.size
        unknowns.append(_Unknown(axis_label(name, unit), found.value / unit.size, interval, draws / unit.size))

    pairs = list(itertools.combinations(unknowns, 2))
    figure, axes = panels(max(1, len(pairs)), height=4.2)
    for ax, pair in zip(axes, pairs, strict=False):
        _draw_pair(ax, *pair)
    if not pairs:
        _draw_single(axes[0], unknowns[0])
    legend = {str(line.get_label()): line for ax in axes for line in ax.lines}
    legend = {label: line for label, line in legend.items() if not label.startswith("_")}
    figure.legend(legend.values(), legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    return figure


def region(draws: Array) -> Region | None:
    logs = np.log(draws)
    centre = logs.mean(axis=0)
    variances, directions = np.linalg.eigh(np.cov(logs.T))
    if not variances[0] > FLAT * variances[1] > 0:
        return None
    frame = directions * np.sqrt(variances)  # a grid along the cloud's own axes resolves a thin one too
    white = np.linalg.solve(frame, (logs - centre).T)
    shaping = np.arange(len(draws)) % 3 == 0
    density = stats.gaussian_kde(white[:, shaping])
    level = np.quantile(density(white[:, ~shaping]), 0.05)  # by draws that did not shape the density
    grid = np.array(np.meshgrid(*np.linspace(white.min(axis=1) - 1, white.max(axis=1) + 1, GRID_POINTS).T))
    x, y = np.exp(np.tensordot(frame, grid, 1) + centre[:, None, None])
    return Region(x, y, density(grid.reshape(2, -1)).reshape(x.shape) / level)


def _draw_single(ax: Axes, unknown: _Unknown) -> None:
    edges = np.geomspace(unknown.draws.min(), unknown.draws.max() * (1 + 1e-9), BINS + 1)
    ax.hist(unknown.draws, edges.tolist(), color=MODEL, alpha=0.4)
    ax.axvline(unknown.best, color=MEASURED, label="fit")
    ax.set_ylabel("draws")
    _name_open_ends(ax, _draw_interval(ax, "x", unknown))


def _draw_pair(ax: Axes, across: _Unknown, up: _Unknown) -> None:
    ax.plot(across.draws, up.draws, ".", color=MODEL, alpha=0.25, markersize=3, markeredgewidth=0, rasterized=True)
    ax.plot(across.best, up.best, "*", color=MEASURED, markersize=12, label="fit")
    open_ends = _draw_interval(ax, "x", across) + _draw_interval(ax, "y", up)
    _name_open_ends(ax, open_ends)
    if open_ends:  # a closed curve would claim a bound that the data do not give
        return
    if found := region(np.column_stack([across.draws, up.draws])):
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # the grid reaches far beyond the draws
        ax.contour(*found, [1], colors=MODEL)
        ax.plot([], [], color=MODEL, label="95 % region")


def _draw_interval(ax: Axes, which: Which, unknown: _Unknown) -> list[str]:
    """Returns a line on each end that is open."""
    ax.set(**{f"{which}label": unknown.label})
    choose_scale(ax, which, unknown.draws)
    draw_line = ax.axvline if which == "x" else ax.axhline
    open_ends = []
    for end, side in zip(unknown.interval, ("lower", "upper"), strict=True):
        if 0 < end < math.inf:
            draw_line(end, color=START, linestyle=":", label="95 % interval")
        else:
            open_ends.append(f"no {side} bound on {unknown.label}")
    return open_ends


def _name_open_ends(ax: Axes, open_ends: list[str]) -> None:
    ax.set_title("\n".join(open_ends), fontsize="medium", color=MEASURED)
