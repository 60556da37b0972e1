"""Observables: positive numbers that describe a set of samples, and that a fit can match.

The paper has the mean and the relative variance (eq:synt). To add another, write a class like `Mean` and list it in
`OBSERVABLES`. Its flag, keyword and place in the results follow from its name.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.estimators.statistic import POOL_SIZE, Scatter, SimulatedSamples, Statistic
from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.transport import CURRENT, FLOW, Transport

DRAWS = 4000  # experiments; the ends of a 95 % interval are then good to 2 % of its half-width
LARGEST_EXPERIMENT = 200  # samples; the errors of a larger one are scaled from this by 1/√n
ENOUGH_REALIZATIONS = 500  # to show K's skewness and tails; with fewer, K is taken to be lognormal
SIMILAR_SPREAD = 2  # the model's samples lend their shape only if their relative variance is right to this factor
# The values of σ that are tried, over the one that gives the measured spread. Few samples can hide a far larger one.
SIGMA_RATIOS = 2.0 ** np.arange(-2, 4.1, 0.5)
LARGEST_SIGMA = 6  # beyond this, one value of the pool makes all its variance
FEWEST_SIGMAS = 6  # enough to reach past the measured spread
TINY = 1e-300


@dataclass(frozen=True)
class Measurements:
    """`measured` may hold more observables than are `fitted`: a spread still sets the error of a mean."""

    lattice: Lattice
    measured: dict[str, float] = field(default_factory=dict)
    fitted: tuple[str, ...] = ()
    count: int | None = None
    weight: float = 1.0
    values: dict[Transport, Array] = field(default_factory=dict, compare=False)  # of each sample, if from a table

    def relvar(self, scatter: Scatter) -> float:
        """The measured relative variance, or else the model's."""
        return self.measured.get("relvar", scatter.relvar)

    def error_of_mean(self, scatter: Scatter) -> float:
        """The relative standard error of the mean permeability."""
        return math.sqrt(self.relvar(scatter) / (self.count or 1))


class Experiments:
    """The error of having only n samples, found by repeating the experiment. Each error is ln(true / measured).

    A sample's permeability is taken as exp(σ ε), where ε has the shape of the model's ln K. Each experiment draws n
    values of ε, and asks which σ would, with those, have given the measured relative variance. That σ is its truth, and
    its error in any observable follows. For normal samples this gives the χ² interval of the variance, and Student's of
    the mean.
    """

    def __init__(self, measurements: Measurements, scatter: Scatter, count: int, rng: np.random.Generator) -> None:
        self.measurements = measurements
        self.scatter = scatter
        relvar = measurements.relvar(scatter)
        size = min(count, LARGEST_EXPERIMENT)
        self._shrinkage = math.sqrt(size / count)

        pool = _standardized_logs(scatter, relvar)
        self._picks = rng.integers(pool.size, size=(DRAWS, size))
        self._populations = np.exp(np.outer(_sigmas(relvar), pool))  # one row for each σ
        self._populations /= self._populations.mean(axis=1, keepdims=True)

        true_spreads = np.log(self._populations.var(axis=1))
        if "relvar" in measurements.measured and size > 1:
            seen_spreads = np.array([_log_relvar(population[self._picks]) for population in self._populations])
        else:  # the spread is the model's, and not in doubt
            seen_spreads = np.repeat(true_spreads[:, None], DRAWS, axis=1)
        self._below, self._share = _bracket(seen_spreads, math.log(relvar))

        true_spread = self._interpolate(lambda rows: true_spreads[rows])
        self.spread_errors = self._shrinkage * (true_spread - math.log(relvar))
        # As large as the error of the mean permeability, but independent of it.
        true_error_of_mean = math.sqrt(relvar / count) * np.exp(self.spread_errors / 2)
        self.independent_errors = true_error_of_mean * rng.standard_normal(DRAWS)

    def errors_of(self, measure: Callable[[Array], Array]) -> Array:
        """For any function of permeabilities that lie along the last axis."""
        true = measure(self._populations)

        def errors(rows: Array) -> Array:
            return np.log(true[rows] / measure(self._populations[rows[:, None], self._picks]))

        return self._shrinkage * self._interpolate(errors)

    def _interpolate(self, at_rows: Callable[[Array], Array]) -> Array:
        """A quantity at each experiment's own σ, from its values at the two that were tried around it."""
        lower = at_rows(self._below)
        return lower + self._share * (at_rows(self._below + 1) - lower)


def _standardized_logs(scatter: Scatter, relvar: float) -> Array:
    """Values of ε, with mean 0 and variance 1."""
    positive = scatter.population[scatter.population > 0]
    if positive.size >= ENOUGH_REALIZATIONS and 1 / SIMILAR_SPREAD < relvar / scatter.relvar < SIMILAR_SPREAD:
        logs = np.log(positive[:POOL_SIZE])
    else:
        logs = special.ndtri((np.arange(POOL_SIZE) + 0.5) / POOL_SIZE)
    return (logs - logs.mean()) / logs.std()


def _sigmas(relvar: float) -> Array:
    sigmas = math.sqrt(math.log1p(relvar)) * SIGMA_RATIOS  # a lognormal K has the relative variance exp(σ²) − 1
    return sigmas[: max(FEWEST_SIGMAS, np.count_nonzero(sigmas < LARGEST_SIGMA))]


