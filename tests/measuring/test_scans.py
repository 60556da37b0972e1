"""From a scan to its permeability and its table of blocks. The solver has tests of its own."""

import csv

import numpy as np
import pytest
from cell_reference import blobs, cell_value
from scipy import ndimage, optimize
from stokes_reference import periodic_matrix, permeability

import hpchomog
from hpchomog.commands.shared import running
from hpchomog.model.units import MILLIDARCY
from hpchomog.specimens import blocks

IMAGE = blobs((12, 10, 9), 0.4)
TIGHT = {"stokes": True, "tolerance": 1e-7}


def table(path):
    with open(path) as lines:
        return list(csv.DictReader(lines))


def test_a_slit_has_its_exact_permeability_in_the_unit_of_its_voxel():
    slit = np.zeros((6, 12), bool)
    slit[:, 2:10] = True
    exact = (8**2 + 2) / 12 * 8 / 12
    plain, in_metres = (hpchomog.measure(slit, voxel=voxel, **TIGHT) for voxel in (None, "2um"))
    along, across = plain.axes
    assert (along.permeability, along.permeability_staircase) == pytest.approx((exact, exact))
    assert (along.throat_width, along.conductivity) == pytest.approx((8, 8 / 12), rel=0.03)
    assert (across.permeability, across.permeability_staircase, across.throat_width) == (0, 0, None)
    assert in_metres.axes[0].permeability / 4e-12 == pytest.approx(exact)
    assert "permeability 3.667 voxel2" in str(plain)
    assert "permeability 14860 mD" in str(in_metres)
    assert plain.warnings == ("no path leads through the image along axis 1",)
    assert plain.arrays["speed"].mean() == pytest.approx(1, rel=1e-3)


def test_sides_without_a_unit_leave_the_permeability_in_voxels_squared(tmp_path):
    IMAGE.astype(np.uint8).tofile(tmp_path / "a.raw")
    header = "NDims = 3\nDimSize = 9 10 12\nElementType = MET_UCHAR\nElementSpacing = {}\nElementDataFile = a.raw"
    for spacing, sides in (("0.005 0.005 0.005", (1, 1, 1)), ("3 3 6", (2, 1, 1))):
        (tmp_path / "a.mhd").write_text(header.format(spacing))
        (along,) = hpchomog.measure(tmp_path / "a.mhd", pore=1, axis=0, **TIGHT).axes
        assert along.permeability == pytest.approx(permeability(IMAGE, sides=sides), rel=1e-6)


def test_a_coarse_scan_is_called_so_however_it_is_refined():
    slit = np.zeros((6, 5), bool)
    slit[:, 1:3] = True
    for refine in (1, 4):
        found = hpchomog.measure(slit, axis=0, refine=refine, **TIGHT)
        assert found.axes[0].permeability == pytest.approx((2**2 + 2 / refine**2) / 12 * 2 / 5)
        assert "too coarse" in found.warnings[0]


def test_unequal_voxels_and_several_labels_of_pore():
    labels = IMAGE * (1 + np.arange(9) % 2)
    found = hpchomog.measure(labels, phases="1=1,2=1", voxel="2x1x3um", **TIGHT)
    expected = [permeability(IMAGE, axis=axis, sides=(2, 1, 3)) for axis in range(3)]
    assert [along.permeability / 1e-12 for along in found.axes] == pytest.approx(expected, rel=1e-6)
    assert found.voxel == pytest.approx((2e-6, 1e-6, 3e-6))


def test_both_matrices():
    found = hpchomog.measure(IMAGE, boundary="periodic", matrix=True, **TIGHT)
    expected = periodic_matrix(IMAGE)
    assert np.abs(found.permeability_matrix - expected).max() < 1e-6 * expected.max()
    assert np.diag(found.matrix).tolist() == [along.conductivity for along in found.axes]


def test_the_outside_of_a_plug_is_a_wall_and_counts_in_no_area():
    is_inside = np.hypot(*np.indices((10, 9)) - 4) < 4.6
    plug = np.pad(np.where(is_inside, IMAGE, 2), 2, constant_values=2)
    (along,) = hpchomog.measure(plug, pore=1, outside=2, axis=0, **TIGHT).axes
    assert along.permeability == pytest.approx(permeability(IMAGE & is_inside) / is_inside.mean(), rel=1e-6)


@pytest.mark.parametrize(
    ("crop", "part"),
    [("2:8", np.s_[2:8, 2:8, 2:8]), ("1:, :-2, :", np.s_[1:, :-2]), (np.s_[-5:, :99, 0:4], np.s_[-5:, :, :4])],
)
def test_a_crop_is_measured_as_if_cut_out(crop, part):
    found, cut = hpchomog.measure(IMAGE, crop=crop, subvolumes=4), hpchomog.measure(IMAGE[part], subvolumes=4)
    assert (found.size, found.axes, found.blocks) == (cut.size, cut.axes, cut.blocks)


