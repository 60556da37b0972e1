"""What the releases did still works."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from launching import python

import hpchomog

HERE = Path(__file__).parent
OUTPUTS = json.loads((HERE / "outputs.json").read_text())
UNFINISHED = json.loads((HERE / "unfinished.json").read_text())
# Keys that tell how a result was reached, or put it in words.
FREE = {"seconds", "timing", "solver", "estimator", "realizations", "solves", "iterations", "history", "reductions"}
FREE |= {"sources", "warnings", "quality", "law", "porosity", "guess", "samples_to_halve", "parameter_correlation"}
FREE |= {"interval95", "goodness"}
# One process runs all the commands, since each would take longer to start than to compute.
DRIVER = """
import json, os, sys
from hpchomog.cli import main

for number, command in enumerate(json.load(open("outputs.json"))):
    os.dup2(os.open(f"{sys.argv[1]}/{number}.json", os.O_WRONLY | os.O_CREAT), 1)
    status = main([*command.split(), "--json"])
    open(f"{sys.argv[1]}/{number}.status", "w").write(str(status))
"""


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    python("-c", DRIVER, folder, cwd=HERE)
    return {
        command: {part: json.loads((folder / f"{number}.{part}").read_text()) for part in ("status", "json")}
        for number, command in enumerate(OUTPUTS)
    }


def assert_kept(then, now, key=""):
    """Every key is still there, and every figure within four of its combined standard errors."""
    if key in FREE:
        assert then is None or type(now) is type(then), key
    elif key == "reason":
        assert now.partition(":")[0] == then.partition(":")[0]
    elif isinstance(then, dict) and "stderr" in then:
        assert now.keys() >= then.keys()
        assert abs(now["value"] - then["value"]) <= 4 * math.hypot(now["stderr"], then["stderr"]), key
    elif isinstance(then, dict):
        for name, value in then.items():
            assert_kept(value, now[name], name)
    elif isinstance(then, list):
        for old, new in zip(then, now, strict=True):
            assert_kept(old, new, key)
    else:
        assert now == (pytest.approx(then, rel=1e-4) if isinstance(then, float) else then), key


@pytest.mark.parametrize("command", OUTPUTS)
def test_a_command_keeps_its_status_keys_and_numbers(outputs, command):
    assert_kept(OUTPUTS[command], outputs[command])


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_fit_goes_on_to_its_parameters(name, tmp_path, monkeypatch):
    monkeypatch.chdir(HERE)
    then = UNFINISHED[name]
    path = shutil.copy(HERE / f"v1-unfinished-{name}.h5", tmp_path)
    assert not hpchomog.load(path).complete
    resumed = hpchomog.fit(output=path, objective="moments", **then["options"])
    for key, value in then["parameters"].items():
        assert abs(resumed.parameters[key].value - value) < 4 * resumed.parameters[key].stderr


def test_a_stored_fit_of_the_moments_is_kept_from_the_likelihood(tmp_path, monkeypatch):
    monkeypatch.chdir(HERE)
    stored = HERE / "v1-unfinished-gauss-newton.h5"
    path = Path(shutil.copy(stored, tmp_path))
    with pytest.raises(hpchomog.InputError, match=r"other inputs \(objective\)"):
        hpchomog.fit(output=path, **UNFINISHED["gauss-newton"]["options"])
    assert path.read_bytes() == stored.read_bytes()


@pytest.mark.parametrize("path", sorted(HERE.glob("*.h5")), ids=lambda path: path.name)
def test_every_stored_run_prints_and_has_a_report(path, tmp_path):
    assert hpchomog.load(path).size in str(hpchomog.load(path))
    assert hpchomog.report(path, output=tmp_path / "page.html").figures


def test_a_stored_fit_serves_as_a_model():
    found = hpchomog.forward(model=HERE / "v1-correlated-fit.h5", realizations=6)
    for match in hpchomog.load(HERE / "v1-correlated-fit.h5").matches:
        predicted = found.observables[match.name]
        assert abs(predicted.value - match.observed) < 4 * predicted.stderr


def test_a_stored_law_of_the_users_own_serves_as_a_model():
    then = hpchomog.load(HERE / "v1-own-law.h5")
    now = hpchomog.forward(model=HERE / "v1-own-law.h5", realizations=10, estimator="sample")
    assert now.mean.value == pytest.approx(then.mean.value, rel=1e-6)
    assert then.porosity == pytest.approx(2 * math.pi * 4**2 * math.exp(2 * 0.3**2) / 50**2, rel=1e-4)


def test_calls_keep_their_arguments():
    a = np.load(HERE / "field.npy")
    expected = OUTPUTS["solve field.npy"]["json"]
    for found in (
        hpchomog.permeability(a, "periodic", "builtin"),
        hpchomog.permeability(conductances=a, boundary="periodic", solver="auto"),
        hpchomog.homogenized_matrix(conductances=a, solver="builtin")[0, 0],
    ):
        assert found == pytest.approx(expected["permeability"], rel=1e-8)
    options = {"size": np.array([4, 4]), "law": "weibull:scale=1,shape=9", "compute-size": None, "seed": "0"}
    assert hpchomog.forward(case=None, comm=None, **options).size == "4x4"
    assert hpchomog.fit(case=HERE / "case.toml").converged
    assert hpchomog.load(path=str(HERE / "v1-fit.h5")).converged
    assert all(
        issubclass(kind, hpchomog.Error) for kind in (hpchomog.InputError, hpchomog.SolverError, hpchomog.Stopped)
    )


CORRELATED = {"law": "weibull:shape=3", "unknowns": "scale,correlation"}
VERSION_2 = {
    "discrete": (hpchomog.forward, {"size": "36x36", "law": "two-valued:low=1,high=2", "precision": 0.2}),
    "fit": (hpchomog.fit, {"size": "40x40", "mean": 0.6, "relvar": 0.02, "precision": 0.1, **CORRELATED}),
}


@pytest.mark.parametrize("name", VERSION_2)
def test_a_run_of_format_2_runs_again_on_its_file(name, tmp_path):
    command, options = VERSION_2[name]
    path = shutil.copy(HERE / f"v2-{name}.h5", tmp_path)
    then = hpchomog.load(path).to_dict()
    now = command(**options, output=path).to_dict()
    assert_kept(then, now)
