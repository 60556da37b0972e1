"""Calibration, on curves of known lattices that an independent algorithm has made, and on real plugs."""

import csv
import json
import math
import re

import numpy as np
import pytest
from invasion import WASHBURN, random_radii, saturations
from launching import cli, cli_json

import hpchomog
from hpchomog.calibration.matching import Matching
from hpchomog.estimators.sample import Estimator

MILLIDARCY = 9.869233e-16
SPACING = 60e-6
RADII = np.geomspace(30e-6, 0.1e-6, 70)
SMALL = {"size": 10, "realizations": 16}


def weibull(rng, size):
    return 8e-6 * rng.weibull(1.5, size)


@pytest.fixture(scope="module")
def rock():
    return random_radii((32, 32, 32), 4.4, weibull)


@pytest.fixture(scope="module")
def curve(rock):
    return np.column_stack([WASHBURN / RADII, saturations(rock, RADII)])


@pytest.fixture(scope="module")
def truth(rock):
    return {
        "permeability": math.pi * hpchomog.permeability(rock**4, "reservoir") / (8 * SPACING**2),
        "formation_factor": SPACING**2 / (math.pi * hpchomog.permeability(rock**2, "reservoir")),
        "porosity": 3 * math.pi * np.mean(rock**2) / SPACING**2,
    }


def calibrated(curve, **options):
    return hpchomog.calibrate(mercury=curve, pressure_unit="Pa", geometry="tubes", **options)


@pytest.fixture
def tables(curve, tmp_path):
    """Four plugs, whose radii are 1, 1/2, 1/3 and 1/4 of the rock's."""
    names = ["A", "b 2", "=1+1", "D"]
    lines = [f"{name},{p * n:.6g},{s:.5f}" for n, name in enumerate(names, 1) for p, s in curve]
    (tmp_path / "curves.csv").write_text("\n".join(["sample,pressure (Pa),mercury saturation (fraction)", *lines]))
    lines = [f"{name},{100 / n**2:.4g},0.1{n}" for n, name in enumerate(names, 1)]
    (tmp_path / "plugs.csv").write_text("\n".join(["sample,permeability (mD),porosity (fraction)", *lines]))
    return {"mercury": tmp_path / "curves.csv", "data": tmp_path / "plugs.csv"}


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def test_a_family_gives_back_the_known_lattice(curve, truth):
    measured = truth | {"permeability": f"{truth['permeability']!r} m2"}
    (plug,) = calibrated(curve, law="weibull", **measured).plugs
    assert {name: found.value for name, found in plug.parameters.items()} == pytest.approx(
        {"scale": 8e-6, "shape": 1.5}, rel=0.03
    )
    assert plug.permeability.value == pytest.approx(truth["permeability"], rel=1e-12)
    assert plug.spacing == pytest.approx(SPACING, rel=0.04) and plug.mercury_gap < 0.03
    assert plug.formation_factor.value == pytest.approx(truth["formation_factor"], rel=0.05)
    assert plug.permeability_from["formation_factor"].value / truth["permeability"] == pytest.approx(1, rel=0.07)
    assert not plug.warnings and plug.closure == 0


@pytest.mark.parametrize("volume", ["channels", "pores"])
def test_the_free_form_law_gives_back_the_median_and_the_curve(rock, truth, volume):
    measured = saturations(rock, RADII, volume)
    found = calibrated(np.column_stack([WASHBURN / RADII, measured]), porosity=0.2, volume=volume, realizations=2)
    (plug,) = found.plugs
    assert plug.median_radius == pytest.approx(8e-6 * math.log(2) ** (1 / 1.5), rel=0.03)
    assert plug.mercury_gap < 0.045 and "seen to err by a factor" in plug.warnings[0]
    again = hpchomog.forward(model=found, intrusion=True, seed=1, realizations=2).intrusion
    simulated = np.interp(-RADII, -np.array(again.radius), again.saturation, left=0)
    assert np.abs(simulated - measured).max() < 0.05


