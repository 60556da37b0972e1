"""The figures of a `forward` or a `fit`. Each function gives None where the run holds nothing to draw."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy import ndarray as Array
from scipy import special, stats

from hpchomog.model.units import PERMEABILITY
from hpchomog.reporting.summary import LABELS, length_unit
from hpchomog.results import FitResult, ForwardResult, SampledResult

MODEL, MEASURED, START = "#0072b2", "#d55e00", "#666666"  # distinct to colour-blind readers too
HISTOGRAM = 20  # values; fewer are only marked one by one


def panels(count: int, height: float = 3.7) -> tuple[Figure, list[Any]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(min(1 + 4.4 * columns, 11.5), height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _law_label(result: SampledResult) -> str:
    if not isinstance(result, FitResult):
        return "law"
    return "last law tried" if not result.converged else "corrected law" if result.guess else "fitted law"


def _length(result: SampledResult, name: str) -> tuple[float, str]:
    """The factor and axis label of a parameter. A user's law names its own, which must not be read as mathtext."""
    factor, unit = length_unit(result.law, name)
    return factor, name.replace("$", r"\$") + (" (µm)" if unit else " (spacings)" if name == "correlation" else "")


def _permeability(result: SampledResult) -> tuple[float, str]:
    return (1 / PERMEABILITY["mD"], "mD") if result.spacing else (1.0, "lattice units")


def _scale(ax: Any, which: str, values: Any) -> None:
    """A logarithmic axis, with plain numbers, for values that span more than a decade."""
    axis = getattr(ax, f"{which}axis")
    if 0 < 10 * np.min(values) < np.max(values):
        ax.set(**{f"{which}scale": "log"})
        if np.max(values) < 300 * np.min(values):
            axis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            axis.set_major_formatter("{x:g}")
    else:
        ax.locator_params(axis=which, nbins=6)


def _radii(ax: Any, result: SampledResult) -> None:
    g, (factor, unit) = result.arrays["g"], (1e6, "µm") if result.spacing else (1.0, "lattice units")
    radii = result.arrays["radii"] * factor
    ax.set(title="Channel radii", xlabel=f"radius ({unit})")
    if result.law.startswith("measured radii") or not np.all(np.diff(radii) > 0):  # there is no density
        ax.step([radii[0], *radii], [0, *special.ndtr(g)], where="post", color=MODEL)
        ax.set(ylabel="cumulative probability", ylim=(0, 1.03))
        return
    curves = [(radii, _law_label(result), MODEL, "-")]
    if isinstance(result, FitResult):
        start = result.arrays["start_radii"] * factor
        curves.insert(0, (start, "guessed law" if result.guess else "starting law", START, "--"))
    top, ends = 0.0, []
    for r, label, colour, line in curves:
        with np.errstate(divide="ignore"):
            density = stats.norm.pdf(g) / (r * np.gradient(np.log(r), g, edge_order=2))
        ax.plot(r, density, line, color=colour, label=label)
        top = max(top, density[(abs(g) < 1.3) & np.isfinite(density)].max(initial=0))  # it may diverge at an end
        ends += list(np.interp([-3.3, 2.9], g, r))
    ax.fill_between(radii, density, color=MODEL, alpha=0.15, linewidth=0)
    margin = 0.05 * np.ptp(ends)
    ax.set(xlim=(max(0, min(ends) - margin), max(ends) + margin), ylim=(0, 1.3 * top))
    ax.set_ylabel("probability density" + " (1/µm)" * bool(result.spacing))
    if len(curves) > 1:
        ax.legend()


def _simulated(result: SampledResult, inputs: dict[str, Any], number: int) -> tuple[Array, str]:
    """K of each realization of a set, and what a legend must say about it."""
    shape = inputs["size"][number]
    k = result.arrays.get(f"permeabilities_{number + 1}" if number else "permeabilities", np.empty(0))
    label = f"simulated ({k.size:,})"
    if max(shape) <= (inputs.get("compute_size") or math.inf):
        return k, label
    if isinstance(result, ForwardResult):
        relvar = result.relvar
    else:
        wanted, matches = ("x".join(map(str, shape)), "relvar"), getattr(result, "matches", ())
        relvar = next((match.predicted for match in matches if (match.size, match.name) == wanted), None)
    if relvar is None or relvar.value <= 0 or k.size < 2 or not k.std():
        return k, f"{label} on a smaller lattice,\nwhose spread may be wider"
    k = k.mean() * (1 + (k - k.mean()) / k.std(ddof=1) * math.sqrt(relvar.value))
    return k, f"{label} on a smaller lattice,\nspread rescaled to this one"


