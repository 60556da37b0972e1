"""The conductances of a 2D or 3D lattice in red-black order, and the sweeps over them.

The equation of a site is Σ a (x − y) = b, summed over its edges, where y is the potential at an edge's other end. All
neighbours have the other colour, so the sites of one colour can be solved for, or relaxed, at once.

Conductances are kept in single precision, and a sweep works in the precision of its vectors.
"""

from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import inlined, nonallocating
from hpchomog.jit.crew import Crew, Thread, share
from hpchomog.jit.simd import LANES, double, first_lanes, like, load, next_place, prefetch, store, total, where
from hpchomog.solvers.lattice import checkerboard
from hpchomog.solvers.lattice.checkerboard import (
    LevelRecord,
    add_up_strips,
    describe,
    exchange,
    neighbours,
    span,
    strip,
    wrap,
)
from hpchomog.solvers.layout import BLACK, RED, Layout
from hpchomog.solvers.slab import Slab

CACHED = 500_000  # sites of one colour. A larger level comes from memory, and asking for it early saves a tenth
AHEAD = 256  # sites
NO_RELAXATION = 0.0  # in place of ω, for the excess itself


class Level(Layout):
    """This rank's planes, whose `shape` is given. Its methods are collective over the slab."""

    def __init__(self, shape: tuple[int, ...], pinned: tuple[bool, ...], slab: Slab, threads: int = 1) -> None:
        super().__init__(shape)
        self.pinned = pinned
        self.slab = slab
        self.split = slab.size > 1
        self.record = record = describe(self, pinned, slab, range(slab.size))
        self.crew = Crew(threads, parts=self.even[0] + slab.size)

        self.memory = np.zeros(record["end"], np.float32)
        arrays = self.memory[: record["spare"]].reshape(-1, 2, self.half)
        self.a = arrays[: self.dim]  # signs are the forest's marks, and count for nothing
        self.inverse = arrays[self.dim]  # 1/Σ a on the free sites that have an open edge, else 0
        self.x, self.b = arrays[self.dim + 1 :]  # of a preconditioner

    @cached_property
    def free(self) -> Array:
        """The sites that are neither ghosts nor pinned."""
        layers = [slice(self.first_pinned(axis), n + self.seam(axis)) for axis, n in enumerate(self.shape)]
        natural = np.zeros(2 * self.half, bool)
        self.interior(natural)[tuple(layers)] = True
        return np.ascontiguousarray(natural.reshape(-1, 2).T)

    def first_pinned(self, axis: int) -> int:
        """1 if this rank's first layer across `axis` is pinned."""
        return int(self.record["pinned"][self._of_three(axis)])

    def seam(self, axis: int) -> int:
        """1 if the last edges along `axis` are split."""
        return int(self.record["seam"][self._of_three(axis)])

    def load(self, components: list[Array], factor: float) -> None:
        """Take the conductances, times `factor`, from one natural array per axis."""
        for axis, component in enumerate(components):
            self.crew.run(checkerboard.pack_edges, self.record, self.memory, axis, component.reshape(-1), factor)
        self.crew.run(checkerboard.invert_diagonal, self.record, self.memory)

    def copy_entering(self, factor: float) -> None:
        """The ghosts get the edges that enter from below, times `factor`, unless those are another rank's."""
        for axis in range(self.split, self.dim):
            edges = self.a[axis].reshape(-1)
            checkerboard.copy_layer(self.record, edges, self._of_three(axis), self.even[axis] - 1, -1, factor)

    def wrap(self, colour: int, x: Array) -> None:
        """Fill the ghosts that belong to this rank."""
        wrap(self.record, x, colour, 0, self.even[0])

    def sites_of(self, plane: int) -> Array:
        """Their positions in a flattened field, in natural order. Ghosts lie in the planes before and after all."""
        offsets = [np.arange(n) * stride for n, stride in zip(self.even[1:], self.strides[1:], strict=True)]
        return self.position(self.origin + np.ravel(sum(np.ix_(*offsets))) + plane * self.strides[0])

    def _of_three(self, axis: int) -> int:
        """Its number in the record."""
        return axis if self.dim == 3 else 2 * axis


