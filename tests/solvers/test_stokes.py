"""Stokes flow through images, against a sparse direct solve, exact formulas and published values."""

import importlib
import zipfile

import numpy as np
import pytest
import tifffile
from cell_reference import blobs
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import ROOT
from mpi4py import MPI
from stokes_reference import mirrored, periodic_matrix, permeability

from hpchomog.errors import InputError, SolverError
from hpchomog.model.lattice import Lattice
from hpchomog.solvers.graph import circuit, preconditioner
from hpchomog.solvers.graph.cells import Cells, middle_plane
from hpchomog.solvers.slab import Slab
from hpchomog.solvers.stokes import uzawa
from hpchomog.solvers.stokes.flow import stokes_flow

BEREA = ROOT.parent / "shared/data/berea-image.zip"
BOUNDARIES = ["sealed", "periodic"]
ROCK = blobs((14, 12, 11), 0.45)


def flow(pores, boundary="sealed", axis=0, sides=None, tolerance=1e-6, slab=None, **how):
    slab = slab or Slab()
    cells = Cells(pores[slab.rows(len(pores))], sides or (1,) * pores.ndim, Lattice(pores.shape, boundary, axis), slab)
    return stokes_flow(cells, tolerance, **how)


def k(pores, boundary="sealed", axis=0, sides=None, **how):
    return flow(pores, boundary, axis, sides, **how).matrix[axis, axis]


def around_grain(side, dim, radius):
    return ((np.indices((side,) * dim) + 0.5 - side / 2) ** 2).sum(axis=0) > radius**2


@settings(max_examples=200)
@given(
    st.lists(st.integers(1, 7), min_size=2, max_size=3),
    st.sampled_from(BOUNDARIES),
    st.sampled_from([0.45, 0.7, 0.95, 1]),
    st.booleans(),
    st.sampled_from([1, preconditioner.FEW_NODES]),
    st.integers(0, 2**32),
)
def test_tiny_images_thin_blocked_and_open_ones_too(shape, boundary, porosity, is_cubic, few_nodes, seed):
    rng = np.random.default_rng(seed)
    pores = rng.random(shape) < porosity
    pores.flat[0] &= boundary == "sealed"
    axis = int(rng.integers(pores.ndim))
    sides = None if is_cubic else tuple(rng.uniform(0.5, 2, pores.ndim))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(preconditioner, "FEW_NODES", few_nodes)
        found = k(pores, boundary, axis, sides)
    expected = permeability(pores, boundary, axis, sides)
    assert found == (pytest.approx(expected, rel=1e-6) if expected > 1e-12 else 0)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "pores, axis, sides",
    [
        (ROCK, 2, None),
        (ROCK, 1, (3e-6, 1e-6, 8e-6)),
        (blobs((70, 60), 0.7), 1, None),
        (blobs((2, 30, 30), 0.6), 1, None),
    ],
)
def test_images_with_several_levels(pores, axis, sides, boundary, monkeypatch):
    monkeypatch.setattr(preconditioner, "FEW_NODES", 50)
    unit = min(sides or [1])
    expected = permeability(pores, boundary, axis, sides and [side / unit for side in sides])
    assert k(pores, boundary, axis, sides) / unit**2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("pores, sides", [(ROCK, (1, 1.5, 0.8)), (blobs((40, 50), 0.75), None)])
def test_the_matrix(pores, sides):
    expected = periodic_matrix(pores, sides)
    found = flow(pores, "periodic", sides=sides, with_matrix=True).matrix
    assert abs(expected[0, 1]) > 1e-3 * expected.max()
    assert found == pytest.approx(expected, abs=2e-6 * expected.max())


@pytest.mark.parametrize("axis", range(3))
def test_sealed_is_the_periodic_flow_of_the_image_and_its_mirror_image(axis):
    whole = mirrored(ROCK, axis)
    sealed, periodic = flow(ROCK, axis=axis), flow(whole, "periodic", axis)
    scale = whole.size / (2 * ROCK.size)
    assert sealed.matrix == pytest.approx(scale * periodic.matrix, rel=2e-6)
    assert sealed.staircase == pytest.approx(scale * periodic.staircase, rel=1e-3)
    assert sealed.throat_width == pytest.approx(periodic.throat_width, rel=1e-3)


