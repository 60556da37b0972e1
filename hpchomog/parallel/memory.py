"""Whether a lattice fits in memory, decided before anything is allocated."""

import contextlib
import math
import os
import resource
from pathlib import Path

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice

# Peak bytes per site, by dimension, as measured by `scripts/benchmark_job.py sizing`.
MULTIGRID = {1: 30, 2: 85, 3: 90}
CHOLESKY = {1: 0, 2: 80, 3: 150}  # more, at high contrast
ASSEMBLED = {1: 400, 2: 700, 3: 900}
INTERPRETER = 150e6  # the compiler and PETSc, which a rank has yet to load


def available(root: Path = Path("/")) -> float:
    """Bytes that this node can still give: the least of its free memory and the limits of our control groups."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with contextlib.suppress(OSError, KeyError):
        limits.append(1024 * _table(root / "proc/meminfo")["MemAvailable:"])
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            top, name = (
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes") if controllers else ("sys/fs/cgroup", "memory.max")
            )
            inner = Path(group.lstrip("/"))
            for folder in (root / top / part for part in (inner, *inner.parents)):
                with contextlib.suppress(OSError, ValueError):  # no such level, or "max"
                    limits.append(int((folder / name).read_text()) - _held(folder))
    return min(limits)


def _table(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}


def _held(group: Path) -> int:
    """What a control group uses and cannot give back; cached files do not count."""
    try:
        table = _table(group / "memory.stat")
    except OSError:
        return 0
    return table.get("anon", table.get("total_rss", 0))


def per_rank(ranks_on_node: int) -> float:
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(available() / ranks_on_node, math.inf if own == resource.RLIM_INFINITY else own)


def needed(lattice: Lattice, edge_arrays: float, rough: bool, assembled: bool) -> float:
    """Bytes for one solve, with `edge_arrays` doubles on every edge."""
    dim = lattice.dim
    solver = ASSEMBLED[dim] if assembled else MULTIGRID[dim] + rough * CHOLESKY[dim]
    return lattice.sites * (solver + 8 * dim * edge_arrays)


def require(lattice: Lattice, total: float, share: int, budget: float) -> None:
    """Refuse `total` bytes, shared among `share` ranks, if each has only `budget`."""
    planes = math.ceil(lattice.shape[0] / share)
    if share > lattice.shape[0]:
        raise InputError(
            f"--ranks-per-solve {share} is more than the {lattice.shape[0]} planes of the lattice {lattice}"
        )
    room, each = max(budget - INTERPRETER, 20e6), total * planes / lattice.shape[0]
    if each > room:
        raise InputError(
            f"a {lattice} lattice needs about {(each + INTERPRETER) / 1e9:,.1f} GB of memory per rank, and each has "
            f"{budget / 1e9:.1f} GB. Run fewer ranks per node, split it over {math.ceil(total / room):,} or more "
            "such ranks with --ranks-per-solve, or compute on a smaller one with --compute-size"
        )
    if lattice.sites / share > 1.5e9:
        raise InputError(f"one rank can index 1.5e9 sites, and {lattice} has more; split it with --ranks-per-solve")
