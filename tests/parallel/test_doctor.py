"""Faults of an installation or a launch are named before any computing."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest
from launching import ENVIRONMENT, ROOT, cli, cli_json, command, python

import hpchomog
from hpchomog.runs import memory
from hpchomog.solvers.petsc import library

FORWARD = ("forward", "--law", "weibull:scale=1,shape=8", "--size", "8x8", "--realizations", 8, "--estimator", "sample")
CALIBRATE = ("calibrate", "--mercury", ROOT / "tests/release/mercury.csv", "--permeability", "1mD")
NO_MPI = "import sys; sys.modules['mpi4py.MPI'] = None; from hpchomog.cli import main; sys.exit(main())"


def test_a_sound_launch_has_no_problems_with_a_run_file_or_any_solver():
    report = cli_json("doctor", ranks=2)
    found = report["found"]
    solvers = ["series", "direct", "builtin", *([] if library.fault() else ["petsc"])]
    assert report["problems"] == []
    assert "2 ranks, 2 on this node" in found["MPI"]
    assert {found["run file"], *(found[f"{solver} solver"] for solver in solvers)} == {"works"}


def test_a_launcher_that_mpi_does_not_understand_is_refused():
    # What srun leaves in the environment when it has no MPI plug-in.
    started = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
    assert "srun started 4 processes, but each thinks" in cli(*FORWARD, env=started, status=2).stderr
    assert cli_json(*FORWARD, env=started | {"HPCHOMOG_INDEPENDENT": "1"})["ranks"] == 1


def other_mpiexec():
    def open_mpi(path):
        version = subprocess.run([path, "--version"], env=ENVIRONMENT, capture_output=True, text=True).stdout
        return "HYDRA" not in version

    found = list(filter(None, (shutil.which("mpiexec", path=part) for part in ENVIRONMENT["PATH"].split(os.pathsep))))
    return next((path for path in found[1:] if open_mpi(path) != open_mpi(found[0])), None)


def test_the_launcher_of_another_mpi_is_refused():
    if not (launcher := other_mpiexec()):
        pytest.skip("needs both MPICH and Open MPI on PATH")
    words = [launcher, "-n", "2", *command("-m", "hpchomog", *FORWARD)]
    done = subprocess.run(words, env=ENVIRONMENT, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=240)
    assert done.returncode == 2
    assert done.stderr.count("the launcher does not match") == 1


@pytest.mark.petsc
def test_a_second_mpi_library_is_refused_before_petsc_starts(tmp_path):
    driver = """
import ctypes, re, shutil, sys
from mpi4py import MPI
from hpchomog.cli import main

ours = re.search(r"/.*/libmpi(ch)?[.]so.*", open("/proc/self/maps").read())[0]
ctypes.CDLL(shutil.copy(ours, "./libmpi.so.99"))
sys.exit(main())
"""
    done = python("-c", driver, *FORWARD, "--solver", "petsc", cwd=tmp_path, status=2)
    assert "different MPI libraries" in done.stderr
    assert "libmpi.so.99" in done.stderr


def test_too_many_threads_are_a_problem_for_doctor_and_a_warning_for_a_run():
    threads = {"OMP_NUM_THREADS": str(os.cpu_count() + 1)}
    (problem,) = cli_json("doctor", env=threads, status=2)["problems"]
    assert problem.startswith("OMP_NUM_THREADS=")
    assert cli(*FORWARD, env=threads).stderr.count("oversubscribes") == 1


def test_help_and_doctor_work_without_mpi():
    assert "--ranks-per-solve" in python("-c", NO_MPI, "fit", "--help").stdout
    assert "finds no MPI library" in python("-c", NO_MPI, "doctor", status=2).stdout


def test_a_lattice_too_large_is_refused_with_the_way_out(tmp_path):
    words = ("forward", "--law", "weibull:scale=1,shape=8", "--size", "9000x9000x9000", "--output", tmp_path / "run.h5")
    message = cli(*words, status=2).stderr
    assert "GB of memory per rank" in message
    assert "--ranks-per-solve" in message
    assert not list(tmp_path.iterdir())


V1 = {
    "proc/self/cgroup": "5:cpu:/other\n4:memory:/job/step\n",
    "sys/fs/cgroup/memory/job/step/memory.limit_in_bytes": "9223372036854771712\n",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "5000000\n",
    "sys/fs/cgroup/memory/job/memory.stat": "total_cache 3000000\ntotal_rss 1000000\n",
}
V2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/memory.max": "5000000\n",
    "sys/fs/cgroup/job/memory.stat": "anon 2000000\nfile 3000000\n",
}


@pytest.mark.parametrize(("files", "expected"), [({}, 10_240_000), (V1, 4_000_000), (V2, 3_000_000)])
def test_available_memory_is_the_tightest_limit_less_what_is_held(files, expected, tmp_path):
    for name, text in (files | {"proc/meminfo": "MemTotal: 20000 kB\nMemAvailable: 10000 kB\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.available(tmp_path) == expected


BROKEN = """
import sys
from hpchomog.cli import main
from hpchomog.solvers.corrector import Corrector
from hpchomog.runs import store