# --- Sweeps. Each is one flat loop with unit strides, and an empty source `b` stands for zero.
# A site whose `inverse` is zero takes no part: a ghost, a pinned site, or one without an open edge


@nonallocating
def balance(level: LevelRecord, memory: Array, y: Array, x: Array, b: Array, start: int, stop: int) -> None:
    """Solve the equations of the black sites in these planes, given x on the red ones: y = (b + Σ a x) / Σ a."""
    if level.half > CACHED:  # two loops are compiled, since this test within one would cost 2 %
        _balance(level, memory, y, x, b, start, stop, True)
    else:
        _balance(level, memory, y, x, b, start, stop, False)


@inlined
def _balance(
    level: LevelRecord, memory: Array, y: Array, x: Array, b: Array, start: int, stop: int, is_large: bool
) -> None:
    a0, a1, x0, x1 = neighbours(level, BLACK, 0)
    a2, a3, x2, x3 = neighbours(level, BLACK, 1)
    a4, a5, x4, x5 = neighbours(level, BLACK, 2)
    inverse, is_3d = level.inverse + level.half, level.dim == 3
    m, end = span(level, BLACK, start, stop)
    while m < end:
        if is_large:
            for place in (a0, a1, a2, a3, a4, a5, inverse):
                prefetch(memory, place + m + AHEAD)
            prefetch(x, x0 + m + AHEAD)
            prefetch(y, m + AHEAD)
        w0, w1 = like(abs(load(memory, a0 + m)), x), abs(load(memory, a1 + m))
        w2, w3 = like(abs(load(memory, a2 + m)), x), abs(load(memory, a3 + m))
        inflow = (w0 * load(x, x0 + m) + w1 * load(x, x1 + m)) + (w2 * load(x, x2 + m) + w3 * load(x, x3 + m))
        diagonal = (w0 + w1) + (w2 + w3)
        if is_3d:
            w4, w5 = like(abs(load(memory, a4 + m)), x), abs(load(memory, a5 + m))
            inflow += w4 * load(x, x4 + m) + w5 * load(x, x5 + m)
            diagonal += w4 + w5
        if b.size:
            inflow += load(b, m)
        store(y, m, where(load(memory, inverse + m) > 0, inflow / diagonal, 0), end - m)
        m = next_place(m)
    wrap(level, y, BLACK, start, stop)


@nonallocating
def relax(
    level: LevelRecord, memory: Array, out: Array, x: Array, y: Array, b: Array, omega: float, start: int, stop: int
) -> float:
    """On the red sites of these planes, whose excess is Σ a (x − y) − b.

    out = x − ω excess / Σ a, which may be x itself, and b·out is returned. With `NO_RELAXATION`, out is the excess, and
    x·out is returned.
    """
    if level.half > CACHED:
        return _relax(level, memory, out, x, y, b, omega, start, stop, True)
    return _relax(level, memory, out, x, y, b, omega, start, stop, False)


@inlined
def _relax(
    level: LevelRecord, memory: Array, out: Array, x: Array, y: Array, b: Array, omega: float, start: int, stop: int,
    is_large: bool,
) -> float:  # fmt: skip
    a0, a1, y0, y1 = neighbours(level, RED, 0)
    a2, a3, y2, y3 = neighbours(level, RED, 1)
    a4, a5, y4, y5 = neighbours(level, RED, 2)
    inverse, is_3d, weight = level.inverse, level.dim == 3, like(omega, x)
    m, end = span(level, RED, start, stop)
    product = double(0)
    while m < end:
        if is_large:
            prefetch(memory, inverse + m + AHEAD)
            prefetch(b, m + AHEAD)
            prefetch(out, m + AHEAD)
        own = load(x, m)
        source = load(b, m) if b.size else like(0, x)
        excess = abs(load(memory, a0 + m)) * (own - load(y, y0 + m)) - source
        excess += abs(load(memory, a1 + m)) * (own - load(y, y1 + m))
        excess += abs(load(memory, a2 + m)) * (own - load(y, y2 + m))
        excess += abs(load(memory, a3 + m)) * (own - load(y, y3 + m))
        if is_3d:
            excess += abs(load(memory, a4 + m)) * (own - load(y, y4 + m))
            excess += abs(load(memory, a5 + m)) * (own - load(y, y5 + m))
        scale = load(memory, inverse + m, end - m)
        if omega:
            result = own - weight * scale * excess
            product += where(scale > 0, result * source, 0)
        else:
            result = where(scale > 0, excess, 0)
            product += where(scale > 0, result * own, 0)
        store(out, m, result, end - m)
        m = next_place(m)
    if omega:
        wrap(level, out, RED, start, stop)
    return total(product)


