"""The page, the numbers that its figures draw, and the files that it must leave alone."""

import base64
import dataclasses
import math
import re
from pathlib import Path
from xml.etree import ElementTree as xml

import h5py
import numpy as np
import pytest
from launching import ROOT, cli_json
from scipy import integrate, stats

import hpchomog
from hpchomog.commands.fit import figures as fit
from hpchomog.errors import InputError
from hpchomog.estimators.values import Parameter
from hpchomog.model.units import PERMEABILITY
from hpchomog.runs import store

MEASURED = np.random.default_rng(1).lognormal(math.log(230), 0.3, 25)  # mD


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    np.savetxt(folder / "radii.csv", 8 * np.random.default_rng(2).weibull(2, 300), header="radius (um)", comments="")
    hpchomog.fit(
        size="4x4x4",
        spacing="64um",
        data=MEASURED,
        unit="mD",
        radii=folder / "radii.csv",
        realizations=100,
        output=folder / "run.h5",
    )
    return hpchomog.load(folder / "run.h5")


@pytest.fixture
def small(tmp_path):
    hpchomog.forward(size="4x4", law="weibull:scale=1,shape=5", realizations=5, output=tmp_path / "run.h5")
    return tmp_path / "run.h5"


def stored(path, result, **fields):
    store.write(path, dataclasses.replace(result, **fields).stored())
    return path


def labelled(ax, label):
    (artist,) = (artist for artist in (*ax.lines, *ax.patches) if artist.get_label().startswith(label))
    return artist


def solved(path, a, **options):
    hpchomog.solve(a, output=path, **options)
    return hpchomog.load(path)


def test_radius_density_is_scipys_in_micrometres(fitted):
    ax = fit.plot_distributions(fitted).axes[0]
    r, density = labelled(ax, "corrected law").get_data()
    scale, shape = (fitted.parameters[name].value for name in ("scale", "shape"))
    assert density == pytest.approx(stats.weibull_min.pdf(r, shape, scale=scale * 1e6), rel=1e-3)
    r, density = labelled(ax, "guessed law").get_data()
    assert integrate.trapezoid(density, r) == pytest.approx(1, abs=1e-3)
    assert integrate.trapezoid(r * density, r) == pytest.approx(8 * math.gamma(1.5), rel=0.06)
    assert ax.get_xlabel() == "radius (µm)"


def test_permeabilities_are_densities_in_millidarcy(fitted):
    ax = fit.plot_distributions(fitted).axes[1]
    for label in ("fitted", "measured (25)"):
        density, edges, _ = labelled(ax, label).get_data()
        assert density @ np.diff(edges) == pytest.approx(1)
        assert density @ np.diff(edges**2) / 2 == pytest.approx(MEASURED.mean(), rel=0.05)
    assert ax.lines[0].get_xdata() == pytest.approx(MEASURED)


