"""The plugs of one run, whose solves share the ranks. A plug that fails costs the others nothing."""

import math
import operator
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from hpchomog.calibration.calibrated import Property, Tuning
from hpchomog.calibration.laws import free_form_law
from hpchomog.calibration.matching import Match, Matching
from hpchomog.calibration.plug import (
    BUNDLE,
    BUNDLE_FACTOR,
    BUNDLE_REALIZATIONS,
    UNFINISHED,
    Solved,
    blank_plug,
    calibrated_plug,
    tuning_of,
)
from hpchomog.errors import InputError, SolverError
from hpchomog.estimators.sample import SAMPLE
from hpchomog.estimators.sampling import Sampling, grown
from hpchomog.estimators.simulator import Simulator
from hpchomog.estimators.statistic import SimulatedSamples, Statistic, propagate
from hpchomog.estimators.task import Task
from hpchomog.estimators.values import Value
from hpchomog.labdata.readers import Plug
from hpchomog.model.medium import Medium
from hpchomog.model.rock import Filling, Model
from hpchomog.model.transport import CURRENT

SOLVER_SHARE = 0.1  # of the Monte Carlo error, which the solves may leave; that adds half a per cent to it
TOLERANCE = 1e-4  # the tightest of the solves, unless a precision asks for more
BUNDLE_TOLERANCE = 3e-3  # a bundle's realizations leave an error of some per cent
MARKING_G = np.linspace(-3, 3, 25)  # a law is known by its radii here


def curve_name(number: int) -> str:
    """The name, among a result's `arrays`, of the curve of the plug with this number from 0.

    Its rows are the pressure, the radius, the measured saturation without its closure, and the simulated one.
    """
    return f"curve_{number + 1}"


def _loosened(sampling: Sampling, medium: Medium, precision: float | None) -> Sampling:
    """A wide law scatters more, and so feels less of the solver's error. One digit keeps stored solves of use."""
    error = SAMPLE.noise_of_mean(sampling.lattice, medium) / math.sqrt(sampling.realizations)
    tolerance = min(max(SOLVER_SHARE * error, TOLERANCE), SOLVER_SHARE * (precision or math.inf))
    return replace(sampling, tolerance=float(f"{tolerance:.0e}"))


def _solved(samples: SimulatedSamples, realizations: int, bundle: SimulatedSamples | None) -> Solved:
    k, conductivity = samples.mean(), samples.mean(CURRENT)
    ratio = propagate(operator.truediv, k, conductivity)
    over_porosity = _plain(bundle.mean(CURRENT)) * BUNDLE_FACTOR if bundle else None
    return Solved(_plain(k), _plain(conductivity), _plain(ratio), over_porosity, realizations)


def _plain(statistic: Statistic) -> Value:
    return Value(statistic.value, statistic.stderr)