def test_two_pore_systems_need_nothing_special():
    def two_systems(rng, size):
        return np.where(rng.random(size) < 0.6, 10e-6, 0.3e-6) * rng.lognormal(0, 0.25, size)

    curve = np.column_stack([WASHBURN / RADII, saturations(random_radii((24, 24, 24), 4.4, two_systems), RADII)])
    free, family = (calibrated(curve, porosity=0.2, size=24, realizations=2, law=law) for law in (None, "weibull"))
    share_of_wide = free.models[free.plugs[0].sample].medium.law.share_wider(np.array([2e-6]))
    assert share_of_wide == pytest.approx([0.6], abs=0.02) and free.plugs[0].mercury_gap < 0.02
    assert "misses the curve" in " ".join(family.plugs[0].warnings)


@pytest.mark.parametrize("observe", ["permeability", "formation-factor", "porosity"])
def test_the_observed_measurement_is_met_and_the_others_are_predicted(curve, observe):
    found = calibrated(curve, permeability="100mD", formation_factor=60, porosity="15%", observe=observe, **SMALL)
    (plug,) = found.plugs
    met = {
        "permeability": plug.permeability.value / (100 * MILLIDARCY),
        "formation-factor": plug.formation_factor.value / 60,
        "porosity": plug.permeability.value / plug.permeability_from["porosity"].value,
    }
    assert [name for name, ratio in met.items() if ratio == pytest.approx(1, rel=1e-9)] == [observe]
    assert plug.porosity == 0.15
    if observe != "permeability":
        assert plug.permeability_from[observe.replace("-", "_")].value == pytest.approx(
            plug.permeability.value, rel=1e-12, abs=0
        )
    rock = hpchomog.forward(model=found, formation_factor=True, estimator="sample", realizations=16)
    assert rock.mean.value == pytest.approx(plug.permeability.value, rel=1e-7, abs=0)
    assert rock.formation_factor.value == pytest.approx(plug.formation_factor.value, rel=1e-7)


def test_the_error_of_a_prediction_matches_its_scatter_and_meets_a_precision(curve):
    found = calibrated(curve, formation_factor=60, size=6, realizations=40)
    (plug,) = found.plugs
    means = [hpchomog.forward(model=found, estimator="sample", realizations=40, seed=n).mean.value for n in range(40)]
    assert abs(math.log(np.std(means, ddof=1) / plug.permeability.stderr)) < 4 / math.sqrt(40)
    precise = calibrated(curve, formation_factor=60, size=6, precision=0.004).plugs[0].permeability
    assert 0.002 < precise.stderr / precise.value <= 0.004


def test_a_calibrated_law_is_corrected_by_the_mean_and_spread_of_many_plugs(curve, tmp_path):
    calibrated(curve, permeability="100mD", output=tmp_path / "plug.h5", **SMALL)
    sample = {"model": tmp_path / "plug.h5", "size": "6x6x6", "realizations": 100, "estimator": "sample"}
    seen = hpchomog.forward(law="free-form:scale=5um,width=1.3", **sample)
    found = hpchomog.fit(mean=f"{seen.mean.value!r}m2", relvar=seen.relvar.value, **sample)
    assert found.law == "free-form:scale=5um,width=1.3" and found.coordination == 4.4
    assert (
        "is that of the calibration"
        in hpchomog.fit(**sample | {"size": None}, mean="90mD", unknowns="scale").warnings[0]
    )


def test_many_plugs_have_the_digits_of_each_alone_on_any_number_of_ranks(tables, tmp_path):
    together = cli_json("calibrate", *flags(tables | SMALL), "--table", tmp_path / "out.csv", ranks=3)["plugs"]
    assert together == hpchomog.calibrate(**tables, **SMALL).to_dict()["plugs"]
    assert together[1:2] == hpchomog.calibrate(sample="B 2", **tables, **SMALL).to_dict()["plugs"]
    assert [plug["median_radius"] * n for n, plug in enumerate(together, 1)] == pytest.approx(
        [together[0]["median_radius"]] * 4, rel=1e-4
    )
    with open(tmp_path / "out.csv", encoding="utf-8-sig") as table:
        rows = list(csv.DictReader(table))
    assert [row["sample"] for row in rows] == ["A", "b 2", "'=1+1", "D"]
    assert float(rows[3]["spacing (um)"]) == pytest.approx(together[3]["spacing"] * 1e6, rel=1e-5)


