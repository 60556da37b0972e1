"""The variance of K from pairs of related fields, by an identity that is exact for any smooth function of Gaussians:

    Var K = ∫₀¹ f(t) dt,    f(t) = E[D(g) · C D(g_t)],    g_t = t g + √(1 − t²) g̃.

Here g̃ is an independent copy of g, C is the covariance of g, and D = ∂K/∂g comes with the corrector. The dot product
averages over all edges, so one large realization does the work of thousands.

Fixed nodes integrate the polynomial p that passes through them. One more node T, uniform on [0, 1], adds f(T) − p(T),
whose expectation is all that p leaves out. So the quadrature has no bias, only noise.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.sample import Estimator
from hpchomog.estimators.statistic import Moments, Statistic, average, relative_to_square
from hpchomog.estimators.task import Task
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import jumps
from hpchomog.model.laws import family_name
from hpchomog.model.medium import Medium
from hpchomog.model.transport import Response

FIRST_BATCH = 8
FIRST_CORRELATED_BATCH = 32  # a correlated field has fewer independent patches to average over
NOISE = 1.2  # measured on Weibull and lognormal laws, in 2D and 3D
MOST_NODES = 8
TOLERATED_NOISE = 0.6  # of the random node, over that of the field
CHAIN_CONTRAST = 4  # a chain feels the tail of 1/a, as if its contrast were this many times greater


class Coupled(Estimator):
    """The quantities: `K` at g itself; `mean`, K averaged over the nodes; `control`, the mean of g along an axis, whose
    expectation is zero; `gain`, the slope of K in it; and `covariance`, the integral above.
    """

    name = "coupled"

    def column_names(self, responses: Sequence[Response]) -> list[str]:
        singles = [f"{name}{response}" for response in responses for name in ("K", "mean", "gain")]
        controls = [f"control{axis}" for axis in _axes(responses)]
        pairs = [f"covariance{one},{other}" for one, other in itertools.combinations_with_replacement(responses, 2)]
        return [*singles, *controls, *pairs]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        task, fields, team = realizer.task, realizer.fields, realizer.team
        sites = task.lattice.sites
        g, other = (fields.gaussian(members, copy) for copy in (0, 1))
        nodes, weights = _quadrature(task.nodes, fields.noise.uniform(members, 1)[:, 0])
        share = 1 / len(nodes)
        with realizer.workspace.timed("estimators"):
            means = {
                axis: [each.map(partial(_sum_along, realizer, axis)) / sites for each in (g, other)]
                for axis in _axes(task.responses)
            }

        # What each node adds to each quantity. The workers of a team share the nodes, of which the first is g itself.
        names = self.column_names(task.responses)
        all_terms = np.zeros((len(nodes), len(names), len(members), len(task.indices)))
        anchors: dict[Response, Array] = {}  # n C D(g)
        for node in range(team.rank, len(nodes), team.size):
            t = nodes[node]
            terms = dict(zip(names, all_terms[node], strict=True))
            for axis, (of_g, of_other) in means.items():
                terms[f"control{axis}"][:] = share * task.as_stack(of_g * t + of_other * np.sqrt(1 - t * t)).T
            for transport in task.transports:
                stacks = fields.conductances(transport, g, blend=(other, t))
                for response, value, sensitivity in realizer.solve_with_sensitivity(transport, stacks):
                    terms[f"K{response}"][:] = value if node == 0 else 0
                    terms[f"mean{response}"][:] = share * value
                    with realizer.workspace.timed("estimators"):
                        terms[f"gain{response}"][:] = share * (_gain(realizer, response.i, sensitivity) / sites)
                        if response not in anchors:
                            anchors[response] = _anchor(realizer, response, sensitivity)
                        for earlier in task.responses[: task.responses.index(response) + 1]:
                            integrand = realizer.inner_product(anchors[earlier], sensitivity) / sites**2
                            terms[f"covariance{earlier},{response}"][:] = weights[node][:, None] * integrand
        # Each entry is zero on all workers but one, so the digits do not depend on the team.
        return dict(zip(names, team.sum(all_terms).sum(axis=0), strict=True))

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Moments:
        responses = task.responses
        means = {}
        for response in responses:
            # By Stein's lemma, K follows the control variate with the slope E Σ D.
            slope = columns[f"gain{response}"].map(np.mean)
            means[response] = average(columns[f"mean{response}"] - slope * columns[f"control{response.i}"])

        def covariance(one: Response, other: Response) -> Statistic:
            earlier, later = sorted((one, other), key=responses.index)
            return average(columns[f"covariance{earlier},{later}"])

        flow = responses[0]
        return Moments(
            means=means,
            relative_variance=relative_to_square(covariance(flow, flow), means[flow]),
            covariance=covariance,
            samples={response: columns[f"K{response}"] for response in responses},
            freedom=columns[f"K{flow}"].value.size - 1,
        )

    def least_batch(self, medium: Medium) -> int:
        return FIRST_CORRELATED_BATCH if medium.correlation else FIRST_BATCH

    def noise(self, lattice: Lattice, medium: Medium) -> float:
        return NOISE * (1 + medium.contrast) / math.sqrt(medium.patches(lattice))

    def refusal(self, lattice: Lattice, medium: Medium) -> str | None:
        for law in medium.laws:
            if not law.is_continuous:
                return f"needs a continuous law, which {law.name} is not; use --estimator control or sample"
            if (places := jumps(law)).size:
                return (
                    f"needs a continuous law, and {family_name(law)} jumps at g = {places[0]:.3f}; "
                    "use --estimator control or sample"
                )
        return None

    def nodes(self, lattice: Lattice, medium: Medium) -> int:
        """Enough fixed nodes that the random one adds less noise than the field does. Any number is unbiased."""
        sigma = medium.contrast * (CHAIN_CONTRAST if lattice.in_series else 1)
        # Both are fitted to measurements: the random node's noise over the field's, and what a fixed node leaves of it.
        noise = 0.08 * (1 + sigma / 1.5) * math.sqrt(medium.patches(lattice))
        decay = sigma / (sigma + 5)
        fewest = 2 if sigma > 1.5 else 0  # at high contrast, a single fixed node adds more noise than it takes away
        enough = (count for count in range(fewest, MOST_NODES) if noise * decay**count < TOLERATED_NOISE)
        return next(enough, MOST_NODES)

    def fields_solved(self, nodes: int) -> int:
        return nodes + 2

    def edge_arrays(self, derivatives: int, responses: int) -> int:
        flux = 1 if derivatives > 1 else 0
        return 2 + derivatives * (1 + 3 * responses) + flux


def _anchor(realizer: Realizer, response: Response, sensitivity: Array) -> Array:
    """n C D(g). Each worker asks at its first node, and that of the team's first worker is g."""
    anchor = realizer.workspace.array(f"anchor{response}", sensitivity.shape)
    if realizer.team.rank == 0:
        realizer.fields.covary(sensitivity, out=anchor)
    if realizer.team.comm:
        realizer.team.comm.Bcast(anchor)
    return anchor


def _gain(realizer: Realizer, axis: int, sensitivity: Array) -> Array:
    """Correlated edges all move with the mean of g; independent ones only if they lie along its axis."""
    if realizer.task.medium.correlations:
        return realizer.workspace.slab.sum(sensitivity.sum(axis=2).T)
    return np.transpose([_sum_along(realizer, axis, part) for part in sensitivity])


def _sum_along(realizer: Realizer, axis: int, field: Array) -> Array:
    """The sum of a field of the shape (realizations, edges) over the edges along one axis, or over all cells."""
    by_axis = field.reshape(len(field), realizer.fields.components, -1)
    return realizer.workspace.slab.sum(by_axis[:, axis % by_axis.shape[1]].sum(axis=1))


def _axes(responses: Sequence[Response]) -> list[int]:
    return sorted({response.i for response in responses})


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
    # The roots of P_count − P_(count+1), of which the last is 1. All are real, but NumPy 2.5 returns them as complex.
    roots = np.sort(np.polynomial.legendre.legroots([0] * count + [1, -1]).real)
    nodes = np.append(1.0, (roots[-2::-1] + 1) / 2)
    integrals_of_powers = 1 / np.arange(1, count + 2)
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, integrals_of_powers)


COUPLED = Coupled()
