"""A full disk costs neither the last checkpoint nor the result, even if it holds the log too."""

import json
import re
import subprocess

import pytest
from launching import ENVIRONMENT, command
from running import CASE, FORWARD

import hpchomog

COUNT = 4000


@pytest.fixture
def on_full_disk(output, tmp_path):
    """Goes on with a stored run on a real file system that has no room for more, with these redirections."""
    hpchomog.forward(**CASE, realizations=10, output=output)
    before = output.read_bytes()
    (tmp_path / "disk").mkdir()
    words = command("-m", "hpchomog", *FORWARD, "--realizations", COUNT, "--checkpoint-every", 0.001, "--json")
    mount = f"mount -t tmpfs -o size={len(before) + 16384} none disk"  # room for the lock, but for no larger run
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if subprocess.run([*private, mount], cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("needs a mount namespace")

    def run(redirections):
        script = f'{mount} && cp run.h5 disk && "$@" {redirections}; status=$?; cp disk/* .; exit $status'
        done = subprocess.run(
            [*private, script, "sh", *words, "--output", "disk/run.h5"],
            env=ENVIRONMENT | {"TMPDIR": str(tmp_path)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert done.returncode == 1, done.stderr
        assert output.read_bytes() == before
        assert list(tmp_path.glob("run.h5*")) == [output]
        return done

    return run


def test_the_result_is_printed_and_the_cause_named(on_full_disk):
    done = on_full_disk("")
    assert json.loads(done.stdout)["realizations"] == COUNT
    assert re.search(r"error: cannot write \S*run.h5: No space left on device. The run is in \S*rescued", done.stderr)


def test_warnings_that_cannot_be_written_do_not_end_the_run(on_full_disk):
    assert json.loads(on_full_disk("2>/dev/full").stdout)["complete"]


def test_a_result_that_standard_output_cannot_take_goes_to_standard_error(on_full_disk):
    assert f'"realizations": {COUNT}' in on_full_disk(">/dev/full").stderr


def test_with_nowhere_to_print_the_run_is_kept_in_the_temporary_folder(on_full_disk, tmp_path):
    on_full_disk(">/dev/full 2>&1")
    (copy,) = tmp_path.glob("hpchomog-rescued-*/run.h5")
    assert hpchomog.forward(**CASE, realizations=COUNT, output=copy).solves == 0


def test_a_full_log_alone_is_no_failure():
    warned = ENVIRONMENT | {"OMP_NUM_THREADS": "100000"}
    with open("/dev/full", "w") as full:
        words = command("-m", "hpchomog", *FORWARD, "--realizations", 10)
        done = subprocess.run(words, env=warned, stdout=subprocess.PIPE, stderr=full, text=True, timeout=240)
    assert (done.returncode, "mean permeability" in done.stdout) == (0, True)
