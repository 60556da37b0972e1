"""The figures of a `solve`: curves for a chain, and otherwise maps of the lattice or of its middle plane."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy import ndarray as Array

from hpchomog.reporting.figures import MODEL, panels
from hpchomog.results import SolveResult

POINTS = 1000  # along an axis; a figure has no pixels for more


class _View:
    """The sites that are drawn: a plane along the flow, thinned out if it is large."""

    def __init__(self, result: SolveResult) -> None:
        self.arrays, shape = result.arrays, result.arrays["pressure"].shape
        self.step, self.unit = (result.spacing * 1e6, "µm") if result.spacing else (1.0, "spacings")
        widest = max(range(1, len(shape)), key=lambda axis: shape[axis], default=0)
        self.axes = [0, widest] if math.prod(shape[1:]) > 1 else [0]
        self.lengths = [shape[axis] * self.step for axis in self.axes]
        strides = [math.ceil(n / POINTS) for n in shape]
        self.index = tuple(slice(None, None, strides[i]) if i in self.axes else n // 2 for i, n in enumerate(shape))
        self.layers = np.arange(0, shape[0], strides[0])
        notes = [
            f"plane $x_{i + 1}$ = {(n // 2 + 0.5) * self.step:g} {self.unit}"
            for i, n in enumerate(shape)
            if i not in self.axes and n > 1
        ]
        if (thinning := math.prod(strides[axis] for axis in self.axes)) > 1:
            notes.append(f"one site in {thinning:,}")
        self.note = f"\n{', '.join(notes)}" if notes else ""

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name][self.index]

    def draw(self, ax: Any, values: Array, title: str, label: str, **colours: Any) -> None:
        ax.set(title=title + self.note, xlabel=f"$x_1$, along the flow ({self.unit})")
        if values.ndim == 1:
            ax.plot((self.layers + 0.5) * self.step, values, ".-" if values.size < 50 else "-", color=MODEL, lw=1)
            ax.set(ylabel=label, xlim=(0, self.lengths[0]))
        else:
            length, width = self.lengths
            aspect = "equal" if 1 / 3 < length / width < 3 else "auto"
            image = ax.imshow(values.T, origin="lower", extent=(0, length, 0, width), aspect=aspect, **colours)
            ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=label)
            ax.set_ylabel(f"$x_{self.axes[1] + 1}$ ({self.unit})")
        ax.locator_params(axis="x", nbins=5)


def pressure(result: SolveResult) -> Figure:
    view, (figure, (left, right)) = _View(result), panels(2)
    label, values = "pressure / mean drop per layer", view["pressure"]
    view.draw(left, values, "Pressure", label)
    rest = (values.T - (len(result.arrays["pressure"]) - view.layers)).T
    if result.boundary == "periodic":  # no reservoir sets the level
        rest -= rest.mean()
    rest = rest.round(6)  # or the solver's error would fill the scale of a uniform field
    reach = np.abs(rest).max() or 1
    view.draw(right, rest, "Pressure less its uniform fall", label, cmap="RdBu_r", vmin=-reach, vmax=reach)
    return figure


def flux(result: SolveResult) -> Figure:
    view, (figure, (left, right)) = _View(result), panels(2)
    a, label = view["conductance_1"], "conductance" + " $r^4$ (µm$^4$)" * bool(result.spacing)
    wide = 0 < 30 * a.min() < a.max()
    view.draw(
        left, a * (1e24 if result.spacing else 1), "Conductance along the flow", label, norm="log" if wide else None
    )
    if wide and a.ndim == 1:
        left.set_yscale("log")
    mean = result.arrays["flux_1"].mean() if result.permeability else math.inf
    size = np.sqrt(sum((view[name] / mean) ** 2 for name in result.arrays if name.startswith("flux_")))
    view.draw(right, size, "Flux", "magnitude / mean flux", cmap="magma", vmin=0, vmax=max(size.max(), 1))
    if size.ndim == 1:
        right.set_ylim(-0.05, 2)
    return figure
