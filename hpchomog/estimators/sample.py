"""The paper's estimators of the mean and the relative variance of K.

Any rank turns a realization into a row of numbers, and rank 0 turns all rows into moments. To add an estimator,
subclass `Estimator` and list it in sampling.py.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.statistic import Moments, Statistic, average, propagate, relative_to_square
from hpchomog.estimators.task import Task
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import TAIL_ROUNDING
from hpchomog.model.medium import Medium
from hpchomog.model.transport import FLOW, Response

FIRST_BATCH = 64  # the error of a variance needs a fourth moment
CHEAP_WORK = 8e6  # sites² × realizations that take a few milliseconds
MOST_CHEAP_REALIZATIONS = 1024
HIGHEST_CONTRAST = 10  # beyond this, no affordable first batch would show the tails
FINITE_VARIANCE = 2  # the tail index above which a chain's resistances have a variance
FIRST_BATCH_EDGES = 100_000  # of chains


def sample_moments(k: dict[Response, Jet], weights: Array | None = None) -> Moments:
    """Mean and relative variance of K over M realizations (Legoll et al., eq:empirical_mean and eq:empirical_var).

        mean = Σ w_m K_m / M,    S = Σ w_m (K_m − mean)² / (M mean²)

    `k` holds K along the flow first, and then any other responses. The weights w_m are 1 in the paper; if they are
    given, each realization is a row of several draws.
    """
    flow, *_ = k
    count = len(k[flow].value)
    means = {response: average(k[response], weights) for response in k}

    def covariance(one: Response, other: Response) -> Statistic:
        found = average((k[one] - means[one].jet) * (k[other] - means[other].jet), weights)
        found.errors[-1] = found.value * math.sqrt(2 / (count * (count - 1)))  # of second order: from the means' errors
        return found

    relative_variance = relative_to_square(covariance(flow, flow), means[flow])
    return Moments(means, relative_variance, covariance, samples=k, freedom=count - 1, weights=weights)


class Estimator:
    """The paper's estimator, whose realization is one field and whose row is K. The others replace parts of it.

    It serves every medium. The relative error of the variance is about √(2/M), however large the lattice.
    """

    name = "sample"
    can_split = True  # whether ranks may share a lattice
    fewest_realizations = 2

    def column_names(self, responses: Sequence[Response]) -> list[str]:
        """Of a row's quantities. Stored runs hold the rows, so their layout must not change."""
        return [f"K{response}" for response in responses]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        """On any rank: each quantity for the realizations `members`, with the shape (realization, derivative)."""
        if realizer.task.medium.has_sampler:
            return named("K", realizer.solve(FLOW, realizer.fields.sampled(members)))
        return permeabilities(realizer, realizer.fields.gaussian(members))

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Moments:
        """On rank 0: the estimates, from each quantity for all realizations."""
        return sample_moments({response: columns[f"K{response}"] for response in task.responses})

    def first_batch(self, lattice: Lattice, medium: Medium) -> int:
        """The fewest realizations whose error can be trusted: more with contrast, and where they are cheap."""
        variance = min(medium.contrast, HIGHEST_CONTRAST) ** 2
        cheap = min(MOST_CHEAP_REALIZATIONS, CHEAP_WORK * (1 + variance) / lattice.sites**2)
        return math.ceil(max(self.least_batch(medium), cheap, 2 * variance))

    def least_batch(self, medium: Medium) -> int:
        return FIRST_BATCH

    def noise(self, lattice: Lattice, medium: Medium) -> float:
        """Roughly, the relative error that one realization leaves in the relative variance."""
        return math.sqrt(2)

    def noise_of_mean(self, lattice: Lattice, medium: Medium) -> float:
        """The same for the mean."""
        return min(medium.contrast / math.sqrt(medium.patches(lattice)), 1)

    def refusal(self, lattice: Lattice, medium: Medium) -> str | None:
        """Why this estimator cannot serve, if it cannot."""
        return None

    def nodes(self, lattice: Lattice, medium: Medium) -> int:
        """The fixed nodes of its quadrature, if it has one."""
        return 0

    def fields_solved(self, nodes: int) -> int:
        """For one realization."""
        return 1

    def edge_arrays(self, derivatives: int, responses: int) -> int:
        """How many doubles a rank holds for each edge. `derivatives` counts the value too."""
        gradients_and_flux = derivatives + 1 if derivatives > 1 else 0
        return 1 + derivatives * responses + gradients_and_flux

    def rows(self, realizer: Realizer, members: range) -> Array:
        """Of the shape (realization, quantity, derivative)."""
        measured = self.measure(realizer, members)
        return np.stack([measured[name] for name in self.column_names(realizer.task.responses)], axis=1)

    def from_rows(self, task: Task, rows: Array) -> Moments:
        names = self.column_names(task.responses)
        columns = {name: task.as_jet(np.ascontiguousarray(rows[:, i].T)) for i, name in enumerate(names)}
        return self.estimate(task, columns)


