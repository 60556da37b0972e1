"""The estimators that `--estimator` knows by name, and which one `auto` picks."""

from hpchomog.errors import InputError
from hpchomog.estimators.base import Estimator, Measurement
from hpchomog.estimators.chain import CHAIN, FINITE_VARIANCE
from hpchomog.estimators.coupled import COUPLED
from hpchomog.estimators.intrusion import INTRUSIONS
from hpchomog.estimators.roughness import roughness
from hpchomog.estimators.sample import SAMPLE
from hpchomog.estimators.weighted import WEIGHTED
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws.properties import contrast, tail_index
from hpchomog.model.medium import Medium

ESTIMATORS = {estimator.name: estimator for estimator in (SAMPLE, WEIGHTED, COUPLED, CHAIN)}
MEASUREMENTS: dict[str, Measurement] = {each.name: each for each in (*ESTIMATORS.values(), *INTRUSIONS.values())}
AUTO = "auto"

LONG_CHAIN = 100_000  # edges; the chain estimator's bias of order 1/N is then below its noise
SAFE_TAIL_INDEX = 3  # nearer to 2, its error bars are unreliable
WORTHWHILE_SAVING = 3  # in solves; `coupled` also costs more for each
WORTH_WEIGHTING = 1  # spacings of correlation length; with less, the edges share too little of their noise


def choose(asked: str, lattice: Lattice, medium: Medium, split: bool, may_weight: bool = False) -> Estimator:
    """The estimator that was asked for, if it is valid; for `auto`, the cheapest that is."""
    if asked == AUTO:
        cheapest = _cheapest(lattice, medium, split)
        return WEIGHTED if cheapest is SAMPLE and may_weight and medium.correlation >= WORTH_WEIGHTING else cheapest
    estimator = ESTIMATORS[asked]
    if refusal := estimator.refusal(lattice, medium):
        raise InputError(f"the {asked} estimator {refusal}")
    if split and not estimator.needs_solver:
        raise InputError(f"the {asked} estimator solves nothing, so it cannot go with --ranks-per-solve")
    return estimator


def require_error_bar(estimator: Estimator, realizations: int) -> None:
    if realizations < estimator.fewest_realizations:
        raise InputError("one realization only gives no error bar; ask for --realizations 2 or more")


def _cheapest(lattice: Lattice, medium: Medium, split: bool) -> Estimator:
    if COUPLED.refusal(lattice, medium):
        return SAMPLE
    tail = tail_index(medium.law)
    if lattice.sites >= LONG_CHAIN and tail > SAFE_TAIL_INDEX and not CHAIN.refusal(lattice, medium):
        return COUPLED if split else CHAIN
    if lattice.in_series and lattice.length > 1 and tail < FINITE_VARIANCE:
        return SAMPLE  # the weakest edge rules such a chain, so there is nothing to average over
    return COUPLED if _saving(lattice, medium) > WORTHWHILE_SAVING else SAMPLE


def _saving(lattice: Lattice, medium: Medium) -> float:
    """The solves of `sample` over those of `coupled`, at equal error. Both formulas are fitted to measurements."""
    if medium.is_smooth:
        return 0.5 * medium.patches(lattice) / max(contrast(medium.law), 1e-3) ** 2.75
    return 0.1 * medium.patches(lattice) / roughness(medium, lattice.dim)
