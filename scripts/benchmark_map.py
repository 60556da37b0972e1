"""A map of the cost: CPU time over sizes, media, boundaries, estimators and whole commands, on one core.

python scripts/benchmark_map.py --quick
python scripts/benchmark_map.py targets commands --against FOLDER --data FOLDER

`--against` names the source of another release, which then takes turns with this one. `--data` holds the files of
real_rock.py. A `!` marks a missed target, or a size that costs more for each site than 1.5 times a neighbour.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
SIDES = {
    3: (4, 5, 6, 7, 8, 10, 12, 13, 16, 20, 22, 24, 28, 32, 36, 40, 48, 64, 96, 128),
    2: (8, 12, 16, 24, 32, 40, 48, 64, 96, 128, 144, 160, 192, 256, 380, 512, 1024, 2048),
}
QUICK_SIDES = {3: (4, 8, 16, 24, 32), 2: (8, 32, 64, 128, 256)}
JUMP = 1.5
GAINS = {(8, 3): 12, (12, 3): 7, (16, 3): 3.5, (24, 3): 2, (40, 2): 2, (64, 2): 2}  # over release 1.2, on rock
HARDER = 2 / 3  # of those gains are due on the other media
VARIANTS = [
    *({"boundary": name} for name in ("periodic", "reservoir", "sealed", "dirichlet")),
    *({"estimator": name} for name in ("control", "coupled")),
    {"estimator": "weighted", "correlation": 1.5},
    {"quantity": "cell"},
    {"matrix": True},
    {"formation_factor": True},
]
ROCK = "--law weibull:scale=1,shape=1.5"
CAPELLE = "--size 25mm --spacing 100um --law weibull:shape=1.5 --unknowns scale,correlation --compute-size 32"
# Each with the gain that is due, if release 1.2 has the command, and whether the quick map has it.
COMMANDS = [
    ("fit --data plugs.csv --size 8x8x8 --spacing 60um --boundary reservoir", 2, True),
    (f"fit --data DATA/capelle-plugs.csv {CAPELLE}", 3, True),
    ("fit EXAMPLES/volve.toml --data DATA/volve-kh-kv.csv --rock-types 3", None, False),
    (f"forward --size 380x380 {ROCK}", 2, True),
    (f"forward --size 56x56x56 {ROCK}", 2, True),
    ("fit --size 512x512 --mean 0.2 --relvar 4.2e-5 --count 30 --precision 1e-3", 2, False),
    ("calibrate --mercury DATA/hugoton-curves.csv --data DATA/hugoton-plugs.csv", 2, False),
]


def media(dim):
    def weibull(shape, **more):
        return {"law": f"weibull:scale=1,shape={shape}", **more}

    return {
        "shape 15": weibull(15),
        "shape 1.5": weibull(1.5),
        "shape 1": weibull(1),
        "closed": weibull(1.5, coordination=dim + 1),
        "correlated": weibull(1.5, correlation=1.5),
    }


def size_of(side, dim):
    return "x".join([str(side)] * dim)


# --- In the process of one release


def serve():
    """Answers each line of JSON with seconds of CPU time, for one solve."""
    import numpy as np

    import hpchomog

    def timed(function, **options):
        start = time.process_time()
        result = function(progress=False, **options)
        return time.process_time() - start, result.solves

    def forward(sites, effort, **options):
        """What further realizations add. They are solved to 1e-8, and are whole batches in either release."""
        run = partial(timed, hpchomog.forward, **{"estimator": "sample", **options})
        few = 16 if sites < 50_000 else 2
        run(realizations=few)  # loads the kernels, and touches the memory
        fixed, before = run(realizations=few)
        more = math.ceil(effort / (sites + 16) / before) * few
        seconds, solves = run(realizations=few + more)
        return max(seconds - fixed, 1e-9) / (solves - before)

    def fit(size, objective):
        """All of it, over its solves."""
        data = np.random.default_rng(0).lognormal(-1, 0.3 * (512 / math.prod(map(int, size.split("x")))) ** 0.5, 60)
        run = partial(timed, hpchomog.fit, data=data, size=size, objective=objective)
        run()
        return run()

    for line in sys.stdin:
        request = json.loads(line)
        print(json.dumps({"forward": forward, "fit": fit}[request.pop("what")](**request)), flush=True)


class Release:
    def __init__(self, source, folder):
        self.source = source
        self.settings = {"env": os.environ | ONE_CORE | {"PYTHONPATH": str(source)}, "cwd": folder, "text": True}
        self.run("-m", "hpchomog", "compile")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.server = subprocess.Popen([sys.executable, __file__, "--serve"], **pipes, **self.settings)

    def ask(self, what, **request):
        print(json.dumps({"what": what, **request}), file=self.server.stdin, flush=True)
        return json.loads(self.server.stdout.readline())

    def forward(self, side, dim, effort, **options):
        return self.ask("forward", size=size_of(side, dim), sites=side**dim, effort=effort, **options)

    def run(self, *arguments):
        """The CPU seconds of a whole process."""
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        done = subprocess.run([sys.executable, *arguments], capture_output=True, check=False, **self.settings)
        if done.returncode:
            raise SystemExit(done.stderr)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    def close(self):
        self.server.communicate()


# --- The parts


def compared(measures, due, unit, rounds):
    """The least of some turns, for this release and then the other."""
    ours, *theirs = map(min, zip(*([measure() for measure in measures] for _ in range(rounds)), strict=True))
    if not theirs:
        return f"{ours / unit:.3g}"
    return f"{ours / unit:.3g} / {theirs[0] / unit:.4g} = {theirs[0] / ours:.1f}x{'!' * (theirs[0] / ours < due)}"


def targets(releases, given):
    """Microseconds for a realization of forward."""
    names = list(media(3))[1:]
    yield "Lattice", *names
    for (side, dim), gain in GAINS.items():
        cells = []
        for name in names:
            efforts = 2 * given.effort, given.effort / 4
            measures = [partial(r.forward, side, dim, e, **media(dim)[name]) for r, e in zip(releases, efforts)]  # noqa: B905
            cells.append(compared(measures, gain * (1 if name == "shape 1.5" else HARDER), 1e-6, given.rounds))
        yield size_of(side, dim), *cells


def sizes(releases, given):
    """Nanoseconds for a site of a realization."""
    yield "Lattice", *media(3)
    for dim, sides in (QUICK_SIDES if given.quick else SIDES).items():
        costs = [[releases[0].forward(n, dim, given.effort, **m) / n**dim for m in media(dim).values()] for n in sides]
        for place, side in enumerate(sides):
            cheapest = map(min, zip(*costs[max(place - 1, 0) : place + 2], strict=True))
            pairs = zip(costs[place], cheapest, strict=True)
            yield size_of(side, dim), *(f"{cost * 1e9:.0f}{'!' * (cost > JUMP * least)}" for cost, least in pairs)


def variants(releases, given):
    """Nanoseconds for a site of a solve, at shape 1.5."""
    lattices = [(8, 3), (16, 3), (64, 2)][: 1 if given.quick else None]
    yield "With", *(size_of(*lattice) for lattice in lattices)
    for options in VARIANTS:
        cells = []
        for side, dim in lattices:
            each = media(dim)["shape 1.5"] | options
            measures = [partial(release.forward, side, dim, given.effort / 2, **each) for release in releases]
            cells.append(compared(measures, 1, 1e-9 * side**dim, rounds=1))
        yield " ".join(f"{name} {value}" for name, value in options.items()), *cells


def fits(releases, given):
    """A whole fit to 60 samples, from Python."""
    yield "Lattice", "Objective", "Seconds", "Solves", "Nanoseconds for a site of a solve"
    for side, dim in [(4, 3), (8, 3), (16, 3), (64, 2)][: 2 if given.quick else None]:
        for objective in ("likelihood", "moments"):
            seconds, solves = releases[0].ask("fit", size=size_of(side, dim), objective=objective)
            yield size_of(side, dim), objective, f"{seconds:.2f}", solves, f"{seconds / solves / side**dim * 1e9:.0f}"


def commands(releases, given):
    """Seconds for a whole command."""
    yield "Command", "Time"
    releases[0].run(ROOT / "examples/make_files.py")
    for line, gain, is_quick in COMMANDS:
        if (is_quick or not given.quick) and (given.data or "DATA" not in line):
            words = [
                w.replace("DATA", str(given.data)).replace("EXAMPLES", str(ROOT / "examples")) for w in line.split()
            ]
            measures = [partial(release.run, "-m", "hpchomog", *words) for release in releases[: None if gain else 1]]
            yield f"`{line}`", compared(measures, gain, 1, given.rounds if is_quick else 1)


PARTS = {part.__name__: part for part in (targets, sizes, variants, fits, commands)}


def main():
    from markdown_table import header, row

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=PARTS, metavar="|".join(PARTS))
    parser.add_argument("--against", type=lambda path: Path(path).resolve())
    parser.add_argument("--data", type=lambda path: Path(path).resolve())
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    given.effort, given.rounds = (1e6, 1) if given.quick else (3e6, 2)  # the sites that one measurement solves
    with tempfile.TemporaryDirectory() as folder:
        releases = [Release(source, folder) for source in (ROOT, given.against) if source]
        try:
            for name in given.parts:
                print(f"\n{PARTS[name].__doc__}")
                lines = PARTS[name](releases, given)
                header(*next(lines))
                for line in lines:
                    row(*line)
        finally:
            for release in releases:
                release.close()


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
