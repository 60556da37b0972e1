"""Which estimator serves each set of samples, how much of it is computed, and how that grows to meet a precision.

An error falls as 1/√M, so a plan that leaves the error ε needs (ε / target)² times its realizations.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.estimators.coarsening import Coarsening, shrunk
from hpchomog.estimators.control import CONTROL
from hpchomog.estimators.coupled import COUPLED
from hpchomog.estimators.sample import CHAIN, SAMPLE, Estimator
from hpchomog.estimators.task import tabulate
from hpchomog.estimators.weighted import WEIGHTED
from hpchomog.model import law_properties
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.law_properties import KNOTS, SMALLEST_RADIUS, STEP, distribution
from hpchomog.model.medium import PERCOLATION_THRESHOLD, Medium, effective_medium
from hpchomog.model.transport import Response, Transport, responses_of
from hpchomog.solvers.settings import SolverSettings

ESTIMATORS = {estimator.name: estimator for estimator in (SAMPLE, WEIGHTED, CONTROL, COUPLED, CHAIN)}
AUTO = "auto"

DEFAULT_PRECISION = 0.01
CHEAP_SITES = 1024  # up to here, the thousands of solves that `sample` needs for that precision take a second
MOST_REALIZATIONS = 50_000_000  # rank 0 keeps a row for each
# Unless the user gives a precision, a run ends after so many sites solved, or on a large lattice so many solves.
DEFAULT_WORK = 1e7  # seconds, at a microsecond a site for the roughest laws
DEFAULT_SOLVES = 8192
OVERHEAD_SITES = 16  # that cost as much as handling one realization does
MARGIN = 1.1  # over the realizations that seem to be needed, so that one more try is rare
LEAST_GROWTH = 1.2
MOST_GROWTH = 12  # an error from few realizations is too rough to go further on
SOLVER_SHARE = 0.02  # of the mean's standard error; control variates can make that five times smaller than it seems
# A realization that is less noisy than this has averaged over so many edges that its error is nearly normal.
NORMAL_NOISE = 0.12
FEWEST_IF_NORMAL = 12
RARE_EDGES = 30  # that a first batch must hold of each kind, or it could take a variance for zero
RARE_PAIRS = 120  # and of pairs, for `control`; with 30, its 95 % intervals hold about 92 %


@dataclass(frozen=True)
class SimulationSettings:
    lattices: tuple[Lattice, ...]  # one for each set of samples
    spacing: float | None
    transports: tuple[Transport, ...]
    solving: SolverSettings
    estimator: str = AUTO
    seed: int = 0
    realizations: int | None = None
    precision: float | None = None
    compute_size: int | None = None
    is_fit: bool = False
    with_matrix: bool = False
    precision_is_of_mean: bool = False  # or of the relative variance, which also rules the error of a fit
    default_precision: float = DEFAULT_PRECISION
    of_blocks: bool = False  # whether the samples were cut out of one medium
    shares_streams: bool = False  # whether sets of one shape get the same fields, so that errors cancel in a ratio
    label: str = ""  # tells apart the tasks of laws whose parameters have the same names

    @property
    def aimed_precision(self) -> float:
        return self.precision or self.default_precision

    def stream(self, number: int) -> int:
        """Of the random numbers of a set."""
        shapes = [lattice.shape for lattice in self.lattices]
        return shapes.index(shapes[number]) if self.shares_streams else number

    def responses(self, lattice: Lattice) -> tuple[Response, ...]:
        return responses_of(lattice, self.transports, self.with_matrix)


@dataclass(frozen=True)
class Sampling:
    """How one set of samples is simulated."""

    lattice: Lattice
    estimator: Estimator
    nodes: int
    realizations: int
    tolerance: float = 0.0  # of the solves, if it is looser than usual
    extrapolates: bool = False  # to the sample's size; or else a smaller lattice is taken as it is

    def with_realizations(self, count: float) -> "Sampling":
        return dataclasses.replace(self, realizations=math.ceil(count))


Plan = tuple[Sampling, ...]  # one for each set of samples


def realizations(plan: Plan) -> int:
    return max(sampling.realizations for sampling in plan)


def with_realizations(plan: Plan, count: int) -> Plan:
    return tuple(sampling.with_realizations(count) for sampling in plan)


def grown(plan: Plan, error: float, target: float, most: float = math.inf) -> Plan:
    """The plan for the next try at the relative error `target`, given the `error` that this one left.

    It grows to `most` realizations, and then stays as it is.
    """
    growth = (error / target) ** 2
    needed = min(growth * realizations(plan), most)
    if needed > MOST_REALIZATIONS:
        raise InputError(
            f"a precision of {target:g} would take about {needed:.1g} realizations; give a larger --precision"
        )
    if realizations(plan) >= most:
        return plan
    growth = min(max(MARGIN * growth, LEAST_GROWTH), MOST_GROWTH, most / realizations(plan))
    return tuple(sampling.with_realizations(sampling.realizations * growth) for sampling in plan)


@dataclass(frozen=True)
class Planner:
    settings: SimulationSettings

    @property
    def economizes(self) -> bool:
        """Whether to compute no more than the precision needs. On small lattices there is nothing to gain."""
        settings = self.settings
        is_large = any(shrunk(lattice, settings.compute_size).sites > CHEAP_SITES for lattice in settings.lattices)
        return is_large and not settings.realizations

    def first_plan(self, medium: Medium) -> Plan:
        """The first batch of realizations that suits the medium, or fewer if the user said so."""
        return tuple(self.first_sampling(lattice, medium) for lattice in self.settings.lattices)

    def first_sampling(self, full: Lattice, medium: Medium) -> Sampling:
        """For samples of the size `full`."""
        settings = self.settings
        lattice = shrunk(full, settings.compute_size)
        medium = Coarsening(full, lattice, medium).computed_medium
        estimator = _chosen(settings, lattice, medium)
        for_rare_edges = min(_to_meet_rare_edges(estimator, lattice, medium), _affordable(lattice))
        count = max(estimator.first_batch(lattice, medium), math.ceil(for_rare_edges))
        if settings.realizations:
            require_error_bar(estimator, settings.realizations)
            count = min(count, settings.realizations)
        extrapolates = lattice != full and estimator is not CHAIN  # that one knows no size
        first = Sampling(lattice, estimator, estimator.nodes(lattice, medium), count, extrapolates=extrapolates)
        return _economized(settings, first, medium) if self.economizes else first

    def precision(self, plan: Plan, correlated: bool, if_costly: float) -> float:
        """The user's, or a default that is looser where it would take thousands of large solves."""
        costly = any(
            sampling.lattice.sites > CHEAP_SITES
            and (correlated or sampling.extrapolates or sampling.estimator not in (COUPLED, CHAIN))
            for sampling in plan
        )
        return self.settings.precision or (if_costly if costly else self.settings.default_precision)

    def most_realizations(self, plan: Plan) -> list[float]:
        """For each set. A run that was given no precision has to end, however wide the law."""
        if self.settings.precision:
            return [math.inf] * len(plan)
        largest = max((sampling.lattice for sampling in plan), key=lambda lattice: lattice.sites)
        work = max(DEFAULT_WORK, DEFAULT_SOLVES * largest.sites)
        for_each_field = (largest.dim if self.settings.with_matrix else 1) * len(self.settings.transports)
        solves = [for_each_field * each.estimator.fields_solved(each.nodes) for each in plan]  # of one realization
        return [int(work / (each.lattice.sites + OVERHEAD_SITES) / n) for each, n in zip(plan, solves, strict=True)]

    def is_spent(self, plan: Plan) -> bool:
        """Whether the plan may grow no further."""
        return realizations(plan) >= max(self.most_realizations(plan))

    def grown(self, plan: Plan, error: float, target: float) -> Plan:
        return grown(plan, error, target, max(self.most_realizations(plan)))


