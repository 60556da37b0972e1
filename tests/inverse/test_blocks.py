"""From a grid through its blocks to its law."""

import itertools
import math

import numpy as np
import pytest
from scipy import ndimage

import hpchomog
from hpchomog.model.correlation import Window
from hpchomog.model.jet import Jet

LENGTHS = (1.7, 0.6)


def window(components, logs=None):
    logs = np.log(LENGTHS) if logs is None else logs
    return Window((4, 3), [Jet.variable(log, i, order=2) for i, log in enumerate(logs)], components)


@pytest.mark.parametrize("components", [1, 2])
def test_a_window_has_the_covariance_of_an_endless_field(components):
    sites = np.array(list(itertools.product(range(4), range(3))))
    points = np.vstack([sites + offset / 2 for offset in np.eye(2)[:components]]) / LENGTHS
    exact = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 2)
    fields = window(components).colour(np.eye(12 * components**2)).value
    assert fields.T @ fields == pytest.approx(exact, abs=1e-7)
    assert window(components).covary(Jet.constant(np.eye(len(points)), 2)).value == pytest.approx(exact, abs=1e-7)


def test_a_windows_derivatives_are_its_differences():
    white = np.random.default_rng(0).standard_normal((2, 48))
    found = window(2).colour(white)
    for i, step in enumerate(0.01 * np.eye(2)):
        above, below = (window(2, np.log(LENGTHS) + sign * step).colour(white) for sign in (1, -1))
        for index in [(), (0,), (1,)]:
            difference = (above.parts[index] - below.parts[index]) / 0.02
            assert found.parts[tuple(sorted((*index, i)))] == pytest.approx(difference, abs=0.01)


def test_the_blocks_of_a_grid_give_its_law_in_its_own_units(tmp_path):
    """The grid is made without the package, and its cells are oblong."""
    lengths = np.array([3.0, 1.0])  # cells
    smoothed = ndimage.gaussian_filter(
        np.random.default_rng(1).standard_normal((240, 160)), lengths / 2**0.5, mode="wrap"
    )
    grid = 50 * np.exp(1.2 * smoothed * math.sqrt(2 * math.pi * lengths.prod()))
    table = tmp_path / "blocks.csv"
    hpchomog.measure(grid, unit="mD", cell="4x1m", subvolumes="4,10", output=table)
    found = hpchomog.fit(
        data=table,
        quantity="cell",
        law="lognormal",
        unknowns="median,sigma,correlation,correlation_y",
        realizations=1500,
    )
    assert found.converged and found.effective_count < found.observed.count * 4  # of 14 times as many rows
    for name, truth in {"median": 50, "sigma": 1.2, "correlation": 12, "correlation_y": 1}.items():
        low, high = np.log(found.parameters[name].interval95)
        assert abs(math.log(found.parameters[name].value / truth)) < 0.9 * (high - low) < 0.7, name  # 3.5 errors
    assert " mD   95 %" in str(found) and " m   95 %" in str(found)
    with pytest.raises(hpchomog.InputError, match="oblong"):
        hpchomog.solve(model=found, boundary="periodic")
    exported = hpchomog.export(found, format="npy", size="12x12", output=tmp_path / "grid.npy")
    measured = hpchomog.measure(tmp_path / "grid.npy", cell="4x1m", boundary=exported.boundary, axis=0)
    assert exported.permeability == pytest.approx(measured.axes[0].conductivity) and " mD" in str(exported)


def test_blocks_without_a_unit_need_the_size_of_the_largest(tmp_path):
    table = tmp_path / "blocks.csv"
    hpchomog.measure(np.random.default_rng(2).lognormal(size=(24, 24)), subvolumes="6,12", output=table)
    with pytest.raises(hpchomog.InputError, match="--size 8x8x8"):
        hpchomog.fit(data=table, column=3)
    assert hpchomog.fit(data=table, column=3, size="8x8", realizations=50).size == "8x8, 4x4"
