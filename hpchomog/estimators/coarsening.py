"""`--compute-size`: small lattices stand in for a large sample.

They fall short of it in two ways. They may hold fewer correlation lengths (*extent*), and they may resolve a length
with fewer spacings (*resolution*). So three are solved:

    half    half the compute size
    wide    the compute size, with the half lattice's correlation length: twice its extent
    fine    the compute size, with twice that length: twice its resolution

and Richardson's extrapolation takes out both errors. Where the half lattice has the sample's extent or resolution
already, `wide` or `fine` is left out.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hpchomog.errors import InputError
from hpchomog.estimators.observables import observables
from hpchomog.estimators.statistic import SimulatedSamples, Statistic, propagate, relative_to_square
from hpchomog.estimators.values import Value
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import CORRELATION, LEAST_CORRELATION, Medium
from hpchomog.model.transport import FLOW, Response

# Extent matters far more than resolution: at a length of one spacing, rock-like radii err by only 2 % in 3D.
RESOLVED_LENGTH = 1.0
LENGTHS_ACROSS = 12  # the half lattice; with fewer, its errors are far from powers of the extent
RESOLUTION_ORDER = 2  # the lattice is a scheme of second order for a smooth field
FEWEST_SITES = 2  # along an axis that is shortened
# A doubted order is this share of theory's, and less as far as S does not yet fall as one over the volume.
DOUBTED_SHARE = 0.5
LEAST_SHARE = 0.01  # then the error as good as never falls


class Step(NamedTuple):
    """From the half lattice to one of the compute size, which has `factor` times its extent or its resolution."""

    log_spacing: Jet  # of that one, in the sample's spacings
    factor: float
    log_distance: Jet  # ln of the factor that would reach the sample
    order: float  # the power with which the error falls

    @property
    def weight(self) -> Jet:
        """The whole error of the half lattice, over the change that this step makes."""
        return (1 - (self.log_distance * -self.order).exp()) / (1 - self.factor**-self.order)


def shrunk(lattice: Lattice, side: int | None) -> Lattice:
    """The same proportions, with at most `side` sites along the longest axis."""
    factor = max(lattice.shape) / side if side else 1
    return lattice.resized(min(sites, max(FEWEST_SITES, round(sites / factor))) for sites in lattice.shape)


def require_proportions(lattice: Lattice, side: int | None) -> None:
    """An axis that cannot shrink with the others would hide its error from the extrapolation."""
    longest = max(lattice.shape)
    thinnest = min((sites for sites in lattice.shape if sites > FEWEST_SITES), default=longest)
    needed = min(math.ceil(2 * FEWEST_SITES * longest / thinnest), longest)
    if side and side < needed:
        raise InputError(f"the lattice {lattice} is too thin for --compute-size {side}; give {needed} or more")


@dataclass(frozen=True)
class Coarsening:
    full: Lattice
    computed: Lattice
    medium: Medium

    @property
    def half(self) -> Lattice:
        return shrunk(self.full, max(self.computed.shape) // 2)

    @property
    def factor(self) -> float:
        """From the half lattice to the others: 2, unless the compute size is odd."""
        return max(self.computed.shape) / max(self.half.shape)

    @property
    def spacing(self) -> float:
        """That of the half lattice, in the sample's spacings."""
        if self.computed == self.full:
            return 1.0
        return min(max(1.0, *self._wanted_spacings().values()), self.whole_spacing)

    @property
    def whole_spacing(self) -> float:
        """The one at which the half lattice has the sample's extent."""
        return max(self.full.shape) / max(self.half.shape)

    @property
    def held(self) -> str | None:
        """The correlation length that the spacing follows, if any. The lattices stay the same as it changes."""
        wanted = self._wanted_spacings()
        return max(wanted, key=wanted.__getitem__) if 1 < self.spacing < self.whole_spacing else None

    @property
    def computed_medium(self) -> Medium:
        """For a single lattice of the compute size."""
        return self.medium_at(max(self.spacing / self.factor, 1.0))

    def medium_at(self, spacing: float) -> Medium:
        """With its correlation lengths in units of this spacing."""
        if spacing == 1:
            return self.medium
        lengths = self.medium.correlation_parameters
        return self.medium.with_parameters(
            {name: max(length / spacing, LEAST_CORRELATION) for name, length in lengths.items()}
        )

    def log_spacing(self, logs: dict[str, Jet], order: int) -> Jet:
        """`logs` has the logarithms of the unknowns."""
        log_spacing = Jet.constant(math.log(self.spacing), order)
        return log_spacing + logs[self.held].change() if self.held in logs else log_spacing

    def steps(self, log_spacing: Jet) -> list[Step]:
        """To the wide lattice, and to the fine one."""
        steps = []
        if self.spacing < self.whole_spacing:
            shortened_axes = sum(n > m for n, m in zip(self.full.shape, self.half.shape, strict=True))
            order = self.full.rule.bias_order(shortened_axes)
            log_distance = math.log(self.whole_spacing) - log_spacing
            steps.append(Step(log_spacing, self.factor, log_distance, order))
        if self.spacing > 1:
            steps.append(Step(log_spacing - math.log(self.factor), self.factor, log_spacing, RESOLUTION_ORDER))
        return steps

    def share(self, lattice: Lattice, log_spacing: Jet, logs: dict[str, Jet]) -> Jet:
        """The share of the sample's independent patches that a lattice holds. The variance falls as one over them."""
        share = Jet.constant(lattice.sites / self.full.sites, log_spacing.order)
        if not self.medium.correlation:
            return share
        for axis, length in enumerate(self.medium.correlations(lattice.dim)):
            if lattice.shape[axis] < self.full.shape[axis]:
                name = self.medium.name_along(CORRELATION, axis)
                log_length = logs.get(name, Jet.constant(math.log(length), log_spacing.order))
                share = share * _patch_width(log_length) / _patch_width(log_length - log_spacing)
        return share

    def _wanted_spacings(self) -> dict[str, float]:
        """As coarse as resolves the shortest length, or coarser if the longest needs the room."""
        lengths = self.medium.correlation_parameters
        shortest, *_, longest = sorted([*lengths, CORRELATION], key=lengths.__getitem__)
        roomy_length = max(RESOLVED_LENGTH, max(self.half.shape) / LENGTHS_ACROSS)
        return {longest: lengths[longest] / roomy_length, shortest: lengths[shortest] / RESOLVED_LENGTH}