solve, write = Corrector.solve, store.write
Corrector.solve = lambda self, a: solve(self, a) * (1 + 1e-7 * (self.kind == "builtin"))

def as_on_an_old_hdf5(path, run):
    write(path, run)
    content = bytearray(path.read_bytes())
    content[11] ^= 1
    path.write_bytes(content)

store.write = as_on_an_old_hdf5
sys.exit(main())
"""


def test_doctor_finds_a_wrong_answer_and_an_unreadable_file():
    problems = json.loads(python("-c", BROKEN, "doctor", "--json", status=2).stdout)["problems"]
    assert [problem.partition(" fails")[0] for problem in problems] == ["the run file", "the builtin solver"]


def test_solve_needs_no_mpi(tmp_path):
    np.save(tmp_path / "a.npy", np.full((2, 40, 40), 3.0))
    done = python("-c", NO_MPI, "solve", tmp_path / "a.npy", "--json", ranks=2)
    assert json.loads(done.stdout)["permeability"] == pytest.approx(3)


def test_mpi_starts_only_if_some_launcher_may_have_given_company():
    words = "-c", NO_MPI, *FORWARD, "--realizations", 8
    assert "1 rank" in python(*words).stdout
    assert "finds no MPI library" in python(*words, env={"PALS_RANKID": "0"}, status=2).stderr


CAPPED = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33)); import runpy; "


def test_more_realizations_than_memory_holds_are_refused_at_once():
    program = CAPPED + "runpy.run_module('hpchomog', run_name='__main__')"
    for words in (FORWARD, ("fit", "--size", "4x4", "--mean", 1, "--relvar", 0.1), CALIBRATE):
        assert "fewer --realizations" in python("-c", program, *words, "--realizations", 10**12, status=2).stderr


def test_a_refusal_for_memory_advises_only_what_the_command_takes(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2e8)
    with pytest.raises(hpchomog.InputError, match="memory, or give a smaller --size$"):
        hpchomog.calibrate(mercury=CALIBRATE[2], permeability="1mD", size=200)
    with pytest.raises(hpchomog.InputError, match="or more, or take a smaller lattice$"):
        hpchomog.solve(np.ones((2, 900, 900)))


def test_solve_reckons_with_the_solver_that_its_field_needs(monkeypatch):
    def runs_in(bytes_per_site, a):
        monkeypatch.setattr(memory, "available", lambda: memory.INTERPRETER + bytes_per_site * a[0].size)
        try:
            return bool(hpchomog.solve(a, boundary="reservoir"))
        except hpchomog.InputError:
            return False

    mild = np.ones((2, 500, 500))
    assert runs_in(250, mild) and not runs_in(250, mild * (np.arange(500) > 0))
    assert runs_in(120, mild.reshape(2, 1, -1)) and not runs_in(120, mild)