@pytest.mark.parametrize("width, in_square", [(1, 0.125), (2, 0.25), (4, 0.6875), (8, 2.381433824), (20, None)])
def test_ducts_have_their_velocity_and_their_width(width, in_square):
    slit, square = flow(np.ones((5, width), bool)), flow(np.ones((width, 3, width), bool), axis=1)
    assert slit.matrix[0, 0] == pytest.approx((width**2 + 2) / 12, rel=1e-6)
    assert in_square is None or square.matrix[1, 1] == pytest.approx(in_square, rel=1e-6)
    assert square.staircase[1] == pytest.approx(square.matrix[1, 1])
    assert [slit.throat_width[0], square.throat_width[1]] == pytest.approx([width, width], abs=0.15)


def test_the_width_is_that_of_the_throats_that_take_the_work_in_the_coarsest_side():
    in_series = np.ones((200, 16), bool)
    in_series[50:150, 4:] = False
    in_parallel = np.ones((8, 21), bool)
    in_parallel[:, 4] = False
    assert flow(in_series).throat_width[0] == pytest.approx(4, rel=0.15)
    assert flow(in_parallel).throat_width[0] == pytest.approx(16, rel=0.02)
    assert flow(np.ones((4, 8, 16), bool), sides=(9, 2, 1)).throat_width[0] == pytest.approx(8, rel=0.02)


def test_the_staircase_is_a_close_lower_bound_on_its_own_solve():
    assert 0.95 < flow(ROCK).staircase[0] / permeability(ROCK, one_sided=2) < 1


@pytest.mark.parametrize("solid, drag", [(0.1, 24.83), (0.3, 102.90), (0.5, 532.55)])
def test_sangani_and_acrivos_cylinders(solid, drag):
    pores = around_grain(256, 2, 256 * np.sqrt(solid / np.pi))
    assert k(pores, "periodic", tolerance=1e-4) == pytest.approx(256**2 / drag, rel=0.01)


@pytest.mark.parametrize("solid, drag", [(0.125, 4.292), (0.343, 15.4), (0.5236, 42.1)])
def test_zick_and_homsy_spheres(solid, drag):
    radius = 64 * np.cbrt(solid * 3 / (4 * np.pi))
    found = k(around_grain(64, 3, radius), "periodic", tolerance=1e-4)
    assert found == pytest.approx(64**3 / (6 * np.pi * radius * drag), rel=0.015)


@pytest.mark.skipif(not BEREA.exists(), reason="needs the scan of Berea")
def test_berea():
    with zipfile.ZipFile(BEREA) as archive, archive.open("berea.tif") as file:
        pores = tifffile.imread(file, key=range(100, 200))[:, 100:200, 100:200] == 0
    for side, smooth, staircase in [
        (32, 0.00528724228, 0.00400606),
        (50, 0.0145281535, 0.0111297),
        (100, 0.05718466, 0.047929),
    ]:
        found = flow(pores[:side, :side, :side])
        assert found.matrix[0, 0] == pytest.approx(smooth, rel=1e-6)
        assert 0.97 < found.staircase[0] / staircase < 1
    assert k(pores[:32, :32, :32], axis=2) == 0


def test_a_cluster_that_spans_the_box_but_does_not_wind_around_it_is_blocked():
    step = np.zeros((6, 6), bool)
    step[:3, 1] = step[2, 1:4] = step[2:, 3] = True
    assert k(step) > 0
    found = flow(step, "periodic", with_matrix=True, with_fields=True)
    assert not (found.matrix.any() or found.staircase.any() or found.velocity.any() or found.iterations)
    step[0] = True
    step[3:] = False
    assert (flow(step, "periodic", with_matrix=True).matrix != 0).tolist() == [[False, False], [False, True]]


def test_refusals():
    with pytest.raises(InputError, match="no solid"):
        flow(np.ones((4, 5), bool), "periodic")
    with pytest.raises(InputError, match="sealed or the periodic"):
        flow(ROCK, "reservoir")
    with pytest.raises(InputError, match="diagonal"):
        flow(ROCK, with_matrix=True)