def test_a_spreadsheets_forms_of_the_tables_give_the_same_result(tables):
    expected = hpchomog.calibrate(**tables, **SMALL).plugs
    for path in tables.values():
        text = "Core analysis\n\n" + path.read_text().replace(",", ";").replace(".", ",")
        path.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert hpchomog.calibrate(**tables, **SMALL).plugs == expected


CURVE = {"mercury": [(5, 0), (10, 0.02), (14, 0.2), (20, 0.6), (40, 0.85), (200, 1)], "pressure_unit": "psi"}


def test_the_tabulated_filling_is_the_simulated_one(monkeypatch):
    """If this fails, run scripts/standard_filling.py."""
    tabulated = hpchomog.calibrate(**CURVE, permeability="300mD", realizations=2)
    monkeypatch.setattr(Matching, "is_standard", False)
    simulated = hpchomog.calibrate(**CURVE, permeability="300mD", realizations=2)
    assert tabulated.plugs[0].spacing == pytest.approx(simulated.plugs[0].spacing, rel=1e-6, abs=0)
    assert tabulated.arrays["curve_1"] == pytest.approx(simulated.arrays["curve_1"], abs=1e-6)


def test_a_plug_is_solved_no_more_than_its_error_needs():
    loose, exact = (hpchomog.calibrate(**CURVE, permeability="300mD", realizations=count) for count in (None, 8))
    assert loose.solves == exact.solves == 2 * 8  # without a porosity, no bundle
    k = exact.plugs[0].permeability
    assert (loose.plugs[0].spacing / exact.plugs[0].spacing) ** 2 == pytest.approx(1, abs=0.2 * k.stderr / k.value)


def test_a_stopped_calibration_goes_on_to_the_same_digits(tables, tmp_path, monkeypatch):
    monkeypatch.undo()
    options = tables | {"size": 5, "precision": 0.007, "output": tmp_path / "run.h5"}
    stops = 0
    while True:
        try:
            resumed = hpchomog.calibrate(time_limit=0, **options)
            break
        except hpchomog.Stopped as stop:
            stops += 1
            assert not stop.result.complete and "unfinished" in str(hpchomog.load(tmp_path / "run.h5"))
    assert stops > 1 and resumed.plugs == hpchomog.calibrate(**options | {"output": None}).plugs
    assert hpchomog.load(tmp_path / "run.h5") == resumed and hpchomog.calibrate(**options).solves == 0
    with pytest.raises(hpchomog.InputError, match=r"other inputs \(coordination\)"):
        hpchomog.calibrate(coordination=5, **options)


def test_bad_plugs_are_named_and_cost_the_others_nothing(tables):
    sound = hpchomog.calibrate(**tables, **SMALL).to_dict()["plugs"]
    tables["data"].write_text(tables["data"].read_text().replace("0.12", "12") + "\nE,5,0.1\n")
    lines = tables["mercury"].read_text().splitlines()
    tables["mercury"].write_text("\n".join(line for line in lines if line[0] != "D" or float(line.split(",")[2]) < 0.1))
    done = cli("calibrate", *flags(tables | SMALL), "--json", status=2, ranks=2)
    plugs = json.loads(done.stdout)["plugs"]
    assert [plugs[0], plugs[2]] == [sound[0], sound[2]]
    for number, cause in {1: "porosity of 12", 3: "stops before breakthrough", 4: "no curve"}.items():
        assert cause in plugs[number]["error"] and cause in done.stderr and plugs[number]["spacing"] is None
    assert done.stderr.count("hpchomog: error: no result for 3 of the 5 plugs") == 1
    assert done.stderr.count("sample E:") == 1