def _permeabilities(ax: Any, result: SampledResult, inputs: dict[str, Any], number: int) -> None:
    (factor, unit), (simulated, label) = _permeability(result), _simulated(result, inputs, number)
    measured = result.arrays.get(f"measured_{number + 1}" if number else "measured", np.empty(0))
    size, top = "×".join(map(str, inputs["size"][number])), 0.0
    ax.set(title=f"Samples of {size} sites", xlabel=f"permeability ({unit})")
    for k, name, colour, row in (
        (simulated * factor, label, MODEL, 0.09),
        (measured * factor, f"measured ({measured.size:,})", MEASURED, 0.035),
    ):
        if binned := k.size >= HISTOGRAM and np.ptp(k) > 1e-9 * k.max():
            # A long tail would squeeze the rest into one bin. What is cut off still counts in the density.
            span = (k.min(), np.quantile(k, 0.999) if k.size > 2000 else k.max())
            counts, edges = np.histogram(k, min(round(2 * k.size ** (1 / 3)), 50), span)
            density, filled = counts / k.size / np.diff(edges), colour == MODEL
            ax.stairs(density, edges, color=colour, label=name, fill=filled, alpha=0.4 if filled else 1, linewidth=1.5)
            top = max(top, density.max())
        if k.size and (not binned or (colour == MEASURED and k.size <= 200)):
            marks = {"color": colour, "label": None if binned else name, "transform": ax.get_xaxis_transform()}
            ax.plot(k[:200], np.full(k[:200].size, row), "|", markersize=11, zorder=3, **marks)
    figures = inputs["observations"][number]
    if not measured.size and "mean" in figures:
        mean = figures["mean"] * factor
        ax.axvline(mean, ymax=0.72, color=MEASURED, label="measured mean")
        if spread := mean * math.sqrt(figures.get("relvar", 0)):
            band = {"color": MEASURED, "alpha": 0.15, "linewidth": 0, "label": "± measured standard deviation"}
            ax.axvspan(max(0, mean - spread), mean + spread, ymax=0.72, **band)
    if top:
        ax.set(ylim=(0, 1.45 * top), ylabel="probability density" + " (1/mD)" * bool(result.spacing))
    else:
        ax.set(ylim=(0, 1), yticks=[])
    if not simulated.size:
        ax.text(0.5, 0.76, "no realization was computed", transform=ax.transAxes, ha="center", color=START)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper right")
        ax.locator_params(axis="x", nbins=6)
    else:
        ax.set_xticks([])


def distributions(result: SampledResult, inputs: dict[str, Any]) -> Figure:
    figure, (first, *others) = panels(1 + len(inputs["size"]))
    _radii(first, result)
    for number, ax in enumerate(others):
        _permeabilities(ax, result, inputs, number)
    return figure


def observations(result: FitResult) -> Figure | None:
    if not result.matches:
        return None
    figure, axes = panels(len(result.matches), height=2.4)
    for number, (ax, match) in enumerate(zip(axes, result.matches, strict=True)):
        factor, unit = _permeability(result) if match.name == "mean" else (1.0, "")
        bars: list[tuple[str, float, float | None, str]] = [("measured", match.observed, None, MEASURED)]
        bars += [(_law_label(result), match.predicted.value, match.predicted.stderr, MODEL)]
        if result.guess:
            guessed = result.guess.matches[number].predicted
            bars.insert(0, ("guessed law", guessed.value, guessed.stderr, START))
        for name, value, error, colour in bars:
            whisker = None if error is None else 2 * error * factor
            bar = ax.barh(name, value * factor, 0.6, xerr=whisker, color=colour, alpha=0.8)
            ax.bar_label(bar, [f"{value * factor:.4g}"], padding=4)
        ax.set(title=f"{match.size.replace('x', '×')} sites", xlabel=LABELS[match.name] + f" ({unit})" * bool(unit))
        ax.margins(x=0.35)
        ax.set_xlim(left=0)
        ax.locator_params(axis="x", nbins=4)
        ax.invert_yaxis()
    return figure


