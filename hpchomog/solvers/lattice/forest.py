"""Multigrid with a spanning forest as its smoother: the preconditioner for the contrast of real rock.

Point smoothers stall on clusters of strong edges. The maximum spanning forest, the strongest edges that join all sites
without a loop, holds every such cluster, and is solved exactly in linear time. So split A = T − N, where T is the
forest plus the diagonal of the other edges. What is left for the coarse levels behaves like a medium in which no edge
exceeds the critical conductance, that at which loops begin to form. One cycle is

    x = T⁻¹ r,    x += (the coarse correction of N x),    z = T⁻¹ (r + N x).

It runs in single precision, whose rounding enters the energy squared, and so below the leak of `reduced.py`.

On a split lattice each rank grows its own forest, and T also takes all edges of the *cuts* between slabs. No tree may
reach both cuts of its slab. So once the leaves are gone, what is left of T falls apart into one small graph around each
cut. The rank above the cut factorizes that by approximate Cholesky, and a solve with T costs two messages.

Kruskal, On the shortest spanning subtree of a graph and the traveling salesman problem, Proc. AMS 7 (1956).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import kernel, nonallocating
from hpchomog.jit.crew import Thread
from hpchomog.jit.simd import LANES, like, load, prefetch, store, where
from hpchomog.solvers.graph.elimination import NO_FACTOR, Factor, Graph, substitute
from hpchomog.solvers.graph.union_find import find_root, join_roots
from hpchomog.solvers.lattice.checkerboard import LevelRecord, neighbours, send_and_receive, span, strip, wrap
from hpchomog.solvers.lattice.contrast import exceeded_by
from hpchomog.solvers.lattice.level import Level
from hpchomog.solvers.lattice.multigrid import (
    COLLECT,
    SPREAD,
    Levels,
    has_coarser,
    move,
    prolong,
    restrict,
    update_levels,
    v_cycle,
)
from hpchomog.solvers.layout import BLACK, RED
from hpchomog.solvers.slab import BELOW, Slab

CRITICAL_LOOPS = 0.12  # at the critical conductance: for each site, or as a share of all loops if that is less
MOST_EDGES = 1 << 29  # they are numbered in 32 bits, with room for the ghosts
EXPONENT_BIAS = 127  # of single precision
# By dimension: shares of the edges on either side of the percolation threshold, and the greatest ratio between the
# conductances that so many edges exceed. At wider ratios the iterations cost more than approximate Cholesky does.
AROUND_THRESHOLD = {2: (0.4, 0.7), 3: (0.2, 0.45)}
WIDEST_RATIO = {2: 50, 3: 500}
WIDEST_IF_FEW_DIGITS = {2: 200, 3: 1e7}  # Cholesky's factor then costs more than its iterations
FEW_DIGITS = 1e-4  # a tolerance
THINNEST_SLAB = 8  # planes; strong clusters often reach both cuts of a thinner one
ENTRIES_PER_EDGE = 4  # room for the factor around a cut

GROUND = 0  # stands for the whole reservoir; it is a corner of the ghost layer, which always holds zero
BEYOND = 1  # stands for the sites beyond the cuts; it is a ghost too
OCTAVES = 256
GROUNDED = OCTAVES - 1  # in place of the octave of a cluster's first loop
# On a slab, *terminals* are the sites at the edges of its cuts. A cluster that holds some has the tag of one: its cut,
# plus TERMINAL times its number.
LOWER, UPPER, TERMINAL = 1, 2, 4
APART = LOWER | UPPER  # the tag of what lies beyond, which no cluster may join
MANTISSA_BITS = 23
MARK = 1 << 31  # the sign bit, which is set on the edges of the forest
CACHED = 150_000  # sites of one colour; beyond these, Kruskal's edges are asked for early
AHEAD = 24  # edges
STRIP = 1024  # sites of each colour that are worked on while they are in cache
# A site's neighbours in the forest, and the bits of the conductances to them, are each folded into one word by XOR.
# Once only one neighbour is left, the words hold just that.
TWIG = np.dtype([("degree", "u4"), ("neighbours", "u4"), ("conductances", "u4")])
ENTRY = np.dtype([("site", "u4"), ("neighbour", "u4"), ("share", "f4")])  # of L, for `elimination.substitute`


def suits(a: Array, dim: int, tolerance: float, slab: Slab) -> bool:
    """Collective. Whether the field is moderate around its critical conductance. The extremes are of no account."""
    fits = a.size <= MOST_EDGES and (slab.size == 1 or a.shape[1] >= THINNEST_SLAB)
    above, below = exceeded_by(AROUND_THRESHOLD[dim], a, slab)
    widest = WIDEST_IF_FEW_DIGITS if tolerance >= FEW_DIGITS else WIDEST_RATIO
    return all(slab.gather(fits)) and bool(above < widest[dim] * below)


class Cuts(NamedTuple):
    """The sites that peeling leaves around the two cuts of a slab."""

    sites: Array  # those around the lower cut come first
    values: Array  # room for those that the rank below has left around that cut, and then for these
    lower: Factor  # on all sites around the lower cut


class ForestFactor(NamedTuple):
    """Of T, as `elimination.substitute` takes it, and what else `precondition` needs."""

    entries: Array
    pivots: Array
    top: float  # no edge of N or of the coarse levels counts for more
    x: Array  # room for a field
    cuts: Cuts


NO_CUTS = Cuts(np.empty(0, np.uint32), np.empty(0), NO_FACTOR)
NO_FOREST = ForestFactor(np.empty(0, ENTRY), np.empty(0, np.float32), 0.0, np.empty(0, np.float32), NO_CUTS)


class _Remainder(NamedTuple):
    """What peeling leaves on one side of a cut. Its sites are numbered from zero."""

    ends: Array
    weights: Array
    grounding: Array
    terminals: Array  # the sites at the cut's edges


class Forest:
    """Of the system that is left on the red sites. Collective.

    It keeps only the forest's factor. N is read from the level's own conductances, where the forest's edges are marked.
    """

    def __init__(self, level: Level, levels: Levels, spare: Array) -> None:
        """`spare` holds four fields in single precision. `update` overwrites all, and `precondition` the first."""
        self.level = level
        self._levels = levels
        self._spare = spare
        self._words = spare[:3].reshape(-1, 3)
        self._twigs = self._words.view(TWIG).reshape(-1)
        self._entries = np.empty(2 * level.half, ENTRY)
        self._pivots = np.empty(2 * level.half, np.float32)

        # For the lower and the upper cut: its edges, and our sites at them. A reservoir's plane needs no cut.
        slab, last = level.slab, level.even[0] - 1
        self._cuts = {}
        if level.split and not (level.pinned[0] and slab.rank == 0):
            self._cuts[LOWER] = level.sites_of(-1), level.sites_of(0), level.sites_of(-1)
        if level.split and not (level.pinned[0] and slab.rank == slab.size - 1):
            self._cuts[UPPER] = level.sites_of(last), level.sites_of(last), level.sites_of(last + 1)

    def update(self, leak: float) -> tuple[ForestFactor, float]:
        """Follow a change in the level's conductances.

        Also returns the strength of the weakest wall that parts two clusters with loops, as a share of theirs. The
        cycle is slow on what lies behind such a wall.
        """
        level = self.level
        a, free = level.a[0].reshape(-1), level.free.reshape(-1)
        tags = np.zeros(2 * level.half if level.split else 0, np.uint32)
        tags[BEYOND : BEYOND + 1] = APART
        crossings = {side: (np.empty(0, np.uint32), np.empty(0, np.float32)) for side in (LOWER, UPPER)}
        for side, (edges, sites, _) in self._cuts.items():
            is_open = free[sites] & (a[edges] > 0)
            crossings[side] = sites[is_open], a[edges[is_open]]
            tags[sites[is_open]] = side + TERMINAL * (side + 2 * np.flatnonzero(is_open))
        criticals, gaps = zip(*level.slab.gather(self._grow(tags)), strict=True)
        for edges, _, _ in self._cuts.values():
            a[edges[a[edges] > 0]] *= -1
        critical = sorted(criticals)[len(criticals) // 2]
        top = 2.0 ** (critical + 1 - EXPONENT_BIAS) if critical else math.inf
        level.crew.run(update_levels, self._levels, top)

        ones = self._spare[3].reshape(-1)
        ones.fill(1)
        grounding = self._pivots  # the diagonal of N's edges, which is N·1
        grounding.fill(0)
        _inflow(level.record, level.memory, grounding, ones, 1.0, top, ones[:0])
        for terminals, _ in crossings.values():
            self._twigs["degree"][terminals] += 2  # so that they never become leaves
        count = peel(self._twigs, self._words, grounding, leak, self._entries)
        cuts = self._factorize_cuts(crossings, tags, self._entries[count:], leak) if level.split else NO_CUTS
        factor = ForestFactor(self._entries[:count], self._pivots, top, self._spare[0].reshape(-1), cuts)
        return factor, 2.0 ** -max(gaps)

    def _grow(self, tags: Array) -> tuple[int, int]:
        """Marks the forest's edges in the level, and lists them in the twigs."""
        level = self.level
        bits = level.a.view(np.uint32)
        # The factor's arrays are free just now.
        edges = self._entries.view(np.uint32)
        cluster = self._pivots.view(np.uint32)

        sites = self._spare[3]
        numbers = sites.view(np.uint32).reshape(-1)
        number_sites(numbers, level.free.reshape(-1))
        for colour in (RED, BLACK):
            level.wrap(colour, sites[colour])
        for _, _, ghosts in self._cuts.values():
            numbers[ghosts] = BEYOND
        self._twigs.view(np.uint8).fill(0)
        level.copy_entering(0.0)  # so that each edge is there only once
        ends = sort_edges(bits, edges)
        count = math.prod(level.shape)
        all_loops = int(ends[1]) - count  # the open edges, less those of a spanning tree
        most_loops = int(CRITICAL_LOOPS * min(count, max(all_loops, 0)))
        found = grow(bits, edges, ends, level.strides, numbers, most_loops, cluster, self._twigs, tags)
        level.copy_entering(1.0)
        return found

    def _factorize_cuts(self, crossings: dict[int, tuple[Array, Array]], tags: Array, room: Array, leak: float) -> Cuts:
        """`crossings` holds the terminals of each cut and the conductances through it, and `room` unused entries."""
        left = np.flatnonzero(self._twigs["degree"]).astype(np.uint32)
        for terminals, _ in crossings.values():
            self._twigs["degree"][terminals] -= 2
        branches = room[: peel(self._twigs, self._words, self._spare[3].reshape(-1), leak, room)]  # only to list them
        sites = {side: left[tags[left] % TERMINAL == side] for side in crossings}
        ours, upper = (self._remainder(sites[side], branches, crossings[side][0], leak) for side in (LOWER, UPPER))
        theirs = self.level.slab.receive_any(upper, BELOW)

        first = theirs.grounding.size  # of our sites
        through = np.stack([theirs.terminals, first + ours.terminals], axis=1)
        ends = np.concatenate([theirs.ends, first + ours.ends, through]).astype(np.uint32)
        graph = Graph(first + ours.grounding.size, links=2 * len(ends), entries=ENTRIES_PER_EDGE * len(ends))
        graph.connect(ends, np.concatenate([theirs.weights, ours.weights, crossings[LOWER][1]]))
        graph.sites["leak"] = np.concatenate([theirs.grounding, ours.grounding])
        graph.sites["drained"] = graph.sites["leak"] > 0
        graph.eliminate(np.arange(graph.sites.size, dtype=np.uint32))

        both = np.concatenate(list(sites.values()))
        self._pivots[both] = 1  # their values come from the cut's factor
        return Cuts(both, np.empty(first + both.size), graph.factor)

    def _remainder(self, sites: Array, branches: Array, terminals: Array, leak: float) -> _Remainder:
        number = self._spare[3].view(np.int32).reshape(-1)
        number[branches["site"]] = number[GROUND] = -1
        number[sites] = np.arange(sites.size)
        own = branches[number[branches["site"]] >= 0]
        ends = np.stack([number[own["site"]], number[own["neighbour"]]], axis=1)
        weights, is_inner = self._words[own["site"], 2], own["neighbour"] != GROUND
        pivots = self._pivots[sites]
        grounding = np.divide(1, pivots, out=np.zeros_like(pivots), where=pivots > 0)
        grounding[ends[:, 0]] += np.where(is_inner, leak, 1) * weights
        return _Remainder(ends[is_inner], weights[is_inner], grounding, number[terminals])


