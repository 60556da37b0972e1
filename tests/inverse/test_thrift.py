"""Runs on large lattices compute no more than their precision needs. Fixed realizations are the reference."""

import math

import numpy as np
import pytest
from scipy import stats

import hpchomog
from hpchomog.inverse import search

PLANE = {"size": "96x96", "mean": 0.3, "relvar": 6e-4}


@pytest.fixture
def endings(monkeypatch):
    """What each attempt at the shortcut came to."""
    seen = []
    correct_pilot = search.Search.correct_pilot

    def noted(*arguments):
        seen.append(correct_pilot(*arguments))
        return seen[-1]

    monkeypatch.setattr(search.Search, "correct_pilot", noted)
    return seen


def assert_same_root(found, exact, share):
    for name, parameter in found.parameters.items():
        assert abs(parameter.value - exact.parameters[name].value) < share * parameter.stderr, name


@pytest.mark.parametrize(
    "options",
    [
        {"size": "32x32x32", "law": "weibull:scale=1,shape=1", "boundary": "reservoir"},
        {"size": "128x128", "law": "weibull:scale=1,shape=15", "precision": 0.001},
        {"size": "64x64", "law": "lognormal:median=1,sigma=0.02"},
        {"size": "14x14x14", "law": "weibull:scale=1,shape=1.5", "coordination": 4, "precision": 0.1},
        {"size": "16x16x16", "law": "weibull:scale=1,shape=1.5", "correlation": 4, "precision": 0.3},
    ],
    ids=lambda options: options["size"],
)
def test_looser_solves_move_no_statistic_by_a_tenth_of_its_error(options):
    loose = hpchomog.forward(**options)
    exact = hpchomog.forward(**options | {"precision": None, "realizations": loose.realizations})
    for name in ("mean", "relvar"):
        assert (
            0 < abs(loose.observables[name].value - exact.observables[name].value) < 0.1 * getattr(exact, name).stderr
        )


def test_the_shortcut_finds_the_root_of_the_whole_sample(endings):
    found = hpchomog.fit(**PLANE, precision=0.003)
    exact = hpchomog.fit(**PLANE, realizations=found.realizations)
    assert all(endings) and endings
    assert_same_root(found, exact, share=0.3)
    assert found.solves < exact.solves / 2
    for name, parameter in found.parameters.items():
        assert parameter.stderr == pytest.approx(exact.parameters[name].stderr, rel=0.1)


def test_a_step_that_cannot_be_trusted_is_checked_on_the_whole_sample(endings, monkeypatch):
    monkeypatch.setattr(search, "CURVATURE", 1e6)
    found = hpchomog.fit(**PLANE, precision=0.004)
    assert endings == [None]
    assert_same_root(found, hpchomog.fit(**PLANE, realizations=found.realizations), share=0.3)


@pytest.mark.slow
def test_a_stand_in_leaves_the_intervals_as_they_are():
    options = {"size": "320x320", "mean": 0.6, "relvar": 1.2e-5, "count": 12}
    found = hpchomog.fit(**options)
    exact = hpchomog.fit(**options, realizations=found.realizations)
    for name, parameter in exact.parameters.items():
        low, high = parameter.interval95
        assert found.parameters[name].interval95 == pytest.approx((low, high), abs=0.01 * (high - low))


@pytest.mark.slow
def test_stated_errors_match_the_scatter_over_seeds(endings):
    fits = [hpchomog.fit(size="40x40", mean=0.6, relvar=8e-4, precision=0.005, seed=seed) for seed in range(30)]
    assert sum(map(bool, endings)) > len(fits) / 2
    for name in ("scale", "shape"):
        values, errors = np.transpose([(fit.parameters[name].value, fit.parameters[name].stderr) for fit in fits])
        chi2 = np.sum(((values - values.mean()) / errors) ** 2)
        assert stats.chi2.ppf(1e-4, len(fits) - 1) < chi2 < stats.chi2.isf(1e-4, len(fits) - 1)


def test_without_a_precision_it_stops_at_a_tenth_of_the_interval():
    options = {"size": "36x36", "mean": 0.8, "relvar": 2e-4, "estimator": "sample"}
    few = hpchomog.fit(**options, count=6)
    shape = few.parameters["shape"]
    low, high = shape.interval95
    assert 0.02 < shape.stderr / shape.value < 0.12 * math.log(high / low) / 2
    uncounted = hpchomog.fit(**options).parameters["shape"]
    assert uncounted.stderr <= 0.02 * uncounted.value


def test_observations_out_of_reach_are_still_explained():
    found = hpchomog.fit(size="40x40", mean=1, relvar=1e-12)
    assert not found.converged
    assert found.reason.startswith("unreachable")
