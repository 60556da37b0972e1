"""The fit of whole distributions: against exact likelihoods, finite differences, and data of a known law."""

import dataclasses
import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import ROOT, cli
from scipy import optimize, stats

import hpchomog
from hpchomog.inverse.bounds import Bounds
from hpchomog.inverse.likelihood.density import Likelihood
from hpchomog.inverse.likelihood.maximum import climb
from hpchomog.inverse.likelihood.samples import SampleSets
from hpchomog.inverse.likelihood.search import Search

PLUGS = Path(__file__).parent / "plugs"
DATA = ROOT.parent / "shared" / "data"
real_data = pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not part of the project")
CUBE = {"size": "4x4x4", "boundary": "reservoir"}
# A lattice of one edge has the law itself for its K. So the exact likelihood is known.
EDGE = {"size": 1, "dim": 1, "quantity": "conductance", "precision": 0.004}


def samples(count, seed, law="weibull:scale=1,shape=1.5", **rock):
    found = hpchomog.forward(law=law, realizations=count, estimator="sample", seed=seed, **CUBE | rock)
    return found.arrays["permeabilities"]


def holds(parameter, truth):
    low, high = parameter.interval95
    return low < truth < high


def log_width(parameter):
    low, high = parameter.interval95
    return math.log(high / low)


def written(path, **columns):
    rows = zip(*columns.values(), strict=True)
    path.write_text("\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]))
    return path


def test_bounds_and_noise_give_the_exact_censored_normal_fit():
    y = np.random.default_rng(0).normal(0.3, math.hypot(1.2, 0.5), 300)
    low, high = -0.5, 1.8
    data = [f"<{math.exp(low)}" if v < low else f">{math.exp(high)}" if v > high else math.exp(v) for v in y]

    def exact(mean, sigma):
        law = stats.norm(mean, math.hypot(sigma, 0.5))
        inside = law.logpdf(y[(low < y) & (y < high)]).sum()
        return inside + np.sum(y < low) * law.logcdf(low) + np.sum(y > high) * law.logsf(high)

    best = optimize.minimize(lambda p: -exact(*p), [0, 1])
    found = hpchomog.fit(data=data, law="lognormal", noise="50%", **EDGE)
    median, sigma = found.parameters.values()
    assert median.value == pytest.approx(math.exp(best.x[0]), abs=4 * median.stderr)
    assert sigma.value == pytest.approx(best.x[1], abs=4 * sigma.stderr)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=0.5)
    assert found.censored == np.sum((y < low) | (y > high)) and found.observed.count == 300
    for end in sigma.interval95:  # Wilks: the profile has lost 3.84/2 there
        held = optimize.minimize_scalar(lambda mean, end=end: -exact(mean, end))
        assert held.fun - best.fun == pytest.approx(1.92, rel=0.15)


def test_a_skewed_law_gives_the_exact_fit():
    k = 2 * np.random.default_rng(1).weibull(0.8, 400)
    shape, _, scale = stats.weibull_min.fit(k, floc=0)
    found = hpchomog.fit(data=k, law="weibull", **EDGE)
    assert [each.value for each in found.parameters.values()] == pytest.approx([scale, shape], rel=0.02)
    fitted = stats.weibull_min(found.parameters["shape"].value, scale=found.parameters["scale"].value)
    assert found.check.gap == pytest.approx(stats.kstest(k, fitted.cdf).statistic, abs=0.012)


