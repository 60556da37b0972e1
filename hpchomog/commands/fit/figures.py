"""The figures of `fit`. Each function's docstring is its caption."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.commands.shared.figures import (
    MEASURED,
    MODEL,
    START,
    WHISKER,
    Which,
    axis_label,
    choose_scale,
    is_wide,
    panels,
)
from hpchomog.commands.shared.sampled import (
    distributions_figure,
    draw_permeabilities,
    label_of,
    set_array_name,
    set_title,
)
from hpchomog.estimators.values import Value
from hpchomog.inverse.likelihood.samples import ABOVE, BELOW
from hpchomog.inverse.outcome import NORMAL_HALF_WIDTH
from hpchomog.model.lattice import AXES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hpchomog.commands.fit.result import FitResult


SMALLEST_MISFIT = 1e-32  # F can be exactly 0, which a logarithmic axis would drop
BINS = 40
GRID_POINTS = 80
FLAT = 1e-12  # a cloud whose variances differ by more than this factor is a line
CONTOUR_CHANCES = (0.68, 0.95, 0.997)


def plot_distributions(result: FitResult) -> Figure:
    """The law of the channels, and the permeabilities of samples. A tick marks a single sample."""
    figure, axes = distributions_figure(result, result.law_label, "guessed law" if result.guess else "starting law")
    for number, ax in enumerate(axes):
        place = "x".join(map(str, result.inputs["size"][number])), AXES[result.inputs["axis"][number]]
        predicted = {match.name: match.predicted for match in result.matches if (match.size, match.axis) == place}
        draw_permeabilities(ax, result, number, predicted)
    return figure


def plot_cumulative(result: FitResult) -> Figure | None:
    """The share of the samples at or below each permeability. Under the fitted law, the measured curve would lie within
    the band at 95 % of all places.
    """
    from matplotlib.ticker import MaxNLocator, NullLocator

    numbers = [n for n in range(len(result.inputs["size"])) if set_array_name("cumulative", n) in result.arrays]
    if not numbers:
        return None
    unit = result.model.permeability_unit
    figure, axes = panels(len(numbers))
    for number, ax in zip(numbers, axes, strict=True):
        k, fitted, error = result.arrays[set_array_name("cumulative", number)]
        measured = result.arrays[set_array_name("measured", number)]
        censoring = result.arrays[set_array_name("censoring", number)]
        band = (fitted + side * NORMAL_HALF_WIDTH * error for side in (-1, 1))
        ax.fill_between(k / unit.size, *(edge.clip(0, 1) for edge in band), color=MODEL, alpha=0.2, linewidth=0)
        ax.plot(k / unit.size, fitted, color=MODEL, label="fitted")
        _draw_measured_curve(ax, measured / unit.size, censoring)
        ax.set(title=set_title(result, number), xlabel=axis_label("permeability", unit), ylabel="share at or below")
        ax.set(xscale="log", ylim=(0, 1.02))
        if is_wide(shown := np.append(k, measured[measured > 0]) / unit.size):
            choose_scale(ax, "x", shown)
        else:  # a logarithmic axis has few ticks of its own within a decade
            ax.xaxis.set(major_locator=MaxNLocator(5), major_formatter="{x:g}", minor_locator=NullLocator())
        ax.legend(loc="lower right")
    return figure


def _draw_measured_curve(ax: Axes, k: Array, censoring: Array) -> None:
    k = np.maximum(k, k[k > 0].min(initial=np.inf))
    steps = np.sort(k[censoring != ABOVE])
    shares = np.arange(1, steps.size + 1) / k.size
    ax.step(steps, shares, where="post", color=MEASURED, label=f"measured ({k.size:,})")
    for side, label in ((BELOW, "floor"), (ABOVE, "ceiling")):
        if side in censoring:
            ax.axvline(np.median(k[censoring == side]), color=START, linestyle=":", label=label)


def plot_likelihood(result: FitResult) -> Figure | None:
    """Contours of the likelihood, which enclose the truth with these chances. They allow for dependent samples."""
    if "contours" not in result.arrays:
        return None
    figure, (ax,) = panels(1, height=4.2)
    *grids, losses = result.arrays["contours"]
    shown = {name: result.model.unit_of(name) for name in list(result.parameters)[:2]}
    x, y = (grid / unit.size for grid, unit in zip(grids, shown.values(), strict=True))
    best = [result.parameters[name].value / unit.size for name, unit in shown.items()]
    ax.set(**dict(zip(("xlabel", "ylabel"), itertools.starmap(axis_label, shown.items()), strict=True)))
    # The root of the loss is nearly linear between the points of the grid.
    levels = {math.sqrt(-2 * math.log(1 - chance)): f"{100 * chance:g} %" for chance in CONTOUR_CHANCES}
    lines = ax.contour(x, y, np.sqrt(losses.clip(0)), list(levels), colors=MODEL)
    ax.clabel(lines, fmt=levels)
    ax.plot(*best, "*", color=MEASURED, markersize=12)
    choose_scale(ax, "x", x)
    choose_scale(ax, "y", y)
    return figure


def plot_observations(result: FitResult) -> Figure | None:
    """Each observation beside its prediction. Whiskers are two standard errors of the computation."""
    if not result.matches:
        return None
    figure, axes = panels(len(result.matches), height=2.4)
    guessed = {(each.size, each.axis, each.name): each for each in (result.guess.matches if result.guess else ())}
    for ax, match in zip(axes, result.matches, strict=True):
        unit = result.unit_of(match.name)
        along = "" if result.axis == "x" else f", along {match.axis}"
        if guess := guessed.get((match.size, match.axis, match.name)):
            _draw_bar(ax, "guessed law", guess.predicted, unit.size, START)
        _draw_bar(ax, "measured", Value(match.observed, 0), unit.size, MEASURED)
        _draw_bar(ax, result.law_label, match.predicted, unit.size, MODEL)
        ax.set(title=f"{match.size.replace('x', '×')} sites{along}", xlabel=axis_label(label_of(match.name), unit))
        ax.margins(x=0.35)
        ax.set_xlim(left=0)
        ax.locator_params(axis="x", nbins=4)
        ax.invert_yaxis()
    return figure


def _draw_bar(ax: Axes, label: str, found: Value, unit_size: float, colour: str) -> None:
    value = found.value / unit_size
    whisker = WHISKER * found.stderr / unit_size or None
    bar = ax.barh(label, value, 0.6, xerr=whisker, color=colour, alpha=0.8)
    ax.bar_label(bar, [f"{value:.4g}"], padding=4)


def plot_path(result: FitResult) -> Figure | None:
    """The points that the optimiser accepted, and their objective. A change in the realizations changes that."""
    if not result.history:
        return None
    tracks = []
    for name in result.history[0].parameters:
        unit = result.model.unit_of(name)
        tracks.append((axis_label(name, unit), [step.parameters[name] / unit.size for step in result.history]))
    against_step = len(tracks) == 1
    if against_step:
        tracks.insert(0, ("step", list(range(len(result.history)))))

    figure, (*paths, history) = panels(len(tracks))
    for ax, ((x_label, x), (y_label, y)) in zip(paths, itertools.pairwise(tracks), strict=True):
        ax.plot(x, y, ".-", color=MODEL)
        ax.plot(x[0], y[0], "s", color=START, label="first")
        ax.plot(x[-1], y[-1], "*", color=MEASURED, markersize=12, label="last")
        ax.set(title="Path", xlabel=x_label, ylabel=y_label)
        choose_scale(ax, "x", x)
        choose_scale(ax, "y", y)
        ax.legend()
    _draw_history(history, result)
    for ax in [history, *paths] if against_step else [history]:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return figure


def _draw_history(ax: Axes, result: FitResult) -> None:
    for count, stage in itertools.groupby(enumerate(result.history), key=lambda pair: pair[1].realizations):
        numbers, values = np.transpose([(number, step.objective) for number, step in stage])
        if result.objective == "moments":
            ax.semilogy(numbers, values.clip(SMALLEST_MISFIT), "o-", label=f"{count:,}")
        else:
            ax.plot(numbers, values, "o-", label=f"{count:,}")
    ax.set(title="History", xlabel="step", ylabel=result.objective_label)
    ax.legend(title="realizations")


class _Unknown(NamedTuple):
    """In the unit of its label."""

    label: str
    best: float
    interval: Array
    draws: Array


def plot_confidence(result: FitResult) -> Figure | None:
    """Values of the unknowns that could have given these observations. Where the data set no bound, they stop at the
    end of the search.
    """
    if "draws" not in result.arrays:
        return None
    unknowns = []
    for (name, found), draws in zip(result.parameters.items(), result.arrays["draws"].T, strict=True):
        unit = result.model.unit_of(name)
        interval = np.array(found.interval95) / unit.size
        unknowns.append(_Unknown(axis_label(name, unit), found.value / unit.size, interval, draws / unit.size))

    pairs = list(itertools.combinations(unknowns, 2))
    figure, axes = panels(max(1, len(pairs)), height=4.2)
    for number, ax in enumerate(axes):
        open_ends = _draw_pair(ax, *pairs[number]) if pairs else _draw_single(ax, unknowns[0])
        ax.set_title("\n".join(open_ends), fontsize="medium", color=MEASURED)
    legend = {str(line.get_label()): line for ax in axes for line in ax.lines}
    legend = {label: line for label, line in legend.items() if not label.startswith("_")}
    figure.legend(legend.values(), legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    return figure


def region(draws: Array) -> tuple[Array, Array, Array] | None:
    """A grid in two unknowns, and a height on it that is above 1 where the densest 95 % of the draws lie."""
    from scipy import stats  # slow to import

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
    return x, y, density(grid.reshape(2, -1)).reshape(x.shape) / level


def _draw_single(ax: Axes, unknown: _Unknown) -> list[str]:
    edges = np.geomspace(unknown.draws.min(), unknown.draws.max() * (1 + 1e-9), BINS + 1)
    ax.hist(unknown.draws, edges.tolist(), color=MODEL, alpha=0.4)
    ax.axvline(unknown.best, color=MEASURED, label="fit")
    ax.set_ylabel("draws")
    return _draw_interval(ax, "x", unknown)


def _draw_pair(ax: Axes, across: _Unknown, up: _Unknown) -> list[str]:
    ax.plot(across.draws, up.draws, ".", color=MODEL, alpha=0.25, markersize=3, markeredgewidth=0, rasterized=True)
    ax.plot(across.best, up.best, "*", color=MEASURED, markersize=12, label="fit")
    open_ends = _draw_interval(ax, "x", across) + _draw_interval(ax, "y", up)
    # With an open end, a closed curve would claim a bound that the data do not give.
    if not open_ends and (found := region(np.column_stack([across.draws, up.draws]))):
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # the grid reaches far beyond the draws
        ax.contour(*found, [1], colors=MODEL)
        ax.plot([], [], color=MODEL, label="95 % region")
    return open_ends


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
