"""From a measured curve to the medium whose lattice fills like it. No flow is solved here."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.calibration.curve import ClosureChoice, MeasuredCurve, curve_warnings, measured_curve
from hpchomog.calibration.laws import CalibratedLaw, law_and_tail, share_of_two_systems, whole_law
from hpchomog.inverse.guess import Family, GuessedLaw, quality
from hpchomog.labdata.readers import Curve
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws import Law
from hpchomog.model.medium import PERCOLATION_THRESHOLD, TYPICAL_COORDINATION, Medium, OpenChannels
from hpchomog.model.rock import Filling, Volume
from hpchomog.model.transport import Geometry

if TYPE_CHECKING:
    from hpchomog.estimators.task import Task

STANDARD_FILLING = Path(__file__).with_name("standard_filling.txt")
DEFAULT_LATTICE = Lattice((32, 32, 32), "reservoir")
FILLING_SEED = 0  # so that a curve has one law, and seeds differ only by the Monte Carlo error that is shown
GOOD_MATCH = 0.05  # in saturation
NARROWEST_SHARE = 0.1  # of the throats: these hold too little of the volume to show in a curve
QUANTILES = 25

Rows = Callable[["Task", int], Array]  # as in `Simulator`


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

    def filling(self, rows: Rows, count: int | None = None) -> Filling:
        """Over `count` realizations, or as many as leave an error of 0.002 in the saturation."""
        from hpchomog.estimators.filling import simulate_filling  # slow to import

        in_pores = self.volume.in_pores(self.geometry)
        return simulate_filling(rows, self.lattice, OpenChannels(self.open_share), in_pores, FILLING_SEED, count=count)

    @property
    def is_standard(self) -> bool:
        """Whether its lattice fills as `standard_filling` says."""
        return self == Matching(family=self.family, closure=self.closure)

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


def standard_filling() -> Filling:
    """`Matching().filling`, which depends on no input. scripts/standard_filling.py has tabulated it."""
    wider_share, saturation, stderr = np.loadtxt(STANDARD_FILLING, unpack=True)
    return Filling(wider_share, saturation, stderr, PERCOLATION_THRESHOLD[3] / Matching().open_share)


def from_mercury(like: Law, read: Curve) -> GuessedLaw:
    """The member of a family that is nearest to the law which `calibrate` finds.

    Throats wider than those of breakthrough take no part: only the sample's surface shows them, and stretches them.
    The errors are those of the family's own fit to the curve.
    """
    filling = standard_filling()
    curve = measured_curve(read, filling, ClosureChoice()).inscribed(Geometry.THROATS)
    free = law_and_tail(None, curve, filling).law
    narrower = np.linspace(NARROWEST_SHARE, 1 - filling.breakthrough_share, QUANTILES)
    g = special.ndtri(narrower)
    radii = free.radius(g)
    family = Family(like, free.scale)
    with np.errstate(all="ignore"):
        x, _ = family.least_squares(lambda member: np.log(member.radius(g) / radii))
    best = family.member(x)
    fitted = 1 - best.share_wider(radii)
    misfit = float(np.abs(fitted - narrower).max())

    to_curve = law_and_tail(like, curve, filling)
    relative = np.array([to_curve.stderrs[name] / to_curve.law.parameters[name] for name in family.names])
    covariance = np.diag(relative**2)
    warnings = [*curve_warnings(curve), *family.doubts(x, covariance)]
    if share_of_two_systems(curve):
        warnings.append("there seem to be two pore systems; one law cannot fit both")
    sentence = quality(best, "the throats that the mercury curve gives", misfit)
    curves = np.array([radii, narrower, fitted])
    return GuessedLaw(best, family.stderrs(x, covariance), misfit, sentence, tuple(warnings), curves)
