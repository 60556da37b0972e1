"""Jets: values that carry their exact first and second derivatives through any calculation."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy import ndarray as Array

Index = tuple[int, ...]  # the variables differentiated by, sorted: () is the value, (0, 1) is ∂²/∂x0∂x1
Part: TypeAlias = Array | float


def indices(variables: int, order: int) -> list[Index]:
    """The value and every derivative up to `order`, lowest first."""
    return [index for n in range(order + 1) for index in itertools.combinations_with_replacement(range(variables), n)]


def leibniz(index: Index, factors: int) -> Iterator[tuple[Index, ...]]:
    """The terms of a product's derivative: what each factor is differentiated by."""
    for owners in itertools.product(range(factors), repeat=len(index)):
        term: list[Index] = [()] * factors
        for variable, owner in zip(index, owners, strict=True):
            term[owner] += (variable,)
        yield tuple(term)


class Jet:
    """`parts[index]` is an array, or a number in its place. Parts that are missing are zero."""

    __array_ufunc__ = None  # so that array * jet is a jet

    def __init__(self, parts: Mapping[Index, Part], order: int) -> None:
        self.parts = cast(dict[Index, Array], parts)
        self.order = order

    @classmethod
    def constant(cls, value: Part, order: int) -> "Jet":
        return cls({(): value}, order)

    @classmethod
    def variable(cls, value: Part, number: int, order: int) -> "Jet":
        return cls({(): value, (number,): 1.0} if order else {(): value}, order)

    @property
    def value(self) -> Array:
        return self.parts[()]

    def __float__(self) -> float:
        return float(self.value)

    def gradient(self, variables: int) -> Array:
        return np.array([self.parts.get((i,), 0.0) for i in range(variables)])

    def hessian(self, variables: int) -> Array:
        span = range(variables)
        return np.array([[self.parts.get((min(i, j), max(i, j)), 0.0) for j in span] for i in span])

    def change(self) -> "Jet":
        """The derivatives alone: this jet less its value."""
        return Jet({index: part for index, part in self.parts.items() if index}, self.order)

    def map(self, linear: Callable[[Array], Part]) -> "Jet":
        """Apply a linear function, such as a mean or a Fourier transform."""
        return Jet({index: linear(part) for index, part in self.parts.items()}, self.order)

    def compose(self, inner: Sequence["Jet"]) -> "Jet":
        """The chain rule: this is a function of variables that are themselves the jets `inner`."""
        changes = [jet.change() for jet in inner]
        total = Jet.constant(self.value, self.order)
        for index, part in self.parts.items():  # Taylor's series
            if len(index) == 1:
                total += changes[index[0]] * part
            elif len(index) == 2:
                i, j = index
                total += changes[i] * changes[j] * (part / 2 if i == j else part)
        return total

    def through(self, value: Part, slope: Part, curvature: Part) -> "Jet":
        """f of this jet, given f, f' and f'' at its value."""
        return Jet({(): value, (0,): slope, (0, 0): curvature}, self.order).compose([self])

    def __add__(self, other: "Jet | Part") -> "Jet":
        if not isinstance(other, Jet):
            other = Jet.constant(other, self.order)
        parts = dict(self.parts)
        for index, part in other.parts.items():
            parts[index] = parts[index] + part if index in parts else part
        return Jet(parts, self.order)

    def __mul__(self, other: "Jet | Part") -> "Jet":
        if not isinstance(other, Jet):
            return self.map(lambda part: part * other)
        parts: dict[Index, Array] = {}
        for (i, left), (j, right) in itertools.product(self.parts.items(), other.parts.items()):
            index = tuple(sorted(i + j))
            if len(index) <= self.order:
                term = 2 * left * right if i and i == j else left * right  # (uv)'' = u''v + 2u'v' + uv''
                parts[index] = parts[index] + term if index in parts else term
        return Jet(parts, self.order)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Jet":
        return self * -1

    def __sub__(self, other: "Jet | Part") -> "Jet":
        return self + -other

    def __rsub__(self, other: Part) -> "Jet":
        return -self + other

    def __truediv__(self, other: "Jet | Part") -> "Jet":
        return self * other**-1.0

    def __pow__(self, power: float) -> "Jet":
        if len(self.parts) == 1:
            return Jet.constant(self.value**power, self.order)
        return self._relative().through(1.0, power, power * (power - 1)) * self.value**power

    def exp(self) -> "Jet":
        value = np.exp(self.value)
        return self.through(value, value, value)

    def log(self) -> "Jet":
        return self._relative().through(np.log(self.value), 1.0, -1.0)

    def _relative(self) -> "Jet":
        """This jet over its value. Powers of the relative terms cannot overflow."""
        return self.map(lambda part: part / self.value)
