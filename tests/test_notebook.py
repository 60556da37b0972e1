"""Results as a notebook uses them."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pytest

import hpchomog
from hpchomog import Value

ROCK = {"size": "4x4", "law": "weibull:scale=1,shape=4", "realizations": 20}


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugs")
    pressures = np.geomspace(5, 900, 30)
    points = [
        f"{name},{p},{np.exp(-((entry / p) ** 2))}" for name, entry in (("4", 20), ("15B", 60)) for p in pressures
    ]
    (folder / "curves.csv").write_text("\n".join(["sample,pressure (psi),mercury saturation (fraction)", *points]))
    (folder / "plugs.csv").write_text("sample,permeability (mD),porosity (fraction)\n4,90,\n15B,9,0.1\nlost,1,0.1")
    files = {"mercury": folder / "curves.csv", "data": folder / "plugs.csv", "output": folder / "run.h5"}
    hpchomog.calibrate(size=6, realizations=8, seed=3, **files)
    return hpchomog.load(folder / "run.h5")


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b: a + b - 1,
        lambda a, b: 3 - a * b,
        lambda a, b: a / b / 2,
        lambda a, b: np.float64(2) / a**1.5 + -b,
        lambda a, b: a * a + (b - b) + sum([b]),
    ],
)
def test_arithmetic_carries_errors_as_sampling_does(formula):
    draws = 20_000
    found = formula(Value(3.0, 0.003), Value(-2.0, 0.004))
    sampled = formula(*np.random.default_rng(0).normal([3, -2], [0.003, 0.004], (draws, 2)).T)
    assert found.value == pytest.approx(formula(3.0, -2.0))
    assert found.stderr == pytest.approx(sampled.std(), rel=4 / (2 * draws) ** 0.5)


def test_text_is_no_number():
    with pytest.raises(TypeError):
        Value(1.0, 0.1) + "2"


def test_a_plug_is_found_by_name_and_serves_as_a_model(calibration, tmp_path):
    plug = pickle.loads(pickle.dumps(calibration)).plugs["15B"]
    assert plug == calibration.plugs[1] and json.dumps(asdict(plug))
    with pytest.raises(KeyError, match="did you mean '15B'|choose from"):
        calibration.plugs["15C"]
    by_plug, by_name = (
        hpchomog.forward(realizations=4, **how) for how in ({"model": plug}, {"model": calibration, "sample": "15B"})
    )
    assert by_plug.mean == by_name.mean
    how = {"format": "vtk", "output": tmp_path / "a.vtk"}
    assert hpchomog.export(plug, **how).spacing == hpchomog.export(calibration, sample="15B", **how).spacing
    with pytest.raises(hpchomog.InputError, match="no result for sample lost"):
        hpchomog.forward(model=calibration.plugs["lost"])


def test_each_result_is_a_table(calibration):
    pytest.importorskip("pandas")
    frame = calibration.to_frame()
    plug = calibration.plugs["15B"]
    assert list(frame.index) == ["4", "15B", "lost"] and frame["permeability"].dtype == float
    assert frame.loc["15B", ["permeability", "permeability.stderr"]].tolist() == [
        plug.permeability.value,
        plug.permeability.stderr,
    ]
    assert frame["permeability_from.porosity"].isna().tolist() == [True, False, True]
    rock = hpchomog.forward(**ROCK)
    assert rock.to_frame().loc["mean", "stderr"] == rock.mean.stderr
    fitted = hpchomog.fit(mean=rock.mean.value, relvar=rock.relvar.value, **ROCK)
    assert fitted.to_frame().loc["shape", "value"] == fitted.parameters["shape"].value
    assert hpchomog.measure(np.full((3, 2), 2.0)).to_frame()["conductivity"].tolist() == pytest.approx([2, 2])
    assert hpchomog.solve([[1.0, 3.0]]).to_frame()["permeability"].item() == pytest.approx(1.5)
    series = hpchomog.limit(dim=2, sizes=[3, 4, 5], law=ROCK["law"], realizations=20).to_frame()
    assert list(series.index) == [3, 4, 5] and series.index.dtype == series["realizations"].dtype == int


def test_a_figure_is_chosen_by_name(calibration):
    assert calibration.plot().axes[0].get_title() == "4"
    assert calibration.plot("curves").axes[0].get_title().startswith("All curves")
    with pytest.raises(hpchomog.InputError, match="did you mean 'laws'"):
        calibration.plot("law")


def test_a_guess_and_an_export_draw_their_radii(calibration, tmp_path):
    radii = 8 * np.random.default_rng(0).weibull(2, 400)
    guess = hpchomog.guess(radii=radii, radii_unit="um")
    measured, fitted = guess.plot().axes[0].lines
    scale, shape = (guess.parameters[name].value for name in ("scale", "shape"))
    np.testing.assert_allclose(measured.get_xdata(), np.sort(radii))
    np.testing.assert_allclose(fitted.get_ydata(), 1 - np.exp(-((np.sort(radii) * 1e-6 / scale) ** shape)), atol=1e-4)

    plug = calibration.plugs["15B"]
    (line,) = hpchomog.export(plug, format="vtk", size=20, output=tmp_path / "a.vtk").plot().axes[0].lines
    below_median = np.interp(plug.median_radius * 1e6, *line.get_data())
    assert below_median == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(2.2 * 20**3))