def newton(result: FitResult) -> Figure | None:
    if not result.history:
        return None
    names, steps = list(result.parameters), np.arange(len(result.history))
    tracks = {"": (steps, "step")}
    for name in names:
        factor, label = _length(result, name)
        tracks[name] = np.array([step.parameters[name] for step in result.history]) * factor, label
    pairs = list(itertools.pairwise(names)) or [("", names[0])]
    figure, (*paths, history) = panels(len(pairs) + 1)
    for ax, pair in zip(paths, pairs, strict=True):
        (x, across), (y, up) = (tracks[name] for name in pair)
        ax.plot(x, y, ".-", color=MODEL)
        ax.plot(x[0], y[0], "s", color=START, label="first")
        ax.plot(x[-1], y[-1], "*", color=MEASURED, markersize=12, label="last")
        ax.set(title="Path", xlabel=across, ylabel=up)
        _scale(ax, "x", x)
        _scale(ax, "y", y)
        ax.legend()
    for count, stage in itertools.groupby(steps, lambda i: result.history[i].realizations):
        # F can be exactly 0, which a logarithmic axis would drop.
        points = np.array([(i, max(result.history[i].objective, 1e-32)) for i in stage])
        history.semilogy(*points.T, "o-", label=f"{count:,}")
    history.set(title="History", xlabel="step", ylabel="objective F")
    history.legend(title="realizations")
    for ax in (history, *paths[: len(names) == 1]):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def region(draws: Array) -> tuple[Array, Array, Array] | None:
    """A grid in two unknowns, and a height on it that is above 1 where the densest 95 % of the draws lie."""
    logs = np.log(draws)
    variances, directions = np.linalg.eigh(np.cov(logs.T))
    if not variances[0] > 1e-12 * variances[1] > 0:
        return None
    frame = directions * np.sqrt(variances)  # a grid along the cloud's own axes resolves a thin one too
    white = np.linalg.solve(frame, (logs - logs.mean(axis=0)).T)
    density = stats.gaussian_kde(white[:, ::3])
    grid = np.array(np.meshgrid(*np.linspace(white.min(axis=1) - 1, white.max(axis=1) + 1, 80).T))
    level = np.quantile(density(np.delete(white, np.s_[::3], axis=1)), 0.05)  # by draws that did not shape it
    x, y = np.exp(np.tensordot(frame, grid, 1) + logs.mean(axis=0)[:, None, None])
    return x, y, density(grid.reshape(2, -1)).reshape(x.shape) / level


def confidence(result: FitResult) -> Figure | None:
    if "draws" not in result.arrays:
        return None
    factors, labels = zip(*(_length(result, name) for name in result.parameters), strict=True)
    draws, found = result.arrays["draws"] * factors, list(result.parameters.values())
    groups = list(itertools.combinations(range(len(found)), min(2, len(found))))
    figure, axes = panels(len(groups), height=4.2)
    for ax, group in zip(axes, groups, strict=True):
        best, cloud = [found[i].value * factors[i] for i in group], draws[:, group]
        if len(group) == 1:
            ax.hist(cloud, np.geomspace(cloud.min(), cloud.max() * (1 + 1e-9), 41), color=MODEL, alpha=0.4)
            ax.axvline(best[0], color=MEASURED, label="fit")
            ax.set_ylabel("draws")
        else:
            ax.plot(*cloud.T, ".", color=MODEL, alpha=0.25, markersize=3, markeredgewidth=0, rasterized=True)
            ax.plot(*best, "*", color=MEASURED, markersize=12, label="fit")
        open_ends = []
        for i, which, line in zip(group, "xy", (ax.axvline, ax.axhline), strict=False):
            ax.set(**{f"{which}label": labels[i]})
            _scale(ax, which, draws[:, i])
            for end, side in zip(found[i].interval95 or (), ("lower", "upper"), strict=False):
                if 0 < end < math.inf:
                    line(end * factors[i], color=START, linestyle=":", label="95 % interval")
                else:
                    open_ends.append(f"no {side} bound on {labels[i]}")
        # A closed curve would claim a bound that the data do not give.
        if len(group) == 2 and not open_ends and (grid := region(cloud)):
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # the grid reaches far beyond the draws
            ax.contour(*grid, [1], colors=MODEL)
            ax.plot([], [], color=MODEL, label="95 % region")
        ax.set_title("\n".join(open_ends), fontsize="medium", color=MEASURED)
    legend = {line.get_label(): line for ax in axes for line in ax.lines if not line.get_label().startswith("_")}
    figure.legend(legend.values(), legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)
    return figure
