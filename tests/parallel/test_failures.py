"""A fault on any rank ends the whole job, with one message."""

import pytest
from launching import cli, python

# Makes one function fail on the given ranks, from its Nth call on, and then runs the command.
DRIVER = """
import itertools, pkgutil, sys
from mpi4py import MPI
from hpchomog.cli import main
from hpchomog.runs import mpi

owner, name, ranks, first, *words = sys.argv[1:]
owner, calls = pkgutil.resolve_name(owner), itertools.count(1)
sound = getattr(owner, name)

def faulty(*arguments, **keywords):
    if str(MPI.COMM_WORLD.rank) in ranks and next(calls) >= int(first):
        raise ZeroDivisionError("injected fault")
    return sound(*arguments, **keywords)

setattr(owner, name, faulty)
if name in ("per_rank", "covary"):  # the others never come
    mpi.GRACE = 0
sys.exit(main(words))
"""
LAW = ("--law", "weibull:scale=1,shape=8")
SMALL = ("--size", "8x8", "--realizations", 5000)
# Three ranks share the last realization, which is the second of rank 0; the others wait for its field.
TEAM = ("--size", "200x200", "--realizations", 4, "--estimator", "coupled")
PETSC = ("--size", "64x64", "--realizations", 48, "--solver", "petsc", "--ranks-per-solve", 3, "--coordination", 2.4)
MEASURE = ("hpchomog.estimators.sample:Estimator", "rows")
CALLBACK = ("hpchomog.solvers.petsc.shells:SplitCholeskyPC", "apply")
FAULTS = [
    pytest.param(MEASURE, "0", 1, SMALL, id="rank 0"),
    pytest.param(MEASURE, "1", 1, SMALL, id="another rank"),
    pytest.param(("hpchomog.runs.memory", "per_rank"), "2", 1, SMALL, id="start-up"),
    pytest.param(("hpchomog.estimators.realizer:Fields", "covary"), "0", 2, TEAM, id="team"),
    pytest.param(("hpchomog.cli", "_write"), "0", 1, SMALL, id="printing"),
    pytest.param(CALLBACK, "1", 3, PETSC, id="callback", marks=pytest.mark.petsc),
]


def messages(done):
    return [line for line in done.stderr.splitlines() if line.startswith("hpchomog: error")]


@pytest.mark.parametrize(("target", "ranks", "first", "options"), FAULTS)
def test_an_exception_ends_the_job_with_one_message(target, ranks, first, options):
    done = python("-c", DRIVER, *target, ranks, first, "forward", *LAW, *options, ranks=3, status=None)
    assert done.returncode == 1
    assert len(messages(done)) == 1
    assert done.stderr.count("ZeroDivisionError: injected fault") == 1
    assert "PETSC ERROR" not in done.stderr
    assert not done.stdout


def test_a_rank_that_fails_alone_in_a_users_program_leaves_none_waiting():
    program = """
from mpi4py import MPI
import hpchomog
from hpchomog.runs import memory, mpi

mpi.GRACE = 0
if MPI.COMM_WORLD.rank:
    memory.per_rank = None
hpchomog.solve(size="8x8", law="weibull:scale=1,shape=8", ranks_per_solve=2)
"""
    done = python("-c", program, ranks=2, status=None)
    assert done.returncode and "error on rank 1: TypeError" in done.stderr


@pytest.mark.parametrize(("words", "named"), [(("--sise", "8"), "--size"), (("absent.toml",), "absent.toml")])
def test_bad_input_on_three_ranks_gives_one_message(words, named, tmp_path):
    done = cli("forward", *words, ranks=3, status=2, cwd=tmp_path)
    (message,) = messages(done)
    assert named in message
    assert "Traceback" not in done.stderr