def _patch_width(log_length: Jet) -> Jet:
    """The covariance summed over a line of sites, to 1 %: 1 for a short length L, and √(2π) L for a long one."""
    return (((log_length + math.log(2 * math.pi) / 2) * 8).exp() + 1) ** (1 / 8)


@dataclass(frozen=True)
class ExtrapolatedSamples(SimulatedSamples):
    """A statistic f is taken to err by a power of the extent, and by a power of the resolution:

        f = f_half + w_extent (f_wide − f_half) + w_resolution (f_fine − f_half).

    One f is ln S, for the relative variance S scaled by the volume. The other is the logarithm of the typical K, which
    is the mean over √(1 + S): the mean itself also carries the spread of a small lattice, which falls by another power.
    The error that remains is how far the results move if either power is lower than theory says.
    """

    coarsening: Coarsening
    levels: Sequence[SimulatedSamples]  # the half lattice, then one for each step. The realizations are the last one's
    steps: Sequence[Step]

    def mean_of(self, response: Response) -> Statistic:
        if response.i != response.j:
            return super().mean_of(response)

        def relvar(samples: SimulatedSamples) -> Statistic:
            """This response's own: a current scatters far less than a flow."""
            if response == self._along_flow(FLOW):
                return samples.relative_variance()
            return relative_to_square(samples.covariance(response, response), samples.mean_of(response))

        def typical(samples: SimulatedSamples) -> Statistic:
            of_lattice = relvar(samples).times(samples.share**-1)
            return propagate(lambda mean, s: mean / _mean_over_typical(s), samples.mean_of(response), of_lattice)

        return propagate(lambda k, s: k * _mean_over_typical(s), *map(self._extrapolated, (typical, relvar)))

    def relative_variance(self) -> Statistic:
        return self._extrapolated(SimulatedSamples.relative_variance)

    def covariance(self, one: Response, other: Response) -> Statistic:
        def diagonal(samples: SimulatedSamples) -> list[Statistic]:
            return [samples.mean_of(Response(each.transport, each.i, each.i)) for each in (one, other)]

        def relative(samples: SimulatedSamples) -> Statistic:
            first, second = diagonal(samples)
            found = samples.covariance(one, other)
            return propagate(lambda c, a, b: c / a / b, found, first, second) if first.value * second.value else found

        return propagate(lambda c, a, b: c * a * b, self._extrapolated(relative), *diagonal(self))

    def alternatives(self) -> list[SimulatedSamples]:
        return [*self.with_doubted_orders([each.relative_variance().value for each in self.levels])]

    def with_doubted_orders(self, variances: list[float]) -> list["ExtrapolatedSamples"]:
        """One for each step. The `variances` are those that the `levels` give a sample."""
        before, *afters = variances
        found = []
        for number, (step, after) in enumerate(zip(self.steps, afters, strict=True)):
            drift = abs(math.log(after / before, step.factor)) if min(before, after) > 0 else 0.0
            steps = list(self.steps)
            steps[number] = step._replace(order=step.order * max(DOUBTED_SHARE - drift, LEAST_SHARE))
            found.append(dataclasses.replace(self, steps=steps))
        return found

    def _extrapolated(self, statistic: Callable[[SimulatedSamples], Statistic]) -> Statistic:
        return self.extrapolated([statistic(samples) for samples in self.levels])

    def extrapolated(self, values: list[Statistic]) -> Statistic:
        """From those of the `levels`. In logarithms, unless one is not positive, as a covariance may be."""
        if values[-1].value == 0:  # nothing flows, or nothing varies
            return values[-1]
        in_logs = min(each.value for each in values) > 0
        of_half, *refined = (each.log() if in_logs else each for each in values)
        total = of_half
        for step, each in zip(self.steps, refined, strict=True):
            total = propagate(Jet.__add__, total, propagate(Jet.__sub__, each, of_half).times(step.weight))
        return total.exp() if in_logs else total


def _mean_over_typical(relvar: Jet) -> Jet:
    return (relvar + 1) ** 0.5 if float(relvar) > 0 else Jet.constant(1.0, relvar.order)


@dataclass(frozen=True)
class SizeError:
    """The relative change of each prediction from `compute_size` to `size`, as judged from `check_size`."""

    size: str
    compute_size: str
    check_size: str
    errors: dict[str, Value]
    corrected: bool = False  # whether the predictions include that change


def size_errors(samples: SimulatedSamples) -> list[SizeError]:
    """What the extrapolation has changed, if there was one."""
    if not isinstance(samples, ExtrapolatedSamples):
        return []
    errors = {}
    for name, observable in observables(samples.factors).items():
        before = observable.predict(samples.levels[-1])
        if 0 < before.value < math.inf:
            change = propagate(lambda new, old: new / old - 1, observable.predict(samples), before)
            remaining = samples.remaining_error(observable.predict) / before.value
            errors[name] = Value(change.value, math.hypot(change.stderr, remaining))
    coarsening = samples.coarsening
    return [SizeError(str(coarsening.full), str(coarsening.computed), str(coarsening.half), errors, corrected=True)]
