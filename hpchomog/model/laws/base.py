"""What every radius law is: an increasing map from a standard normal number g to a radius."""

import copy
import math
from collections.abc import Callable, Collection
from typing import Self

import numpy as np
from numpy import ndarray as Array
from scipy import special

DIFFERENCE_STEP = 1e-3  # in the logarithm of a parameter; fourth-order differences then err by about 1e-12
CHECK_STEP = 3e-4  # another step, so that a check does not compare the differences with themselves
DEFAULT_RANGE = 100  # a parameter without bounds is looked for within this factor of its start
# Where a law is tabulated to find its density. The grid reaches far to the right, where a weight r² moves the bulk.
DENSITY_GRID = np.linspace(-8, 12, 2001)


class Law:
    """A probability law of the channel radius.

    Subclass it and define `radius`. Keyword arguments become the parameters, and attributes of the same names.

    Attributes
    ----------
    lengths : tuple of str
        The parameters that are lengths. With a spacing they are in metres.
    bounds : dict
        ``{name: (low, high)}``: where a fit looks for a parameter. By default, within a factor of 100 of its start.

    Examples
    --------
    >>> class Narrow(hpchomog.Law):
    ...     def radius(self, g):
    ...         return self.scale * np.exp(self.width * g)
    >>> Narrow(scale=2, width=0.1).radius(np.zeros(1))
    array([2.])
    """

    name = ""
    lengths: tuple[str, ...] = ("scale",)
    bounds: dict[str, tuple[float, float]] = {}

    # The rest serves the built-in families; docs/contributing.md describes it.
    typical_parameters: dict[str, float] = {}  # names the parameters; the values stand in for those left out
    fixed_parameters: tuple[str, ...] = ()  # not fitted unless asked for
    optional_parameters: tuple[str, ...] = ()  # may be zero, and need not be given
    is_continuous = True

    def __init__(self, **parameters: float) -> None:
        self.parameters = {name: float(value) for name, value in parameters.items()}

    def radius(self, g: Array) -> Array:
        """The radius whose cumulative probability is Φ(g)."""
        raise NotImplementedError(f"{type(self).__name__} must define radius(g)")

    def derivative(self, g: Array, name: str) -> Array:
        """∂ ln r / ∂ ln(parameter `name`) at fixed g; by fourth-order differences unless overridden."""
        return self._difference(name, lambda law: np.log(law.radius(g)))

    def check_derivatives(self) -> dict[str, float]:
        """For each positive parameter, the largest gap between `derivative` and finite differences of `radius`."""
        g = np.linspace(-4, 4, 33)
        gaps = {}
        for name, value in self.parameters.items():
            if value > 0:
                expected = self._difference(name, lambda law: np.log(law.radius(g)), CHECK_STEP)
                gap = np.abs(self.derivative(g, name) - expected) / (1 + np.abs(expected))
                gaps[name] = float(gap.max())
        return gaps

    def mixed_derivative(self, g: Array, first: str, second: str) -> Array:
        """∂² ln r / ∂ ln(`first`) ∂ ln(`second`) at fixed g."""
        return self._difference(second, lambda law: law.derivative(g, first))

    @classmethod
    def from_some_parameters(cls, given: dict[str, float]) -> Self:
        """The law with the `given` parameters, and typical values for the others."""
        return cls(**cls.typical_parameters | given)

    def with_parameters(self, **parameters: float) -> Self:
        law = copy.copy(self)
        law.parameters = self.parameters | parameters
        return law

    def search_range(self, name: str, unknowns: Collection[str]) -> tuple[float, float]:
        """Where a fit of `unknowns` looks for the parameter `name`."""
        start = self.parameters[name]
        return self.bounds.get(name) or (start / DEFAULT_RANGE, start * DEFAULT_RANGE)

    def radius_range(self) -> tuple[float, float]:
        """No radius lies outside these ends, whatever a fit does to the parameters that are not fixed."""
        return 0.0, math.inf

    def share_wider(self, radii: Array) -> Array:
        """The probability of a radius at least this large; by inverting `radius` unless overridden."""
        g = np.interp(np.log(radii), log_radii(self), DENSITY_GRID, left=-np.inf, right=np.inf)
        return special.ndtr(-g)

    def log_density_of_log(self, radii: Array) -> Array:
        """ln of the probability density of ln r, up to a constant; by inverting `radius` unless overridden."""
        from scipy.interpolate import CubicSpline

        logs = np.log(radii)
        nodes, first = np.unique(log_radii(self), return_index=True)
        if len(nodes) < 4 or not np.all(np.isfinite(nodes)):
            return np.full_like(logs, -np.inf)
        g_of = CubicSpline(nodes, DENSITY_GRID[first])
        inside = logs.clip(nodes[0], nodes[-1])
        penalty = 1e3 * np.abs(logs - inside)  # beyond the grid, a steep slope leads a search back to the data
        return np.log(np.abs(g_of(inside, nu=1))) - g_of(inside) ** 2 / 2 - penalty

    def __getattr__(self, name: str) -> float:
        try:
            return self.__dict__["parameters"][name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no parameter {name!r}") from None

    def __repr__(self) -> str:
        return describe(self, physical=False)

    def _difference(self, name: str, f: Callable[["Law"], Array], step: float = DIFFERENCE_STEP) -> Array:
        """The derivative of f(law) in the logarithm of a parameter."""

        def across(steps: int) -> Array:
            factor = math.exp(steps * step)
            above = self.with_parameters(**{name: self.parameters[name] * factor})
            below = self.with_parameters(**{name: self.parameters[name] / factor})
            return f(above) - f(below)

        return (8 * across(1) - across(2)) / (12 * step)


def log_radii(law: Law) -> Array:
    """ln r on `DENSITY_GRID`."""
    return np.log(np.clip(law.radius(DENSITY_GRID), 1e-300, 1e300))


def family_name(law: Law) -> str:
    return law.name or type(law).__name__


def describe(law: Law, physical: bool, only: Collection[str] | None = None) -> str:
    """The law in the form that `--law` takes, with all its parameters or `only` some."""
    items = [
        f"{name}={value * 1e6:.6g}um" if physical and name in law.lengths else f"{name}={value:.6g}"
        for name, value in law.parameters.items()
        if only is None or name in only
    ]
    return f"{family_name(law)}:{','.join(items)}" if items else family_name(law)