def _to_meet_rare_edges(estimator: Estimator, lattice: Lattice, medium: Medium) -> float:
    """The realizations that show the closed edges, and those beyond a jump in the law.

    `control` accounts for single independent ones, so its error comes from those that lie side by side.
    """
    between_jumps = [np.diff(special.ndtr(law_properties.jumps(law)), prepend=0, append=1) for law in medium.laws]
    shares = [1 - each.max() for each in between_jumps]
    shares.append(1 - medium.open_channels(lattice.dim).open_share)
    rarest = min(filter(None, shares), default=math.inf)
    if estimator is CONTROL and not medium.correlation:
        return RARE_PAIRS / (rarest**2 * medium.patches(lattice))
    return RARE_EDGES / (rarest * medium.patches(lattice))


def _affordable(lattice: Lattice) -> float:
    return DEFAULT_WORK / (lattice.sites + OVERHEAD_SITES)


def _economized(settings: SimulationSettings, first: Sampling, medium: Medium) -> Sampling:
    """A first batch with no more realizations, and no more exact solves, than the precision can feel."""
    noise = first.estimator.noise(first.lattice, medium)
    count = first.realizations
    if medium.is_smooth and not medium.correlation and not first.lattice.in_series:
        count = min(count, max(FEWEST_IF_NORMAL, math.ceil(count * (noise / NORMAL_NOISE) ** 2)))
    if medium.sampler or medium.tail_index(0) == 0 or (medium.axis_laws and not _scatters_alike(medium)):
        return first.with_realizations(count)  # the contrast does not tell how little K may scatter: solve exactly
    noise_of_mean = first.estimator.noise_of_mean(first.lattice, medium)
    aimed_noise = noise_of_mean if settings.precision_is_of_mean else noise
    needed = max(count, (aimed_noise / settings.aimed_precision) ** 2)
    # At weak contrast the variance feels the tolerance most. A power of ten lets similar runs share their solves.
    allowed = SOLVER_SHARE * (noise_of_mean / math.sqrt(needed)) * min(medium.contrast, 1)
    tolerance = 10.0 ** math.floor(math.log10(allowed)) if allowed else 0.0
    return dataclasses.replace(first, realizations=count, tolerance=tolerance)


