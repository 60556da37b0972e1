"""A circuit: nodes that conducting links join, and ties that join some of them to fixed potentials.

Its energy, which the solver makes least over the potentials x, is

    Σ_links w (drop + x_i − x_j)² + Σ_ties w (drop + x_i)².

The drops are the `Drive`. A node's links lie in packs of six slots, so that a voxel has one pack and its loops have no
branch. Each link is listed at both its ends, and a spare slot leads back to its own node.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.jit.compiler import inlined, kernel
from hpchomog.solvers.graph.halo import Halo

SLOTS = 6
NO_WEIGHTS = np.empty((0, SLOTS), np.float32)


class Links(NamedTuple):
    starts: Array  # node i has the packs starts[i] to starts[i + 1]
    heads: Array  # (pack, slot): the node at the other end
    weights: Array  # likewise, or NO_WEIGHTS if every node has one pack and every link the weight 1


class Ties(NamedTuple):
    nodes: Array
    weights: Array


class Drive(NamedTuple):
    slots: Array  # the drop along the link in each slot
    ties: Array


class Circuit(NamedTuple):
    """This rank's part. Every cluster of nodes needs a tie, and no weight may be far above 1."""

    links: Links
    ties: Ties
    halo: Halo

    @property
    def nodes(self) -> int:
        return self.halo.nodes

    def balance(self, drive: Drive, x: Array, surplus: Array) -> float:
        """The energy. Stores the net current into each node in `surplus`. Collective."""
        self.halo.exchange(x)
        energy = _balance(*self.links, drive.slots, x, surplus)
        drops = drive.ties + x[self.ties.nodes]
        currents = self.ties.weights * drops
        np.subtract.at(surplus, self.ties.nodes, currents)
        return self.halo.slab.sum(energy + float(np.sum(currents * drops)))


def links_between(ends: Array, weights: Array, nodes: int) -> Links:
    """From a row of two nodes for each link."""
    tails = ends.T.ravel()
    degrees = np.bincount(tails, minlength=nodes)
    packs = -(-degrees // SLOTS)
    starts = np.concatenate([[0], np.cumsum(packs)])
    order = np.argsort(tails, kind="stable")
    spare_before = SLOTS * starts[:-1] - (np.cumsum(degrees) - degrees)
    places = np.arange(tails.size) + np.repeat(spare_before, degrees)
    heads = np.repeat(np.arange(nodes, dtype=np.uint32), SLOTS * packs)
    heads[places] = ends[:, ::-1].T.ravel()[order]
    spread = np.zeros(heads.size)
    spread[places] = np.tile(weights, 2)[order]
    return Links(starts.astype(np.uint32), heads.reshape(-1, SLOTS), spread.reshape(-1, SLOTS))


@inlined
def weight_of(heads: Array, weights: Array, node: int, pack: int, slot: int) -> np.floating:
    return weights[pack, slot] if weights.size else np.float32(heads[pack, slot] != node)


@kernel
def _balance(starts: Array, heads: Array, weights: Array, drops: Array, x: Array, surplus: Array) -> float:
    energy = 0.0
    for i in range(starts.size - 1):
        inflow = 0.0
        for pack in range(starts[i], starts[i + 1]):
            for slot in range(SLOTS):
                drop = drops[slot] + (x[i] - x[heads[pack, slot]])
                current = weight_of(heads, weights, i, pack, slot) * drop
                inflow -= current
                energy += current * drop
        surplus[i] = inflow
    return energy / 2