@nonallocating
def precondition(levels: Levels, factor: ForestFactor, thread: Thread) -> None:
    """The top level's red x from its red b, as `v_cycle` gives it. One thread has to run this alone."""
    level, memory = levels.records[0], levels.top
    half = level.half
    x, y, r = factor.x, memory[level.x : level.b], memory[level.b : level.b + half]
    for m in range(half):
        x[m], x[half + m], y[m], y[half + m] = r[m], 0, 0, 0
    _solve(level, factor, x)
    for colour in range(2):
        wrap(level, x[colour * half :], colour, 0, level.even_planes)

    if has_coarser(levels, 0):
        _inflow(level, memory, y, x, -1.0, factor.top, r[:0])
        restrict(level, levels.natural, y, 2, thread)
        move(levels, 0, COLLECT, thread)
        v_cycle(levels, 1, False, thread)
        move(levels, 0, SPREAD, thread)
        for colour in range(2):
            prolong(level, memory, x[colour * half :], colour, levels.natural, thread)

    _inflow(level, memory, y, x, 1.0, factor.top, r)
    _solve(level, factor, y)


@nonallocating
def _solve(level: LevelRecord, factor: ForestFactor, x: Array) -> None:
    """x ← T⁻¹ x."""
    substitute(x, factor.entries, factor.pivots, True, False)
    if not level.wraps:
        sites, values, lower = factor.cuts
        first = values.size - sites.size
        theirs, ours, upper = values[:first], values[first:], values[lower.pivots.size :]
        for k in range(sites.size):
            ours[k] = x[sites[k]]
        send_and_receive(level, upper, level.above, theirs, level.below)
        substitute(values[: lower.pivots.size], lower.entries, lower.pivots, True, True)
        send_and_receive(level, theirs, level.below, upper, level.above)
        for k in range(sites.size):
            x[sites[k]] = ours[k]
    substitute(x, factor.entries, factor.pivots, False, True)