@nonallocating
def relax_from_zero(level: LevelRecord, memory: Array, x: Array, b: Array, omega: float, thread: Thread) -> None:
    """`relax` on all planes, where x and the black sites are zero."""
    start, stop = share(level.even_planes, thread)
    begin, end = span(level, RED, start, stop)
    inverse, weight = level.inverse, like(omega, x)
    for m in range(begin, end, LANES):
        store(x, m, weight * load(memory, inverse + m) * load(b, m), end - m)
    wrap(level, x, RED, start, stop)


@nonallocating
def sweep(
    level: LevelRecord,
    memory: Array,
    out: Array,
    x: Array,
    y: Array,
    b_red: Array,
    b_black: Array,
    omega: float,
    thread: Thread,
) -> None:
    """`balance` and then `relax`. The latter's products go to the crew's sums.

    The black sites keep one plane ahead of the red ones, so that each edge comes from memory only once.
    """
    own, beyond = share(level.strips, thread)
    bottom, top = strip(level, own)[0], strip(level, beyond - 1)[1] - 1
    exchange(level, x, RED, thread)
    if own < beyond:  # the outer planes, which other threads and ranks need too
        balance(level, memory, y, x, b_black, bottom, bottom + 1)
        balance(level, memory, y, x, b_black, top, top + 1)
    exchange(level, y, BLACK, thread)
    for number in range(own, beyond):
        start, stop = strip(level, number)
        balance(level, memory, y, x, b_black, start + 1, min(stop + 1, top))
        thread.sums[number] = relax(level, memory, out, x, y, b_red, omega, start, stop)


@nonallocating
def excess(
    level: LevelRecord, memory: Array, out: Array, x: Array, y: Array, b_red: Array, b_black: Array, thread: Thread
) -> float:
    """out = A x − b on the red sites, with the black ones `y` balanced, and zero on all ghosts. Returns x·out."""
    start, stop = share(level.even_planes, thread)
    wrap(level, x, RED, start, stop)
    sweep(level, memory, out, x, y, b_red, b_black, NO_RELAXATION, thread)
    own, beyond = share(level.strips + 1, thread)
    for gap in range(own, beyond):  # before, between and after the strips
        begin = span(level, RED, 0, strip(level, gap - 1)[1])[1] if gap else 0
        end = span(level, RED, strip(level, gap)[0], 1)[0] if gap < level.strips else level.half
        for m in range(begin, end):
            out[m] = 0
    return add_up_strips(level, thread)


@nonallocating
def combine(level: LevelRecord, x: Array, keep: float, y: Array, weight: float, start: int, stop: int) -> None:
    """x = keep x + weight y, on the red sites of these planes. If `keep` is zero, x may hold anything."""
    begin, end = span(level, RED, start, stop)
    of_x, of_y = like(keep, x), like(weight, x)
    for m in range(begin, end, LANES):
        kept = of_x * load(x, m) if keep else like(0, x)
        store(x, m, kept + of_y * load(y, m) if weight else kept, end - m)


@nonallocating
def dot(level: LevelRecord, colour: int, x: Array, y: Array, thread: Thread) -> float:
    """Over all ranks. One of the two must be zero on ghosts."""
    own, beyond = share(level.strips, thread)
    for number in range(own, beyond):
        begin, end = span(level, colour, *strip(level, number))
        product = double(0)
        for m in range(begin, end, LANES):
            product += where(first_lanes(end - m), load(x, m) * load(y, m), 0)
        thread.sums[number] = total(product)
    return add_up_strips(level, thread)
