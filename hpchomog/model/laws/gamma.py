"""The gamma law, whose mean radius is scale · shape. A smaller shape is wider."""

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.model.laws.base import Law


class Gamma(Law):
    name = "gamma"
    typical_parameters = {"scale": 1, "shape": 10}
    bounds = {"shape": (0.5, 1e5)}

    def radius(self, g: Array) -> Array:
        tail = special.ndtr(-np.abs(g))  # each half is inverted from its own tail, which keeps its digits
        narrow = special.gammaincinv(self.shape, tail)
        wide = special.gammainccinv(self.shape, tail)
        return self.scale * np.where(g < 0, narrow, wide)

    def log_density_of_log(self, radii: Array) -> Array:
        scaled = radii / self.scale
        return self.shape * np.log(scaled) - scaled - special.gammaln(self.shape)