@nonallocating
def _inflow(level: LevelRecord, memory: Array, out: Array, x: Array, sign: float, top: float, b_red: Array) -> None:
    """out = b + sign N x, on both colours. N leaves out the marked edges, and lowers the others to `top`."""
    limit, weight, is_3d = like(top, x), like(sign, x), level.dim == 3
    for number in range(2 * level.strips):
        colour = number & 1
        a0, a1, x0, x1 = neighbours(level, colour, 0)
        a2, a3, x2, x3 = neighbours(level, colour, 1)
        a4, a5, x4, x5 = neighbours(level, colour, 2)
        own, others = colour * level.half, x[(1 - colour) * level.half :]
        inverse = level.inverse + own
        start, stop = strip(level, number >> 1)
        begin, end = span(level, colour, start, stop)
        for m in range(begin, end, LANES):
            inflow = min(max(load(memory, a0 + m), 0), limit) * load(others, x0 + m)
            inflow += min(max(load(memory, a1 + m), 0), limit) * load(others, x1 + m)
            inflow += min(max(load(memory, a2 + m), 0), limit) * load(others, x2 + m)
            inflow += min(max(load(memory, a3 + m), 0), limit) * load(others, x3 + m)
            if is_3d:
                inflow += min(max(load(memory, a4 + m), 0), limit) * load(others, x4 + m)
                inflow += min(max(load(memory, a5 + m), 0), limit) * load(others, x5 + m)
            result = where(load(memory, inverse + m) > 0, weight * inflow, 0)
            store(out, own + m, result + load(b_red, m) if b_red.size and colour == RED else result, end - m)