def permeabilities(realizer: Realizer, g: Jet) -> dict[str, Array]:
    measured: dict[str, Array] = {}
    for transport in realizer.task.transports:
        measured |= named("K", realizer.solve(transport, realizer.fields.conductances(transport, g)))
    return measured


def named(name: str, values: dict[Response, Array]) -> dict[str, Array]:
    return {f"{name}{response}": value for response, value in values.items()}


SAMPLE = Estimator()


class Chain(Estimator):
    """The paper's estimator for a 1D chain of N edges, from the moments of the resistance w = 1/a:

        K = 1/<w>,    S = (<w²>/<w>² − 1)/N.

    It solves nothing, and one long chain is enough. Its bias is of order 1/N. The quantity `moment{p}` is <r^−p>.
    """

    name = "chain"
    can_split = False
    fewest_realizations = 1

    def column_names(self, responses: Sequence[Response]) -> list[str]:
        estimated = _estimated_powers(responses)
        return [f"moment{power}" for power in sorted({*estimated, *(p + q for p in estimated for q in estimated)})]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        task = realizer.task
        g = realizer.fields.gaussian(members)
        w = {int(power): realizer.fields.conductances(-power, g) for power in task.transports}
        with realizer.workspace.timed("estimators", solves=len(members)):
            sums = {power: stack.sum(axis=2).T for power, stack in w.items()}
            sums[8] = realizer.inner_product(w[4], w[4])
            # The other moments serve only the standard errors, and need no derivatives.
            w[8] = w[4][:1] ** 2
            for p, q in itertools.product(w, w):
                if p + q not in sums:
                    sums[p + q] = realizer.inner_product(w[p], w[q], derivatives=False)
        return {f"moment{power}": total / task.lattice.sites for power, total in sums.items()}

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Moments:
        sites = task.lattice.sites
        chains = columns["moment4"].value.size
        moments = _pooled_moments(columns, _estimated_powers(task.responses), edges=sites * chains)
        means = {response: moments[response.transport].reciprocal() for response in task.responses}
        relative_variance = propagate(lambda w, w2: (w2 / w / w - 1) / sites, moments[4], moments[8])

        def covariance(one: Response, other: Response) -> Statistic:
            """It is taken to err by the same share as the relative variance."""
            if one == other == task.responses[0]:
                return propagate(lambda s, mean: s * mean * mean, relative_variance, means[one])
            value = chains * means[one].covariance(means[other])
            return relative_variance.apply(lambda s: s * (value / (relative_variance.value or 1)))

        return Moments(
            means=means,
            relative_variance=relative_variance,
            covariance=covariance,
            samples={response: columns[f"moment{response.transport}"] ** -1 for response in task.responses},
            freedom=sites * chains - 1,
            pooled=True,
        )

    def first_batch(self, lattice: Lattice, medium: Medium) -> int:
        return math.ceil(FIRST_BATCH_EDGES / lattice.sites)

    def refusal(self, lattice: Lattice, medium: Medium) -> str | None:
        if not medium.law.is_continuous:
            return f"needs a continuous law; use --estimator sample for {medium.law.name}"
        if lattice.dim > 1 or lattice.sites == 1 or medium.correlation:
            return "needs a 1D lattice of several independent radii; use --estimator coupled or sample"
        if medium.tail_index(0) <= FINITE_VARIANCE + TAIL_ROUNDING:
            return "needs 1/a to have a variance (Weibull radii: shape > 8); use --estimator coupled or sample"
        return None


def _estimated_powers(responses: Sequence[Response]) -> list[int]:
    return [*(response.transport for response in responses), 2 * FLOW]


def _pooled_moments(columns: dict[str, Jet], powers: list[int], edges: int) -> dict[int, Statistic]:
    """The moments over the edges of all chains, with errors from the covariance on one edge."""
    means = {name: column.map(np.mean) for name, column in columns.items()}

    def moment(power: int) -> float:
        return float(means[f"moment{power}"])

    relative_covariance = [[moment(p + q) / moment(p) / moment(q) - 1 for q in powers] for p in powers]
    variances, axes = np.linalg.eigh(relative_covariance)
    root = axes * np.sqrt(variances.clip(0) / edges)
    return {p: Statistic(means[f"moment{p}"], moment(p) * errors) for p, errors in zip(powers, root, strict=True)}


CHAIN = Chain()
