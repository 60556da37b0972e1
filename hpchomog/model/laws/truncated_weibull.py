"""`min` plus a Weibull number, given that the sum stays below `max`: the usual law of pore-network codes."""

from collections.abc import Collection
from typing import Self

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.model.laws.base import Law

CLEARANCE = 1e-3  # a fit keeps min and max apart by this share


class TruncatedWeibull(Law):
    name = "truncated-weibull"
    typical_parameters = {"scale": 1, "shape": 2, "min": 0, "max": 3}
    lengths = ("scale", "min", "max")
    bounds = {"shape": (0.3, 200.0)}
    fixed_parameters = ("min", "max")
    optional_parameters = ("min",)

    @classmethod
    def from_some_parameters(cls, given: dict[str, float]) -> Self:
        span = given.get("max", 0.0) - given.get("min", 0.0)
        if span <= 0:
            raise InputError("truncated-weibull needs a max, above its min")
        return super().from_some_parameters({"scale": span / 3} | given)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def radius(self, g: Array) -> Array:
        top = self._exponential_at_max()
        kept = -np.expm1(-top)
        below = kept * special.ndtr(g)
        above = np.exp(-top) + kept * special.ndtr(-g)
        exponential = np.where(below < 0.5, -np.log1p(-below), -np.log(above))  # each half from its own tail
        return self.min + self.scale * exponential ** (1 / self.shape)

    def search_range(self, name: str, unknowns: Collection[str]) -> tuple[float, float]:
        low, high = super().search_range(name, unknowns)
        middle = (self.min + self.max) / 2
        if name == "min":
            ceiling = middle if "max" in unknowns else self.max
            return low, (1 - CLEARANCE) * ceiling
        if name == "max":
            floor = middle if "min" in unknowns else self.min
            return max((1 + CLEARANCE) * floor, low), high
        return low, high

    def radius_range(self) -> tuple[float, float]:
        return self.min, self.max

    def log_density_of_log(self, radii: Array) -> Array:
        excess = radii - self.min
        log_exponential = self.shape * np.log(excess / self.scale)
        kept = -np.expm1(-self._exponential_at_max())
        return np.log(self.shape / kept * radii / excess) + log_exponential - np.exp(log_exponential)

    def _exponential_at_max(self) -> np.float64:
        return np.float64((self.max - self.min) / self.scale) ** self.shape  # NumPy's power overflows quietly