def test_a_failed_solve_costs_only_its_own_plug(tables, monkeypatch):
    sound = hpchomog.calibrate(**tables, **SMALL).plugs
    measure = Estimator.measure

    def failing(self, realizer, members):
        if realizer.task.label.startswith("plug 2,"):
            raise hpchomog.SolverError("injected fault")
        return measure(self, realizer, members)

    monkeypatch.setattr(Estimator, "measure", failing)
    plugs = hpchomog.calibrate(**tables, **SMALL).plugs
    assert "realization 0" in plugs[1].error and "injected fault" in plugs[1].error
    assert (plugs[0], *plugs[2:]) == (sound[0], *sound[2:])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"porosity": 19}, "write 0.19 or 19%"),
        ({"porosity": "120%"}, "not below 1"),
        ({"porosity": None}, "cannot tell the spacing"),
        ({"permeability": 23}, "needs a unit"),
        ({"formation_factor": 0.05}, "above 1"),
        ({"observe": "permeability"}, "was not measured"),
        ({"coordination": 1.2}, "percolation threshold"),
        ({"size": "25mm"}, "counts sites"),
        ({"size": "32x2x32"}, "too small"),
        ({"law": "two-valued:low=1um,high=2um"}, "continuous"),
        ({"volume": "throats"}, "channels, pores"),
        ({"realizations": 1}, "no error bar"),
    ],
)
def test_refused(curve, change, message):
    with pytest.raises(hpchomog.InputError, match=message):
        calibrated(curve, **{"porosity": 0.19} | SMALL | change)


def test_a_curve_that_does_not_show_breakthrough_is_refused(curve):
    early, late = curve[curve[:, 1] < 0.1], curve[curve[:, 1] > 0.5]
    scaled = early / [1, early[-1, 1]]
    for points, message in ((early, "stops before"), (scaled, "seems to stop before"), (late, "starts after")):
        with pytest.raises(hpchomog.InputError, match=f"{message} breakthrough"):
            calibrated(points, porosity=0.19, **SMALL)


def test_the_table_replaces_only_an_earlier_table(tables):
    before = tables["data"].read_text()
    with pytest.raises(hpchomog.InputError, match="same file as --data"):
        hpchomog.calibrate(table=tables["data"], **tables, **SMALL)
    assert tables["data"].read_text() == before
    table = tables["data"].with_name("out.csv")
    for sample in ("A", "D"):
        hpchomog.calibrate(table=table, sample=sample, **tables, **SMALL)
        assert [line.split(",")[0] for line in table.read_text("utf-8-sig").splitlines()] == ["sample", sample]


def test_the_report_draws_what_was_measured_and_simulated(tables, tmp_path):
    found = hpchomog.calibrate(geometry="tubes", **tables, **SMALL)
    figures = found.figures_drawn()
    measured, simulated = figures["mercury"].axes[1].lines
    written = np.loadtxt(tables["mercury"], delimiter=",", skiprows=71, max_rows=70, usecols=(1, 2))
    np.testing.assert_allclose(measured.get_xydata(), written)
    assert np.abs(simulated.get_ydata() - written[:, 1]).max() == pytest.approx(found.plugs[1].mercury_gap)
    law, unshielded = figures["laws"].axes[0].lines
    assert np.interp(0.9, *law.get_data()[::-1]) > 1.1 * np.interp(
        -0.9, -unshielded.get_ydata(), unshielded.get_xdata()
    )
    assert [ax.get_title().split()[0] for ax in figures["predictions"].axes] == ["Lattice,", "Swanson's", "Winland's"]
    hpchomog.report(found, output=tmp_path / "page.html")
    header, *rows = re.findall(r"<tr>(.*?)</tr>", (tmp_path / "page.html").read_text().partition("Plugs")[2], re.DOTALL)
    cells = [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in (header, rows[3])]
    shown = dict(zip(*cells, strict=True))
    assert (shown["sample"], shown["measured permeability (mD)"]) == ("D", "6.25")
    assert float(shown["entry pressure (Pa)"]) == pytest.approx(found.plugs[3].entry_pressure, rel=0.005)