@pytest.mark.parametrize(
    "options",
    [
        {"rock_types": 2, "unknowns": "scale,shape,noise"},
        {"coordination": 4, "unknowns": "scale,coordination", "law": "weibull:shape=1.5", "noise": 0.2},
        {"size": "60x60", "compute_size": 16, "unknowns": "scale,correlation", "law": "weibull:shape=2"},
        {"formation_factor": 0.3, "size": "12x12x12", "law": "weibull:shape=9"},
        {"samples": [{"column": "kh"}, {"column": "kv", "axis": "z"}], "unknowns": "scale,shape,scale_z"},
    ],
    ids=["types", "closed", "extrapolated", "lognormal", "pairs"],
)
def test_the_gradient_is_that_of_the_simulated_likelihood(options, tmp_path, monkeypatch):
    k = samples(60, seed=2)
    cells = [f"<{0.7}" if value < 0.7 else value for value in k]
    has_pairs = "samples" in options
    data = written(tmp_path / "k.csv", kh=k, kv=k * samples(60, seed=3) ** 0.3) if has_pairs else cells
    found = []

    def differentiate(search, x):
        plan = search.forecaster.first_plan(x)
        factor_errors = search.forecaster.forecast(x, plan).factor_errors  # they are held within a step

        def likelihood(v):
            forecast = dataclasses.replace(search.forecaster.forecast(v[: x.size], plan), factor_errors=factor_errors)
            return Likelihood(search.forecaster.problem, search.samples, search.extras, forecast)(v)

        v = np.append(x, np.full(search.extras.count, 0.3))
        differences = [(likelihood(v + step)[0] - likelihood(v - step)[0]) / 2e-5 for step in 1e-5 * np.eye(v.size)]
        found.extend([likelihood(v)[1], differences])
        raise hpchomog.Error("enough")

    monkeypatch.setattr(Search, "run", differentiate)
    with pytest.raises(hpchomog.Error, match="enough"):
        hpchomog.fit(data=data, realizations=24, **CUBE | options)
    gradient, differences = found
    assert gradient == pytest.approx(differences, rel=0.01, abs=1e-3 * np.abs(gradient).max())


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_the_ascent_finds_the_maximum_of_a_parabola_within_bounds(seed, count):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(count + 2, count)), 3 * rng.normal(size=count + 2)

    def parabola(v):
        return -np.sum((root @ v - target) ** 2) / 2, root.T @ (target - root @ v)

    summit = climb(parabola, np.zeros(count), Bounds(-np.ones(count), np.ones(count)), np.eye(count), 1e-12)
    assert summit.value == pytest.approx(-optimize.lsq_linear(root, target, (-1, 1), "bvls").cost, abs=1e-6)


def test_a_floor_is_a_bound_and_repeated_rows_are_one_sample():
    how = {"spacing": "10um", "law": "lognormal", "precision": 0.02, **CUBE}
    found = {path.stem: hpchomog.fit(data=path, **how) for path in PLUGS.glob("*.csv")}
    for name in ("floor", "censored", "once"):
        assert holds(found[name].parameters["median"], 0.162e-6) and holds(found[name].parameters["sigma"], 0.9)
    median = found["full"].parameters["median"]  # two tight plugs put these data 2.1 standard errors off
    assert abs(math.log(median.value / 0.162e-6)) < 3 * log_width(median) / (2 * 1.96)
    assert found["floor"].parameters == found["censored"].parameters and found["floor"].censored == 80
    assert found["repeated"].parameters == found["once"].parameters
    with pytest.raises(hpchomog.InputError, match="--censored"):
        hpchomog.fit(data=PLUGS / "censored.csv", objective="moments", **how)


def test_the_moments_read_a_table_with_a_floor_from_a_pipe():
    how = {"spacing": "10um", "law": "lognormal", "objective": "moments", "realizations": 64, **CUBE}
    reading, writing = os.pipe()
    with open(reading), open(writing, "wb") as pipe:
        pipe.write((PLUGS / "floor.csv").read_bytes())
        pipe.close()
        found = hpchomog.fit(data=f"/dev/fd/{reading}", **how)
    assert found.parameters == hpchomog.fit(data=PLUGS / "floor.csv", **how).parameters
    assert any("at the floor" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("law", "start"),
    [
        ("uniform:low=1,high=2", "uniform:low=0.8,high=3"),
        ("gamma:scale=0.5,shape=6", "gamma"),
        ("truncated-weibull:scale=1,shape=2,min=0.1,max=2.5", "truncated-weibull:min=0.1,max=2.5"),
    ],
)
def test_every_family_is_found(law, start):
    found = hpchomog.fit(data=samples(100, seed=18, law=law, size="9x9"), law=start, size="9x9", boundary="reservoir")
    truth = dict(item.split("=") for item in law.partition(":")[2].split(","))
    assert found.converged
    for name, parameter in found.parameters.items():  # within four standard errors
        assert abs(math.log(parameter.value / float(truth[name]))) < log_width(parameter) < 1.2


def test_zeros_tell_the_coordination():
    rock = {"size": "6x6", "boundary": "sealed"}
    k = samples(300, seed=4, law="weibull:scale=1,shape=4", coordination=2.5, **rock)
    found = hpchomog.fit(data=k, unknowns="scale,shape,coordination", **rock)
    assert found.converged and found.censored == np.sum(k == 0) > 20
    assert holds(found.parameters["coordination"], 2.5) and log_width(found.parameters["coordination"]) < 0.2


