"""Laws as plain data, in full precision, for stored runs. Reading one back runs no code from the file."""

from typing import NotRequired, TypedDict

import numpy as np

from hpchomog.model.laws import families
from hpchomog.model.laws.base import Law
from hpchomog.model.laws.discrete import Discrete
from hpchomog.model.laws.free_form import FreeForm
from hpchomog.model.laws.knots import KNOTS, log_radii_at_knots
from hpchomog.model.laws.scipy_law import ScipyLaw

SCIPY_PREFIX = "scipy.stats."


class LawRecord(TypedDict):
    family: str
    parameters: dict[str, float]
    radii: NotRequired[list[float]]
    g: NotRequired[list[float]]  # of a free-form law's radii
    weights: NotRequired[list[float]]  # of measured radii


def to_record(law: Law) -> LawRecord:
    """A user's own class is recorded as the free-form law with the same radius at every knot."""
    if families().get(law.name) is type(law) or (isinstance(law, ScipyLaw) and _is_scipys_own(law)):
        return {"family": law.name, "parameters": law.parameters}
    if isinstance(law, Discrete):
        return {"family": law.name, "parameters": {}, "radii": law.radii.tolist(), "weights": law.weights.tolist()}
    if not isinstance(law, FreeForm):
        law = FreeForm(KNOTS, np.exp(log_radii_at_knots(law)))
    g, radii = law.points
    return {"family": law.name, "parameters": law.parameters, "g": g.tolist(), "radii": radii.tolist()}


def from_record(record: LawRecord) -> Law:
    """Raises KeyError for a family that is not known."""
    family = record["family"]
    parameters = record["parameters"]
    if family == Discrete.name:
        return Discrete(np.array(record["radii"]), np.array(record["weights"]))
    if family == FreeForm.name:
        return FreeForm(np.array(record["g"]), np.array(record["radii"])).with_parameters(**parameters)
    if family.startswith(SCIPY_PREFIX):
        from scipy import stats

        distribution = vars(stats)[family.removeprefix(SCIPY_PREFIX)]
        if not isinstance(distribution, stats.rv_continuous):
            raise KeyError(family)
        return ScipyLaw(distribution(**parameters))
    return families()[family].from_some_parameters(parameters)


def parameters_in(text: str) -> dict[str, str]:
    """The parameters of a law as `describe` has written it, whatever its family."""
    items = [item.partition("=") for item in text.rpartition(":")[2].split(",")]
    return {name: value for name, equals, value in items if equals}


def _is_scipys_own(law: ScipyLaw) -> bool:
    from scipy import stats

    return type(vars(stats).get(law.distribution.name)) is type(law.distribution)
