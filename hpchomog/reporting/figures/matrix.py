"""How the entries of the homogenized matrix scatter from one realization to the next."""

import itertools

from matplotlib.figure import Figure

from hpchomog.model import units
from hpchomog.reporting.figures.axes import MEASURED, MODEL, axis_label, panels
from hpchomog.results.forward import ForwardResult

MOST_POINTS = 5000


def scatter(result: ForwardResult) -> Figure | None:
    """Each pair of diagonal entries, and each entry off the diagonal against the first of its row."""
    if result.matrix is None or len(result.matrix.mean) == 1:
        return None
    unit = units.permeability_unit(result.spacing)
    matrices = result.arrays["matrices"][:MOST_POINTS] / unit.size
    pairs = list(itertools.combinations(range(len(result.matrix.mean)), 2))
    entries = [((i, i), (j, j)) for i, j in pairs] + [((i, i), (i, j)) for i, j in pairs]
    figure, axes = panels(len(entries))
    for ax, ((i, j), (k, m)) in zip(axes, entries, strict=True):
        ax.plot(matrices[:, i, j], matrices[:, k, m], ".", color=MODEL, alpha=0.3, markersize=4, markeredgewidth=0)
        means = result.matrix.mean[i][j] / unit.size, result.matrix.mean[k][m] / unit.size
        ax.plot(*means, "*", color=MEASURED, markersize=12, label="mean ({:.4g}, {:.4g})".format(*means))
        ax.set(xlabel=axis_label(f"A{i + 1}{j + 1}", unit), ylabel=axis_label(f"A{k + 1}{m + 1}", unit))
        ax.locator_params(nbins=5)
        ax.legend()
    return figure
