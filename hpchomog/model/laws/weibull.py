"""The source paper's law: r = scale · E^(1/shape), with E a unit exponential number. A smaller shape is wider."""

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.model.laws.base import Law


class Weibull(Law):
    name = "weibull"
    typical_parameters = {"scale": 1, "shape": 4}
    bounds = {"shape": (0.5, 1e5)}

    def radius(self, g: Array) -> Array:
        return self.scale * _exponential(g) ** (1 / self.shape)

    def derivative(self, g: Array, name: str) -> Array:
        if name == "scale":
            return np.ones_like(g)
        return -np.log(_exponential(g)) / self.shape

    def mixed_derivative(self, g: Array, first: str, second: str) -> Array:
        if first == second == "shape":
            return -self.derivative(g, "shape")
        return np.zeros_like(g)

    def log_density_of_log(self, radii: Array) -> Array:
        log_exponential = self.shape * np.log(radii / self.scale)
        return np.log(self.shape) + log_exponential - np.exp(log_exponential)


def _exponential(g: Array) -> Array:
    """The unit exponential number with the same rank as g, accurate in both tails."""
    return -special.log_ndtr(-g)
