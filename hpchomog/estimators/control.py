"""`sample` with control variates: the first three terms of the matrix's expansion about a uniform lattice.

Let the uniform lattice have the conductance c_i along axis i, and G = ∇ (∇ᵀ c ∇)⁻¹ ∇ᵀ be its response on a periodic
box. An edge that differs from it by δ scatters with the strength τ = δ / (1 + G_ee δ), less the mean of that. With s_j
for τ on the edges along j, and g_j = G s_j less each edge's effect on itself,

    A_ij ≈ c_i δ_ij + ⟨s_i⟩ δ_ij − ⟨s_i g_j⟩ + ⟨τ g_i g_j⟩.

Each product holds some edge's τ exactly once. So for independent edges all three terms have the mean zero, on any
boundary and for any c. They follow A best if c is the effective medium, at which τ needs no centring.

The terms are regressed out of K. Their products, less their exact means, do the same for a covariance. No derivative in
g is needed, so the law may have jumps. Of correlated edges only the first term has a known mean.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.realizer import Realizer
from hpchomog.estimators.sample import Estimator, named
from hpchomog.estimators.statistic import Moments, Statistic, average, relative_to_square
from hpchomog.estimators.task import Task
from hpchomog.model.correlation import AllModes
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import LARGEST_G
from hpchomog.model.medium import Medium
from hpchomog.model.transport import Quantity, Response, Transport, entry

FOLDS = 16  # each is corrected with coefficients from all the others
REALIZATIONS_PER_CONTROL = 4  # with fewer, a coefficient's own noise undoes its gain
FARTHEST = 30  # standard deviations of one draw, from the controls' means to zero; chance gives about 1/√M
RIDGE = 1e-10  # gives a control that does not vary the coefficient zero
LEFT_OF_MEAN = 1 / 16  # of the mean's error, at a contrast of 1; it falls as the cube of a weaker contrast
ACCURACY = 1e-8  # of the solves and of the terms' means; at weak contrast, less than this is left of the noise
SPECTRA = 7  # doubles on each edge for τ, g, their products and the transforms
CELLS = 1 << 14  # of the quadrature in g; the mean of τ is then right to 1e-7 of its spread
QUANTILES = (np.arange(512) + 0.5) / 512  # of the law; c needs no more
BISECTIONS = 16
MOST_SELF_SHARE = 0.9  # of c G_ee; at 1, as in a chain, the τ of a closed edge would be infinite


class Terms(NamedTuple):
    """Of one response, for each realization; and two expectations that are the same for all."""

    first: Array
    second: Array
    third: Array
    first_square: Array  # E first²
    coupling: Array  # E τ_i² E τ_j² Σ G_ij² / n, over the pairs of distinct edges: what `second` has its variance from


class Control(Estimator):
    name = "control"
    can_split = False

    def column_names(self, responses: Sequence[Response]) -> list[str]:
        return [f"{name}{response}" for response in responses for name in ("K", *Terms._fields)]

    def measure(self, realizer: Realizer, members: range) -> dict[str, Array]:
        task = realizer.task
        g = realizer.fields.gaussian(members)
        measured: dict[str, Array] = {}
        for transport in task.transports:
            if transport not in realizer.kept:
                realizer.kept[transport] = Expansion(realizer, transport)
            a = realizer.fields.conductances(transport, g)
            solved = realizer.solve(transport, a)
            measured |= named("K", solved)
            with realizer.workspace.timed("estimators"):
                for response, terms in realizer.kept[transport].terms(a[0], list(solved)).items():
                    for name, term in terms._asdict().items():
                        measured[f"{name}{response}"] = realizer.constant(term)
        return measured

    def estimate(self, task: Task, columns: dict[str, Jet]) -> Moments:
        samples = {each: columns[f"K{each}"] for each in task.responses}
        terms = {each: Terms(*(columns[f"{name}{each}"].value for name in Terms._fields)) for each in task.responses}
        is_correlated = bool(task.medium.correlations)
        means = {}
        for response, (first, second, third, *_) in terms.items():
            controls = [first] if is_correlated else [first, second, third]
            means[response] = _controlled_average(samples[response], controls)
            means[response].errors[-1] = ACCURACY * means[response].value

        def covariance(one: Response, other: Response) -> Statistic:
            products = (samples[one] - means[one].jet) * (samples[other] - means[other].jet)
            is_known = one.transport is other.transport and not is_correlated
            found = _controlled_average(products, _centred_products(terms, one, other) if is_known else [])
            found.errors[-1] = math.sqrt(2) * means[one].stderr * means[other].stderr  # of second order
            return found

        flow = task.responses[0]
        relative_variance = relative_to_square(covariance(flow, flow), means[flow])
        return Moments(means, relative_variance, covariance, samples, freedom=samples[flow].value.size - 1)

    def noise_of_mean(self, lattice: Lattice, medium: Medium) -> float:
        left = 1 if medium.correlation else LEFT_OF_MEAN * min(medium.contrast, 1) ** 2
        return super().noise_of_mean(lattice, medium) * min(medium.contrast, 1) * left

    def refusal(self, lattice: Lattice, medium: Medium) -> str | None:
        if medium.quantity is Quantity.CELL:
            return "needs a law of the edges, and not of cells; use --estimator sample"
        if lattice.in_series:
            return "needs a lattice in which flow can go round an edge; use --estimator sample"
        return None

    def edge_arrays(self, derivatives: int, responses: int) -> int:
        return super().edge_arrays(derivatives, responses) + SPECTRA + responses


def _controlled_average(values: Jet, controls: list[Array]) -> Statistic:
    """The `controls` have the mean zero, and come in the order of their use.

    Each fold is corrected with coefficients from the others: its own would bias the mean by a term of the order 1/M.
    """
    count = values.value.size
    controls = controls[: (count - 2) // REALIZATIONS_PER_CONTROL]
    if not controls:
        return average(values)
    x = np.array(controls)
    sizes = np.sqrt(np.mean(x**2, axis=1, keepdims=True))
    x /= np.where(sizes > 0, sizes, 1)
    folds = [slice(start, None, FOLDS) for start in range(min(FOLDS, count))]
    ridge = RIDGE * np.eye(len(x))

    def corrected(y: Array) -> Array:
        _, covariances = _without_each(folds, np.vstack([x, y - y.mean()]))
        y = y.copy()
        for fold, of_others in zip(folds, covariances, strict=True):
            y[fold] -= np.linalg.solve(of_others[:-1, :-1] + ridge, of_others[:-1, -1]) @ x[:, fold]
        return y

    # A sample may lack the rare fields that give some combination of the controls its mean, such as those with two of
    # a few closed edges side by side. Regression would then extrapolate, be wrong, and yet leave no residual.
    means, covariances = _without_each(folds, x)
    squared_distances = means[:, None] @ np.linalg.solve(covariances + ridge, means[..., None])  # Mahalanobis's
    return average(values.map(corrected) if squared_distances.max() < FARTHEST**2 else values)


def _without_each(folds: list[slice], rows: Array) -> tuple[Array, Array]:
    """The means of the rows and their covariance matrix, with each fold left out in turn."""
    rows = np.vstack([np.ones(rows.shape[1]), rows])
    moments = np.array([rows[:, fold] @ rows[:, fold].T for fold in folds])
    others = sum(moments) - moments
    others /= others[:, :1, :1]
    means = others[:, 0, 1:]
    return means, others[:, 1:, 1:] - means[:, None] * means[..., None]


def _centred_products(terms: dict[Response, Terms], one: Response, other: Response) -> list[Array]:
    """The products of two responses' terms, up to the fourth order in τ. A mean needs every τ in it twice."""
    p, q = terms[one], terms[other]
    same = one == other
    both_diagonal = one.i == one.j and other.i == other.j
    first_with_third = terms[entry(one.transport, one.i, other.i)].coupling if both_diagonal else 0
    return [
        p.first * q.first - same * p.first_square,
        p.first * q.second + p.second * q.first,
        p.second * q.second - same * (2 if both_diagonal else 1) * p.coupling,
        p.first * q.third + p.third * q.first - 2 * first_with_third,
    ]


