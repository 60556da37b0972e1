"""The cost of Stokes flow: beside other solvers, as a whole command, and split over two ranks.

python scripts/benchmark_stokes.py peers BEREA ELECTRODE --petsc PYTHON --openfoam PYTHON --lbmpy PYTHON
python scripts/benchmark_stokes.py command BEREA

Both scans have the pore 0. PYTHON is the command that starts Python in a peer's environment; see stokes_peers.py.
A peer is timed on one core until k stays within 0.1 % of its own limit, without meshing, assembly or compiling. Our
time stands there twice: by that rule, and as the whole call with a tolerance of 0.1 %, which knows no limit beforehand.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from made_up_images import spheres
from markdown_table import header, row
from scipy import ndimage

from hpchomog.model.lattice import Lattice
from hpchomog.solvers.graph.cells import Cells
from hpchomog.solvers.stokes import flow
from hpchomog.specimens.images.opening import Layout, open_stack

PEERS = {"petsc": "PETSc", "openfoam": "OpenFOAM", "lbmpy": "lbmpy"}
ACCURACY = 1e-3
ROUNDS = 3
LONGEST = 70  # times our time; a peer is stopped then
SEEN = 0.7  # of its run; a peer that settles later may not be at its limit
# Linux passes a parent's peak memory on to its child, so the child reads its own from /proc.
COMMAND = """
import sys
from hpchomog.cli import main
main(sys.argv[1:])
print(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")), end="")
"""


def read(path):
    with open_stack(path, Layout(), room=np.inf) as stack:
        return stack.read(range(stack.shape[0])) == 0


def ours(pores, tolerance):
    """k, the iterations, the CPU seconds, and those after the nodes and the matrix are made."""
    stamps = [time.process_time()]

    def stamped(*arguments, make=flow.BlockPreconditioner):
        stamps.append(time.process_time())
        return make(*arguments)

    with mock.patch.object(flow, "BlockPreconditioner", stamped):
        found = flow.stokes_flow(Cells(pores, (1, 1, 1), Lattice(pores.shape, "sealed")), tolerance)
    return found.matrix[0, 0], found.iterations, *(time.process_time() - np.array(stamps))


def our_times(pores):
    """The limit, the whole call, and the loosest solve that is accurate, with all tighter ones."""
    limit = ours(pores, ACCURACY / 100)[0]
    tolerance = ACCURACY
    while abs(ours(pores, 2 * tolerance)[0] / limit - 1) <= ACCURACY:
        tolerance *= 2
    whole = min(ours(pores, ACCURACY)[2] for _ in range(ROUNDS))
    return limit, whole, min(ours(pores, tolerance)[3] for _ in range(ROUNDS))


def theirs(peer, python, pores, seconds):
    """The CPU seconds, whether they are only a lower bound, and the last k."""
    labels, _ = ndimage.label(pores)
    connected = pores & np.isin(labels, np.intersect1d(labels[0], labels[-1]))
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "pores.npy"), connected)
        words = Path(__file__).with_name("stokes_peers.py"), peer, Path(folder, "pores.npy"), str(seconds)
        printed = subprocess.run([*shlex.split(python), *words], check=True, stdout=subprocess.PIPE).stdout
    times, values = np.transpose(json.loads(printed.splitlines()[-1]))
    off = abs(values / values[-1] - 1)
    settled = times[np.flatnonzero(off > ACCURACY)[-1] + 1]
    if settled <= SEEN * times[-1]:
        return settled, False, values[-1]
    return times[np.flatnonzero(off > 2 * ACCURACY)[-1]], True, values[-1]  # no limit is near both


def beside_peers(given):
    berea, electrode = map(read, given.scans)
    images = {
        "Berea 100³": berea[100:200, 100:200, 100:200],
        "Berea 200³": berea[100:300, 100:300, 100:300],
        "electrode 128³": electrode[:128, :128, :128],
        "spheres 128³, porosity 0.8": spheres(np.random.default_rng(0), (128,) * 3, 0.8, 8),
    }
    peers = {peer: getattr(given, peer) for peer in PEERS if getattr(given, peer)}
    header("CPU seconds (k)", "Ours", "Our whole call", *map(PEERS.get, peers), "Ratio", "To our whole call")
    for name in list(images)[: given.images]:
        pores = np.ascontiguousarray(images[name])
        k, whole, least = our_times(pores)
        found = [theirs(peer, python, pores, LONGEST * least) for peer, python in peers.items()]
        cells = [f"{'over ' * is_bound}{seconds:.3g} ({value:.3g})" for seconds, is_bound, value in found]
        fastest, is_bound, _ = min(found, default=(np.nan, False, 0))
        ratios = (f"{'over ' * is_bound}{fastest / seconds:.0f}" for seconds in (least, whole))
        row(name, f"{least:.3g} ({k:.3g})", f"{whole:.3g}", *cells, *ratios)


def whole_command(path, *flags, ranks=1):
    """Its seconds, its CPU seconds, and the peak bytes of its largest rank. Each has one thread."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words = ["measure", path, "--pore", "0", "--axis", "0", "--no-progress", "--ranks-per-solve", str(ranks), *flags]
    before = os.times()
    printed = subprocess.check_output(
        [*launcher, sys.executable, "-c", COMMAND, *words], text=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )
    _, _, user, system, seconds = np.subtract(os.times(), before)
    return seconds, user + system, max(1024 * int(line.split()[-2]) for line in printed.splitlines() if "VmHWM" in line)


def as_command(given):
    (path,) = given.scans
    pores = np.count_nonzero(read(path))
    whole_command(path, "--stokes", "--crop", "0:60")  # compiles
    runs = {
        "conduction": whole_command(path),
        "with --stokes": whole_command(path, "--stokes"),
        "on two ranks": whole_command(path, "--stokes", ranks=2),
    }
    header("The whole command", "Seconds", "CPU seconds", "Peak MB of a rank", "Bytes a pore voxel")
    for name, (seconds, cpu, peak) in runs.items():
        row(name, f"{seconds:.1f}", f"{cpu:.1f}", f"{peak / 1e6:.0f}", f"{peak / pores:.0f}")
    without, alone, split = map(np.array, runs.values())
    print(f"--stokes takes {(alone / without)[1]:.1f} times the CPU time.")
    print(f"Two ranks are {(alone / split)[0]:.2f} times as fast, each in {(split / alone)[2]:.0%} of the memory.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["peers", "command"])
    parser.add_argument("scans", nargs="+", type=Path)
    parser.add_argument("--images", type=int, help="only the first so many")
    for peer in PEERS:
        parser.add_argument(f"--{peer}", metavar="PYTHON")
    given = parser.parse_args()
    {"peers": beside_peers, "command": as_command}[given.part](given)


if __name__ == "__main__":
    main()