def _log_relvar(samples: Array) -> Array:
    return np.log(samples.var(axis=1, ddof=1) / samples.mean(axis=1) ** 2 + TINY)


def _bracket(seen: Array, goal: float) -> tuple[Array, Array]:
    """For each column of `seen`: the last row below `goal`, and how far towards the next row the goal lies."""
    below = np.clip(np.count_nonzero(seen < goal, axis=0) - 1, 0, len(seen) - 2)
    columns = np.arange(seen.shape[1])
    lower = seen[below, columns]
    upper = seen[below + 1, columns]
    return below, np.clip((goal - lower) / (upper - lower + TINY), -1, 1)


class Observable(ABC):
    """A subclass needs `name`, `label`, `measure` and `predict`. The defaults suit any average of the permeability."""

    name: str  # of its keyword, its key in case files and results, and with dashes its flag
    label: str  # for people
    is_permeability = True  # then it has a unit when there is a spacing; otherwise it is a pure number
    transport = FLOW  # whether it describes the samples' permeabilities or their conductivities
    moment = 1  # the power of the permeability that it averages; a higher one needs more of the rare samples
    fitted_by_default = False  # whether a table gives it even if `--observe` does not name it

    @abstractmethod
    def measure(self, values: Array) -> Array:
        """Its value for samples that lie along the last axis."""

    @abstractmethod
    def predict(self, samples: SimulatedSamples) -> Statistic:
        """Its value for infinitely many samples of the model."""

    def from_table(self, values: Array) -> float | None:
        """None if these samples do not give it."""
        return float(self.measure(values)) or None

    def sampling_error(self, measurements: Measurements, scatter: Scatter) -> float:
        """Its relative standard error from having measured few samples. It sets only weights, so it may be rough."""
        return measurements.error_of_mean(scatter)

    def draw_errors(self, experiments: Experiments) -> Array:
        """ln(true / measured) in each of many simulated experiments. These set the intervals."""
        return experiments.errors_of(self.measure)

    def read(self, given: object, what: str, physical: bool) -> float:
        """A figure that the user has typed."""
        return units.quantity(given, what, units.PERMEABILITY if physical and self.is_permeability else None)


class Mean(Observable):
    """E K, the arithmetic mean."""

    name = "mean"
    label = "mean permeability"
    fitted_by_default = True

    def measure(self, values: Array) -> Array:
        return values.mean(axis=-1)

    def predict(self, samples: SimulatedSamples) -> Statistic:
        return samples.mean()


class RelativeVariance(Observable):
    """Var K / (E K)²."""

    name = "relvar"
    label = "relative variance"
    is_permeability = False
    moment = 2
    fitted_by_default = True

    def measure(self, values: Array) -> Array:
        return (values / values.mean(axis=-1, keepdims=True)).var(axis=-1, ddof=1)

    def predict(self, samples: SimulatedSamples) -> Statistic:
        return samples.relative_variance()

    def from_table(self, values: Array) -> float | None:
        return super().from_table(values) if values.min() < values.max() else None

    def sampling_error(self, measurements: Measurements, scatter: Scatter) -> float:
        of_variance = 2 / max((measurements.count or 1) - 1, 1)  # as for normal samples
        of_squared_mean = 4 * measurements.error_of_mean(scatter) ** 2
        return math.sqrt(of_variance + of_squared_mean)

    def draw_errors(self, experiments: Experiments) -> Array:
        return experiments.spread_errors


class FormationFactor(Observable):
    """F: the brine's conductivity over that of the brine-filled rock. It is 1/F that averages over the samples."""

    name = "formation_factor"
    label = "formation factor"
    is_permeability = False
    transport = CURRENT
    fitted_by_default = True

    def measure(self, values: Array) -> Array:
        return 1 / values.mean(axis=-1)

    def predict(self, samples: SimulatedSamples) -> Statistic:
        return samples.mean(CURRENT).reciprocal()

    def sampling_error(self, measurements: Measurements, scatter: Scatter) -> float:
        conductivities = measurements.values.get(CURRENT)
        if conductivities is not None and conductivities.min() < conductivities.max():
            return float(conductivities.std(ddof=1) / conductivities.mean()) / math.sqrt(conductivities.size)
        return measurements.error_of_mean(scatter) * math.sqrt(scatter.conductivity_relvar / scatter.relvar)

    def draw_errors(self, experiments: Experiments) -> Array:
        """The mean conductivity errs with the mean permeability, as far as the two are correlated."""
        measurements = experiments.measurements
        scatter = experiments.scatter
        shared = scatter.correlation * experiments.errors_of(lambda values: values.mean(axis=-1))
        own = math.sqrt(1 - scatter.correlation**2) * experiments.independent_errors
        ratio = self.sampling_error(measurements, scatter) / measurements.error_of_mean(scatter)
        return -ratio * (shared + own)


OBSERVABLES: list[Observable] = [Mean(), RelativeVariance(), FormationFactor()]


def observables(transports: Container[Transport] = tuple(Transport)) -> dict[str, Observable]:
    """Those that solves of these `transports` give."""
    return {observable.name: observable for observable in OBSERVABLES if observable.transport in transports}
