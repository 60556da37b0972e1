"""Each mistake gets one message that names its cause."""

import numpy as np
import pytest
from launching import cli

import hpchomog

FIT = {"size": "4x4", "law": "weibull:scale=1,shape=5", "mean": 1, "relvar": 0.01}
# In 2D these hold for a lognormal law at every correlation length.
BY_DUALITY = {"size": "20x20", "law": "lognormal:sigma=0.002", "relvar": None, "formation_factor": 1 / np.pi}
FIGURES_GONE = {"mean": None, "relvar": None}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"law": "weibull:scale=1,shap=5"}, "did you mean 'shape'"),
        ({"law": "weibul"}, "did you mean 'weibull'"),
        ({"law": "weibull:scale=1,shape=1,5"}, "decimal points"),
        ({"law": "weibull:scale=-1"}, "scale must be positive"),
        ({"law": "weibull:scale=8um"}, "with --spacing"),
        ({"law": "two-valued:low=1,high=2"}, "only `forward`"),
        ({"law": "truncated-weibull"}, "needs a max"),
        ({"law": "weibull", "unknowns": "scale"}, "needs a value for shape"),
        ({"spacing": "64"}, "--spacing needs a unit"),
        ({"spacing": "64um"}, "--mean needs a unit"),
        ({"spacing": "64um", "mean": "1mD"}, "scale needs a unit"),
        ({"spacing": "64 furlongs"}, "unknown unit"),
        ({"mean": "nan"}, "finite number"),
        ({"size": "4x0"}, "whole numbers"),
        ({"size": None}, "--size"),
        ({"dim": 3}, "has 2 axes"),
        ({"boundary": "reservior"}, "did you mean 'reservoir'"),
        ({"precison": 0.1}, "did you mean 'precision'"),
        ({"precision": 1e-9}, "would take about"),
        ({"precision": 0.1, "realizations": 5}, "not both"),
        ({"realizations": 1}, "no error bar"),
        ({"seed": -1}, "--seed must be"),
        ({"count": 1}, "one sample only"),
        ({"data": [2.0], **FIGURES_GONE}, "one sample only"),
        ({"data": [2.0, 2.0], **FIGURES_GONE}, "equal samples"),
        ({"data": [2.0, -1], **FIGURES_GONE}, "not negative"),
        ({"relvar": None}, "fewer observations"),
        ({"mean": None, "unknowns": "scale"}, "does not depend on scale"),
        ({"observe": "formation-factor"}, "not measured"),
        ({"law": "lognormal", "relvar": None, "formation_factor": 3}, "for any sigma"),
        (
            {"samples": [{"mean": 1}, {"mean": 1.1, "size": 1}], "size": 1, "estimator": "sample", **FIGURES_GONE},
            "fewer observations",
        ),
        ({"samples": [{"maen": 1}], **FIGURES_GONE}, "set 1.*did you mean 'mean'"),
        (BY_DUALITY | {"unknowns": "median,correlation"}, "cannot tell|hardly depend"),
        ({"estimator": "chain"}, "1D"),
        ({"estimator": "chain", "size": 100}, "shape > 8"),
        ({"time_limit": 5}, "needs --output"),
        ({"ranks_per_solve": 2}, "must divide"),
        ({"solver": "builtin", "petsc_options": "-pc_type lu"}, "cannot go with"),
        ({"size": "9000x9000x9000"}, "GB of memory"),
    ],
)
def test_refused(change, message):
    with pytest.raises(hpchomog.InputError, match=message):
        hpchomog.fit(**FIT | change)


def test_the_command_gives_status_2_and_one_line(tmp_path):
    np.save(tmp_path / "negative.npy", -np.ones((2, 3, 3)))
    np.save(tmp_path / "flat.npy", np.ones((4, 4)))
    for words, message in [
        (["solve", tmp_path / "negative.npy"], "is negative"),
        (["solve", tmp_path / "flat.npy"], "not (4, 4)"),
        (["fit", "--sise", "4"], "did you mean '--size'"),
        (["fit", "--size", "4x4", "--mean", "-1e-3"], "--mean must be positive"),
        (["report", tmp_path / "flat.npy"], "not a run of hpchomog"),
    ]:
        done = cli(*words, status=2)
        assert message in done.stderr and done.stderr.count("\n") == 1 and not done.stdout


def test_case_file_from_windows(tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "table.csv").write_text("k (mD)\n100\n120\n90\n")
    text = (
        'size = [4, 4]\r\nspacing = "64 µm"\r\ndata = "new\\table.csv"\r\nmax-iterations = 30\r\nprecision = 1e-9\r\n'
    )
    expected = hpchomog.fit(size="4x4", spacing="64um", data=[100, 120, 90], unit="mD", realizations=50)
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        assert hpchomog.fit(tmp_path / "case.toml", realizations=50).law == expected.law


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sise = 4", "did you mean 'size'"),
        ("spacing = 64um", "need quotes"),
        ('data = "C:\\lab\\k.csv"', "Windows drive"),
    ],
)
def test_bad_case_files(tmp_path, text, message):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(hpchomog.InputError, match=f"case.toml.*{message}"):
        hpchomog.fit(tmp_path / "case.toml")
