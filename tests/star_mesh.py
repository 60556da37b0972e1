"""Star-mesh elimination: a reference for any contrast, closed channels included, that shares no code with the package.

An edge from site i to site j has a conductance w and an offset c, and holds the energy w (φ_j − φ_i + c)². Removing a
site with the edges (w_k, c_k) joins each pair of its neighbours by (w_k w_l / Σ w, c_l − c_k). Two edges between the
same sites merge into (w + w', (w c + w' c') / (w + w')), and set free the energy w w' (c − c')² / (w + w'). Once every
site has gone, what was set free is the minimum. Conductances and energies are sums of positive terms throughout.
"""

import heapq

import numba
import numpy as np
from reference import edge_ends, held_sites, with_cuts

UNDERFLOW = 1e-290  # weaker edges, which long chains of eliminations leave, are dropped


def solve(a, boundary="periodic", direction=0):
    """K, and e = e_direction + ∇φ in the shape of `a`."""
    a = with_cuts(a, boundary, direction)
    tail, head = _ends(a, boundary, direction)
    drive = np.zeros(a.shape)
    drive[direction] = 1
    offsets = _off_the_strong_edges(tail, head, a.ravel(), drive.ravel(), np.argsort(-a.ravel()))
    energy, phi = _minimize(tail, head, a.ravel(), offsets)
    return energy / a[0].size, (phi[head] - phi[tail] + offsets).reshape(a.shape)


def respond(a, flux, boundary="periodic", direction=0):
    """∇ψ, where ∇*[a ∇ψ] = −∇*flux on the open edges."""
    a = with_cuts(a, boundary, direction)
    tail, head = _ends(a, boundary, direction)
    offsets = np.divide(flux, a, out=np.zeros(a.shape), where=a > 0)
    _, psi = _minimize(tail, head, a.ravel(), offsets.ravel())
    return (psi[head] - psi[tail]).reshape(a.shape)


def _ends(a, boundary, direction):
    """The two sites of each edge. All that are held are site 0."""
    held = held_sites(a.shape[1:], boundary, direction)
    return [np.where(held[sites], 0, sites) for sites in edge_ends(a.shape[1:])]


@numba.njit(cache=True)
def _off_the_strong_edges(tail, head, a, offsets, strongest_first):
    """Add a gradient that clears the offsets on a maximum spanning forest.

    Whole numbers stay exact. An offset survives only on the weakest edge of a loop round the period, so its rounding
    is never multiplied by a large conductance, and none survives on an open edge if nothing percolates.
    """
    sites = max(tail.max(), head.max()) + 1
    tree = np.arange(sites)
    ring = np.arange(sites)  # the next site of the same tree
    size = np.ones(sites)
    phi = np.zeros(sites)
    for k in strongest_first:
        small, large = head[k], tail[k]
        if a[k] == 0 or tree[small] == tree[large]:
            continue
        shift = phi[tail[k]] - phi[head[k]] - offsets[k]
        if size[tree[small]] > size[tree[large]]:
            small, large, shift = large, small, -shift
        size[tree[large]] += size[tree[small]]
        site = small
        while tree[site] != tree[large]:
            tree[site] = tree[large]
            phi[site] += shift
            site = ring[site]
        ring[small], ring[large] = ring[large], ring[small]
    return offsets + phi[head] - phi[tail]


@numba.njit(cache=True, error_model="numpy")
def _join(star, count, edges, place):
    """Add `edges` to the first `count` rows of `star`. Returns their new number and the energy set free.

    Rows are (site, w, c). `place` is scratch space, with one entry for each site.
    """
    for row in range(count):
        place[np.uint32(star[row, 0])] = row
    freed = 0.0
    for k in range(len(edges)):
        other, w, c = edges[k, 0], edges[k, 1], edges[k, 2]
        row = place[np.uint32(other)]
        if w > UNDERFLOW and row < count and star[row, 0] == other:
            old, offset = star[row, 1], star[row, 2]
            inverse = 1 / (old + w)
            star[row, 1] = old + w
            star[row, 2] = (old * offset + w * c) * inverse
            freed += old * w * inverse * (offset - c) ** 2
        elif w > UNDERFLOW:
            star[count, 0] = other
            star[count, 1] = w
            star[count, 2] = c
            count += 1
    return count, freed


@numba.njit(cache=True, error_model="numpy")
def _minimize(tail, head, a, offsets):
    """The least energy and its φ. Sites go in order of least degree. Each edge is kept at both ends, half at each."""
    ends = np.bincount(np.concatenate((tail, head)))
    sites = ends.size
    stars = [np.empty((count, 3)) for count in ends]
    degree = np.zeros(sites, np.int64)
    place = np.zeros(sites, np.uint32)
    energy = 0.0
    for k in range(a.size):
        if tail[k] == head[k]:
            energy += a[k] * offsets[k] ** 2
            continue
        for site, other, c in ((tail[k], head[k], offsets[k]), (head[k], tail[k], -offsets[k])):
            degree[site], freed = _join(stars[site], degree[site], np.array([[float(other), a[k], c]]), place)
            energy += freed / 2

    queue = [(degree[site], site) for site in range(sites)]
    heapq.heapify(queue)
    gone = np.zeros(sites, np.bool_)
    order = []
    while queue:
        count, site = heapq.heappop(queue)
        if gone[site] or count != degree[site]:
            continue
        gone[site] = True
        order.append(site)
        star = stars[site] = stars[site][:count].copy()
        total = star[:, 1].sum()
        mesh = star.copy()
        for k in range(count):
            near = int(star[k, 0])
            share = star[k, 1] / total
            for m in range(count):
                mesh[m, 1] = share * star[m, 1]
                mesh[m, 2] = star[m, 2] - star[k, 2]
            mesh[k, 1] = 0
            theirs = stars[near]
            if len(theirs) < degree[near] + count:
                theirs = stars[near] = np.concatenate((theirs, np.empty((2 * count, 3))))
            last = degree[near] - 1
            for row in range(last):
                if theirs[row, 0] == site:
                    theirs[row] = theirs[last]
                    break
            degree[near], freed = _join(theirs, last, mesh, place)
            energy += freed / 2
            heapq.heappush(queue, (degree[near], near))

    phi = np.zeros(sites)
    for site in order[::-1]:
        star = stars[site]
        total = star[:, 1].sum()
        for k in range(len(star)):
            phi[site] += star[k, 1] / total * (phi[int(star[k, 0])] + star[k, 2])
    return energy, phi
