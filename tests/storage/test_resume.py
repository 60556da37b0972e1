"""Nothing is lost to a kill or a signal, and no file is overwritten by mistake."""

import json
import signal
import subprocess

import pytest
from launching import ENVIRONMENT, ROOT, command, python
from running import CASE, ENDLESS, FORWARD, HURRIED, assert_same_as_unbroken, listening, running, saved, send, until

import hpchomog
from hpchomog.estimators.sample import Estimator
from hpchomog.runs import ensemble


@pytest.mark.slow
def test_killed_runs_resume_on_other_ranks_to_the_same_digits():
    assert "3 of 3 killed runs ended on the same digits" in python(ROOT / "scripts/kill_study.py", 3).stdout


def test_more_realizations_reuse_those_done(output):
    assert [hpchomog.forward(**CASE, realizations=n, output=output).solves for n in (30, 50, 50)] == [30, 20, 0]
    assert_same_as_unbroken(output)


@pytest.mark.parametrize(
    ("number", "whom", "solver"),
    [
        (signal.SIGUSR1, "launcher", "auto"),
        (signal.SIGTERM, "one", "auto"),
        pytest.param(signal.SIGTERM, "all", "petsc", marks=pytest.mark.petsc),
    ],
)
def test_a_signal_saves_and_gives_75(number, whom, solver, output):
    with running(output, "--solver", solver, "--checkpoint-every", 0.01, ranks=2) as job:
        before, ranks = until(lambda: saved(output)), listening(output)
        send({"launcher": [job.pid], "one": ranks[1:], "all": ranks}[whom], number)
        said = job.communicate(timeout=240)[1]
    assert job.returncode == 75
    assert said.count(f"stopped by {number.name}") == 1
    assert saved(output) >= before
    assert list(output.parent.iterdir()) == [output]


def test_term_to_the_launcher_leaves_a_run_that_resumes(output):
    # No status is asserted: Open MPI's mpiexec kills its ranks a second later, and returns 1.
    with running(output, "--checkpoint-every", 0.01, ranks=2) as job:
        until(lambda: saved(output))
        job.terminate()
        job.communicate(timeout=240)
    assert_same_as_unbroken(output)


def test_signals_from_start_up_to_exit_still_give_75(output):
    with running(output, ranks=2, program=("-m", "hpchomog")) as job:
        ranks = until(lambda: len(found := listening(output)) == 2 and found)
        until(lambda: send(ranks, signal.SIGUSR1) or job.poll() is not None)
        assert job.returncode == 75, job.stderr.read()
    assert not hpchomog.load(output).complete


def test_each_run_under_a_time_limit_gets_further(output, monkeypatch):
    monkeypatch.setattr(ensemble, "ROUND", 0.05)
    stopped = python("-c", HURRIED, *ENDLESS, "--output", output, "--time-limit", 0.001, "--json", status=75)
    first = json.loads(stopped.stdout)
    with pytest.raises(hpchomog.Stopped, match="time limit") as second:
        hpchomog.forward(**CASE, realizations=10**7, output=output, time_limit=0.001)
    assert 0 < first["realizations"] < second.value.result.realizations == saved(output)
    assert_same_as_unbroken(output)


def flipped(content):
    place = content.index(b"realizations")
    return content[:place] + b"R" + content[place + 1 :]


@pytest.mark.parametrize(
    ("spoil", "seed", "reason"),
    [
        (bytes, 1, r"other inputs \(seed\)"),
        (lambda content: content[: len(content) // 2], 0, "damaged"),
        (flipped, 0, "damaged"),
        (lambda content: b"somebody's notes\n", 0, "not a run"),
    ],
    ids=["other inputs", "truncated", "flipped", "foreign"],
)
def test_an_unfit_file_is_refused_by_name_and_kept(spoil, seed, reason, output):
    hpchomog.forward(**CASE, realizations=10, output=output)
    output.write_bytes(content := spoil(output.read_bytes()))
    with pytest.raises(hpchomog.InputError, match=f"run.h5 .*{reason}"):
        hpchomog.forward(**CASE, realizations=20, seed=seed, output=output)
    assert output.read_bytes() == content
    assert list(output.parent.iterdir()) == [output]


@pytest.mark.parametrize("name", ["absent/run.h5", "folder"])
def test_an_unwritable_output_is_refused_before_computing(name, tmp_path, monkeypatch):
    (tmp_path / "folder").mkdir()
    computed = []
    monkeypatch.setattr(Estimator, "rows", lambda *arguments: computed.append(arguments))
    with pytest.raises(hpchomog.InputError, match=f"cannot write .*{name}"):
        hpchomog.forward(**CASE, realizations=10, output=tmp_path / name)
    assert not computed


@pytest.mark.petsc
def test_a_reader_that_leaves_early_does_not_upset_petsc(output):
    words = (*FORWARD, "--realizations", 10, "--solver", "petsc", "--output", output)
    script = '{ echo first; "$@"; } | head -1'  # so the pipe is closed before the result is written
    pipeline = ["bash", "-o", "pipefail", "-c", script, "bash", *command("-m", "hpchomog", *words)]
    done = subprocess.run(pipeline, env=ENVIRONMENT, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    assert "PETSC ERROR" not in done.stderr
    assert hpchomog.load(output).complete
