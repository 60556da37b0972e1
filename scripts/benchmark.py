"""Time `hpchomog.permeability` beside ready-made solvers: the same fields, one core, set-up included, 1e-8 in K.

python scripts/benchmark.py                     the whole table
python scripts/benchmark.py 256x256:15 47x47x47:1.5:reservoir --peers hypre,approx-chol
"""

import argparse
import os
import time

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import peers

import hpchomog

PRIMES = {"256x256": "257x257", "1024x1024": "1021x1021", "48x48x48": "47x47x47", "96x96x96": "97x97x97"}
MILD = [case for size, prime in PRIMES.items() for case in (f"{size}:15", f"{prime}:15", f"{size}:15:reservoir")]
ROCK = [
    *("512x512:1.5", "1024x1024:1.5:reservoir", "256x256:1.5:reservoir", "256x256:1"),
    *("32x32x32:1.5", "48x48x48:1.5", "48x48x48:1.5:reservoir", "64x64x64:1.5"),
    *("32x32x32:1", "48x48x48:1:reservoir", "64x64x64:1", "48x48x48:0.7"),
    *("48x48x48:1.5:reservoir:4", "48x48x48:1:reservoir:4", "256x256:1.5:reservoir:3"),
]


def timed(call):
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def race(calls, exact, rounds):
    """Least seconds of each call. They take turns, so that a noisy spell falls on all; laggards run only once."""
    times = {name: [] for name in calls}
    for turn in range(rounds):
        fastest = min((min(seen) for name, seen in times.items() if seen and name != "hpchomog"), default=0)
        for name, call in calls.items():
            for _ in range(3 if name == "hpchomog" else 1 if not turn or min(times[name]) < 1.6 * fastest else 0):
                seconds, value = timed(call)
                if not abs(value / exact - 1) < peers.ACCURACY:
                    raise SystemExit(f"{name} is off by {value / exact - 1:.1e}")
                times[name].append(seconds)
    return {name: min(seen) for name, seen in times.items()}


def reference(problem):
    """From SciPy's matrix and a peer's solver, run far past 1e-8; hpchomog has no part in it."""
    name = next((name for name in ("hypre", "approx-chol", "PyAMG", "GAMG") if not peers.absent(name)), None)
    if name is None:
        return problem.permeability(peers.sp.linalg.spsolve(*problem.assemble()))
    seen = [np.inf]

    def settled(x):
        seen.append(problem.permeability(x))
        return seen[-2] - seen[-1] < 1e-12 * seen[-1]

    peers.PEERS[name][2](problem, 2000, settled)
    return seen[-1]


def measure(case, names, rounds):
    """Seconds, or a reason, for each peer and for hpchomog; `first` is hpchomog's first call on this lattice."""
    size, shape, *rest = case.split(":")
    boundary = rest[0] if rest else "periodic"
    sides = [int(n) for n in size.split("x")]
    coordination = float(rest[1]) if len(rest) > 1 else 2 * len(sides)
    exponentials = np.random.default_rng(0).exponential(size=(len(sides), *sides))
    a = np.maximum(exponentials + np.log(coordination / (2 * len(sides))), 0) ** (4 / float(shape))
    hpchomog.permeability(a[(slice(None), *[slice(40)] * len(sides))], boundary)  # loads the compiled kernels
    first, _ = timed(lambda: hpchomog.permeability(a, boundary))
    problem = peers.Problem(a, boundary)
    exact = reference(problem)
    found = {name: peers.prepare(name, problem, exact) for name in names}
    calls = {"hpchomog": lambda: hpchomog.permeability(a, boundary)} | {n: c for n, c in found.items() if callable(c)}
    return found | race(calls, exact, rounds) | {"first": first}, (size, shape, boundary, f"{coordination:g}")


def row(cells):
    return f"| {' | '.join(cells)} |"


def milliseconds(seconds):
    """Text is the reason why there is no time."""
    if isinstance(seconds, str):
        return seconds
    return f"{seconds * 1e3:,.1f}" if seconds < 0.1 else f"{seconds * 1e3:,.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=[*MILD, *ROCK], metavar="SIZE:SHAPE[:BOUNDARY[:COORDINATION]]")
    parser.add_argument("--peers", default=",".join(peers.PEERS))
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    names = []
    for name in given.peers.split(","):
        if peers.absent(name):
            print(f"{name} is not installed, and is skipped")
        else:
            names.append(name)
    print("Milliseconds\n")
    columns = [*names, "hpchomog", "first"]
    print(row(["Lattice", "Shape", "Boundary", "Coordination", *columns, "Ratio"]))
    print("|---" * (len(columns) + 5) + "|")
    for case in given.cases:
        found, labels = measure(case, names, given.rounds)
        fastest = min((found[name] for name in names if isinstance(found[name], float)), default=np.nan)
        cells = [milliseconds(found[name]) for name in columns]
        print(row([*labels, *cells, f"**{fastest / found['hpchomog']:.1f}**"]), flush=True)


if __name__ == "__main__":
    main()