@dataclass
class Batch:
    """`plugs`, `models` and `curves` hold what is known so far, and may be read at any moment."""

    given: Sequence[Plug]
    matching: Matching
    observe: Property | None
    simulator: Simulator  # at a spacing of 1 m
    rows_of_all: Callable[[list[tuple[Task, int]]], list[Array | SolverError]]  # its `rows`, for several tasks at once

    def __post_init__(self) -> None:
        self.plugs = [blank_plug(plug, self.matching.coordination, self.observe) for plug in self.given]
        self.models: dict[str, Model] = {}
        self.curves: dict[str, Array] = {}
        self.tuning: Tuning | None = None
        self._done: dict[int, tuple[Match, Solved]] = {}

    def calibrate(self, numbers: range, filling: Filling, sampling: Sampling) -> None:
        """`filling` is that of the `matching`."""
        matches = {}
        for number in numbers:
            curve = self.given[number].curve
            try:
                if curve and self.plugs[number].error == UNFINISHED:
                    matches[number] = self.matching.match(curve, filling)
            except InputError as error:
                self._fail(number, error)
        lattices = dict(self._solve_lattices(matches, sampling))
        with_porosity = {number: matches[number] for number in lattices if self.plugs[number].measured.porosity}
        bundles = dict(self._solve_bundles(with_porosity)) if with_porosity else {}
        for number, samples in lattices.items():
            if self.plugs[number].error == UNFINISHED:
                self._succeed(number, matches[number], _solved(*samples, bundles.get(number)))

    def tune(self) -> None:
        """Once all plugs are done."""
        self.tuning = tuning_of(self.plugs)
        for number, found in self._done.items() if self.tuning else ():
            self._succeed(number, *found)

    def _solve_lattices(
        self, matches: dict[int, Match], first: Sampling
    ) -> Iterator[tuple[int, tuple[SimulatedSamples, int]]]:
        """Each plug's samples, and how many they are. Those that are not yet precise enough go round again."""
        precision = self.simulator.settings.precision
        waiting = {}
        for number, match in matches.items():
            medium = self.matching.medium(match.calibrated.law)
            waiting[number] = medium, _loosened(first, medium, precision) if self.simulator.economizes else first
        while waiting:
            jobs, waiting = waiting, {}
            for number, samples in self._simulate("plug", self.simulator, jobs):
                medium, sampling = jobs[number]
                k = samples.mean()
                if k.value == 0:
                    self._fail(number, "no realization conducts; give a larger --coordination, or more --realizations")
                elif precision and k.stderr > precision * k.value:
                    waiting[number] = medium, grown((sampling,), k.stderr / k.value, precision)[0]
                else:
                    yield number, (samples, sampling.realizations)

    def _solve_bundles(self, matches: dict[int, Match]) -> Iterator[tuple[int, SimulatedSamples]]:
        rows = self.simulator.rows
        filling = BUNDLE.filling(rows, BUNDLE_REALIZATIONS)
        settings = replace(self.simulator.settings, lattices=(BUNDLE.lattice,), transports=(CURRENT,))
        sampling = Sampling(BUNDLE.lattice, SAMPLE, 0, realizations=BUNDLE_REALIZATIONS, tolerance=BUNDLE_TOLERANCE)
        jobs = {
            number: (BUNDLE.medium(free_form_law(match.curve.inscribed(BUNDLE.geometry), filling)), sampling)
            for number, match in matches.items()
        }
        return self._simulate("bundle", Simulator(settings, rows), jobs)

    def _simulate(
        self, noun: str, simulator: Simulator, jobs: dict[int, tuple[Medium, Sampling]]
    ) -> Iterator[tuple[int, SimulatedSamples]]:
        """Stored solves go by their label and parameters, and only the label can tell free-form laws apart."""
        wanted, interpreters = [], []
        for number, (medium, sampling) in jobs.items():
            task, interpret = simulator.prepare(0, medium, sampling)
            radii = " ".join(f"{radius:.5g}" for radius in medium.law.radius(MARKING_G))
            label = f"{noun} {number + 1}, law {zlib.crc32(radii.encode()):08x}"
            in_lanes = task.in_lanes and task.lattice.sites < BUNDLE.lattice.sites  # too few would leave them idle
            wanted.append((replace(task, label=label, in_lanes=in_lanes), sampling.realizations))
            interpreters.append(interpret)
        for number, interpret, rows in zip(jobs, interpreters, self.rows_of_all(wanted), strict=True):
            if isinstance(rows, SolverError):
                self._fail(number, rows)
            else:
                yield number, interpret(rows)

    def _fail(self, number: int, error: object) -> None:
        self.plugs[number] = replace(self.plugs[number], error=str(error))

    def _succeed(self, number: int, match: Match, solved: Solved) -> None:
        matching = self.matching
        curve, calibrated, simulated = match
        plug = calibrated_plug(self.plugs[number], match, solved, self.observe, self.tuning)
        medium = matching.medium(calibrated.law)
        self._done[number] = match, solved
        self.models[plug.sample] = Model(
            medium, plug.spacing, matching.lattice, volume=matching.volume, tail=calibrated.tail
        )
        self.curves[curve_name(number)] = np.array([curve.pressures, curve.radii, curve.saturation, simulated])
        self.plugs[number] = plug  # last, since a signal may take a snapshot
