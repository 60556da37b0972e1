"""Measure whole jobs, memory and scaling. Needs Linux, two free cores, and PETSc for `petsc` and `sizing`.

python scripts/benchmark_job.py [growth share saving rock release threads start ranks petsc split sizing intrusion]
"""

import itertools
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmark import (
    header,
    measure,
    milliseconds,
    np,
    peers,
    reference,
    require_accuracy,
    row,
    timed,
)  # first, since it limits the threads

import hpchomog

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "c73f753"
ROCK_FIT = "fit --size 512x512 --mean 0.2 --relvar 4.2e-5 --count 30 --precision 1e-3"
LAW = "weibull:scale=1,shape=15"
ENVIRONMENT = dict(os.environ)  # before MPI adds to it
ASSEMBLED = "-pc_type gamg" if peers.absent("hypre") else "-pc_type hypre"
PEAK = "peak = lambda: 1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])\n"


def python(*words, ranks=1, cwd=None, **environment):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *map(str, words)]
    variables = ENVIRONMENT | environment
    return subprocess.run(command, env=variables, cwd=cwd, stdout=subprocess.PIPE, check=True, text=True).stdout


def forward(size, *words, **how):
    return json.loads(
        python("-m", "hpchomog", "forward", "--size", size, "--law", LAW, "--json", "--no-progress", *words, **how)
    )


def peaks(command, small, **options):
    """The greatest resident memory: after a run on the lattice `small`, and after the real one."""
    call = f"hpchomog.{command}(**{options!r}"
    program = f"{PEAK}import hpchomog; {call} | {{'size': '{small}'}}); before = peak(); {call}); print(before, peak())"
    return [float(x) for x in python("-c", program).split()]


def growth():
    """One solve at shape 15: time and peak memory per site, the conductances included."""
    for n in (256, 1024, 4096):
        program = f"""{PEAK}import hpchomog, numpy as np, timeit
rng = np.random.default_rng(0)
hpchomog.permeability(rng.exponential(size=(2, 40, 40)) ** (4 / 15)); before = peak()
a = rng.exponential(size=(2, {n}, {n})); a **= 4 / 15
print(min(timeit.repeat(lambda: hpchomog.permeability(a), number=1, repeat={4 + 10**7 // n**2})), before, peak())"""
        seconds, before, after = map(float, python("-c", program).split())
        print(f"{n}x{n}: {seconds / n**2 * 1e9:.0f} ns and {(after - before) / n**2:.0f} bytes a site; "
              f"{after / n**2:.0f} with the interpreter's {before / 1e6:.0f} MB")  # fmt: skip


def _fit(n):
    return hpchomog.fit(
        size=f"{n}x{n}", law="weibull:scale=1.1,shape=16.5", mean=0.86019, relvar=0.11144 / n**2, precision=1e-3
    )


def share():
    """Where the time of a 1024x1024 fit goes."""
    _fit(64)
    found = _fit(1024)
    parts = ", ".join(
        f"{phase} {100 * seconds / found.seconds:.1f} %" for phase, seconds in found.timing.phases.items()
    )
    print(f"{found.solves} solves in {found.seconds:.1f} s: {parts}")


def saving():
    """A 256x256 fit to 0.1 %, against one single evaluation of `sample` on the fastest peer, extrapolated."""
    names = [name for name in ("hypre", "GAMG", "approx-chol") if not peers.absent(name)]
    times = measure("256x256:15", names, 3)[0]
    peer = min(names, key=times.get)
    sample = hpchomog.forward(size="256x256", law=LAW, estimator="sample", realizations=1000)
    found = _fit(256)
    error = max(p.stderr / p.value for p in found.parameters.values())
    slope = found.matches[1].predicted.stderr / found.matches[1].predicted.value / error  # |d ln S / d ln shape|
    solves = sample.realizations * (sample.relvar.stderr / sample.relvar.value / slope / 1e-3) ** 2
    print(f"ours: {found.solves} solves, {found.seconds:.2f} s, error {error:.1e}; sample: {solves:,.0f} solves of "
          f"{times[peer] * 1e3:.0f} ms on {peer}; ratio {solves * times[peer] / found.seconds:,.0f}")  # fmt: skip


def rock():
    """Whole jobs at the contrast of real rock, launch included. The second has the figures of 149 real plugs."""
    jobs = (
        ROCK_FIT,
        "fit --mean 8.83765mD --relvar 3.92999 --count 149 --size 500x500x500 --compute-size 32 --spacing 50um "
        "--boundary reservoir --unknowns scale,correlation --law weibull:shape=1.5",
        "forward --size 32x32x32 --law weibull:scale=1,shape=1 --boundary reservoir --precision 0.01",
    )
    for job in (jobs[-1], *jobs):  # the first run compiles
        seconds, output = timed(partial(python, "-m", "hpchomog", *job.split(), "--json", "--no-progress"))
        found = json.loads(output)
        phases = ", ".join(f"{phase} {spent:.1f} s" for phase, spent in found["timing"]["phases"].items())
        print(f"{job}\n    {seconds:.1f} s, {found['realizations']} realizations; {phases}")


