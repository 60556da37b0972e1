"""Whether a lattice fits in memory, decided before anything is allocated."""

from __future__ import annotations

import contextlib
import math
import os
import resource
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice

if TYPE_CHECKING:
    from mpi4py import MPI

# Peak bytes per site, by dimension, as measured by `scripts/benchmark_job.py sizing`.
MULTIGRID = {1: 30, 2: 85, 3: 90}
CHOLESKY = {1: 0, 2: 100, 3: 200}  # more, at high contrast
ASSEMBLED = {1: 400, 2: 700, 3: 900}
INTERPRETER = 150e6  # the compiler and PETSc, which a rank has yet to load
ALWAYS_ALLOWED = 20e6  # bytes; so small a run is tried whatever seems to be free
MOST_SITES = 1.5e9  # on one rank, whose indices have 32 bits
GB = 1e9


class Budget(NamedTuple):
    bytes_per_rank: float
    ranks_on_node: int


def budget(comm: MPI.Intracomm) -> Budget:
    """Collective: the bytes that every rank can count on."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_on_node = node.size
    node.Free()
    return Budget(comm.allreduce(per_rank(ranks_on_node), op=MPI.MIN), ranks_on_node)


def per_rank(ranks_on_node: int) -> float:
    own_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return min(available() / ranks_on_node, math.inf if own_limit == resource.RLIM_INFINITY else own_limit)


def available(root: Path = Path("/")) -> float:
    """Bytes that this node can still give: the least of its free memory and the limits of our control groups."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with contextlib.suppress(OSError, KeyError):
        limits.append(1024 * _table(root / "proc/meminfo")["MemAvailable:"])
    with contextlib.suppress(OSError):
        for limit in _limit_files(root):
            with contextlib.suppress(OSError, ValueError):  # no such level, or "max"
                limits.append(int(limit.read_text()) - _held(limit.parent))
    return min(limits)


def needed(lattice: Lattice, edge_arrays: float, rough: bool, assembled: bool) -> float:
    """Bytes for one solve, with `edge_arrays` doubles on every edge. `rough` means high contrast."""
    dim = lattice.dim
    solver = MULTIGRID[dim]
    if assembled:
        solver = ASSEMBLED[dim]
    elif rough:
        solver += CHOLESKY[dim]
    return lattice.sites * (solver + 8 * dim * edge_arrays)


def require(lattice: Lattice, total: float, ranks: int, bytes_per_rank: float) -> None:
    """Refuse `total` bytes, if the `ranks` that share them do not have enough."""
    planes = lattice.shape[0]
    if ranks > planes:
        raise InputError(f"--ranks-per-solve {ranks} is more than the {planes} planes of the lattice {lattice}")
    room = max(bytes_per_rank - INTERPRETER, ALWAYS_ALLOWED)
    each = total * math.ceil(planes / ranks) / planes
    if each > room:
        raise InputError(
            f"a {lattice} lattice needs about {(each + INTERPRETER) / GB:,.1f} GB of memory per rank, and each has "
            f"{bytes_per_rank / GB:.1f} GB. Run fewer ranks per node, split it over {math.ceil(total / room):,} or "
            "more such ranks with --ranks-per-solve, or compute on a smaller one with --compute-size 32"
        )
    if lattice.sites / ranks > MOST_SITES:
        raise InputError(
            f"one rank can index {MOST_SITES:g} sites, and {lattice} has more; split it with --ranks-per-solve"
        )


def _limit_files(root: Path) -> list[Path]:
    """The file that would hold the memory limit, for each of our control groups and all their parents."""
    files = []
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        inner = Path(group.lstrip("/"))
        levels = (inner, *inner.parents)
        if not controllers:  # version 2
            files += [root / "sys/fs/cgroup" / level / "memory.max" for level in levels]
        elif "memory" in controllers.split(","):
            files += [root / "sys/fs/cgroup/memory" / level / "memory.limit_in_bytes" for level in levels]
    return files


def _held(group: Path) -> int:
    """What a control group uses and cannot give back; cached files do not count."""
    try:
        table = _table(group / "memory.stat")
    except OSError:
        return 0
    return table.get("anon", table.get("total_rss", 0))


def _table(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}