def test_the_coordination_near_the_threshold_is_as_with_many_more_realizations():
    """Few realizations begin to conduct within a step, so a curvature from the scouts would be mostly noise."""
    k = samples(60, seed=20, law="weibull:scale=1,shape=4", coordination=2.5)
    how = {"data": k, "law": "weibull:shape=4", "unknowns": "scale,coordination", **CUBE}
    exact = hpchomog.fit(**how, precision=0.002).parameters["coordination"]
    for seed in range(1, 7):
        found = hpchomog.fit(**how, seed=seed).parameters["coordination"]
        assert np.log(found.interval95) == pytest.approx(np.log(exact.interval95), abs=4 * found.stderr / found.value)


def test_a_formation_factor_that_contradicts_the_samples_is_named():
    found = hpchomog.fit(data=samples(40, seed=21), formation_factor=1.3, realizations=200, **CUBE)
    assert found.reason.startswith("inadequate") and "formation factor" in found.reason and found.goodness is None


def test_noise_is_found_beside_a_known_width():
    k = samples(400, seed=5) * np.random.default_rng(5).lognormal(0, 0.5, 400)
    found = hpchomog.fit(data=k, law="weibull:shape=1.5", unknowns="scale,noise", **CUBE)
    assert holds(found.parameters["noise"], 0.5) and holds(found.parameters["scale"], 1)
    assert found.parameters["noise"].value == pytest.approx(0.5, abs=0.09)  # four standard errors


def test_samples_that_are_all_noise_have_no_strays():
    k = np.exp(stats.norm.ppf((np.arange(300) + 0.5) / 300))
    found = hpchomog.fit(data=k, size="40x40", law="weibull:shape=15", unknowns="scale,noise")
    assert found.check.p_value > 0.9 and found.parameters["noise"].value == pytest.approx(1, abs=0.01)


def test_two_rock_types_are_advised_found_and_handed_on(tmp_path):
    is_coarse = np.random.default_rng(6).random(200) < 0.7
    k = samples(200, seed=6) * np.where(is_coarse, 2.0**4, 1)
    one = hpchomog.fit(data=k, **CUBE)
    assert one.reason.startswith("inadequate") and "--rock-types 2" in one.reason and not one.converged

    hpchomog.fit(data=k, rock_types=2, output=tmp_path / "two.h5", **CUBE)
    two = hpchomog.load(tmp_path / "two.h5")
    fine, coarse = two.rock_types
    assert two.converged and holds(fine["scale"], 1) and holds(coarse["scale"], 2) and holds(coarse["share"], 0.7)
    assert np.array_equal(two.arrays["membership"][:, 1] > 0.5, is_coarse)
    picked = hpchomog.forward(model=tmp_path / "two.h5", sample=2, realizations=4)
    assert picked.model.medium.law.scale == pytest.approx(coarse["scale"].value)
    with pytest.raises(hpchomog.InputError, match="--sample 1 or 2"):
        hpchomog.forward(model=two)


@pytest.mark.parametrize("objective", ["likelihood", "moments"])
def test_an_inadequate_law_has_status_3_and_is_stored(objective, tmp_path):
    hpchomog.fit(data=[0] * 21 + [1] * 179, objective=objective, output=tmp_path / "run.h5", **CUBE)
    stored = hpchomog.load(tmp_path / "run.h5")
    assert stored.reason.startswith("inadequate") and not stored.check.adequate and stored.check.gap > 0.3
    assert stored.failure()[0] == 3 and str(stored).startswith("no fit")


def test_a_few_samples_far_beyond_the_law_are_no_fit():
    found = hpchomog.fit(data=[0.1, 0.4, 1, 3, 9], size="40x40", law="weibull:shape=15", unknowns="scale")
    assert found.reason.startswith("inadequate") and "--unknowns scale,noise" in found.reason


def test_iterations_run_out():
    found = hpchomog.fit(data=samples(30, seed=19), law="weibull:scale=3,shape=40", max_iterations=2, **CUBE)
    assert found.iterations == 2 and found.reason.startswith("not converged: 2 iterations were not enough")
    assert found.parameters["shape"].interval95 is None


def test_a_rough_simulation_does_not_make_a_law_inadequate():
    k = samples(500, seed=17)
    assert all(
        hpchomog.fit(data=k, law="weibull:shape=1.5", unknowns="scale", realizations=12, seed=seed, **CUBE).converged
        for seed in range(5)
    )


