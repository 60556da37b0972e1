"""Nothing is lost to a kill, a signal or a full disk, and no file is overwritten by mistake."""

import contextlib
import errno
import fcntl
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from launching import ENVIRONMENT, ROOT, cli_json, command, python

import hpchomog
from hpchomog.estimators.base import Estimator
from hpchomog.storage import lock

CASE = {"size": "16x16", "law": "weibull:scale=1,shape=8", "estimator": "sample"}
FORWARD = ("forward", *(f"--{name}={value}" for name, value in CASE.items()))
ENDLESS = (*FORWARD, "--realizations", 10**7)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "run.h5"


def until(condition):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def saved(output):
    return hpchomog.load(output).realizations if output.exists() else 0


def listening(output):
    """The ranks that write `output` and have begun to catch SIGTERM."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            words = (process / "cmdline").read_bytes().split(b"\0")
            if words[0] == os.fsencode(sys.executable) and os.fsencode(output) in words:
                caught = int(re.search(r"SigCgt:\s*(\w+)", (process / "status").read_text())[1], 16)
                found += [int(process.name)] * (caught >> (signal.SIGTERM - 1) & 1)
    return sorted(found)


def send(pids, number):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


@contextlib.contextmanager
def running(output, *words, ranks=1):
    """A job that goes on until it is stopped."""
    words = command("-m", "hpchomog", *ENDLESS, "--output", output, *words, ranks=ranks)
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, env=ENVIRONMENT, text=True, **pipes) as job:
        try:
            yield job
        finally:
            send(listening(output), signal.SIGKILL)
            job.kill()


def assert_same_as_unbroken(output):
    count = saved(output) + 10
    resumed = hpchomog.forward(**CASE, realizations=count, output=output)
    unbroken = hpchomog.forward(**CASE, realizations=count)
    assert (resumed.mean, resumed.relvar) == (unbroken.mean, unbroken.relvar)
    assert resumed.solves == 10


def test_killed_runs_resume_on_other_ranks_to_the_same_digits():
    assert "2 of 2 killed runs ended on the same digits" in python(ROOT / "scripts/kill_study.py", 2).stdout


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
    with running(output, ranks=2) as job:
        ranks = until(lambda: len(found := listening(output)) == 2 and found)
        until(lambda: send(ranks, signal.SIGUSR1) or job.poll() is not None)
        assert job.returncode == 75, job.stderr.read()
    assert not hpchomog.load(output).complete


def test_each_run_under_a_time_limit_gets_further(output):
    first = cli_json(*ENDLESS, "--output", output, "--time-limit", 0.001, status=75)
    with pytest.raises(hpchomog.Stopped, match="time limit") as second:
        hpchomog.forward(**CASE, realizations=10**7, output=output, time_limit=0.001)
    assert 0 < first["realizations"] < second.value.result.realizations == saved(output)
    assert_same_as_unbroken(output)


def test_a_full_disk_leaves_the_last_checkpoint_whole(output, tmp_path):
    hpchomog.forward(**CASE, realizations=10, output=output)
    before, disk = output.read_bytes(), tmp_path / "disk"
    disk.mkdir()
    room = len(before) + 16384  # for the lock, but for no larger run
    words = (*FORWARD, "--realizations", 4000, "--checkpoint-every", 0.001, "--output")
    mount = f"mount -t tmpfs -o size={room} none disk"
    if subprocess.run(f"unshare --mount {mount}", shell=True, cwd=tmp_path, capture_output=True).returncode == 0:
        script = f'{mount} && cp run.h5 disk && "$@"; status=$?; cp disk/* .; exit $status'
        words = ["unshare", "--mount", "sh", "-c", script, "sh", *command("-m", "hpchomog", *words, "disk/run.h5")]
        done = subprocess.run(words, env=ENVIRONMENT, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    else:
        limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before)},) * 2)"
        driver = f"from mpi4py import MPI; {limit}; import hpchomog.__main__"
        done = python("-c", driver, *words, output, status=None)
    assert done.returncode == 1
    assert re.search(r"error: cannot write \S*run.h5", done.stderr)
    assert "mean permeability" in done.stdout
    assert output.read_bytes() == before
    assert set(tmp_path.iterdir()) == {output, disk}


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


def no_locks(*_):
    raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))


def test_a_live_job_is_read_but_not_disturbed_and_a_dead_one_is_taken_over(output, monkeypatch):
    with running(output, "--checkpoint-every", 0.01) as job:
        first = until(lambda: saved(output))
        for flock in (fcntl.flock, no_locks):
            monkeypatch.setattr(fcntl, "flock", flock)
            with pytest.raises(hpchomog.InputError, match=rf"run.h5 is being written by a live job \(.* {job.pid}\)"):
                hpchomog.forward(**CASE, realizations=10, output=output)
        until(lambda: saved(output) > first)
        assert not hpchomog.load(output).complete
    assert output.with_name("run.h5.lock").exists()
    assert_same_as_unbroken(output)


def test_the_silent_lock_of_another_node_is_taken_over(output, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 0.1)
    monkeypatch.setattr(lock, "BEAT", 0.05)
    output.with_name("run.h5.lock").write_text("another-node 1")
    assert hpchomog.forward(**CASE, realizations=10, output=output).complete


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
