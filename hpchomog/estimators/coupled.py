"""The variance of K from pairs of related fields, by an identity that is exact for any smooth function of Gaussians:

    Var K = ∫₀¹ f(t) dt,    f(t) = E[D(g) · C D(g_t)],    g_t = t g + √(1 − t²) g̃.

Here g̃ is an independent copy of g, C is the covariance of g, and D = ∂K/∂g comes with the corrector. The dot product
averages over all edges, so one large realization does the work of thousands.

Fixed nodes integrate the polynomial p that passes through them. One more node T, uniform on [0, 1], adds f(T) − p(T),
whose expectation is all that p leaves out. So the quadrature has no bias, only noise.
"""

import math
from functools import cache

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.base import Estimator, batch_for_contrast
from hpchomog.estimators.fields import Blend
from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.statistic import Estimates, average, relative_to_square
from hpchomog.estimators.task import Task
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws.base import family_name
from hpchomog.model.laws.properties import contrast
from hpchomog.model.laws.regularity import jumps
from hpchomog.model.medium import Medium
from hpchomog.model.transport import FLOW, Transport

FIRST_BATCH = 8
FIRST_CORRELATED_BATCH = 32  # a correlated field has fewer independent patches to average over
NOISE = 1.2  # measured on Weibull and lognormal laws, in 2D and 3D
MOST_NODES = 8
TOLERATED_NOISE = 0.6  # of the random node, over that of the field
CHAIN_CONTRAST = 4  # a chain feels the tail of 1/a, as if its contrast were this many times greater


class Coupled(Estimator):
    """The quantities: `K` at g itself; `mean`, K averaged over the nodes; `control`, the mean of g, whose expectation
    is zero; `gain`, the slope of K in it; and `covariance`, the integral above.
    """

    name = "coupled"

    def quantities(self, transports: tuple[Transport, ...]) -> list[str]:
        singles = [f"{name}{power}" for power in transports for name in ("K", "mean", "gain")]
        pairs = [f"covariance{p}{q}" for p in transports for q in transports if p >= q]
        return [*singles, "control", *pairs]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        names = self.quantities(realizer.task.transports)
        path = _Path(realizer, members)
        team = realizer.team
        rows = np.zeros((len(path.nodes), len(names), len(members), len(realizer.task.indices)))
        for node in range(team.rank, len(path.nodes), team.size):
            for name, term in path.terms(node).items():
                rows[node, names.index(name)] = term
        rows = team.sum(rows)  # each entry is zero on all workers but one, so the digits do not depend on the team
        return dict(zip(names, rows.sum(axis=0), strict=True))

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Estimates:
        means = {}
        for power in task.transports:
            # By Stein's lemma, K follows the control variate with the slope E Σ D.
            slope = columns[f"gain{power}"].map(np.mean)
            means[power] = average(columns[f"mean{power}"] - slope * columns["control"])
        covariances = {
            (p, q): float(columns[f"covariance{max(p, q)}{min(p, q)}"].value.mean()) for p in means for q in means
        }
        return Estimates(
            means=means,
            relative_variance=relative_to_square(average(columns["covariance44"]), means[FLOW]),
            covariances=covariances,
            samples={power: columns[f"K{power}"] for power in task.transports},
            freedom=columns["control"].value.size - 1,
        )

    def first_batch(self, lattice: Lattice, medium: Medium) -> int:
        return batch_for_contrast(lattice, medium, FIRST_CORRELATED_BATCH if medium.correlation else FIRST_BATCH)

    def noise(self, lattice: Lattice, medium: Medium) -> float:
        return NOISE * (1 + contrast(medium.law)) / math.sqrt(medium.patches(lattice))

    def refusal(self, lattice: Lattice, medium: Medium) -> str | None:
        if not medium.law.is_continuous:
            return f"needs a continuous law; only --estimator sample can serve {medium.law.name}"
        if (places := jumps(medium.law)).size:
            return (
                f"needs a continuous law, and the radius of {family_name(medium.law)} jumps at g = {places[0]:.3f}; "
                "use --estimator sample"
            )
        return None

    def nodes(self, lattice: Lattice, medium: Medium) -> int:
        """Enough fixed nodes that the random one adds less noise than the field does. Any number is unbiased."""
        sigma = contrast(medium.law) * (CHAIN_CONTRAST if lattice.in_series else 1)
        # Both are fitted to measurements: the random node's noise over the field's, and what a fixed node leaves of it.
        noise = 0.08 * (1 + sigma / 1.5) * math.sqrt(medium.patches(lattice))
        decay = sigma / (sigma + 5)
        fewest = 2 if sigma > 1.5 else 0  # at high contrast, a single fixed node adds more noise than it takes away
        enough = (count for count in range(fewest, MOST_NODES) if noise * decay**count < TOLERATED_NOISE)
        return next(enough, MOST_NODES)

    def largest_team(self, task: Task) -> int:
        return task.nodes + 2

    def edge_arrays(self, derivatives: int, transports: int) -> int:
        flux = 1 if derivatives > 1 else 0
        return 2 + derivatives * (1 + 3 * transports) + flux