def test_a_solve_that_falls_short_gives_no_value(monkeypatch):
    with pytest.raises(SolverError, match="rounding"):
        flow(ROCK, tolerance=1e-14)
    monkeypatch.setattr(uzawa, "PATIENCE", 5)
    with pytest.raises(SolverError, match="after 5 iterations"):
        flow(ROCK)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-3, 1e-4])
def test_the_tolerance_holds_between_pinholes_and_progress_follows_it(tolerance):
    chambers = np.ones((120, 40), bool)
    chambers[10::30] = False
    chambers[[10, 40, 70, 100], [3, 30, 17, 38]] = True
    heard = []
    found = flow(chambers, tolerance=tolerance, progress=lambda *words: heard.append(words))
    assert found.matrix[0, 0] == pytest.approx(permeability(chambers), rel=tolerance)
    assert [iteration for _, iteration, _ in heard] == list(range(1, found.iterations + 1))
    assert max(found.error[0], heard[-1][2]) <= tolerance < heard[0][2]


@pytest.mark.slow
def test_the_tolerance_holds_on_the_first_images_of_its_study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    found = importlib.import_module("stokes_study").errors_over_tolerance(images=15)
    assert 0.01 < np.concatenate(list(found.values())).max() < 1


def test_the_fields_in_a_slit_are_poiseuilles():
    found = flow(np.ones((6, 9), bool), axis=1, sides=(2, 3), with_fields=True)
    across = 2 * (np.arange(6) + 0.5)
    assert pytest.approx(np.tile((across * (12 - across) + 1) / 2, (9, 1)), rel=1e-3) == found.velocity[1].T
    assert found.velocity[0] == pytest.approx(0, abs=1e-2)
    assert found.pressure == pytest.approx(np.tile(3 * (8.5 - np.arange(9)), (6, 1)), abs=1e-2)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_fields_in_rock(boundary):
    found = flow(ROCK, boundary, axis=1, sides=(2, 3, 2), with_fields=True)
    mean = found.matrix[1, 1]
    assert found.velocity[1].mean(axis=(0, 2)) == pytest.approx(mean, rel=5e-3)  # through every plane
    assert found.speed == pytest.approx(middle_plane(np.linalg.norm(found.velocity, axis=0), 1) / mean, rel=1e-5)
    assert np.isnan(found.pressure[~ROCK]).all() and not found.velocity[:, np.isnan(found.pressure)].any()


def test_the_pressure_falls_in_the_throat():
    pores = np.ones((30, 9), bool)
    pores[10:20, 1:] = False
    pressure = flow(pores, sides=(2, 2), with_fields=True).pressure
    assert pressure[:8] == pytest.approx(60, abs=1) and pressure[22:] == pytest.approx(0, abs=1)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_threads_change_no_digit(boundary, monkeypatch):
    monkeypatch.setattr(circuit, "THREADED", 5000)
    monkeypatch.setattr(preconditioner, "LEAST_PART", 500)
    pores = blobs((45, 30, 31), 0.4)
    one, three = (flow(pores, boundary, tolerance=1e-2, slab=Slab(threads=n), with_fields=True) for n in (1, 3))
    assert one.matrix[0, 0] > 0
    for ours, theirs in zip(one, three, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.collective
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_split_image(boundary, monkeypatch):
    monkeypatch.setattr(preconditioner, "FEW_NODES", 50)
    slab = Slab(MPI.COMM_WORLD)
    half_solid = ROCK & (np.arange(14) > 6)[:, None, None]
    for pores, sides in [(ROCK, None), (half_solid, None), (ROCK[:4], (1, 2, 3)), (blobs((41, 30), 0.75), None)]:
        for axis in (0, 1):
            how = {"with_matrix": boundary == "periodic", "with_fields": True}
            split, alone = (flow(pores, boundary, axis, sides, slab=each, **how) for each in (slab, Slab()))
            assert split.matrix == pytest.approx(alone.matrix, abs=2e-6 * alone.matrix.max())
            assert np.r_[split[1:3]] == pytest.approx(np.r_[alone[1:3]], rel=1e-3)
            velocity = np.concatenate(slab.gather(split.velocity), axis=1)
            assert velocity == pytest.approx(alone.velocity, abs=3e-3 * float(alone.velocity.max()))
            assert np.concatenate(slab.gather(split.speed)) == pytest.approx(alone.speed, abs=0.1)
