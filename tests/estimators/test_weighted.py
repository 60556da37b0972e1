"""Importance sampling of the mean of a correlated field. Tolerances are four standard errors."""

import math

import numpy as np
import pytest
from scipy import stats

import hpchomog

SIGMA = 1.4  # of ln a
LAW = f"lognormal:median=1,sigma={SIGMA / 4}"


def side_by_side(length, **options):
    """24 channels, whose K is the mean of their conductances."""
    return hpchomog.forward(size="1x24", law=LAW, correlation=length, **{"estimator": "weighted"} | options)


@pytest.mark.parametrize("length", [0.4, 2, 6])
def test_against_the_exact_moments_of_lognormal_channels(length):
    gaps = np.arange(24)[:, None] + 24 * np.arange(-9, 10)
    covariance = np.exp(-(gaps**2) / (2 * length**2)).sum(axis=1)
    relvar = np.expm1(SIGMA**2 * covariance / covariance[0]).mean()
    found = side_by_side(length, realizations=100_000)
    assert abs(found.mean.value - math.exp(SIGMA**2 / 2)) < 4 * found.mean.stderr
    assert abs(found.relvar.value - relvar) < 4 * found.relvar.stderr < 0.2 * relvar


def test_its_errors_match_the_scatter_over_seeds_and_beat_those_of_sample():
    runs = [side_by_side(8, realizations=1500, seed=seed) for seed in range(60)]
    for name in ("mean", "relvar"):
        values, errors = np.transpose([[getattr(run, name).value, getattr(run, name).stderr] for run in runs])
        assert abs(math.log(values.std(ddof=1) / math.sqrt(np.mean(errors**2)))) < 4 / math.sqrt(2 * len(runs)), name
    plain = [side_by_side(8, realizations=1500, seed=seed, estimator="sample").relvar.value for seed in range(60)]
    assert np.std(plain) > 2 * np.std([run.relvar.value for run in runs])


def test_the_stored_permeabilities_are_equally_likely():
    found = hpchomog.forward(size=1, law=LAW, correlation=2, estimator="weighted", realizations=4000)
    logs = np.log(found.arrays["permeabilities"])
    assert logs.size == 4000
    for part in (logs, logs[:500]):
        assert stats.kstest(part, stats.norm(scale=SIGMA).cdf).pvalue > 1e-4


def test_auto_picks_it_only_where_the_realizations_are_no_result():
    options = {"size": "33x33", "law": "weibull:scale=1,shape=1.5", "correlation": 6}
    rock = hpchomog.forward(**options, precision=0.5)
    figures = {"mean": rock.mean.value, "relvar": rock.relvar.value}
    assert rock.estimator == "sample"
    assert hpchomog.fit(**options, **figures, realizations=40).estimator == "sample"
    assert hpchomog.fit(**options, **figures, precision=0.1).estimator == "weighted"


def test_it_refuses_independent_radii():
    with pytest.raises(hpchomog.InputError, match="the weighted estimator needs correlated radii"):
        hpchomog.forward(size="5x5", law=LAW, estimator="weighted")
