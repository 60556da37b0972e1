"""The figures of a calibration: each plug's curve and law, and predicted against measured permeability."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from numpy import ndarray as Array
from scipy import special

from hpchomog.calibration.correlations import swanson, winland
from hpchomog.model import units
from hpchomog.model.laws.base import Law
from hpchomog.reporting.figures.axes import MEASURED, MODEL, PAGE_WIDTH, START, literal, panels
from hpchomog.reporting.figures.fonts import can_draw
from hpchomog.results.calibrate import CalibratedPlug, CalibrateResult, curve_array_name

MOST_PANELS = 48
COLUMNS = 6
LAW_G = np.linspace(-3, 3, 241)


def mercury(result: CalibrateResult) -> Figure | None:
    return _for_each_plug(result, _draw_curve, "mercury pressure (MPa)", "saturation")


def laws(result: CalibrateResult) -> Figure | None:
    return _for_each_plug(result, _draw_law, "radius (µm)", "share of narrower channels")


def predictions(result: CalibrateResult) -> Figure | None:
    """Each way of predicting that at least two plugs allow."""
    pairs: dict[str, list[tuple[float, float]]] = {}
    for number, plug in enumerate(result.plugs):
        if plug.measured.permeability and not plug.error:
            for title, predicted in _predicted(plug, result.arrays[curve_array_name(number)]).items():
                pairs.setdefault(title, []).append((plug.measured.permeability, predicted))
    points = {title: np.transpose(found) / units.MILLIDARCY.size for title, found in pairs.items() if len(found) > 1}
    if not points:
        return None

    everything = np.concatenate(list(points.values()), axis=None)
    ends = np.array([everything.min() / 2, everything.max() * 2])
    figure, axes = panels(len(points), height=4.1)
    for ax, (title, (measured, predicted)) in zip(axes, points.items(), strict=True):
        rms = math.sqrt(np.mean(np.log10(predicted / measured) ** 2))
        ax.fill_between(ends, ends / 2, ends * 2, color=START, alpha=0.15, linewidth=0)
        ax.loglog(ends, ends, color=START, linewidth=1)
        ax.plot(measured, predicted, "o", color=MODEL, markersize=5)
        ax.set(title=f"{title}\nrms error {rms:.2f} in log$_{{10}}$", xlim=ends, ylim=ends, aspect="equal")
        ax.set(xlabel="measured permeability (mD)", ylabel="predicted permeability (mD)")
    return figure


def _predicted(plug: CalibratedPlug, curve: Array) -> dict[str, float]:
    found = {
        f"Lattice, from the {source.replace('_', ' ')}": value.value
        for source, value in plug.permeability_from.items()
        if value
    }
    if porosity := plug.measured.porosity:
        _, radii, saturation, _ = curve
        found["Swanson's formula"] = swanson(radii, saturation, porosity)
        found["Winland's formula"] = winland(radii, saturation, porosity)
    return found


def _for_each_plug(
    result: CalibrateResult, draw: Callable[[Axes, Array, Law], None], x_label: str, y_label: str
) -> Figure | None:
    done = [(number, plug) for number, plug in enumerate(result.plugs) if not plug.error]
    if not done:
        return None
    shown = done[:MOST_PANELS]
    columns = min(len(shown), COLUMNS)
    rows = math.ceil(len(shown) / columns)
    width = min(5.4 * columns, PAGE_WIDTH)
    figure = Figure(figsize=(width, 1 + 0.65 * rows * width / columns), layout="constrained")
    for place, (number, plug) in enumerate(shown):
        ax = figure.add_subplot(rows, columns, place + 1)
        draw(ax, result.arrays[curve_array_name(number)], result.models[plug.sample].medium.law)
        ax.set(xscale="log", ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
        ax.set_title(literal(plug.sample) if can_draw(plug.sample) else f"plug number {number + 1}", fontsize="medium")
        ax.xaxis.set(major_locator=LogLocator(numticks=4 if columns > 2 else 8), minor_locator=NullLocator())
        ax.tick_params(labelleft=place % columns == 0)
    figure.supxlabel(x_label, fontsize="medium")
    figure.supylabel(y_label, fontsize="medium")
    note = f"the first {len(shown)} of {len(done)} plugs" if len(done) > len(shown) else None
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, title=note, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure


def _draw_curve(ax: Axes, curve: Array, law: Law) -> None:
    pressures, _, measured, simulated = curve
    ax.plot(pressures / 1e6, measured, "o", color=MEASURED, markersize=3, markeredgewidth=0, label="measured")
    ax.plot(pressures / 1e6, simulated, color=MODEL, linewidth=1, label="simulated")


def _draw_law(ax: Axes, curve: Array, law: Law) -> None:
    """Without shielding, every channel fills at its own pressure, so the empty share is that of the narrower ones."""
    _, radii, measured, _ = curve
    micrometre = units.MICROMETRE.size
    ax.plot(law.radius(LAW_G) / micrometre, special.ndtr(LAW_G), color=MODEL, label="calibrated law")
    ax.plot(radii / micrometre, 1 - measured, "--", color=START, label="if shielding is ignored")
