"""A law of no family, given by its radius at some values of g."""

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.model.laws.base import Law


class FreeForm(Law):
    """ln r is linear in g between the given points, and constant beyond them.

    Two parameters let a fit correct it: r = scale · (r₀(g) / r₀(0))^width, where r₀ is the given law. So `scale` is
    the median radius, and `width` starts at 1.
    """

    name = "free-form"
    bounds = {"width": (0.01, 4.0)}

    def __init__(self, g: Array, radii: Array) -> None:
        logs = np.log(radii)
        log_median = np.interp(0.0, g, logs)
        super().__init__(scale=np.exp(log_median), width=1)
        self.points = (g, radii)
        self._relative_logs = logs - log_median

    def radius(self, g: Array) -> Array:
        return self.scale * np.exp(self._log_ratio(g))

    def derivative(self, g: Array, name: str) -> Array:
        if name == "scale":
            return np.ones_like(g)
        return self._log_ratio(g)

    def mixed_derivative(self, g: Array, first: str, second: str) -> Array:
        if first == second == "width":
            return self._log_ratio(g)
        return np.zeros_like(g)

    def share_wider(self, radii: Array) -> Array:
        relative_logs = np.log(radii / self.scale) / self.width
        g = np.interp(relative_logs, self._relative_logs, self.points[0], left=-np.inf, right=np.inf)
        return special.ndtr(-g)

    def _log_ratio(self, g: Array) -> Array:
        """ln(r / scale)."""
        return self.width * np.interp(g, self.points[0], self._relative_logs)
