"""The estimators that `--estimator` knows by name, and which one `auto` picks."""

from typing import NamedTuple

from hpchomog.errors import InputError
from hpchomog.estimators.base import Estimator, Measurement
from hpchomog.estimators.chain import CHAIN, FINITE_VARIANCE
from hpchomog.estimators.control import CONTROL
from hpchomog.estimators.coupled import COUPLED
from hpchomog.estimators.intrusion import INTRUSIONS
from hpchomog.estimators.roughness import roughness
from hpchomog.estimators.sample import SAMPLE
from hpchomog.estimators.weighted import WEIGHTED
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium

ESTIMATORS = {estimator.name: estimator for estimator in (SAMPLE, WEIGHTED, CONTROL, COUPLED, CHAIN)}
MEASUREMENTS: dict[str, Measurement] = {each.name: each for each in (*ESTIMATORS.values(), *INTRUSIONS.values())}
AUTO = "auto"

LONG_CHAIN = 100_000  # edges; the chain estimator's bias of order 1/N is then below its noise
SAFE_TAIL_INDEX = 3  # nearer to 2, its error bars are unreliable
WORTHWHILE_SAVING = 3  # in solves; `coupled` also costs more for each
WIDE_CONTRAST = 2.5  # beyond this, `control` no more than halves the realizations for a variance
CHEAPER_THAN_FFT = 400  # sites; on fewer, its terms cost about as much as the solve
WORTH_WEIGHTING = 1  # spacings of correlation length; with less, the edges share too little of their noise


class Aim(NamedTuple):
    """What `auto` has to know of the run."""

    precision: float
    is_for_mean: bool = False  # or the precision is that of the relative variance
    may_weight: bool = False
    may_control: bool = False


def choose(asked: str, lattice: Lattice, medium: Medium, split: bool, aim: Aim) -> Estimator:
    """The estimator that was asked for, if it is valid; for `auto`, the cheapest that is."""
    if asked == AUTO:
        return SAMPLE if medium.sampler else _cheapest(lattice, medium, split, aim)
    estimator = ESTIMATORS[asked]
    if medium.sampler and estimator is not SAMPLE:
        raise InputError(f"the {asked} estimator needs a law; only sample can serve a sampler")
    if refusal := estimator.refusal(lattice, medium):
        raise InputError(f"the {asked} estimator {refusal}")
    if split and not estimator.can_split:
        raise InputError(f"the {asked} estimator needs the whole lattice on one rank; leave out --ranks-per-solve")
    return estimator


def require_error_bar(estimator: Estimator, realizations: int) -> None:
    if realizations < estimator.fewest_realizations:
        raise InputError("one realization only gives no error bar; ask for --realizations 2 or more")


def _cheapest(lattice: Lattice, medium: Medium, split: bool, aim: Aim) -> Estimator:
    can_control = aim.may_control and not split and not CONTROL.refusal(lattice, medium)
    if can_control and aim.is_for_mean:
        return CONTROL  # it gains more than `coupled` does, and takes one solve where that takes several
    if not COUPLED.refusal(lattice, medium):
        tail = medium.tail_index(lattice.axis)
        if lattice.sites >= LONG_CHAIN and tail > SAFE_TAIL_INDEX and not CHAIN.refusal(lattice, medium):
            return COUPLED if split else CHAIN
        if lattice.in_series and lattice.length > 1 and tail < FINITE_VARIANCE:
            return SAMPLE  # the weakest edge rules such a chain, so there is nothing to average over
        if _saving(lattice, medium) > WORTHWHILE_SAVING:
            return CONTROL if can_control and _control_beats_coupled(lattice, medium, aim.precision) else COUPLED
    if can_control and _control_beats_sample(lattice, medium):
        return CONTROL
    return WEIGHTED if aim.may_weight and max(medium.correlations(lattice.dim)) >= WORTH_WEIGHTING else SAMPLE


def _saving(lattice: Lattice, medium: Medium) -> float:
    """The solves of `sample` over those of `coupled`, at equal error. Both formulas are fitted to measurements."""
    if medium.is_smooth:
        return 0.5 * medium.patches(lattice) / max(medium.contrast, 1e-3) ** 2.75
    return 0.1 * medium.patches(lattice) / roughness(medium, lattice.dim)


def _control_beats_coupled(lattice: Lattice, medium: Medium, precision: float) -> bool:
    """On a small lattice at weak contrast, once the precision asks for more than a first batch."""
    saving = _saving(lattice, medium)
    is_costly = 2 / precision**2 / saving > COUPLED.first_batch(lattice, medium)
    of_control = 15 / max(medium.contrast, 1e-3) ** 5.5  # fitted to measurements, as `_saving` is
    return is_costly and medium.is_smooth and not medium.correlation and of_control > saving


def _control_beats_sample(lattice: Lattice, medium: Medium) -> bool:
    is_wide = medium.is_continuous and medium.contrast > WIDE_CONTRAST
    return not medium.correlation and not (is_wide and lattice.sites < CHEAPER_THAN_FFT)
