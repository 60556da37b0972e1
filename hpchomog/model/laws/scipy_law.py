"""A frozen continuous `scipy.stats` distribution as a law."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.model.laws.base import Law


@runtime_checkable
class Distribution(Protocol):
    """What is used of `scipy.stats.rv_continuous`, which is slow to import."""

    name: str
    shapes: str | None

    def pdf(self, x: Array, **parameters: float) -> Array: ...
    def ppf(self, q: Array, **parameters: float) -> Array: ...
    def isf(self, q: Array, **parameters: float) -> Array: ...


@runtime_checkable
class FrozenDistribution(Protocol):
    dist: Distribution
    args: Sequence[float]
    kwds: Mapping[str, float]


class ScipyLaw(Law):
    """The parameters have SciPy's names."""

    lengths = ("scale", "loc")
    fixed_parameters = ("loc",)

    def __init__(self, frozen: FrozenDistribution) -> None:
        self.distribution = frozen.dist
        self.name = f"scipy.stats.{frozen.dist.name}"
        shapes = (frozen.dist.shapes or "").replace(",", " ").split()
        positional = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False))
        super().__init__(**{"scale": 1.0, **positional, **frozen.kwds})

    def radius(self, g: Array) -> Array:
        tail = special.ndtr(-np.abs(g))  # each half is inverted from its own tail, which keeps its digits
        narrow = self.distribution.ppf(tail, **self.parameters)
        wide = self.distribution.isf(tail, **self.parameters)
        return np.where(g < 0, narrow, wide)