@pytest.mark.parametrize(
    ("medium", "options", "message"),
    [
        (IMAGE, {"crop": "0:8:2"}, "without a step"),
        (IMAGE, {"crop": np.s_[::2]}, "without a step"),
        (IMAGE, {"crop": "5"}, "ranges"),
        (IMAGE, {"crop": "1:5,1:5"}, "each of the 3 axes"),
        (IMAGE, {"crop": "9:20"}, "leaves nothing"),
        (IMAGE, {"tolerance": 1e-3}, "is that of --stokes"),
        (IMAGE, {"stokes": True, "tolerance": 0.5}, "must lie between"),
        (IMAGE, {"stokes": True, "bounds": True}, "no --bounds"),
        (IMAGE, {"stokes": True, "boundary": "dirichlet"}, "sealed or periodic"),
        (IMAGE, {"stokes": True, "phases": "0=0.1,1=1"}, "needs the pores"),
        (IMAGE, {"time_limit": 5}, "needs --output"),
        (IMAGE, {"by_axis": True}, "2xNxN or 3xNxNxN"),
        (IMAGE + 0.5, {"stokes": True}, "needs the pores"),
        (np.ones((3, 4, 4, 4)), {}, "give --by-axis"),
        (np.ones((4, 4), bool), {"stokes": True, "boundary": "periodic"}, "solid"),
    ],
)
def test_refused(medium, options, message):
    with pytest.raises(hpchomog.InputError, match=message):
        hpchomog.measure(medium, **options)


def test_one_table_has_every_size_with_its_lengths(tmp_path):
    image = IMAGE[:8, :8, :8]
    hpchomog.measure(image, voxel="2x1x1um", subvolumes="4,8", output=tmp_path / "blocks.csv", **TIGHT)
    rows = table(tmp_path / "blocks.csv")
    assert len({row["block"] for row in rows}) == len(rows) / 3 == 9
    for row in rows:
        side, axis = int(row["side"]), int(row["axis"])
        block = image[tuple(slice(side * int(n), side * (int(n) + 1)) for n in row["block"][1:].split("_")[:3])]
        expected = permeability(block, axis=axis, sides=(2, 1, 1))
        assert float(row["permeability (mD)"]) * MILLIDARCY.size / 1e-12 == pytest.approx(expected, rel=1e-6, abs=1e-9)
        assert 1 / float(row["formation factor"] or "inf") == pytest.approx(
            cell_value(block, axis=axis, sides=(2, 1, 1))
        )
        assert [float(row[f"length {n} (um)"]) for n in range(3)] == [2 * side, side, side]
        assert (float(row["porosity"]), row["boundary"]) == (pytest.approx(block.mean()), "sealed")
        assert 0.4 < float(row["staircase ratio"]) <= 1 if expected > 1e-9 else not row["staircase ratio"]
    assert [path.name for path in tmp_path.iterdir()] == ["blocks.csv"]


def test_the_representative_side_of_independent_cells():
    """At a weak contrast a block has the mean of its cells, whose relative variance is σ² / side²."""
    grid = np.random.default_rng(0).lognormal(0, 0.25, (48, 48))
    found = hpchomog.measure(grid, axis=0, subvolumes=[4, 8]).representative
    low, high = found.interval95
    assert 4 < low < 0.25 / 0.05 < high < 6.5
    assert hpchomog.measure(grid, axis=0, subvolumes=8).representative.interval95 is None
    assert hpchomog.measure(np.ones((8, 8)), subvolumes=[1, 2]).representative is None


@pytest.mark.parametrize(("width", "sigma", "sides"), [(0.01, 1, (4, 8, 16)), (2, 0.7, (8, 16, 32))])
def test_the_interval_of_the_representative_side_holds_the_truth(width, sigma, sides):
    """For the means of blocks of a lognormal field, whose variance is a known sum."""
    rng = np.random.default_rng(1)
    filtered = ndimage.gaussian_filter(np.eye(41)[20], width)
    correlation = np.correlate(filtered, filtered, "same") / (filtered @ filtered)
    covariance = np.expm1(sigma**2 * np.outer(correlation, correlation))

    def excess(side):
        pairs = np.clip(1 - np.abs(np.arange(41) - 20) / side, 0, 1) / side
        return pairs @ covariance @ pairs - 0.05**2

    truth = optimize.brentq(excess, 1, 1e4)
    found = []
    for _ in range(100):
        smooth = ndimage.gaussian_filter(rng.normal(size=(128, 128)), width, mode="wrap")
        field = np.exp(sigma * smooth / (filtered @ filtered))
        scatters = []
        for side in sides:
            means = field.reshape(128 // side, side, -1, side).mean(axis=(1, 3)).ravel()
            scatters.append(blocks.scatter({"block_values": means, "block_sizes": side + 0 * means}, side, None))
        found.append(blocks.representative(scatters, float, 2))
    assert sum(low < truth < high for low, high in (each.interval95 for each in found)) >= 89  # 95, less 2.7 errors
    assert np.median([each.value for each in found]) == pytest.approx(truth, rel=0.1)
    assert np.median([each.interval95[0] for each in found]) > truth / 2


def test_the_figure_of_the_flow_shows_the_speed_in_the_pores():
    found = hpchomog.measure(IMAGE, axis=0, stokes=True)
    shown = found.plot().axes[0].images[0].get_array().T
    assert np.array_equal(shown.mask, ~IMAGE[:, :, 4])
    assert np.array_equal(shown.filled(0), found.arrays["speed"])


def test_progress_tells_the_error_and_the_time_left(monkeypatch, capfd):
    monkeypatch.setattr(running, "QUIET", 0)
    monkeypatch.setattr(running, "BETWEEN_LINES", 0)
    hpchomog.measure(IMAGE, axis=1, stokes=True, subvolumes=9, progress=True)
    *_, of_flow, of_blocks = capfd.readouterr().err.splitlines()
    assert 1e-4 <= float(of_flow.partition("Stokes flow along axis 1, error ")[2][:5]) < 1e-2
    assert of_flow.endswith("s left")
    assert "100% of the blocks of size 9" in of_blocks
