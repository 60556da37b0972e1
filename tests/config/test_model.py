"""`--model`: one run hands its rock to the next."""

import math

import numpy as np
import pytest
from launching import cli_json
from scipy import stats

import hpchomog

MILLIDARCY = 9.869233e-16


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return tmp_path_factory.mktemp("model") / "fit.h5"


@pytest.fixture(scope="module")
def fitted(stored):
    observations = {"mean": "200mD", "relvar": 0.1, "count": 30}
    rock = {"size": "24x24", "spacing": "50um", "boundary": "reservoir", "law": "weibull:shape=3"}
    return hpchomog.fit(unknowns="scale,correlation", output=stored, **observations, **rock)


def test_a_correlated_fit_gives_back_its_observations(fitted, stored):
    from_result = hpchomog.forward(model=fitted, seed=1)
    assert from_result.correlation == fitted.correlation > 50e-6
    assert (from_result.size, from_result.boundary, from_result.spacing) == ("24x24", "reservoir", fitted.spacing)
    for match, measured in zip(fitted.matches, (200 * MILLIDARCY, 0.1), strict=True):
        found = from_result.observables[match.name]
        assert abs(found.value - measured) < 4 * math.hypot(found.stderr, match.predicted.stderr) < 0.1 * measured
    assert hpchomog.forward(model=stored, seed=1).observables == from_result.observables
    assert cli_json("forward", "--model", stored, "--seed", 1)["mean"]["value"] == from_result.mean.value


def test_other_options_override_the_model(fitted):
    found = hpchomog.forward(model=fitted, size="30x20", spacing="25um", law="weibull:shape=5", realizations=4)
    assert (found.size, found.boundary) == ("30x20", "reservoir")
    assert found.correlation == pytest.approx(fitted.correlation)  # in metres
    assert found.law == fitted.law.replace("shape=3", "shape=5")
    assert hpchomog.forward(model=fitted, correlation=0, realizations=4).correlation is None


def test_a_fit_starts_from_the_model_and_holds_the_rest(fitted):
    again = hpchomog.fit(model=fitted, mean="400mD", unknowns="scale")
    assert again.correlation == fitted.correlation
    assert again.parameters["scale"].value == pytest.approx(2**0.25 * fitted.parameters["scale"].value, rel=0.01)


def test_a_large_sample_keeps_its_smaller_lattice_unless_it_gets_another_size():
    large = hpchomog.forward(size="90x90", compute_size=16, law="weibull:scale=1,shape=5", realizations=4)
    assert hpchomog.forward(model=large, realizations=4).observables == large.observables
    assert not hpchomog.forward(model=large, size="20x20", realizations=4).reductions


def own_law():
    class Own(hpchomog.Law):
        def radius(self, g):
            return self.scale * (2 + np.tanh(g)) ** self.power

    return Own(scale=math.pi, power=1.7)


@pytest.mark.parametrize(
    "rock",
    [
        {"law": f"gamma:scale={math.pi},shape={math.e}"},
        {"law": "truncated-weibull:scale=1,shape=2,max=1.23456789"},
        {"law": "two-valued:low=0,high=1.23456789,fraction=0.9"},
        {"law": stats.fisk(math.pi * 3)},
        {"law": own_law()},
        {"radii": [1.0, 2.5, math.pi]},
    ],
    ids=["gamma", "truncated", "two-valued", "scipy", "own", "radii"],
)
def test_every_kind_of_law_comes_back_from_the_file_in_full_precision(rock, tmp_path):
    sample = {"realizations": 8, "estimator": "sample"}
    first = hpchomog.forward(size="4x4", output=tmp_path / "run.h5", **rock, **sample)
    for model in (first, tmp_path / "run.h5"):
        assert hpchomog.forward(model=model, **sample).mean.value == pytest.approx(first.mean.value, rel=1e-12)


def test_a_case_file_finds_its_model_beside_it(fitted, stored):
    case = stored.with_name("case.toml")
    case.write_text('model = "fit.h5"\nrealizations = 4\n')
    assert hpchomog.forward(case).law == fitted.law


def test_a_model_that_cannot_serve_is_refused_or_warned_of():
    with pytest.raises(hpchomog.InputError, match="has no law"):
        hpchomog.forward(model=hpchomog.solve([[1, 2]]))
    with pytest.raises(hpchomog.InputError, match="cannot read absent.h5"):
        hpchomog.forward(model="absent.h5")
    failed = hpchomog.fit(size="4x4", mean=1, relvar=9e5, realizations=50)
    assert "has not converged" in hpchomog.forward(model=failed, realizations=4).warnings[0]
    with pytest.raises(hpchomog.InputError, match="lattice units"):
        hpchomog.forward(model=failed, spacing="50um")


def test_a_law_that_was_fitted_in_millidarcy_keeps_that_unit():
    data = np.random.default_rng(0).lognormal(5, 0.5, 30)
    cells = hpchomog.fit(data=data, unit="mD", quantity="cell", size="4x4", law="lognormal", realizations=50)
    larger = hpchomog.forward(model=cells, size="6x6", realizations=8)
    series = hpchomog.limit(model=larger, sizes=range(3, 6), realizations=8)
    for result in (larger, series, hpchomog.solve(model=series)):
        assert " mD" in str(result) and "lattice units" not in str(result)
    assert "lattice units" in str(hpchomog.forward(model=cells, law="uniform:low=1,high=2", realizations=8))


def test_a_series_of_sizes_hands_on_what_holds_the_pore_space():
    rock = {"size": "6x6", "intrusion": np.True_, "realizations": 8}
    first = hpchomog.forward(**rock, law="weibull:scale=1,shape=4", volume="pores")
    series = hpchomog.limit(model=first, sizes=[3, 4, 5], realizations=8)
    assert hpchomog.forward(**rock, model=series).intrusion == first.intrusion


def test_a_plane_of_a_3d_model_has_no_law_along_z():
    block = hpchomog.forward(size="3x3x3", law="weibull:scale=1,shape=4", law_z="weibull:scale=2", realizations=8)
    assert hpchomog.forward(model=block, size="4x4", realizations=8).law_z is None
