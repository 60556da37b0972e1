"""Answers that owe nothing to the package's solvers."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla


def weibull_field(shape, k, seed=0):
    return np.random.default_rng(seed).exponential(size=(len(shape), *shape)) ** (4 / k)


def edge_ends(shape):
    sites = np.arange(np.prod(shape)).reshape(shape)
    return np.tile(sites.ravel(), len(shape)), np.concatenate(
        [np.roll(sites, -1, i).ravel() for i in range(len(shape))]
    )


def sparse_permeability(a, boundary="periodic"):
    """SciPy's LU with iterative refinement; for connected lattices."""
    shape, n = a.shape[1:], a[0].size
    tail, head = edge_ends(shape)
    rows = np.arange(a.size)
    gradient = sp.csc_matrix((np.repeat([1.0, -1.0], a.size), (np.tile(rows, 2), np.r_[head, tail])), (a.size, n))
    gradient = gradient[:, n // shape[0] if boundary == "reservoir" else 1 :]
    w, e = a.ravel() / a.max(), (rows < n).astype(float)
    if gradient.shape[1]:
        lu = spla.splu((gradient.T @ sp.diags(w) @ gradient).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        for _ in range(4):
            e -= gradient @ lu.solve(gradient.T @ (w * e))
    return a.max() * (w @ e**2) / n


def exact_permeability(a, boundary="periodic"):
    """Gaussian elimination in rational arithmetic: exact for any contrast, zeros included."""
    shape, n = a.shape[1:], a[0].size
    held = n // shape[0] if boundary == "reservoir" else 0
    form = [{} for _ in range(n + 1)]  # the energy as a quadratic form in (φ, 1)
    for k, (tail, head, w) in enumerate(zip(*edge_ends(shape), a.ravel(), strict=True)):
        terms = [(site, sign) for site, sign in ((int(head), 1), (int(tail), -1)) if site >= held] + [(n, int(k < n))]
        for i, u in terms:
            for j, v in terms:
                form[i][j] = form[i].get(j, 0) + u * v * Fraction(float(w))
    for p in range(n):
        later = [(j, value) for j, value in form[p].items() if j > p and value]
        for i, u in later:
            for j, v in later:
                form[i][j] = form[i].get(j, 0) - u * v / form[p][p]
    return float(form[n][n] / n)
