"""How many threads a large solve gets."""

import os

import pytest
from launching import cli_json, python

from hpchomog.runs import threads

CORES = len(os.sched_getaffinity(0))
pytestmark = pytest.mark.skipif(CORES < 2, reason="needs two cores")


@pytest.mark.parametrize(
    ("environment", "quota", "expected"),
    [
        ({}, "max 100000", 6),
        ({}, "250000 100000", 2),
        ({"OMP_NUM_THREADS": "3"}, "", 3),
        ({"OMP_NUM_THREADS": "99"}, "", 6),
        ({"SLURM_JOB_ID": "7"}, "", 1),
        ({"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "4"}, "", 4),
        ({"PMI_RANK": "0", "PMI_SIZE": "2"}, "", 1),
    ],
)
def test_a_process_takes_only_the_cores_that_are_its_own(environment, quota, expected, monkeypatch, tmp_path):
    (tmp_path / "quota").write_text(quota)
    monkeypatch.setattr(threads, "QUOTA", tmp_path / "quota")
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)))
    assert threads.threads_alone() == expected


def test_threads_change_no_digit_of_a_run_and_count_in_its_cost():
    words = ("forward", "--size", "750x750", "--law", "weibull:scale=1,shape=15", "--realizations", 2)
    two, one = cli_json(*words, env={"OMP_NUM_THREADS": "2"}), cli_json(*words, env={"OMP_NUM_THREADS": "1"})
    assert (two["mean"], two["relvar"]) == (one["mean"], one["relvar"])
    assert 3600 * two["timing"]["core_hours"] > two["seconds"] + 1e-3
    assert 3600 * one["timing"]["core_hours"] == pytest.approx(one["seconds"])


def test_two_ranks_on_two_cores_get_one_thread_each():
    program = f"""
import os
os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[:2]})
from mpi4py import MPI
from hpchomog.runs.ranks import Ranks
print(Ranks(MPI.COMM_WORLD).threads, end="")
"""
    assert [python("-c", program, ranks=ranks, env={"OMP_NUM_THREADS": ""}).stdout for ranks in (1, 2)] == ["2", "11"]