def _scatters_alike(medium: Medium) -> bool:
    """Whether the laws of all axes are wide, and move together. K then scatters as if they were one."""
    narrowest = min(law_properties.contrast(law, medium.quantity.exponent()) for law in medium.laws)
    return bool(medium.correlation) and narrowest > medium.contrast / 2


# --- The choice of the estimator

LONG_CHAIN = 100_000  # edges; the chain estimator's bias of order 1/N is then below its noise
WORTHWHILE_SAVING = 3  # in solves; `coupled` also costs more for each
WIDE_CONTRAST = 2.5  # beyond this, `control` no more than halves the realizations for a variance
CHEAPER_THAN_FFT = 400  # sites; on fewer, its terms cost about as much as the solve
WORTH_WEIGHTING = 1  # spacings of correlation length; with less, the edges share too little of their noise
# Plain draws understate the error of a variance from about these figures on.
WIDE_SPREAD = 0.45  # of ln K, at a wide contrast: 3x3x3 sites with Weibull radii of shape 2
EXTREME_CONTRAST = 4  # on any lattice that is too small for `coupled`: shape 1.3
HEAVY_RESISTANCE = 1e4  # its kurtosis about zero, in a chain: shape 12
RARE_PATH = 1e-3  # the chance below which a first batch may hold none
FELT_SPREAD = 0.1  # of the standard deviation of K: what such paths may add, in quadrature
HOPELESS_SAVING = 1e-3  # below this, the realizations of `coupled` miss the few edges that make up its variance

TRIAL_LEVELS = 200  # of the effective medium's conductance c, which is needed only roughly
TRIAL_MARGIN = 5  # in ln c, beyond the range of the conductances


def _chosen(settings: SimulationSettings, lattice: Lattice, medium: Medium) -> Estimator:
    """The estimator that was asked for, if it is valid; for `auto`, the cheapest that is."""
    asked = settings.estimator
    if asked == AUTO:
        return SAMPLE if medium.sampler else _cheapest(settings, lattice, medium)
    estimator = ESTIMATORS[asked]
    if medium.sampler and estimator is not SAMPLE:
        raise InputError(f"the {asked} estimator needs a law; only sample can serve a sampler")
    if refusal := estimator.refusal(lattice, medium):
        raise InputError(f"the {asked} estimator {refusal}")
    if estimator is COUPLED and not medium.is_smooth and _saving(lattice, medium) < HOPELESS_SAVING:
        raise InputError("the coupled estimator needs a gentler law, or a larger lattice; use --estimator sample")
    if settings.solving.split and not estimator.can_split:
        raise InputError(f"the {asked} estimator needs the whole lattice on one rank; leave out --ranks-per-solve")
    return estimator


def require_error_bar(estimator: Estimator, realizations: int) -> None:
    if realizations < estimator.fewest_realizations:
        raise InputError("one realization only gives no error bar; ask for --realizations 2 or more")


def is_ruled_by_weakest(lattice: Lattice, medium: Medium) -> bool:
    """Whether this is a chain whose variance comes from the rare realizations with one very weak edge."""
    if not lattice.in_series or lattice.length == 1 or medium.sampler:
        return False
    radii, probabilities = distribution(medium.law_along(lattice.axis))
    if radii[0] == 0:
        return medium.is_continuous  # or else the edge is simply closed
    squares = (radii[0] / radii) ** (2 * medium.quantity.exponent())
    return bool(probabilities @ squares**2 > HEAVY_RESISTANCE * (probabilities @ squares) ** 2)


def _has_rare_paths(lattice: Lattice, medium: Medium) -> bool:
    """Whether a few wide channels owe K much of its variance, through the rare samples in which they span the lattice.

    That takes a gap in the law, and its contrast does not show it. Only straight paths are counted.
    """
    if not medium.has_gaps:
        return False
    radii, probabilities = distribution(medium.law_along(lattice.axis))
    lines = lattice.sites / lattice.length
    as_wide = np.cumsum(probabilities[::-1])[::-1] * medium.open_channels(lattice.dim).open_share
    chances = lines * as_wide**lattice.length
    rough = effective_medium(medium, lattice)
    excess = np.maximum(radii ** medium.quantity.exponent() / math.exp(rough.log_permeability) - 1, 0)
    variances = chances * (excess / lines) ** 2  # relative; from the paths that are as wide as each radius
    return bool(chances[variances.argmax()] < RARE_PATH and variances.max() > (FELT_SPREAD * rough.spread) ** 2)