def test_guess_stands_beside_measurement_and_correction(fitted):
    ax = fit.plot_observations(fitted).axes[0]
    guessed = fitted.guess.matches[0].predicted.value / PERMEABILITY["mD"]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["guessed law", "measured", "corrected law"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([guessed, *[MEASURED.mean()] * 2], rel=3e-3)


def test_a_guess_stands_beside_its_own_observation_where_a_floor_leaves_no_moments():
    rng = np.random.default_rng(0)
    data = {"data": rng.lognormal(0, 0.3, 40), "floor": 0.8, "formation_factor": 1.1, "radii": rng.weibull(4, 200)}
    found = hpchomog.fit(size="4x4x4", realizations=50, **data)
    (ax,) = fit.plot_observations(found).axes
    (guessed,) = (match.predicted.value for match in found.guess.matches if match.name == "formation_factor")
    assert [bar.get_width() for bar in ax.patches[:2]] == pytest.approx([guessed, 1.1])


def test_path_and_history_are_the_stored_ones(fitted):
    path, history = fit.plot_path(fitted).axes
    steps = fitted.arrays["history"]
    assert path.lines[0].get_xydata() == pytest.approx(steps[:, :2] * [1e6, 1])
    assert np.concatenate([line.get_ydata() for line in history.lines]) == pytest.approx(steps[:, 2])


def test_region_of_a_thin_normal_cloud_is_its_ellipse():
    covariance = 1e-4 * np.array([[1, 0.999], [0.999, 1]])
    x, y, height = fit.region(np.exp(np.random.default_rng(0).multivariate_normal([0, 0], covariance, 4000)))
    inside = stats.multivariate_normal([0, 0], covariance).pdf(np.log(np.dstack([x, y])))
    assert inside[height > 1].sum() / inside.sum() == pytest.approx(0.95, abs=0.015)
    assert fit.region(np.ones((100, 2))) is None


@pytest.mark.parametrize(("count", "panels"), [(1, 1), (2, 1), (3, 3)])
def test_an_open_interval_is_named_and_not_enclosed(fitted, count, panels):
    parameters = {"a$^$": Parameter(1, 0.1, (0.8, math.inf))} | dict.fromkeys(
        "bc"[: count - 1], Parameter(1, 0, (0, 2))
    )
    draws = np.random.default_rng(0).lognormal(0, 0.2, (300, count))
    figure = fit.plot_confidence(dataclasses.replace(fitted, parameters=parameters, arrays={"draws": draws}))
    figure.draw_without_rendering()  # raises if the name is parsed as mathtext
    assert len(figure.axes) == panels
    assert "no upper bound on a" in figure.axes[0].get_title()
    assert "95 % region" not in [text.get_text() for text in figure.legends[0].texts]


def test_page_is_whole_and_keeps_text_as_text(fitted, tmp_path):
    text = "<script>alert('$x^$')</script>"
    stored(tmp_path / "<b>.h5", fitted, sources=(text,), warnings=(text,), law=text)
    written = hpchomog.report(tmp_path / "<b>.h5").to_dict()
    names = ("distributions", "cumulative", "observations", "confidence", "likelihood", "newton")
    assert written == {"page": f"{tmp_path}/<b>.html", "figures": [f"{tmp_path}/<b>-{name}.png" for name in names]}
    page = Path(written["page"]).read_text(encoding="utf-8")
    assert not re.search(r'<script|<link|href=|<b>\.h5|src="(?!data:)', page)
    assert page.count("&lt;script&gt;") == 3
    embedded = [base64.b64decode(image) for image in re.findall('base64,([^"]+)', page)]
    assert embedded == [Path(name).read_bytes() for name in written["figures"]]
    for row in (f"numpy</th><td>{np.__version__}", "seed 0", f"<td>{fitted.history[0].objective:.5g}<"):
        assert row in page


def test_page_leads_with_the_answer_and_ends_with_flags_as_they_are_typed(fitted, tmp_path):
    page = Path(hpchomog.report(fitted, output=tmp_path / "page.html").page).read_text(encoding="utf-8")
    places = [page.index(text) for text in ("95 % interval", "What was read", "Effort", "Options")]
    assert places == sorted(places)
    flags = dict(re.findall("<th>(--[a-z-]+)</th><td>([^<]*)", page))
    assert (flags["--size"], flags["--spacing"], flags["--data"]) == ("4x4x4", "64um", "ndarray")
    assert flags["--radii"] == "radii.csv"
    assert str(tmp_path.parent) not in page


def test_wide_data_get_a_logarithmic_axis():
    data = np.random.default_rng(0).lognormal(0, 1.5, 200)
    found = hpchomog.fit(
        size="3x3", data=data, law="weibull:shape=1", unknowns="scale", observe="mean", realizations=99
    )
    ax = fit.plot_distributions(found).axes[1]
    density, edges, _ = labelled(ax, "measured (200)").get_data()
    assert ax.get_xscale() == "log" and edges[[0, -1]] == pytest.approx([data.min(), data.max()])
    assert density @ np.diff(np.log10(edges)) == pytest.approx(1)


def test_each_set_has_a_panel_and_few_values_no_histogram(tmp_path):
    sets = [{"size": "4x4", "mean": 1, "relvar": 0.01}, {"size": "6x6", "data": [0.9, 1.0, 1.1]}]
    hpchomog.fit(samples=sets, law="weibull:shape=10", unknowns="scale", realizations=6, output=tmp_path / "run.h5")
    _, first, second = hpchomog.load(tmp_path / "run.h5").figures_drawn()["distributions"].axes
    assert labelled(first, "measured mean").get_xdata() == [1, 1]
    band = labelled(first, "± measured").get_window_extent().transformed(first.transData.inverted())
    assert band.intervalx == pytest.approx([0.9, 1.1])
    assert labelled(second, "measured (3)").get_xdata() == pytest.approx([0.9, 1.0, 1.1])
    assert labelled(second, "simulated (6)").get_xdata().size == 6
    assert not second.patches


def test_discrete_law_on_a_smaller_lattice(tmp_path):
    law = "two-valued:low=1,high=2,fraction=0.3"
    result = hpchomog.forward(size="64x64", compute_size=16, law=law, realizations=12, output=tmp_path / "run.h5")
    radii, permeabilities = hpchomog.load(tmp_path / "run.h5").figures_drawn()["distributions"].axes
    r, probability = radii.lines[0].get_data()
    assert set(r) == {1, 2}
    assert probability[r == 1].max() == pytest.approx(0.7, abs=0.01)
    k = labelled(permeabilities, "simulated (12) on a smaller lattice").get_xdata()
    assert np.var(k / k.mean(), ddof=1) == pytest.approx(result.relvar.value)


@pytest.mark.parametrize(
    ("complete", "notice"), [(False, "Unfinished:"), (True, "no fit</th><td>unreachable: too wide")]
)
def test_fit_that_ended_before_any_realization(fitted, tmp_path, complete, notice):
    state = {"complete": complete, "converged": False, "reason": "unreachable: too wide", "history": (), "matches": ()}
    state["parameter_correlation"] = None
    arrays = {name: fitted.arrays[name] for name in ("g", "radii", "start_radii")}
    parameters = {"scale": Parameter(8e-6, math.inf, None)}
    stored(tmp_path / "run.h5", fitted, **state, arrays=arrays, parameters=parameters)
    assert hpchomog.report(tmp_path / "run.h5").figures == (f"{tmp_path}/run-distributions.png",)
    assert notice in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_chain_is_drawn_with_its_exact_pressure(tmp_path):
    a = np.random.default_rng(0).lognormal(size=(1, 5000))
    drawn = solved(tmp_path / "run.h5", a).figures_drawn()
    expected = 5000 - (np.cumsum(1 / a) - 1 / a[0]) / np.mean(1 / a)
    assert drawn["pressure"].axes[0].lines[0].get_ydata() == pytest.approx(expected[::5])
    assert drawn["flux"].axes[1].lines[0].get_ydata() == pytest.approx(1)


@pytest.mark.parametrize("shape", [(6, 4), (6, 4, 3), (6, 1, 4)])
def test_parallel_layers_carry_flux_by_their_conductance(tmp_path, shape):
    layers = np.arange(1.0, 5).reshape([4 if n == 4 else 1 for n in shape])
    drawn = solved(tmp_path / "run.h5", 1e-21 * layers * np.ones((len(shape), *shape)), spacing="10um").figures_drawn()
    (image,) = drawn["flux"].axes[1].images
    assert image.get_array().data == pytest.approx(np.outer([0.4, 0.8, 1.2, 1.6], np.ones(6)))
    assert image.get_extent() == pytest.approx([0, 60, 0, 40])
    assert not drawn["pressure"].axes[1].images[0].get_array().any()


def test_blocked_lattice_has_no_flux(tmp_path):
    a = np.ones((2, 4, 4))
    a[0, 2] = 0
    assert not solved(tmp_path / "run.h5", a).figures_drawn()["flux"].axes[1].images[0].get_array().any()


def test_numbered_runs_get_an_xdmf_file_each(tmp_path):
    for name in ("run.1", "run.2"):
        solved(tmp_path / name, np.ones((2, 5, 3)))
    assert {path.name for path in tmp_path.glob("*.xdmf")} == {"run.1.xdmf", "run.2.xdmf"}


@pytest.mark.parametrize(("name", "link"), [(" é b.h5", "./ é b.h5"), ("a:b.h5", "FILE:./a:b.h5")])
def test_xdmf_points_at_the_fields(tmp_path, name, link):
    solved(tmp_path / name, np.ones((2, 5, 3)))
    root = xml.parse((tmp_path / name).with_suffix(".xdmf"))
    assert root.find(".//Topology").get("Dimensions") == "6 4 2"
    links = [item.text.rsplit(":", 1) for item in root.findall(".//Attribute/DataItem")]
    with h5py.File(tmp_path / name) as file:
        assert [(source, file[dataset].shape) for source, dataset in links] == [(link, (5, 3))] * 7


@pytest.mark.parametrize("format", ["png", "pdf"])
def test_a_report_replaces_its_own_files(small, format):
    (name,) = hpchomog.report(small, format=format).figures
    assert format.upper().encode() in Path(name).read_bytes()[:4]
    assert hpchomog.report(small, format=format).figures == (name,)


@pytest.mark.parametrize("taken", ["run.html", "run-distributions.png"])
def test_no_other_file_is_replaced(small, taken):
    before = small.read_bytes()
    small.with_name(taken).symlink_to(small)
    with pytest.raises(InputError, match="not part of a report"):
        hpchomog.report(small)
    assert small.read_bytes() == before
    assert {path.name for path in small.parent.iterdir()} == {"run.h5", taken}


@pytest.mark.parametrize(
    ("output", "message"),
    [("run.h5", "same file as the run"), ("run.txt", "must end with .html"), ("no/page.html", "cannot write")],
)
def test_bad_output_is_an_input_error(small, output, message):
    with pytest.raises(InputError, match=message):
        hpchomog.report(small, output=small.parent / output)


def test_command_ignores_the_users_matplotlibrc(small):
    small.with_name("matplotlibrc").write_text("text.usetex: True\n")
    written = cli_json("report", "run.h5", "--output", "page.html", "--format", "pdf", cwd=small.parent)
    assert written == {"page": "page.html", "figures": ["page-distributions.pdf"]}
    assert b"data:image/png" in small.with_name("page.html").read_bytes()


@pytest.mark.parametrize("figure_format", ["png", "pdf"])
def test_a_name_in_another_script_draws_without_warnings(figure_format, tmp_path, recwarn):
    curve = tmp_path / "岩心-१.csv"
    curve.write_bytes((ROOT / "tests/release/mercury.csv").read_bytes())
    plug = hpchomog.calibrate(mercury=curve, permeability="100mD", size=8, realizations=2)
    page = hpchomog.report(plug, output=tmp_path / "page.html", format=figure_format).page
    assert plug.plugs[0].sample == "岩心-१" and Path(page).exists()
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]
