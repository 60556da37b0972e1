"""From a measured curve to the medium whose lattice fills like it. No flow is solved here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.calibration.curve import ClosureChoice, MeasuredCurve, curve_warnings, measured_curve
from hpchomog.calibration.laws import CalibratedLaw, whole_law
from hpchomog.calibration.tail import law_and_tail
from hpchomog.estimators.filling import Filling, simulate_filling
from hpchomog.estimators.task import Task
from hpchomog.labdata.readers import Curve
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws import Law
from hpchomog.model.medium import TYPICAL_COORDINATION, Medium, OpenChannels
from hpchomog.model.rock import Volume
from hpchomog.model.transport import Geometry

DEFAULT_LATTICE = Lattice((32, 32, 32), "reservoir")
FILLING_SEED = 0  # so that a curve has one law, and seeds differ only by the Monte Carlo error that is shown
GOOD_MATCH = 0.05  # in saturation


class Match(NamedTuple):
    curve: MeasuredCurve
    calibrated: CalibratedLaw
    simulated: Array  # the lattice's saturation at each measured point

    @property
    def gap(self) -> float:
        return float(np.abs(self.simulated - self.curve.saturation).max())

    def warnings(self) -> list[str]:
        warnings = [*curve_warnings(self.curve), *self.calibrated.warnings]
        if self.gap > GOOD_MATCH:
            advice = "; the free-form law, without --law, follows any curve" if self.calibrated.stderrs else ""
            warnings.append(f"the lattice misses the curve by up to {self.gap:.2f} in saturation{advice}")
        return warnings


class Matching(NamedTuple):
    """What a curve cannot tell, and so is chosen for all plugs alike."""

    lattice: Lattice = DEFAULT_LATTICE
    coordination: float = TYPICAL_COORDINATION[3]
    geometry: Geometry = Geometry.THROATS
    volume: Volume = Volume.PORES
    family: Law | None = None  # None for the free-form law
    closure: ClosureChoice = ClosureChoice()

    @property
    def open_share(self) -> float:
        return self.coordination / (2 * self.lattice.dim)

    def filling(self, rows: Callable[[Task, int], Array], count: int | None = None) -> Filling:
        """Over `count` realizations. `rows` is as in `Simulator`."""
        in_pores = self.volume.in_pores(self.geometry)
        return simulate_filling(rows, self.lattice, OpenChannels(self.open_share), in_pores, FILLING_SEED, count=count)

    def medium(self, law: Law) -> Medium:
        return Medium(law, coordination=self.coordination if self.open_share < 1 else None, geometry=self.geometry)

    def match(self, read: Curve, filling: Filling) -> Match:
        """Raises InputError for a curve that cannot be matched."""
        curve = measured_curve(read, filling, self.closure)
        inscribed = curve.inscribed(self.geometry)
        if self.volume is Volume.PORES:
            calibrated = law_and_tail(self.family, inscribed, filling)
        else:  # each channel holds a like share, so a slow tail is a few fine channels
            calibrated = whole_law(self.family, inscribed, filling)
        return Match(curve, calibrated, calibrated.saturation(filling, inscribed.radii))
