"""How much memory each rank has, and whether a job fits in it, decided before anything is allocated."""

from __future__ import annotations

import contextlib
import math
import os
import resource
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice
from hpchomog.model.units import GB
from hpchomog.solvers import limits
from hpchomog.solvers.petsc import library
from hpchomog.solvers.settings import Kind, SolverSettings

if TYPE_CHECKING:
    from hpchomog.specimens.cell_specimen import Recipe

# Peak bytes per site, by dimension, as measured by `scripts/benchmark_job.py sizing`.
SERIES = 30
MULTIGRID = {1: 170, 2: 85, 3: 90}  # a chain is laid out as two lines
CHOLESKY = {1: 200, 2: 100, 3: 200}  # more, at high contrast
ASSEMBLED = {1: 400, 2: 700, 3: 900}
# Planes' worth that a slab needs beyond its own.
OVERLAP = 4  # its ghosts, and its part of the coarse levels
JOINT = 2  # Cholesky's joint, which also grows by one plane with each doubling of the ranks
INTERPRETER = 150e6  # the compiler and PETSc, which a rank has yet to load
ALWAYS_ALLOWED = 20e6  # bytes; so small a run is tried whatever seems to be free
ROW_COPIES = 6  # of the rows that rank 0 keeps: for the checkpoint, and for the statistics and their errors


def per_rank(ranks_on_node: int) -> float:
    """Bytes: an equal share of the node's, within this process's own limit."""
    own_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return min(available() / ranks_on_node, math.inf if own_limit == resource.RLIM_INFINITY else own_limit)


def room_for_work(bytes_per_rank: float) -> float:
    """The bytes that are left for arrays."""
    return max(bytes_per_rank - INTERPRETER, ALWAYS_ALLOWED)


def available(root: Path = Path("/")) -> float:
    """Bytes that this node can still give: the least of its free memory and the limits of our control groups."""
    bounds = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with contextlib.suppress(OSError, KeyError):
        bounds.append(1024 * _table(root / "proc/meminfo")["MemAvailable:"])
    with contextlib.suppress(OSError):
        for limit in _limit_files(root):
            with contextlib.suppress(OSError, ValueError):  # no such level, or "max"
                bounds.append(int(limit.read_text()) - _held(limit.parent))
    return min(bounds)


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


class Demand(NamedTuple):
    """What one solve needs."""

    lattice: Lattice
    edge_arrays: float  # doubles on every edge
    rough: bool  # whether the contrast is high
    solving: SolverSettings = SolverSettings()

    @property
    def uses_own_preconditioner(self) -> bool:
        if self.solving.kind(self.lattice) == Kind.SERIES:
            return False
        return not self.solving.assembles or self.solving.may_need_checking

    def per_rank(self, ranks: int = 1) -> float:
        """Bytes, beyond the interpreter's, if so many ranks share the lattice."""
        dim = self.lattice.dim
        planes, *across = limits.slab_shape(self.lattice, ranks)
        with_overlap = planes if ranks == 1 else planes + planes % 2 + OVERLAP
        per_column = planes * 8 * dim * (self.edge_arrays + bool(self.lattice.cut_axes))  # a cut field is a copy
        if self.solving.kind(self.lattice) == Kind.SERIES:
            per_column += planes * SERIES
        if self.solving.assembles:
            per_column += with_overlap * ASSEMBLED[dim]
        if self.uses_own_preconditioner and self.rough:
            joint = 0 if ranks == 1 else JOINT + math.log2(ranks)
            per_column += (with_overlap + joint) * (MULTIGRID[dim] + CHOLESKY[dim])
        elif self.uses_own_preconditioner:
            per_column += with_overlap * MULTIGRID[dim]
        return math.prod(across) * per_column


def require(demand: Demand, bytes_per_rank: float, remedies: limits.Remedies) -> None:
    """Refuse a lattice that the ranks of one solve can neither number nor hold."""
    solving = demand.solving
    lattice = demand.lattice
    ranks = solving.ranks_per_solve
    _require_planes(lattice, ranks)
    kind = solving.kind(lattice)
    if kind == Kind.PETSC:  # first, since no more ranks or memory would mend it
        library.require_indices(lattice, ranks, solving.assembles, remedies)
    room = room_for_work(bytes_per_rank)
    if demand.per_rank(ranks) > room:  # the advice takes a search
        advice = remedies.advice(lattice, lambda ranks: demand.per_rank(ranks) <= room)
        needs_both = remedies.can_split and demand.per_rank(lattice.shape[0]) > room
        more = "more memory and split it with --ranks-per-solve" if needs_both else "more memory"
        require_bytes(f"a {lattice} lattice", demand.per_rank(ranks), room, f"Give each rank {more}, or {advice}")
    if kind != Kind.SERIES:
        limits.require_indices(lattice, ranks, demand.rough and demand.uses_own_preconditioner, remedies)


def require_cells(
    lattice: Lattice, recipe: Recipe, conducting: float, ranks: int, uses_petsc: bool, room: float
) -> None:
    """The same for an image or a grid, of whose cells the share `conducting` conducts. `room` is that for work."""
    _require_planes(lattice, ranks)
    cells = math.prod(limits.slab_shape(lattice, ranks))
    needed = cells * recipe.bytes_per_cell(lattice.dim, conducting, ranks > 1, uses_petsc)
    advice = "measure a part of it" if recipe.with_bounds else "split it over more nodes with --ranks-per-solve"
    refining = "refine less, " if recipe.refine > 1 else ""
    require_bytes(f"a medium of {lattice} cells", needed, room, f"Give each rank more, {refining}or {advice}")
    if conducting * cells > limits.MOST_NUMBERED:
        raise InputError(f"one rank cannot number the conducting cells of {lattice}; split them with --ranks-per-solve")


def require_rows(realizations: int, numbers_in_row: int, bytes_per_rank: float) -> None:
    """Refuse more realizations than rank 0 can keep a row of numbers for."""
    what = f"keeping the results of {realizations:,} realizations"
    needed = realizations * numbers_in_row * 8 * ROW_COPIES
    require_bytes(what, needed, room_for_work(bytes_per_rank), "Rank 0 keeps them all, so ask for fewer --realizations")


def require_bytes(what: str, needed: float, room: float, advice: str) -> None:
    if needed > room:
        amounts = f"about {needed / GB:,.2f} GB of memory per rank, and each has {room / GB:.2f} GB free"
        raise InputError(f"{what} needs {amounts}. {advice}")


def _require_planes(lattice: Lattice, ranks: int) -> None:
    if ranks > lattice.shape[0]:
        raise InputError(f"--ranks-per-solve {ranks} is more than the {lattice.shape[0]} planes of {lattice}")