def release():
    """Whole commands against release 1.1, from the git history. HUGOTON may name the folder of those plugs' files."""
    jobs = [
        f"forward --size 256x256 --law {LAW} --realizations 1000",
        f"forward --size 48x48x48 --law {LAW} --realizations 500",
        f"forward --size 256x256 --law {LAW}",
        ROCK_FIT,
    ]
    if folder := os.environ.get("HUGOTON"):
        jobs.append(f"calibrate --mercury {folder}/hugoton-curves.csv --data {folder}/hugoton-plugs.csv")
    with tempfile.TemporaryDirectory() as then:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x"], input=archive, cwd=then, check=True)
        for job in jobs:
            calls = [partial(python, "-m", "hpchomog", *job.split(), "--no-progress", cwd=at) for at in (then, ROOT)]
            before, now = np.min([[timed(call)[0] for call in calls] for _ in range(3)], axis=0)  # the first compiles
            print(f"{job}\n    {before:.2f} s / {now:.2f} s = {before / now:.2f}", flush=True)


def threads():
    """One solve at shape 15 on one thread and on two."""
    rng = np.random.default_rng(0)

    def seconds(shape, count):
        os.environ["OMP_NUM_THREADS"] = str(count)
        fields = (rng.exponential(size=(len(shape), *shape)) ** (4 / 15) for _ in range(4))
        return np.median([timed(partial(hpchomog.permeability, a))[0] for a in fields][1:])

    for shape in ((128, 128, 128), (1024, 1024)):
        two, one = np.median([(seconds(shape, 2), seconds(shape, 1)) for _ in range(3)], axis=0)
        print(f"{shape}: {one * 1e3:.0f} ms / {two * 1e3:.0f} ms = {one / two:.2f}")


def start():
    """The README's fit until its first field is drawn, against importing the libraries; and compiling all kernels."""
    libraries = "import numpy, scipy.special, h5py, numba, os; os._exit(0)"
    until_computing = """import os, pathlib
read = pathlib.Path.read_bytes
pathlib.Path.read_bytes = lambda path: os._exit(0) if "kernels.evaluate" in path.name else read(path)
from hpchomog.cli import main
main()"""
    with tempfile.TemporaryDirectory() as cache:
        cold, _ = timed(partial(python, "-m", "hpchomog", "compile", NUMBA_CACHE_DIR=cache))
        ours = partial(python, "-c", until_computing, "fit", ROOT / "examples/fit2d.toml", NUMBA_CACHE_DIR=cache)
        warm, bare = np.min([(timed(ours)[0], timed(partial(python, "-c", libraries))[0]) for _ in range(9)], axis=0)
    print(f"{warm:.2f} s / {bare:.2f} s = {warm / bare:.2f}; hpchomog compile takes {cold:.0f} s")


def ranks():
    """Two ranks against one, launch included; the cost of checkpoints; and two separate runs, the machine's limit."""

    def job(count, ranks=1):
        with tempfile.TemporaryDirectory() as folder:
            words = ["--realizations", count, "--checkpoint-every", 5, "--output", f"{folder}/run.h5"]
            return timed(partial(forward, "256x256", *words, ranks=ranks))

    job(2)
    for _ in range(3):
        (one, _), (two, found) = job(2400), job(2400, 2)
        with ThreadPoolExecutor() as pool:
            apart = np.mean([seconds for seconds, _ in pool.map(job, [1200, 1200])])
        saving = 100 * found["timing"]["phases"]["checkpoints"] / two
        print(f"{one:.1f} s / {two:.1f} s = {one / two:.2f}; apart {one / apart:.2f}; checkpoints {saving:.2f} %")