CONTROL = Control()


class Expansion:
    """The terms for one transport, at the cost of two FFTs. Conductances count in units of the greatest c."""

    def __init__(self, realizer: Realizer, transport: Transport) -> None:
        """It overwrites the realizer's conductances."""
        self._shape = shape = realizer.task.lattice.shape
        self._fourier = AllModes(shape)
        values, weights = _quadrature(realizer, transport)
        phases = np.ix_(*(2 * np.pi * np.fft.fftfreq(sites) for sites in shape))
        symbols = [2 - 2 * np.cos(phase) for phase in phases]  # of ∇ᵀ∇ along each axis

        self_shares = np.full(len(shape), 1 / len(shape))
        for _ in range(2):  # the shares depend on the ratios of the c, and the c on the shares
            levels = np.array([_effective(*each, weights) for each in zip(values, self_shares, strict=True)])
            operator = sum(c * symbol for c, symbol in zip(levels / levels.max(), symbols, strict=True))
            green = 1 / np.where(operator > 0, operator, np.inf)  # zero for the constant mode
            self._diagonal = np.array([np.mean(symbol * green) for symbol in symbols])  # G_ee
            self_shares = np.minimum(self._diagonal * levels / levels.max(), MOST_SELF_SHARE)
        self._levels = levels[:, None]
        self._self_shares = self_shares[:, None]

        strengths = self._uncentred(values)
        self._means = (strengths @ weights)[:, None]
        self._squares = (strengths - self._means) ** 2 @ weights
        self._pair_sums = np.array([[np.mean(one * other * green**2) for one in symbols] for other in symbols])
        self._pair_sums -= np.diag(self._diagonal**2)
        half = self._fourier.modes[-1]
        self._to_potential = [((np.exp(-1j * phase) - 1) * green)[..., half] for phase in phases]

    def terms(self, a: Array, responses: Sequence[Response]) -> dict[Response, Terms]:
        """For conductances of the shape (realizations, edges)."""
        count = len(a)
        sites = math.prod(self._shape)
        tau = self._uncentred(a.reshape(count, -1, sites))
        tau -= self._means
        scattered = {axis: self._scattered(tau, axis) for axis in {axis for _, i, j in responses for axis in (i, j)}}
        found = {}
        for response in responses:
            _, i, j = response
            weighted = tau * scattered[j]
            found[response] = Terms(
                first=tau[:, i].mean(axis=1) * (i == j),
                second=weighted[:, i].mean(axis=1),
                third=(weighted * scattered[i]).reshape(count, -1).sum(axis=1) / sites,
                first_square=np.full(count, self._squares[i] / sites * (i == j)),
                coupling=np.full(count, self._squares[i] * self._squares[j] * self._pair_sums[i, j] / sites),
            )
        return found

    def _uncentred(self, a: Array) -> Array:
        """τ before its mean is taken away, for conductances whose last two axes are (axis, edge)."""
        excess = a - self._levels
        excess /= (self._levels + self._self_shares * excess) * (self._levels.max() / self._levels)
        return excess

    def _scattered(self, tau: Array, axis: int) -> Array:
        """g for a drive along `axis`, in the shape of `tau`."""
        source = tau[:, axis].reshape(-1, *self._shape)
        potential = self._fourier.backward(self._fourier.forward(source) * self._to_potential[axis])
        g = np.empty((len(tau), len(self._shape), *self._shape))
        for along in range(len(self._shape)):
            np.subtract(np.roll(potential, -1, 1 + along), potential, out=g[:, along])
        g[:, axis] -= self._diagonal[axis] * source
        return g.reshape(tau.shape)


