"""Closed channels. Tolerances are four standard errors."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from invasion import random_radii
from launching import ROOT
from scipy import special, stats

import hpchomog
from hpchomog.model.laws import Weibull
from hpchomog.model.medium import OpenChannels

DATA = ROOT.parent / "shared" / "data"


def agrees(found, expected, error=0.0):
    return abs(found.value - expected) <= 4 * math.hypot(found.stderr, error)


@given(st.floats(0.26, 0.999), st.floats(0.4, 20))
def test_the_open_channels_have_the_whole_law(open_share, shape):
    ranks = (np.arange(2000) + 0.5) / 2000
    radii = OpenChannels(open_share).radius(Weibull(scale=2, shape=shape), special.ndtri(ranks))
    is_open = ranks > 1 - open_share
    assert np.array_equal(radii > 0, is_open)
    expected = 1 - (1 - ranks[is_open]) / open_share
    np.testing.assert_allclose(stats.weibull_min.cdf(radii[is_open], shape, scale=2), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("law", "mean_of_a"),
    [
        ("weibull:scale=1,shape=2", 2),
        ("weibull:scale=1,shape=15", math.gamma(1 + 4 / 15)),
        ("lognormal:median=1,sigma=0.05", math.exp(8 * 0.05**2)),
        ("two-valued:low=1,high=2", 8.5),
    ],
)
def test_channels_side_by_side_conduct_by_their_open_share(law, mean_of_a):
    found = hpchomog.forward(size="1x500", law=law, coordination=3, estimator="sample", realizations=4000)
    assert agrees(found.mean, 0.75 * mean_of_a) and found.mean.stderr < 0.002 * mean_of_a


def test_the_mean_is_that_of_lattices_closed_at_random():
    fields = (random_radii((4, 4, 4), 3.5, lambda rng, n: rng.weibull(1.5, n), seed) for seed in range(3000))
    k = [hpchomog.permeability(radii**4, "reservoir") for radii in fields]
    found = hpchomog.forward(size="4x4x4", law="weibull:scale=1,shape=1.5", coordination=3.5, boundary="reservoir")
    assert agrees(found.mean, np.mean(k), stats.sem(k))


@pytest.mark.parametrize(
    ("law", "size", "coordination"),
    [
        ("weibull:scale=1,shape=1.5", "5x5x5", 4.4),
        ("weibull:scale=1,shape=3", "12x12", 3.2),
        ("lognormal:median=1,sigma=0.7", "5x5x5", 3.8),
    ],
)
def test_coupled_agrees_with_a_long_sample(law, size, coordination):
    rock = {"law": law, "size": size, "coordination": coordination, "boundary": "reservoir"}
    long = hpchomog.forward(estimator="sample", realizations=30_000, seed=1, **rock)
    coupled = hpchomog.forward(estimator="coupled", realizations=4000, **rock)
    assert agrees(coupled.mean, long.mean.value, long.mean.stderr)
    assert agrees(coupled.relvar, long.relvar.value, long.relvar.stderr)
    assert coupled.relvar.stderr < 0.03 * coupled.relvar.value


def test_a_law_that_falls_steeply_to_its_closed_channels_is_sampled():
    def chosen(law):
        return hpchomog.forward(size="10x10x10", law=law, coordination=4.4, realizations=2).estimator

    assert chosen("weibull:scale=1,shape=2") == "coupled"
    assert chosen("weibull:scale=1,shape=15") == chosen("lognormal:median=1,sigma=0.2") == "sample"


def test_all_channels_open_is_the_default():
    rock = {"size": "4x4x4", "law": "weibull:scale=1,shape=3", "realizations": 5}
    found = hpchomog.forward(**rock)
    assert found.coordination == 6 and found.observables == hpchomog.forward(coordination=6, **rock).observables


@pytest.mark.parametrize("method", ["gauss-newton", "newton"])
def test_the_coordination_is_found_with_the_law(method):
    sample = {"size": "5x5x5", "estimator": "sample", "realizations": 200, "boundary": "reservoir"}
    seen = hpchomog.forward(law="weibull:scale=2,shape=2", coordination=3.7, formation_factor=True, **sample)
    figures = {name: found.value for name, found in seen.observables.items()}
    found = hpchomog.fit(unknowns="scale,shape,coordination", method=method, **figures, **sample)
    assert [each.value for each in found.parameters.values()] == pytest.approx([2, 2, 3.7], rel=1e-4)
    assert hpchomog.forward(model=found, realizations=2).coordination == found.parameters["coordination"].value


@pytest.mark.parametrize(
    ("size", "coordination", "message"),
    [
        ("4x4x4", 1.4, "not above the percolation threshold of a 3D lattice, 1.49"),
        ("4x4", 2, "not above the percolation threshold"),
        ("4x4", 4.4, "only 4 channels"),
        (40, 1.9, "must be 2 in a 1D chain"),
    ],
)
def test_a_coordination_that_cannot_be_is_refused(size, coordination, message):
    with pytest.raises(hpchomog.InputError, match=message):
        hpchomog.forward(size=size, law="weibull:scale=1,shape=3", coordination=coordination)


@pytest.mark.skipif(not DATA.is_dir(), reason="the measurements are not part of the project")
def test_berea_network_cubes():
    lattice = {"size": "6x6x6", "boundary": "reservoir", "spacing": "116um", "coordination": 3.8}
    found = hpchomog.fit(data=DATA / "berea-network-cubes.csv", **lattice)
    assert agrees(found.parameters["shape"], 0.98, 0.01)
