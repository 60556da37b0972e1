"""Radius laws. A family that `--law` knows by name is one module here, and one entry in `FAMILIES`."""

from hpchomog.model.laws.base import Law
from hpchomog.model.laws.discrete import TwoValued
from hpchomog.model.laws.gamma import Gamma
from hpchomog.model.laws.lognormal import Lognormal
from hpchomog.model.laws.truncated_weibull import TruncatedWeibull
from hpchomog.model.laws.uniform import Uniform
from hpchomog.model.laws.weibull import Weibull

FAMILIES: list[type[Law]] = [
    Weibull,
    Lognormal,
    Gamma,
    TruncatedWeibull,
    TwoValued,
    Uniform,
]


def families() -> dict[str, type[Law]]:
    return {family.name: family for family in FAMILIES}
