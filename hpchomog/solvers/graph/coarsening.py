"""A coarser system: each of its nodes is a piece of a 2x2x2 block that strong links hold together.

Pores that only lie side by side stay apart, so the coarse levels keep the shape of the pore space.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import inlined, kernel
from hpchomog.solvers.graph.circuit import SLOTS, Links, weight_of
from hpchomog.solvers.graph.system import System

PLACE_BITS = 21  # a node's place holds its three coordinates, in so many bits each
STRONG = 0.1  # of the strongest link at either end


def group(system: System, places: Array, level: int) -> tuple[Array, Array]:
    """The group of each node, with room for the ghosts, and the place of each group. The finest `level` is 0."""
    within_block = (2 << level) - 1
    of_block = ~sum(within_block << axis * PLACE_BITS for axis in range(3))
    groups = np.empty(system.halo.size, np.uint32)
    firsts = _group(*system.links, places, of_block, groups)
    return groups, places[firsts]


def coarsened(system: System, groups: Array, count: int) -> System:
    """Links between two groups add up, and so do the ties of one. Collective."""
    halo = system.halo.coarsened(groups, count)
    starts, heads, weights, ground = _merge(*system.links, system.ground, groups, count, halo.size)
    return System(Links(starts, heads.copy(), weights.copy()), ground, halo)


@kernel
def _group(starts: Array, heads: Array, weights: Array, places: Array, of_block: int, groups: Array) -> Array:
    """Union-find, in which a group's root is its first node. Returns the roots."""
    nodes = places.size
    least = np.empty(nodes if weights.size else 0, weights.dtype)  # of a strong link
    for i in range(nodes):
        groups[i] = i
        if weights.size:
            least[i] = 0
            for pack in range(starts[i], starts[i + 1]):
                for slot in range(SLOTS):
                    least[i] = max(least[i], STRONG * weights[pack, slot])
        for pack in range(starts[i], starts[i + 1]):
            for slot in range(SLOTS):
                j = heads[pack, slot]
                if j >= i or (places[i] ^ places[j]) & of_block:
                    continue
                if not weights.size or weights[pack, slot] >= max(least[i], least[j]):
                    one = _root(groups, np.uint32(i))
                    other = _root(groups, j)
                    groups[max(one, other)] = min(one, other)
    roots = np.empty(nodes, np.uint32)
    count = 0
    for i in range(nodes):
        is_root = groups[i] == i
        roots[count] = i
        groups[i] = count if is_root else groups[groups[i]]
        count += is_root
    return roots[:count]


@inlined
def _root(parents: Array, node: np.uint32) -> np.uint32:
    while parents[node] != node:
        node = parents[node]
    return node


@inlined
def _members(groups: Array, nodes: int, count: int) -> tuple[Array, Array]:
    """A counting sort. Those of group g are members[bounds[g] : bounds[g + 1]]."""
    bounds = np.zeros(count + 2, np.uint32)
    for i in range(nodes):
        bounds[groups[i] + 2] += 1
    for g in range(count):
        bounds[g + 2] += bounds[g + 1]
    members = np.empty(nodes, np.uint32)
    for i in range(nodes):
        members[bounds[groups[i] + 1]] = i
        bounds[groups[i] + 1] += 1
    return members, bounds


@kernel
def _merge(
    starts: Array, heads: Array, weights: Array, ground: Array, groups: Array, count: int, size: int
) -> tuple[Array, Array, Array, Array]:
    members, bounds = _members(groups, ground.size, count)
    new_starts = np.zeros(count + 1, np.uint32)
    new_ground = np.zeros(count, ground.dtype)
    new_heads = np.empty(heads.size + 1, np.uint32)  # only the first pages of these two get used
    new_weights = np.empty(heads.size + 1, ground.dtype)
    totals = np.zeros(size, ground.dtype)  # of the links from this group to each other one
    used = 0
    for g in range(count):
        first = used
        totals[g] = 1  # so that it is never taken for a new neighbour
        for member in range(bounds[g], bounds[g + 1]):
            i = members[member]
            new_ground[g] += ground[i]
            for pack in range(starts[i], starts[i + 1]):
                for slot in range(SLOTS):
                    other = groups[heads[pack, slot]]
                    new_heads[np.uint64(used)] = other
                    used += totals[other] == 0
                    totals[other] += weight_of(heads, weights, i, pack, slot)
        totals[g] = 0
        while used % SLOTS:
            new_heads[used] = g
            used += 1
        for link in range(first, used):
            new_weights[link] = totals[new_heads[link]]
            totals[new_heads[link]] = 0
        new_starts[g + 1] = used // SLOTS
    return new_starts, new_heads[:used].reshape(-1, SLOTS), new_weights[:used].reshape(-1, SLOTS), new_ground