def test_a_law_that_passes_beyond_chance_gets_a_warning():
    """The distributions of a gamma law and of the nearest lognormal one differ by 0.04."""
    k = np.random.default_rng(0).gamma(3, size=2000)
    wrong, right = (hpchomog.fit(data=k, law=family, **EDGE) for family in ("lognormal", "gamma"))
    assert wrong.converged and any("more than chance" in warning for warning in wrong.warnings)
    assert right.converged and not right.warnings


def test_thousands_of_samples_do_not_reject_a_law_that_is_near():
    k = np.exp(0.3 * np.random.default_rng(7).standard_t(6, 20_000))
    found = hpchomog.fit(data=k, **CUBE)
    assert found.check.p_value < 1e-3 and found.check.gap < 0.1 and found.converged


def test_compare_ranks_the_true_family_first():
    k = np.random.default_rng(8).lognormal(0, 1, 500)
    found = hpchomog.fit(data=k, compare=True, **EDGE | {"precision": 0.02})
    assert [family.law.partition(":")[0] for family in found.comparison] == ["lognormal", "gamma", "weibull"]
    exact = stats.weibull_min.logpdf(k, *stats.weibull_min.fit(k, floc=0)).sum() + np.log(k).sum()
    assert found.comparison[-1].log_likelihood == pytest.approx(exact, abs=12)  # its tail for strays helps it
    assert found.law == found.comparison[0].law


@pytest.mark.parametrize(("size", "rho", "expected"), [(1, 0, 1), (2, 0, 2), (1, 0.5, 3)])
def test_the_design_effect_is_that_of_copies_and_of_an_autoregression(size, rho, expected):
    terms = np.random.default_rng(9).standard_normal(4000)
    for i in range(1, terms.size):
        terms[i] += rho * terms[i - 1]
    groups = np.repeat(np.arange(terms.size), size)
    shuffled = np.random.default_rng(9).permutation(groups)  # the order of the rows must not matter
    data = SampleSets.of(np.exp(terms[shuffled]), 0 * shuffled, 0 * shuffled, shuffled, depths=0.3 * shuffled)
    assert groups.size / data.effective_count == pytest.approx(expected, rel=0.25)  # 3.5 standard errors


def test_sorted_rows_are_not_neighbours():
    k = samples(100, seed=10)
    in_order, as_drawn = (hpchomog.fit(data=each, **CUBE) for each in (np.sort(k), k))
    assert in_order.effective_count == pytest.approx(100)
    assert in_order.parameters["shape"].interval95 == pytest.approx(as_drawn.parameters["shape"].interval95)


def test_pairs_give_the_ratio_as_their_differences_do(tmp_path):
    """On one edge the ratio of the medians is that of the geometric means, whose interval is Student's."""
    rng = np.random.default_rng(11)
    kh = rng.lognormal(0, 2, 80)
    kv = kh * rng.lognormal(-0.3, 0.5, 80)
    sets = [{"column": "kh"}, {"column": "kv", "axis": "y"}]
    table = written(tmp_path / "pairs.csv", kh=kh, kv=kv)
    how = {"size": "1x1", "quantity": "conductance", "law": "lognormal", "unknowns": "median,sigma,median_y"}
    found = hpchomog.fit(data=table, samples=sets, **how)
    exact = stats.ttest_rel(np.log(kv), np.log(kh)).confidence_interval()
    assert np.log(found.anisotropy["y"].interval95) == pytest.approx(exact, abs=0.02)
    assert found.effective_count == pytest.approx(80, rel=0.05)


def test_two_sizes_in_one_table_tell_the_correlation_from_the_width(tmp_path):
    rock = {"law": "lognormal:median=1,sigma=0.3", "correlation": 1.5, "boundary": "periodic"}
    k = np.concatenate([samples(150, seed=12 + side, size=(side, side), **rock) for side in (3, 16)])
    table = written(tmp_path / "k.csv", k=k, block=["3x3"] * 150 + ["16x16"] * 150)
    found = hpchomog.fit(
        data=table, column="k", size_column="block", law="lognormal", unknowns="median,sigma,correlation"
    )
    assert found.size == "16x16, 3x3" and found.converged
    assert holds(found.parameters["sigma"], 0.3) and holds(found.parameters["correlation"], 1.5)