def petsc():
    """Milliseconds for one solve by each route, in turns and on new fields; and by PETSc with hypre."""
    header("Lattice", "Shape", "Built-in", "PETSc", "Ratio", "hypre", "Ratio")
    rng = np.random.default_rng(0)
    for shape, k in itertools.product(((512, 512), (2048, 2048), (96, 96, 96)), (15, 1.5)):
        times = {"builtin": [], "petsc": []}
        for _ in range(5 + 5_000_000 // math.prod(shape)):
            a = rng.exponential(size=(len(shape), *shape)) ** (4 / k)
            for solver, seen in times.items():
                hpchomog.permeability(a, solver=solver)  # builds the work arrays, if they are kept
                seconds, value = timed(partial(hpchomog.permeability, a, solver=solver))
                seen.append(seconds)
        ours, theirs = map(np.median, times.values())
        hypre = ("", "")
        if k == 15 and len(shape) == 2 and not peers.absent("hypre"):
            problem = peers.Problem(a, "periodic")
            exact = reference(problem)
            require_accuracy("hpchomog", value, exact)
            seconds, _ = timed(peers.prepare("hypre", problem, exact))
            hypre = milliseconds(seconds), f"{seconds / theirs:.0f}"
        row("x".join(map(str, shape)), k, milliseconds(ours), milliseconds(theirs), f"{theirs / ours:.2f}", *hypre)


def split():
    """`solve --law` on one rank and on two: seconds, and a rank's peak in MB beyond that after a small lattice."""
    program = f"""{PEAK}import sys
from mpi4py import MPI
from hpchomog.cli import main
small, size, *words = sys.argv[1:]
main([*words, "--size", small]); before = peak()
for _ in range(2): main([*words, "--size", size])
if found := MPI.COMM_WORLD.gather(peak() - before): print("peak", max(found))"""

    def solved(small, size, k, ranks):
        words = "solve", "--law", f"weibull:scale=1,shape={k}", "--no-matrix", "--ranks-per-solve", ranks
        printed = python("-c", program, small, size, *words, ranks=ranks)
        efforts = re.findall(r"(\w+) solver, (\d+) iterations, (\S+) s", printed)[1:]
        solver, iterations, seconds = min(efforts, key=lambda effort: float(effort[2]))
        return solver, iterations, float(seconds), int(printed.split()[-1]) / 1e6

    header("Lattice", "Shape", "Solver", "Iterations", "Seconds", "Speed-up", "Peak", "Share")
    for sizes, k in itertools.product((("256x256", "4096x4096"), ("40x40x40", "256x256x256")), (15, 1.5)):
        (solver, _), iterations, (one, two), (whole, half) = zip(*(solved(*sizes, k, n) for n in (1, 2)), strict=True)
        times, memory = (f"{one}, {two}", f"{one / two:.2f}"), (f"{whole:.0f}, {half:.0f}", f"{half / whole:.0%}")
        row(sizes[1], k, solver, ", ".join(iterations), *times, *memory)


def sizing():
    """Peak bytes per site, beyond the interpreter's."""
    sample = {"estimator": "sample"}
    rough = sample | {"law": "weibull:scale=1,shape=0.5", "boundary": "reservoir"}

    def per_site(command, in_2d, in_3d=None):
        for size, small, options in (("1024x1024", "40x40", in_2d), ("100x100x100", "9x9x9", in_3d or in_2d)):
            usual = {"size": size, "law": LAW, "realizations": 2, "solver": "petsc"}
            before, after = peaks(command, small, **usual | options)
            yield round((after - before) / math.prod(map(int, size.split("x"))))

    header("Run", "2D", "3D")
    row("`forward`", *per_site("forward", {}))
    row("`fit`", *per_site("fit", {"mean": 1, "relvar": 1e-7, "max_iterations": 1}))
    row("`forward`, correlated", *per_site("forward", {"correlation": 3}))
    row("`sample`", *per_site("forward", sample))
    row("`sample`, shape 1", *per_site("forward", sample | {"law": "weibull:scale=1,shape=1"}))
    few_open = rough | {"coordination": 2.2}, rough | {"coordination": 2.5}
    row("`sample`, few open channels", *per_site("forward", *few_open))
    row("`sample`, assembled matrix", *per_site("forward", sample | {"petsc_options": ASSEMBLED}))


def intrusion():
    """One mercury intrusion on 128^3, with the drawing of its field, against one solve at shape 1.5."""
    program = f"""{PEAK}import hpchomog, numpy as np, timeit
from hpchomog.estimators.filling import INTRUSIONS, intrusion_rows
from hpchomog.estimators.realizer import Realizer, Workspace
from hpchomog.estimators.task import MediumTables, Task
from hpchomog.model.medium import OpenChannels
from hpchomog.model.lattice import Lattice
from hpchomog.solvers.slab import Slab
def intrude(side, intrusion):
    task = Task(Lattice((side,) * 3, "reservoir"), MediumTables({{}}, OpenChannels(1)), "none", 0, intrusion, ())
    intrusion_rows(Realizer(task, Workspace(Slab())), range(1))
least = lambda call: min(timeit.repeat(call, number=1, repeat=3))
for each in INTRUSIONS.values(): intrude(8, each)
before = peak()
print(max(least(lambda: intrude(128, each)) for each in INTRUSIONS.values()), (peak() - before) / 128**3)
a = np.random.default_rng(0).exponential(size=(3, 128, 128, 128)) ** (4 / 1.5)
print(least(lambda: hpchomog.permeability(a, "reservoir")))"""
    seconds, per_site, solve = map(float, python("-c", program).split())
    print(f"{seconds:.2f} s and {per_site:.0f} bytes a site; {seconds / solve:.2f} of a solve of {solve:.2f} s")


if __name__ == "__main__":
    every = (growth, share, saving, rock, release, threads, start, ranks, petsc, split, sizing, intrusion)
    parts = {part.__name__: part for part in every}
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        parts[name]()
