"""Simulated mercury curves, against clusters that are labelled afresh at each radius."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from invasion import WASHBURN, filled_volumes, random_radii, saturations
from launching import cli_json
from scipy import stats

import hpchomog
from hpchomog.estimators.filling import INTRUSIONS, intrusion_rows, levels, realizations_in_row
from hpchomog.estimators.realizer import Realizer, Workspace
from hpchomog.estimators.task import Task, tabulate
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws import Lognormal
from hpchomog.model.medium import Medium
from hpchomog.model.rock import Volume
from hpchomog.solvers.slab import Slab


@settings(max_examples=10)
@example(shape=(14, 13, 12), open_share=0.6, volume=Volume.PORES, correlation=0, seed=0)  # spans batches of the noise
@given(
    shape=st.tuples(st.integers(3, 7), st.lists(st.integers(1, 6), max_size=2)).map(lambda both: (both[0], *both[1])),
    open_share=st.sampled_from([1, 0.9, 0.6]),
    volume=st.sampled_from(Volume),
    correlation=st.sampled_from([0, 1.0]),
    seed=st.integers(0, 99),
)
def test_each_level_of_a_row_is_exact(shape, open_share, volume, correlation, seed):
    lattice = Lattice(shape)
    medium = Medium(Lognormal(median=1, sigma=1), correlation, 2 * len(shape) * open_share if open_share < 1 else None)
    task = Task(lattice, tabulate(medium, lattice.dim), "none", seed, INTRUSIONS[volume], ())
    realizer = Realizer(task, Workspace(Slab()))
    filled = intrusion_rows(realizer, range(1, 2))[0, :, 0]
    in_row = realizations_in_row(lattice)
    entered = np.exp(levels(task.medium.channels)[1::48])
    expected = np.zeros(entered.size)
    for realization in range(in_row, 2 * in_row):
        g = realizer.fields.gaussian(range(realization, realization + 1)).value.reshape(len(shape), *shape)
        expected += filled_volumes(np.exp(g) * (g > task.medium.channels.closing_g), entered, volume)
    np.testing.assert_array_equal(filled[1::48], expected)


@pytest.mark.parametrize("volume", ["channels", "pores"])
def test_the_curve_of_a_law_is_the_mean_of_independent_lattices(volume):
    rock = {"size": "10x10x10", "spacing": "50um", "law": "weibull:scale=5um,shape=1.5", "coordination": 4}
    curve = hpchomog.forward(intrusion=True, volume=volume, realizations=2, **rock).intrusion
    points = slice(90, 200, 12)
    fields = (random_radii((10, 10, 10), 4, lambda rng, n: 5e-6 * rng.weibull(1.5, n), seed) for seed in range(60))
    theirs = np.array([saturations(radii, curve.radius[points], volume) for radii in fields])
    errors = np.hypot(stats.sem(theirs), curve.stderr[points])
    assert np.all(np.abs(curve.saturation[points] - theirs.mean(axis=0)) < 4 * errors + 1e-4)
    np.testing.assert_allclose(np.array(curve.stderr[points]) * 1024**0.5, theirs.std(axis=0), rtol=0.5, atol=1e-3)
    np.testing.assert_allclose(np.multiply(curve.pressure, curve.radius), WASHBURN)


def test_a_discrete_law_fills_in_steps_and_its_zeros_are_closed():
    options = {"size": "12x12x12", "intrusion": True, "realizations": 2}
    curve = hpchomog.forward(law="two-valued:low=1,high=2,fraction=0.3", **options).intrusion
    fields = (1.0 + (np.random.default_rng(seed).random((3, 12, 12, 12)) < 0.3) for seed in range(40))
    theirs = [saturations(radii, [2])[0] for radii in fields]
    assert (curve.radius, curve.pressure, curve.saturation[1]) == ((2, 1), None, 1)
    assert abs(curve.saturation[0] - np.mean(theirs)) < 4 * np.hypot(stats.sem(theirs), curve.stderr[0])
    closed = hpchomog.forward(law="two-valued:low=0,high=2,fraction=0.3", **options).intrusion
    assert closed.radius == (2,) and closed.saturation == pytest.approx([1])


def test_the_command_takes_the_contact_angle_and_stores_the_curve(tmp_path):
    rock = ["--size", "6x6x6", "--spacing", "50um", "--law", "weibull:scale=5um,shape=2", "--realizations", 2]
    found = cli_json("forward", *rock, "--intrusion", "--contact-angle", 120, "--output", tmp_path / "run.h5")
    curve = found["intrusion"]
    np.testing.assert_allclose(np.multiply(curve["pressure"], curve["radius"]), 0.485)
    assert np.all(np.diff(curve["saturation"]) >= 0) and np.all(np.diff(curve["pressure"]) > 0)
    stored = hpchomog.load(tmp_path / "run.h5")
    assert stored.to_dict() == found and "saturation 0.5" in str(stored)
    assert hpchomog.report(tmp_path / "run.h5").figures[-1].endswith("mercury.png")