# --- Growing the forest, and factorizing it. A site is its position in a flattened field. An edge is the number
# 8 m + 4 colour + axis, for the site (colour, m) at its tail. Conductances are ranked by their octave, or exponent


@nonallocating
def number_sites(sites: Array, free: Array) -> None:
    for site in range(sites.size):
        sites[site] = site if free[site] else GROUND


@kernel
def sort_edges(bits: Array, edges: Array) -> Array:
    """A counting sort. The edges of octave k are edges[ends[k + 1] : ends[k]]; returns `ends`."""
    dim, _, half = bits.shape
    counts = np.zeros((8, OCTAVES), np.uint32)  # apart, so that one increment need not wait for the last
    for m in range(half):
        for axis in range(dim):
            for colour in range(2):
                counts[4 * colour + axis, bits[axis, colour, m] >> MANTISSA_BITS] += 1
    ends = np.zeros(OCTAVES + 1, np.uint32)
    for octave in range(OCTAVES - 1, -1, -1):
        ends[octave] = ends[octave + 1]
        for kind in range(8):
            ends[octave] += counts[kind, octave]
    free = ends.copy()
    for m in range(half):
        for axis in range(dim):
            for colour in range(2):
                above = (bits[axis, colour, m] >> MANTISSA_BITS) + 1
                edges[free[above]] = 8 * m + 4 * colour + axis
                free[above] += 1
    return ends


