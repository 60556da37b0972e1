"""What can be measured on samples. An observable is one module here, and one entry in `OBSERVABLES`.

The command line lists them, so the built-in ones import nothing heavy.
"""

from hpchomog.observables.base import Observable
from hpchomog.observables.formation_factor import FormationFactor
from hpchomog.observables.mean import Mean
from hpchomog.observables.relative_variance import RelativeVariance

OBSERVABLES: list[Observable] = [
    Mean(),
    RelativeVariance(),
    FormationFactor(),
]


def observables() -> dict[str, Observable]:
    return {observable.name: observable for observable in OBSERVABLES}
