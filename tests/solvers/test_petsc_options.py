"""PETSc's options take effect or are named, and none can spoil K."""

import numpy as np
import pytest
from launching import cli, python
from reference import sparse_permeability, weibull_field

import hpchomog

pytestmark = pytest.mark.petsc
LAW = "weibull:scale=1,shape=4"


@pytest.mark.parametrize(
    "options",
    [
        "-pc_type gamg",
        "-pc_type icc -ksp_rtol 1e-2",
        "-ksp_type preonly -pc_type cholesky",
        "-ksp_type gmres",
        "-ksp_type fcg",
        # These end their solves far too soon.
        "-ksp_atol 100",
        "-ksp_norm_type unpreconditioned -ksp_atol 1e-6",
        "-pc_type jacobi -ksp_atol 1e-2",
        "-ksp_convergence_test skip -ksp_max_it 0",
        "-pc_type none -ksp_type richardson -ksp_richardson_scale 1e-14 -ksp_norm_type none -ksp_max_it 1",
        "-pc_type ksp -ksp_ksp_atol 1e-2",
    ],
)
@pytest.mark.parametrize("shape", [15, 1])
def test_the_users_options_keep_the_accuracy(options, shape, capfd):
    sample = {"size": "33x40", "law": f"weibull:scale=1,shape={shape}", "realizations": 2, "estimator": "coupled"}
    theirs = hpchomog.forward(petsc_options=options, **sample)
    ours = hpchomog.forward(**sample)
    np.testing.assert_allclose(theirs.arrays["permeabilities"], ours.arrays["permeabilities"], rtol=1e-8)
    assert theirs.relvar.value == pytest.approx(ours.relvar.value, rel=1e-4)
    assert "warning" not in capfd.readouterr().err


def test_a_loose_test_does_not_spoil_derivatives():
    sample = {"size": "33x40", "law": LAW, "mean": 0.8, "relvar": 3e-4, "count": 30, "realizations": 4}
    theirs, ours = (hpchomog.fit(**sample, petsc_options=options) for options in ("-ksp_atol 100", ""))
    assert theirs.parameters["shape"].interval95 == pytest.approx(ours.parameters["shape"].interval95, rel=1e-4)


def test_a_loose_test_does_not_spoil_a_split_solve(tmp_path):
    a = weibull_field((40, 40), 1)
    np.save(tmp_path / "a.npy", a)
    options = ("--ranks-per-solve", 2, "--petsc-options", "-pc_type jacobi -ksp_atol 100")
    assert (
        f'"permeability": {str(sparse_permeability(a))[:8]}'
        in cli("solve", tmp_path / "a.npy", "--json", *options, ranks=2).stdout
    )


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("-pc_typ gamg", "not used the option -pc_typ; did you mean -pc_type?"),
        ("-pc_type=gamg", "not used the option -pc_type=gamg; write it as -pc_type gamg"),
        ("--pc_type gamg", "did you mean -pc_type?"),
        ("-kps_type gmres", "did you mean -ksp_type?"),
        ("pc_type gamg", "ignores 'pc_type'"),
        ("-pc_type jacobi ksp_rtol", "ignores 'ksp_rtol'"),
        ("-pc_gamg_threshold 0.1", "not used the option -pc_gamg_threshold"),
    ],
)
def test_an_option_without_effect_is_named_and_does_not_outlive_its_run(options, warning, capfd):
    hpchomog.forward(size="40x40", law=LAW, realizations=2, petsc_options=options)
    assert capfd.readouterr().err.count(warning) == 1
    hpchomog.forward(size="40x40", law=LAW, realizations=2, solver="petsc")
    assert "warning" not in capfd.readouterr().err


def test_options_left_lists_what_was_not_used():
    words = ("forward", "--size", "40x40", "--law", LAW, "--realizations", 4, "--petsc-options")
    done = cli(*words, "-pc_typ gamg -ksp_rtol 1e-7 -options_left", ranks=2, env={"PETSC_OPTIONS": "-ksp_typ gmres"})
    assert sorted(line.split()[2] for line in done.stdout.splitlines() if line.startswith("Option left")) == [
        "name:-ksp_typ",
        "name:-pc_typ",
    ]
    assert done.stderr.count("has not used") == 2


def test_a_report_that_is_asked_for_too_late_is_named():
    call = f"hpchomog.forward(size='40x40', law={LAW!r}, realizations=2"
    done = python("-c", f"import hpchomog; {call}, solver='petsc'); {call}, petsc_options='-log_view')")
    assert "-log_view comes too late" in done.stderr
    assert "ERROR" not in done.stderr


def test_options_take_effect_and_stay_off_the_json(tmp_path):
    a = weibull_field((40, 40), 4)
    np.save(tmp_path / "a.npy", a)
    words = ("solve", tmp_path / "a.npy", "--json", "--petsc-options", "-log_view")
    done = cli(*words, env={"PETSC_OPTIONS": "-pc_type icc -ksp_view"})
    assert "type: icc" in done.stderr and "KSPSolve" in done.stderr and done.stdout.count("\n") == 1
    assert f'"permeability": {str(sparse_permeability(a))[:9]}' in done.stdout
    assert "warning" not in done.stderr


def test_a_failed_solve_ends_the_run_by_name():
    with pytest.raises(hpchomog.SolverError, match="realization 0.*did not converge"):
        hpchomog.forward(size="40x40", law=LAW, petsc_options="-ksp_max_it 1")
    with pytest.raises(hpchomog.InputError, match="nonsense"):
        hpchomog.forward(size="40x40", law=LAW, petsc_options="-pc_type nonsense")