class _Path:
    """The fields g_t of one batch of realizations. Node 0 is t = 1, which is g itself."""

    def __init__(self, realizer: Realizer, members: range) -> None:
        self._realizer = realizer
        self._sites = realizer.task.lattice.sites
        self._g = realizer.fields.gaussian(members)
        self._other = realizer.fields.gaussian(members, copy=1)
        self.nodes, self._weights = _quadrature(realizer.task.nodes, realizer.fields.noise.uniform(members))
        with realizer.workspace.timed("estimators"):
            self._g_mean = self._g.map(realizer.sum_along_flow) / self._sites
            self._other_mean = self._other.map(realizer.sum_along_flow) / self._sites
        self._anchors: dict[Transport, Array] = {}  # n C D(g)

    def terms(self, node: int) -> dict[str, Array]:
        """What one node adds to each quantity."""
        realizer = self._realizer
        t = self.nodes[node]
        share = 1 / len(self.nodes)
        control = self._g_mean * t + self._other_mean * np.sqrt(1 - t * t)
        terms = {"control": share * realizer.as_columns(control)}
        for power in realizer.task.transports:
            stack = realizer.fields.conductances(power, self._g, Blend(self._other, t))
            permeability, sensitivity = realizer.solve_with_sensitivity(stack)
            if node == 0:
                terms[f"K{power}"] = permeability
            terms[f"mean{power}"] = share * permeability
            with realizer.workspace.timed("estimators"):
                if power not in self._anchors:
                    self._anchors[power] = self._anchor(power, sensitivity, node)
                terms[f"gain{power}"] = share * self._gain(sensitivity)
                for other_power, anchor in self._anchors.items():
                    if other_power >= power:
                        integrand = realizer.inner_product(anchor, sensitivity) / self._sites**2
                        terms[f"covariance{other_power}{power}"] = self._weights[node][:, None] * integrand
        return terms

    def _anchor(self, power: Transport, sensitivity: Array, node: int) -> Array:
        """Called at a worker's first node. The worker that has node 0 sends the result to its team."""
        anchor = self._realizer.workspace.array(f"anchor{power}", sensitivity.shape)
        if node == 0:
            self._realizer.fields.covary(sensitivity, out=anchor)
        self._realizer.team.broadcast(anchor)
        return anchor

    def _gain(self, sensitivity: Array) -> Array:
        """Correlated edges all move with the mean of g; independent ones only if they lie along the flow."""
        if self._realizer.task.radii.correlation:
            return sensitivity.sum(axis=2).T / self._sites
        return np.transpose([self._realizer.sum_along_flow(part) for part in sensitivity]) / self._sites


def _quadrature(fixed_count: int, random_node: Array) -> tuple[list[Array], list[Array]]:
    """Each node and its weight, for each realization. The random node is the last."""
    fixed_nodes, fixed_weights = radau(fixed_count)
    nodes = []
    weights = []
    for node, weight in zip(fixed_nodes, fixed_weights, strict=True):
        lagrange = np.ones_like(random_node)  # this node's share in p(T)
        for other in fixed_nodes[fixed_nodes != node]:
            lagrange *= (random_node - other) / (node - other)
        nodes.append(np.full_like(random_node, node))
        weights.append(weight - lagrange)
    return [*nodes, random_node], [*weights, np.ones_like(random_node)]


@cache
def radau(count: int) -> tuple[Array, Array]:
    """The Gauss-Radau rule on [0, 1] with the node t = 1, which needs no solve of its own, and `count` more."""
    roots = np.sort(np.polynomial.legendre.legroots([0] * count + [1, -1]))  # of P_count − P_(count+1); the last is 1
    nodes = np.append(1.0, (roots[-2::-1] + 1) / 2)
    integrals_of_powers = 1 / np.arange(1, count + 2)
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, integrals_of_powers)


COUPLED = Coupled()
