"""Laws with finitely many radii. They have no derivatives, so they cannot be fitted."""

from typing import Self

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError
from hpchomog.model.laws.base import Law


class Discrete(Law):
    """`radii[i]` is drawn with a probability in proportion to `weights[i]`."""

    name = "measured radii"
    is_continuous = False

    def __init__(self, radii: Array, weights: Array, **parameters: float) -> None:
        super().__init__(**parameters)
        order = np.argsort(radii)
        self.radii = radii[order]
        self.weights = weights[order] / weights.sum()
        self.steps = special.ndtri(np.cumsum(self.weights)[:-1].clip(0, 1))  # the values of g between the radii

    def radius(self, g: Array) -> Array:
        return self.radii[np.searchsorted(self.steps, g)]

    def share_wider(self, radii: Array) -> Array:
        from_each_up = np.append(np.cumsum(self.weights[::-1])[::-1], 0)
        return from_each_up[np.searchsorted(self.radii, radii)]


class TwoValued(Discrete):
    """The radius is `high` with the probability `fraction`, and otherwise `low`."""

    name = "two-valued"
    typical_parameters = {"low": 1, "high": 2, "fraction": 0.5}
    lengths = ("low", "high")
    optional_parameters = ("low", "fraction")

    @classmethod
    def from_some_parameters(cls, given: dict[str, float]) -> Self:
        fraction = given.get("fraction", 0.5)
        if "low" not in given or "high" not in given or fraction > 1:
            raise InputError("two-valued needs the values low and high, and a fraction of high ones between 0 and 1")
        radii = np.array([given["low"], given["high"]])
        return cls(radii, np.array([1 - fraction, fraction]), **given)

    def with_parameters(self, **parameters: float) -> Self:
        return self.from_some_parameters(self.parameters | parameters)
