"""A lattice that is split over many ranks: its answer, and what each rank holds."""

import json

import numpy as np
import pytest
from launching import python

import hpchomog

# The estimate is the one by which a run is refused. A small run comes first, to load the libraries and kernels.
PROGRAM = """
import ctypes, json, sys
from mpi4py import MPI
import hpchomog
from hpchomog.runs import memory

def resident(key):
    return 1024 * int(open("/proc/self/status").read().split(key)[1].split()[0])

def require(demand, *others, original=memory.require):
    global estimate
    estimate = demand.per_rank(world.size)
    original(demand, *others)

world = MPI.COMM_WORLD
memory.require = require
found = []
for options in json.loads(sys.argv[1]):
    hpchomog.forward(**options | {"size": "64x32x32"}, ranks_per_solve=world.size)
    ctypes.CDLL(None).malloc_trim(0)  # or memory that was freed would be used again unseen
    open("/proc/self/clear_refs", "w").write("5")  # resets the peak
    before = resident("VmRSS:")
    result = hpchomog.forward(**options, ranks_per_solve=world.size)
    peak = world.reduce(resident("VmHWM:") - before, MPI.MAX)
    if world.rank == 0:
        found.append({"peak": peak, "estimate": estimate, "values": result.arrays["permeabilities"].tolist()})
if world.rank == 0:
    print(json.dumps(found))
"""
SAMPLE = {"size": "64x130x130", "realizations": 2, "estimator": "sample"}
CASES = [
    SAMPLE | {"law": "weibull:scale=1,shape=8"},
    SAMPLE | {"law": "weibull:scale=1,shape=1", "boundary": "reservoir"},
]


@pytest.mark.slow
def test_four_and_eight_ranks_agree_with_one_and_hold_ever_less():
    whole = [hpchomog.forward(**case).arrays["permeabilities"] for case in CASES]
    four, eight = (json.loads(python("-c", PROGRAM, json.dumps(CASES), ranks=n).stdout) for n in (4, 8))
    print(four, eight)
    for wanted, fewer, more in zip(whole, four, eight, strict=True):
        for found in (fewer, more):
            np.testing.assert_allclose(found["values"], wanted, rtol=1e-8)
            assert found["peak"] <= found["estimate"]
        assert more["peak"] < fewer["peak"]


def test_the_command_keeps_its_result_on_rank_0():
    """The others would only discard it. They still end with its status."""
    program = """
import pickle, sys
from mpi4py import MPI
from hpchomog.cli import main

def loads(message):
    sizes.append(len(message))
    return pickle.loads(message)

sizes = []
MPI.pickle.__init__(loads=loads)
status = main()
if MPI.COMM_WORLD.rank:
    sys.stderr.write(f" largest {max(sizes)} status {status} ")  # in one piece, since rank 0 writes there too
"""
    words = ("forward", "--size", 4, "--law", "weibull:scale=1,shape=8", "--estimator", "sample")
    said = python("-c", program, *words, "--realizations", 500_000, ranks=2).stderr.split()
    assert int(said[said.index("largest") + 1]) < 500_000
    no_fit = ("fit", "--size", "8x8", "--mean", 1, "--relvar", 1e-30)
    assert "status 3" in python("-c", program, *no_fit, ranks=2).stderr


def test_ranks_that_wait_for_rank_0_leave_their_cores_idle(output):
    """While it works alone, and while it writes. MPI's own waits spin."""
    program = """
import sys, time
from mpi4py import MPI
import hpchomog
from hpchomog.runs.ranks import Ranks, on_root
from hpchomog.runs import store

def share_of_a_core(work):
    began, used = time.perf_counter(), time.process_time()
    work()
    return (time.process_time() - used) / (time.perf_counter() - began)

def forward(realizations):
    hpchomog.forward(size=4, law="weibull:scale=1,shape=8", realizations=realizations, output=sys.argv[1])

forward(8)  # loads the libraries
store.write = lambda *arguments, write=store.write: time.sleep(0.5) or write(*arguments)
ranks = Ranks(MPI.COMM_WORLD)
shares = share_of_a_core(lambda: on_root(ranks, lambda: time.sleep(0.5))), share_of_a_core(lambda: forward(16))
if MPI.COMM_WORLD.rank:
    print(max(shares))
"""
    as_by_default = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "0", "OMPI_MCA_mpi_yield_when_idle": "0"}
    assert float(python("-c", program, output, ranks=2, env=as_by_default).stdout) < 0.2