@kernel
def grow(
    bits: Array, edges: Array, ends: Array, strides: Array, sites: Array, most_loops: int,
    cluster: Array, twigs: Array, tags: Array,
) -> tuple[int, int]:  # fmt: skip
    """Kruskal's algorithm. Marks the forest's edges in `bits`, and adds them to `twigs`.

    `sites` resolves ghosts and the reservoir. On a slab the terminals come with their `tags`, and each site ends with
    that of its tree.

    Returns the critical octave, in which more than `most_loops` edges have closed a loop; and the widest gap, in
    octaves, between the loops of two clusters and the edge that first joins them.
    """
    half, all_bits = bits.shape[2], bits.reshape(-1)
    loops, critical, gap = 0, 0, 0
    looped = np.empty(cluster.size, np.uint8)  # the octave of a cluster's first loop, kept at its root
    for site in range(cluster.size):
        cluster[site], looped[site] = site, 0
    looped[GROUND] = looped[BEYOND] = GROUNDED
    groups = np.arange(2 * strides[0] + 1 if tags.size else 0, dtype=np.uint32)
    tied = np.zeros(groups.size, np.uint8)
    for octave in range(OCTAVES - 1, 0, -1):
        for number in range(ends[octave + 1], ends[octave]):
            _prefetch_edge(edges[min(number + AHEAD, ends[1] - 1)], bits, strides, sites, cluster, twigs)
            tail, head, place = _positions(edges[number], half, strides)
            tail, head = sites[tail], sites[head]
            one, other = find_root(cluster, tail), find_root(cluster, head)
            weaker = min(looped[one], looped[other])
            if (one == other) | (weaker == GROUNDED):
                loops += tail != head
                looped[one] = max(looped[one], octave)
                continue
            tag, is_first = 0, True
            if tags.size:
                tag = tags[one] | tags[other]
                if min(tags[one], tags[other]):
                    tag, is_first = _meet(tags, groups, tied, looped, one, other)
            gap = max(gap, (min(weaker, critical) - octave) * is_first)
            if tag == APART:
                continue
            # On a slab, trees that reach the ground stay apart, since they may belong to different cuts.
            stays_apart = tags.size and min(one, other) == GROUND
            root = max(one, other) if stays_apart else join_roots(cluster, one, other)
            looped[root] = max(looped[one], looped[other])
            if tags.size:
                tags[root] = tag
            for site, neighbour in ((tail, head), (head, tail)):
                twigs[site].degree += 1
                twigs[site].neighbours ^= neighbour
                twigs[site].conductances ^= all_bits[place]
            all_bits[place] |= MARK
        if not critical and loops > most_loops:
            critical = octave
    for site in range(tags.size):
        tags[site] = tags[cluster[site]]  # which comes before it
    return critical, gap


