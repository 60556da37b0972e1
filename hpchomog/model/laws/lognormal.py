"""r = median · exp(sigma · g). A larger sigma is wider."""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.laws.base import Law


class Lognormal(Law):
    name = "lognormal"
    typical_parameters = {"median": 1, "sigma": 0.3}
    lengths = ("median",)
    bounds = {"sigma": (1e-5, 2.0)}

    def radius(self, g: Array) -> Array:
        return self.median * np.exp(self.sigma * g)

    def derivative(self, g: Array, name: str) -> Array:
        if name == "median":
            return np.ones_like(g)
        return self.sigma * g

    def mixed_derivative(self, g: Array, first: str, second: str) -> Array:
        if first == second == "sigma":
            return self.sigma * g
        return np.zeros_like(g)

    def log_density_of_log(self, radii: Array) -> Array:
        g = np.log(radii / self.median) / self.sigma
        return -np.log(self.sigma) - g**2 / 2
