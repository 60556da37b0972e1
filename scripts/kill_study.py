"""Kill runs with SIGKILL at random moments, resume each on another number of ranks, and compare the digits.

    python scripts/kill_study.py 50

Only a kill that lands after some realizations are saved, and before the last, counts. Linux only.
"""

import argparse
import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import hpchomog

CASES = (
    "forward --size 64x64 --law weibull:scale=1,shape=8 --realizations 300",
    "fit --size 48x48 --law weibull:scale=1,shape=12 --mean 1.2 --relvar 1.5e-4 --realizations 16",
)
RANKS = ((1, 2), (2, 1), (1, 3), (3, 1), (2, 3))  # before the kill, and after
COSTS = ("seconds", "ranks", "solves", "timing")


def start(case: str, ranks: int, output: Path) -> subprocess.Popen[str]:
    """Returns once a realization is saved. Every round is saved, so that some kills land in a write."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words = [*case.split(), "--output", str(output), "--checkpoint-every", "0.001", "--no-progress", "--json"]
    process = subprocess.Popen(
        [*launcher, sys.executable, "-m", "hpchomog", *words],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    while process.poll() is None and not (output.exists() and hpchomog.load(output).to_dict()["solves"]):
        time.sleep(0.05)
    return process


def finish(process: subprocess.Popen[str]) -> dict[str, Any]:
    text = process.communicate()[0]
    if process.returncode:
        sys.exit(f"status {process.returncode} from {process.args!r}")
    return json.loads(text)


def family(pid: int) -> list[int]:
    """A process and its descendants; launchers put ranks in process groups of their own."""
    children = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                children.append(int(stat.parent.name))
    return [pid, *(member for child in children for member in family(child))]


def kill(process: subprocess.Popen[str]) -> None:
    for pid in family(process.pid) if process.poll() is None else ():
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


def study(runs: int, chance: random.Random, folder: Path) -> int:
    """The number of runs that ended on other digits."""
    unbroken, spans = [], []
    for number, case in enumerate(CASES):
        process, began = start(case, 1, folder / f"unbroken{number}.h5"), time.monotonic()
        unbroken.append(finish(process))
        spans.append(0.7 * (time.monotonic() - began))  # the rest is the process ending
    landed = late = wrong = 0
    while landed < runs:
        number, output = landed % len(CASES), folder / f"{landed + late}.h5"
        (before, after), delay = chance.choice(RANKS), chance.random()
        process = start(CASES[number], before, output)
        time.sleep(delay := delay * spans[number] / before)
        kill(process)
        if hpchomog.load(output).to_dict()["complete"]:
            late, spans[number] = late + 1, 0.8 * spans[number]
            continue
        found, wanted = finish(start(CASES[number], after, output)), unbroken[number]
        differing = [key for key in wanted if key not in COSTS and found[key] != wanted[key]]
        landed, wrong = landed + 1, wrong + bool(differing)
        print(
            f"{CASES[number].split()[0]}: killed on {before} ranks after {delay:.2f} s, resumed on {after} with "
            f"{found['solves']} of {wanted['solves']} solves left: {', '.join(differing) or 'nothing'} differs",
            flush=True,
        )
    print(f"{landed - wrong} of {landed} killed runs ended on the same digits; {late} more kills came too late")
    return wrong


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        return min(1, study(given.runs, random.Random(given.seed), Path(folder)))


if __name__ == "__main__":
    sys.exit(main())