@nonallocating
def _positions(edge: np.uint32, half: int, strides: Array) -> tuple[Any, Any, np.uint64]:
    """Of its tail and its head in a flattened field, and its own among the level's conductances."""
    m, colour, axis = np.int64(edge >> 3), np.int64(edge >> 2 & 1), np.int64(edge & 3)
    tail = colour * half + m
    head = (1 - colour) * half + m + ((colour + strides[axis]) >> 1)
    return np.uint32(tail), np.uint32(head), np.uint64(2 * axis * half + tail)


@nonallocating
def _prefetch_edge(edge: np.uint32, bits: Array, strides: Array, sites: Array, cluster: Array, twigs: Array) -> None:
    if bits.shape[2] > CACHED:
        tail, head, place = _positions(edge, bits.shape[2], strides)
        prefetch(bits, place)
        for site in (tail, head):
            prefetch(sites, site)
            prefetch(cluster, site)
            prefetch(twigs, site)


@nonallocating
def _meet(tags: Array, groups: Array, tied: Array, looped: Array, one: np.uint32, other: np.uint32) -> tuple[int, bool]:
    """Of two tagged clusters: the tag of their union or else `APART`, and whether this is the first edge between them.

    `groups` is a union-find of the terminals, which also follows the edges between clusters that stay apart. `tied`
    holds, for each group, the cuts that one of its edges has crossed.
    """
    first, second = find_root(groups, tags[one] // TERMINAL), find_root(groups, tags[other] // TERMINAL)
    if min(one, other) == BEYOND:
        group, side = max(first, second), tags[max(one, other)] % TERMINAL
        is_first = not tied[group] & side
        tied[group] |= side
        return APART, is_first
    tied[join_roots(groups, first, second)] = tied[first] | tied[second]
    looped[one] = looped[other] = max(looped[one], looped[other])
    return APART if (tags[one] | tags[other]) % TERMINAL == APART else tags[one], first != second


@nonallocating
def peel(twigs: Array, words: Array, grounding: Array, leak: float, entries: Array) -> int:
    """Eliminate the forest leaf by leaf, which causes no fill. Returns the number of `entries` of L.

    `words` is `twigs` read as floats. `grounding` comes with each site's conductance to ground, and ends as 1/D.
    """
    half = twigs.size // 2
    count = 0
    twigs[GROUND].degree += 2  # so that it never becomes a leaf
    for start in range(0, half, STRIP):
        # Leaves queue in the unused entries. Taken first come, first served, no entry has to wait for the last.
        stop = min(start + STRIP, half)
        first = last = count
        for m in range(start, stop):
            for site in (m, m + half):
                entries[last].site = site
                last += twigs[site].degree == 1
        while first < last:
            leaf = entries[first].site
            first += 1
            if twigs[leaf].degree == 0:  # the root of a tree that does not reach the ground
                continue
            stem, conductance = twigs[leaf].neighbours, np.float64(words[leaf, 2])
            twigs[stem].degree -= 1
            twigs[stem].neighbours ^= leaf
            twigs[stem].conductances ^= twigs[leaf].conductances
            twigs[leaf].degree = 0
            entries[last].site = stem
            last += (twigs[stem].degree == 1) & (stem - (stem >= half) * half < stop)

            to_ground = grounding[leaf] + leak * conductance
            grounding[leaf] = conductance + to_ground
            entry = entries[count]
            entry.site, entry.neighbour, entry.share = leaf, stem, conductance / grounding[leaf]
            grounding[stem] += entry.share * to_ground
            count += 1
    grounding[GROUND] = 0
    for site in range(grounding.size):
        grounding[site] = 1 / grounding[site] if grounding[site] > 0 else 0
    return count