def _cheapest(settings: SimulationSettings, lattice: Lattice, medium: Medium) -> Estimator:
    split = settings.solving.split
    can_weight = not split and medium.tail_index(lattice.axis) > 0  # or the contrast would be that of its zeros
    has_long_tail = medium.contrast > WIDE_CONTRAST and SAMPLE.noise_of_mean(lattice, medium) > WIDE_SPREAD
    if is_ruled_by_weakest(lattice, medium) or (can_weight and (has_long_tail or _has_rare_paths(lattice, medium))):
        return SAMPLE if split else WEIGHTED
    # A fixed number of realizations may be too few for control variates, unless it is said to be for the mean.
    has_enough = not settings.realizations or settings.precision_is_of_mean
    most = settings.realizations or max(_affordable(lattice), CONTROL.least_batch(medium))
    has_enough &= _to_meet_rare_edges(CONTROL, lattice, medium) <= most
    can_control = has_enough and not settings.is_fit and not split and not CONTROL.refusal(lattice, medium)
    if can_control and settings.precision_is_of_mean:
        return CONTROL  # it gains more than `coupled` does, and takes one solve where that takes several
    if not COUPLED.refusal(lattice, medium):
        if lattice.sites >= LONG_CHAIN and not CHAIN.refusal(lattice, medium):
            return COUPLED if split else CHAIN
        if (saving := _saving(lattice, medium)) > WORTHWHILE_SAVING:
            # `control` saves more on a small lattice at weak contrast, once one first batch is not enough.
            is_costly = 2 / settings.aimed_precision**2 / saving > COUPLED.first_batch(lattice, medium)
            of_control = 15 / max(medium.contrast, 1e-3) ** 5.5  # fitted to measurements, as `_saving` is
            is_better = is_costly and medium.is_smooth and not medium.correlation and of_control > saving
            return CONTROL if can_control and is_better else COUPLED
    is_extreme = medium.is_continuous and medium.contrast > EXTREME_CONTRAST
    if can_weight and (is_extreme or max(medium.correlations(lattice.dim)) >= WORTH_WEIGHTING):
        return WEIGHTED
    gains_little = medium.is_continuous and medium.contrast > WIDE_CONTRAST and lattice.sites < CHEAPER_THAN_FFT
    return CONTROL if can_control and not medium.correlation and not gains_little else SAMPLE


def _saving(lattice: Lattice, medium: Medium) -> float:
    """The solves of `sample` over those of `coupled`, at equal error. Both formulas are fitted to measurements."""
    if medium.is_smooth:
        return 0.5 * medium.patches(lattice) / max(medium.contrast, 1e-3) ** 2.75
    return 0.1 * medium.patches(lattice) / _roughness(medium, lattice.dim)


def _roughness(medium: Medium, dim: int) -> float:
    """How abruptly K responds to the g of one edge: E[b'⁴] / Var(b)², for the roughest of the medium's laws.

    By effective-medium theory, K responds to a conductance a as b = a / (a + c), where c is such that the mean of b is
    the percolation threshold. `coupled` averages squared slopes in g. Where channels close, or a law has a gap, a few
    edges have a very steep slope, and a lattice needs many edges before their average settles.
    """
    tables = tabulate(medium, dim)
    g = KNOTS - float(tables.channels.table_shift(Jet.constant(0.0, order=0)))
    weights = np.exp(-(g**2) / 2) * STEP / math.sqrt(2 * math.pi)
    weights[0] += 1 - weights.sum()  # the closed channels below the table

    def of_law(log_radii: Array) -> float:
        log_a = medium.quantity.exponent() * log_radii
        of_open = log_a[log_radii > math.log(2 * SMALLEST_RADIUS)]
        log_c = np.linspace(of_open.min() - TRIAL_MARGIN, of_open.max() + TRIAL_MARGIN, TRIAL_LEVELS)
        trials = (1 + np.tanh((log_a - log_c[:, None]) / 2)) / 2
        b = trials[np.argmin(np.abs(trials @ weights - PERCOLATION_THRESHOLD[max(dim, 2)]))]
        variance = weights @ (b - weights @ b) ** 2
        return float(weights[1:] @ (np.diff(b) / STEP) ** 4 / variance**2) if variance else math.inf

    return max(of_law(law.knots[()]) for law in tables.laws)
