"""The three estimators, as each rank sees them: one row of numbers for each realization."""

from functools import cache
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.estimators import quantities
from hpchomog.estimators.realization import Realizer
from hpchomog.model.jet import Jet


def measure(realizer: Realizer, members: range, team: Any) -> Array:
    """Rows for the realizations `members`. The ranks of `team`, if given, share their solves."""
    task = realizer.task
    g, whole = realizer.gaussian(members, 0), np.ones(len(members))
    if task.estimator == "coupled":
        found = _coupled(realizer, members, g, team)
    elif task.estimator == "sample":
        found = {f"K{p}": realizer.solve(realizer.conductances(p, g, g, whole), False) for p in task.powers}
    else:
        found = _chain(realizer, g, whole)
    return np.stack([found[name] for name in quantities(task)], axis=1)


def _chain(realizer: Realizer, g: Jet, whole: Array) -> dict[str, Array]:
    """Moments of 1/r. The highest serve only the standard errors, and need no derivatives."""
    names, count = quantities(realizer.task), len(realizer.indices)
    w = {p: realizer.conductances(-p, g, g, whole) for p in realizer.task.powers}
    with realizer.workshop.timed("estimators"):
        found = {f"moment{p}": stack.sum(axis=2).T for p, stack in w.items()}
        found["moment8"] = realizer.total(realizer.product, w[4], w[4], count)
        w[8] = w[4][:1] ** 2
        for name, (p, q) in {"moment6": (2, 4), "moment10": (2, 8), "moment12": (4, 8), "moment16": (8, 8)}.items():
            if name in names:
                found[name] = realizer.total(realizer.product[:1], w[p], w[q], count)
    realizer.workshop.accounts["count"] += len(whole)
    return {name: total / realizer.sites for name, total in found.items()}


@cache
def radau(count: int) -> tuple[Array, Array]:
    """The Gauss-Radau rule on [0, 1] with the node t = 1, which needs no solve, and `count` more."""
    roots = np.polynomial.legendre.legroots([0] * count + [1, -1])
    nodes = np.append(1.0, (np.sort(roots)[-2::-1] + 1) / 2)
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, 1 / np.arange(1, count + 2))


def _coupled(realizer: Realizer, members: range, g: Jet, team: Any) -> dict[str, Array]:
    """Var K = ∫ f(t) dt with f(t) = E[D(g)·D(g_t)].

    The fixed nodes integrate the polynomial p that passes through them. One more node T, uniform on [0, 1], adds
    f(T) − p(T), whose expectation is all that p leaves out. So the quadrature has no bias, only noise.
    """
    task, shop, count = realizer.task, realizer.workshop, len(realizer.indices)
    other, random = realizer.gaussian(members, 1), realizer.noise.uniform(members)
    nodes, fixed = radau(task.nodes)
    lagrange = [np.prod([(random - s) / (t - s) for s in nodes if s != t], axis=0) for t in nodes]
    places = [*(np.full(len(members), t) for t in nodes), random]
    weights = [*(weight - at for weight, at in zip(fixed, lagrange, strict=True)), 1.0]

    names = quantities(task)
    rows = np.zeros((len(places), len(names), len(members), count))
    base: dict[int, Array] = {}
    with shop.timed("estimators"):
        near, far = (field.map(realizer.along_flow) / realizer.sites for field in (g, other))
    for number in range(len(places)) if team is None else range(team.rank, len(places), team.size):
        t, row = places[number], dict(zip(names, rows[number], strict=True))
        for index, part in (near * t + far * np.sqrt(1 - t * t)).parts.items():
            row["control"][:, realizer.indices.index(index)] = part / len(places)
        for p in task.powers:
            stack = realizer.conductances(p, g, other, t, slopes=2)
            permeability, sensitivity = realizer.solve(stack, True), stack[count:]
            with shop.timed("estimators"):
                if p not in base:
                    base[p] = shop.array(("base", p), *sensitivity.shape)
                    if number == 0:
                        _covary(realizer, sensitivity, base[p])
                    if team is not None:
                        team.Bcast(base[p])
                row[f"K{p}"][:] = permeability * (number == 0)
                row[f"mean{p}"][:] = permeability / len(places)
                # Correlated edges all move with the mean of g; independent ones only if they lie along the flow.
                gain = sensitivity.sum(axis=2) if task.correlation else [realizer.along_flow(d) for d in sensitivity]
                row[f"gain{p}"][:] = np.transpose(gain) / (realizer.sites * len(places))
                for q in (q for q in base if q >= p):
                    product = realizer.total(realizer.product, base[q], sensitivity, count) / realizer.sites**2
                    row[f"covariance{q}{p}"][:] = product * np.reshape(weights[number], (-1, 1))
    if team is not None:
        rows = np.sum(team.allgather(rows), axis=0)  # each entry is zero on all ranks but one, so this is exact
    return dict(zip(names, rows.sum(axis=0), strict=True))


def _covary(realizer: Realizer, sensitivity: Array, out: Array) -> None:
    if realizer.correlation is None:
        out[:] = sensitivity
        return
    parts = dict(zip(realizer.indices, sensitivity, strict=True))
    smoothed = realizer.correlation.covary(Jet(parts, realizer.task.order))
    for row, index in zip(out, realizer.indices, strict=True):
        row[:] = smoothed.parts[index]
