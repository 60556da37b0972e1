"""Every value between `low` and `high` is equally likely."""

from typing import Self

from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.model.laws.base import Law

CLEARANCE = 1e-6  # a fit that overshoots keeps the ends apart by this share


class Uniform(Law):
    name = "uniform"
    typical_parameters = {"low": 1, "high": 2}
    lengths = ("low", "high")
    optional_parameters = ("low",)

    @classmethod
    def from_some_parameters(cls, given: dict[str, float]) -> Self:
        if "low" not in given or "high" not in given or given["low"] >= given["high"]:
            raise InputError("uniform needs a low, which may be 0, and a high above it")
        return cls(low=given["low"], high=given["high"])

    def radius(self, g: Array) -> Array:
        low = min(self.low, (1 - CLEARANCE) * self.high)
        return low + (self.high - low) * special.ndtr(g)

    def share_wider(self, radii: Array) -> Array:
        return ((self.high - radii) / (self.high - self.low)).clip(0, 1)
