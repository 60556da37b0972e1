"""Radius laws: increasing maps from a standard normal g to a radius."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy import ndarray as Array
from scipy import special

from hpchomog.errors import InputError

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_WEIGHTS /= _WEIGHTS.sum()


class Law:
    """A law of the channel radius. Subclass it and define `radius`; keyword arguments become attributes.

    `lengths` names the parameters that are lengths, and `bounds` limits where a fit looks for them.
    """

    name = ""
    lengths: tuple[str, ...] = ("scale",)
    bounds: dict[str, tuple[float, float]] = {}
    _fixed: tuple[str, ...] = ()  # not fitted unless asked for
    _continuous = True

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
        for name in (name for name, value in self.parameters.items() if value > 0):
            expected = self._difference(name, lambda law: np.log(law.radius(g)), step=3e-4)
            gaps[name] = float(np.max(np.abs(self.derivative(g, name) - expected) / (1 + np.abs(expected))))
        return gaps

    def __getattr__(self, name: str) -> float:
        try:
            return self.__dict__["parameters"][name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no parameter {name!r}") from None

    def __repr__(self) -> str:
        return describe(self, physical=False)

    def _second_derivative(self, g: Array, first: str, second: str) -> Array:
        return self._difference(second, lambda law: law.derivative(g, first))

    def _difference(self, name: str, f: Callable[["Law"], Array], step: float = 1e-3) -> Array:
        at = {k: f(self._replace(**{name: self.parameters[name] * math.exp(k * step)})) for k in (-2, -1, 1, 2)}
        return (8 * (at[1] - at[-1]) - (at[2] - at[-2])) / (12 * step)

    def _replace(self, **parameters: float) -> Self:
        law = copy.copy(self)
        law.parameters = self.parameters | parameters
        return law


def exponential(g: Array) -> Array:
    """The unit exponential variate with the same rank as g, accurate in both tails."""
    return -special.log_ndtr(-g)


class Weibull(Law):
    name = "weibull"
    bounds = {"shape": (0.5, 1e5)}

    def radius(self, g: Array) -> Array:
        return self.scale * exponential(g) ** (1 / self.shape)

    def derivative(self, g: Array, name: str) -> Array:
        return np.ones_like(g) if name == "scale" else -np.log(exponential(g)) / self.shape

    def _second_derivative(self, g: Array, first: str, second: str) -> Array:
        return -self.derivative(g, "shape") * (first == second == "shape")


class Lognormal(Law):
    name = "lognormal"
    lengths = ("median",)
    bounds = {"sigma": (1e-5, 2.0)}

    def radius(self, g: Array) -> Array:
        return self.median * np.exp(self.sigma * g)

    def derivative(self, g: Array, name: str) -> Array:
        return np.ones_like(g) if name == "median" else self.sigma * g

    def _second_derivative(self, g: Array, first: str, second: str) -> Array:
        return self.sigma * g * (first == second == "sigma")


class Gamma(Law):
    name = "gamma"
    bounds = {"shape": (0.5, 1e5)}

    def radius(self, g: Array) -> Array:
        tail = special.ndtr(-np.abs(g))
        return self.scale * np.where(
            g < 0, special.gammaincinv(self.shape, tail), special.gammainccinv(self.shape, tail)
        )


class TruncatedWeibull(Law):
    """`min` plus a Weibull variate, conditioned on the sum staying below `max`."""

    name = "truncated-weibull"
    lengths = ("scale", "min", "max")
    bounds = {"shape": (0.3, 200.0)}
    _fixed = ("min", "max")

    def radius(self, g: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            top = np.float64((self.max - self.min) / self.scale) ** self.shape
            kept = -np.expm1(-top)
            low, high = -np.log1p(-kept * special.ndtr(g)), -np.log(np.exp(-top) + kept * special.ndtr(-g))
            return self.min + self.scale * np.where(kept * special.ndtr(g) < 0.5, low, high) ** (1 / self.shape)


class Scipy(Law):
    """A frozen continuous `scipy.stats` distribution, with its parameters under SciPy's names."""

    lengths = ("scale", "loc")
    _fixed = ("loc",)

    def __init__(self, frozen: Any) -> None:
        self.family = frozen.dist
        self.name = f"scipy.stats.{self.family.name}"
        names = [*(self.family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        super().__init__(**({"scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds))

    def radius(self, g: Array) -> Array:
        tail = special.ndtr(-np.abs(g))
        return np.where(g < 0, self.family.ppf(tail, **self.parameters), self.family.isf(tail, **self.parameters))


class Discrete(Law):
    """Finitely many radii: `radii[i]` is drawn with probability `weights[i]`."""

    _continuous = False

    def __init__(self, name: str, radii: Array, weights: Array, **parameters: float) -> None:
        super().__init__(**parameters)
        self.name, self.lengths = name, ("low", "high")
        order = np.argsort(radii)
        self.radii, self.weights = radii[order], weights[order] / weights.sum()
        self.steps = special.ndtri(np.cumsum(self.weights)[:-1].clip(0, 1))

    def radius(self, g: Array) -> Array:
        return self.radii[np.searchsorted(self.steps, g)]


def multiplier(law: Law) -> str | None:
    """The parameter that only multiplies every radius, if there is one. Changing it needs no solve."""
    g = np.array([-1.5, 0.0, 2.0])
    for name, value in law.parameters.items():
        with np.errstate(all="ignore"):
            if value > 0 and np.allclose(law._replace(**{name: 2 * value}).radius(g) / law.radius(g), 2, 1e-13, 0):
                return name
    return None


def contrast(law: Law) -> float:
    """The standard deviation of the logarithm of the conductance r⁴."""
    logs = 4 * np.log(np.maximum(law.radius(_NODES), 1e-300))
    return float(np.sqrt(_WEIGHTS @ (logs - _WEIGHTS @ logs) ** 2))


def moments(law: Law) -> tuple[float, float]:
    """The mean and standard deviation of the radius."""
    radii, weights = (law.radii, law.weights) if isinstance(law, Discrete) else (law.radius(_NODES), _WEIGHTS)
    mean = float(weights @ radii)
    return mean, float(np.sqrt(weights @ (radii - mean) ** 2))


def describe(law: Law, physical: bool) -> str:
    """The law in the form that `--law` takes."""
    items = [
        f"{name}={value * 1e6:.6g}um" if physical and name in law.lengths else f"{name}={value:.6g}"
        for name, value in law.parameters.items()
    ]
    return f"{law.name or type(law).__name__}:{','.join(items)}".rstrip(":")


def require_valid(law: Law) -> None:
    """Refuse a continuous law whose radii are not positive and increasing in g, or whose derivatives are wrong."""
    with np.errstate(all="ignore"):
        radii = np.asarray(law.radius(np.linspace(-5, 5, 41)), dtype=float)
    if radii.shape != (41,) or not np.all((radii > 1e-60) & (radii < 1e60)):
        raise InputError(f"the law {law} gives radii that are negative, undefined or outside 1e-60 to 1e60")
    if np.any(np.diff(radii) < 0):
        raise InputError(f"the radius of the law {law} must increase with g")
    if type(law).derivative is not Law.derivative:
        for name, gap in law.check_derivatives().items():
            if not gap < 1e-5:
                raise InputError(f"the law's derivative in {name!r} differs from finite differences by {gap:.2g}")
