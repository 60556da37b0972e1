"""Values that carry their exact first and second derivatives."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy import ndarray as Array

Index = tuple[int, ...]  # the variables differentiated by, sorted: () is the value, (0, 1) is ∂²/∂x0∂x1


def indices(variables: int, order: int) -> list[Index]:
    return [i for n in range(order + 1) for i in itertools.combinations_with_replacement(range(variables), n)]


def leibniz(index: Index, factors: int) -> Iterator[tuple[Index, ...]]:
    """The terms of a product's derivative: what each factor is differentiated by."""
    for owners in itertools.product(range(factors), repeat=len(index)):
        yield tuple(tuple(i for i, owner in zip(index, owners, strict=True) if owner == f) for f in range(factors))


class Jet:
    """`parts[index]` is a number or an array; those that are missing are zero."""

    __array_ufunc__ = None

    def __init__(self, parts: dict[Index, Any], order: int) -> None:
        self.parts, self.order = parts, order

    @classmethod
    def variable(cls, value: float, number: int | None, order: int) -> "Jet":
        """Variable `number`, or a constant if that is None."""
        return cls({(): value, (number,): 1.0} if number is not None and order else {(): value}, order)

    @property
    def value(self) -> Any:
        return self.parts[()]

    def gradient(self, variables: int) -> Array:
        return np.array([self.parts.get((i,), 0.0) for i in range(variables)])

    def hessian(self, variables: int) -> Array:
        span = range(variables)
        return np.array([[self.parts.get((min(i, j), max(i, j)), 0.0) for j in span] for i in span])

    def map(self, linear: Callable[[Any], Any]) -> "Jet":
        return Jet({index: linear(part) for index, part in self.parts.items()}, self.order)

    def compose(self, inner: list["Jet"]) -> "Jet":
        """The chain rule: this is a function of variables that are themselves the jets `inner`."""
        steps = [Jet({i: part for i, part in jet.parts.items() if i}, self.order) for jet in inner]
        total = Jet({(): self.value}, self.order)
        for index, part in self.parts.items():
            if len(index) == 1:
                total += steps[index[0]] * part
            elif index:
                total += steps[index[0]] * steps[index[1]] * (part / 2 if index[0] == index[1] else part)
        return total

    def __add__(self, other: Any) -> "Jet":
        parts = dict(self.parts)
        for index, part in (other.parts if isinstance(other, Jet) else {(): other}).items():
            parts[index] = parts[index] + part if index in parts else part
        return Jet(parts, self.order)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return self.map(lambda part: part * other)
        parts: dict[Index, Any] = {}
        for (i, u), (j, v) in itertools.product(self.parts.items(), other.parts.items()):
            if len(index := tuple(sorted(i + j))) <= self.order:
                term = 2 * u * v if i and i == j else u * v
                parts[index] = parts[index] + term if index in parts else term
        return Jet(parts, self.order)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Jet":
        return self + other * -1

    def __truediv__(self, other: Any) -> "Jet":
        return self * other**-1.0

    def __pow__(self, p: float) -> "Jet":
        unit = self.map(lambda part: part / self.value)  # relative terms cannot overflow
        return unit._apply(1.0, p, p * (p - 1)) * self.value**p

    def exp(self) -> "Jet":
        return self._apply(*[np.exp(self.value)] * 3)

    def log(self) -> "Jet":
        return self.map(lambda part: part / self.value)._apply(np.log(self.value), 1.0, -1.0)

    def _apply(self, value: Any, slope: Any, curvature: Any) -> "Jet":
        return Jet({(): value, (0,): slope, (0, 0): curvature}, self.order).compose([self])