def test_the_summary_says_how_far_an_assumption_moves_the_answer():
    """As fitting again under it does."""
    k = samples(200, seed=13, law="weibull:scale=1,shape=4", size="16x16")
    found = hpchomog.fit(data=k, size="16x16", boundary="reservoir")
    for text, other in zip(found.assumptions, ({"noise": 0.05}, {"correlation": 1}), strict=False):
        again = hpchomog.fit(data=k, size="16x16", boundary="reservoir", **other).parameters["shape"].value
        assert float(text.partition("shape ")[2].split(". ")[0]) == pytest.approx(again, rel=0.15)


def test_a_large_mild_lattice_takes_few_solves():
    k = 0.86019 * np.random.default_rng(14).lognormal(0, math.sqrt(0.11144) / 256, 30)  # as at shape 15
    found = hpchomog.fit(data=k, size="256x256")
    assert holds(found.parameters["shape"], 15) and holds(found.parameters["scale"], 1) and found.solves < 400


def test_ranks_and_stops_change_no_digit(tmp_path):
    table = written(tmp_path / "k.csv", k=samples(40, seed=15))
    options = {"data": table, "noise": 0.1, **CUBE}
    whole = hpchomog.fit(**options).to_dict()
    for _ in range(2):
        with pytest.raises(hpchomog.Stopped) as stopped:
            hpchomog.fit(**options, output=tmp_path / "run.h5", time_limit=0)
        assert not stopped.value.result.complete
    words = [word for name, value in options.items() for word in (f"--{name}", value)]
    resumed = json.loads(cli("fit", *words, "--output", tmp_path / "run.h5", "--json", ranks=3).stdout)
    assert resumed["solves"] < whole["solves"]
    assert [resumed[key] for key in ("parameters", "check", "history")] == [
        whole[key] for key in ("parameters", "check", "history")
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "likelihood", "observe": "mean"}, "no --observe"),
        ({"objective": "likelihood", "data": None, "mean": 1, "relvar": 0.1}, "samples themselves"),
        ({"objective": "moments", "noise": "5%"}, "--noise needs the likelihood"),
        ({"noise": "500%"}, "up to 100%"),
        ({"rock_types": 3}, "5 samples or more for each"),
        ({"rock_types": 2, "law": "weibull:scale=1", "unknowns": "shape"}, "must name it"),
        ({"unknowns": "scale,shape,correlation"}, "fewer observations"),
        ({"data": [1, 2, 3], "floor": 5}, "only a bound"),
        ({"compare": True, "law": "uniform:low=1,high=2"}, "a scale and a width"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(options, message):
    with pytest.raises(hpchomog.InputError, match=message):
        hpchomog.fit(**{"data": samples(12, seed=16), **CUBE} | options)


@real_data
def test_more_realizations_for_a_verdict_add_to_those_that_there_are():
    how = {"size": "25mm", "spacing": "100um", "compute_size": 32, "law": "weibull:shape=1.5"}
    found = hpchomog.fit(data=DATA / "capelle-plugs.csv", unknowns="scale,correlation", **how)
    scouts, *_, before, last = (step.realizations for step in found.history)
    assert found.converged and found.check.gap < 0.1 and (before, last) == (149, 2 * 149)
    assert found.solves <= 2 * (last + 3 * scouts)  # on two lattices; two points of scouts, and one anchor


@real_data
def test_real_rock_gets_its_verdicts():
    berea = hpchomog.fit(data=DATA / "berea-cubes.csv", column="kx_m2", spacing="64um", **CUBE)
    assert berea.converged and holds(berea.parameters["shape"], 1.49)

    plugs = {"size": "25mm", "spacing": "100um", "compute_size": 16, "law": "weibull:shape=1.5"}
    one, two = (
        hpchomog.fit(data=DATA / "capelle-plugs.csv", unknowns="scale,noise", rock_types=n, **plugs) for n in (1, 2)
    )
    assert "--rock-types 2" in one.reason and one.check.gap == pytest.approx(0.12, abs=0.01)
    assert two.converged and two.check.gap < 0.08 and two.censored == 17

    volve = {"data": DATA / "volve-kh-kv.csv", "unknowns": "median,median_z,noise", "compute_size": 16}
    three = hpchomog.fit(ROOT / "examples" / "volve.toml", rock_types=3, **volve)
    assert three.converged and three.check.gap < 0.08 and three.anisotropy["z"].interval95[1] < 1