def _quadrature(realizer: Realizer, transport: Transport) -> tuple[Array, Array]:
    """Each axis's conductances at nodes in g, as the realizations get them, and the nodes' weights.

    No cell holds a jump. A mean of τ from a sample, or from another rule, would bias the estimate.
    """
    medium, dim = realizer.task.medium, realizer.task.lattice.dim
    jumps = [medium.channels.closing_g, *(place for law in medium.laws for place in law.jumps)]
    ends = np.union1d(np.linspace(-LARGEST_G, LARGEST_G, CELLS + 1), np.clip(jumps, -LARGEST_G, LARGEST_G))
    nodes = np.tile((ends[1:] + ends[:-1]) / 2, (1, dim))
    values = realizer.fields.conductances(transport, Jet.constant(nodes, realizer.task.order))[0]
    return values.reshape(dim, -1), np.diff(special.ndtr(ends))


def _effective(values: Array, self_share: float, weights: Array) -> float:
    """Roughly the c at which the mean of τ vanishes. Below the percolation threshold, the weakest open edges'."""
    likely = values[np.searchsorted(np.cumsum(weights), QUANTILES)]
    if not likely.any():
        return float(values.max()) or 1.0
    low, high = likely[likely > 0].min(), likely.max()
    for _ in range(BISECTIONS):
        middle = math.sqrt(low) * math.sqrt(high)
        is_too_low = np.mean((likely - middle) / (middle + min(self_share, MOST_SELF_SHARE) * (likely - middle))) > 0
        low, high = (middle, high) if is_too_low else (low, middle)
    return float(high)
