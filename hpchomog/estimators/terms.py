"""Leibniz's rule written out as tables, which the kernels apply to stacks of derivatives."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.jet import Index, leibniz

ABSENT = -1  # in place of a third factor


class Term(NamedTuple):
    """The rows of the stacks that are multiplied, and the row of the output that gets the product."""

    output: int
    first: int
    second: int
    third: int = ABSENT


def product_terms(indices: list[Index]) -> Array:
    """Every derivative of x y."""
    row = indices.index
    return _counted([Term(row(index), row(x), row(y)) for index in indices for x, y in leibniz(index, 2)])


def sensitivity_terms(indices: list[Index]) -> Array:
    """Every derivative of x e². The highest come first, so that the result can overwrite x."""
    row = indices.index
    terms = []
    for index in reversed(indices):
        for x, *of_e in leibniz(index, 3):
            second, third = sorted(map(row, of_e))  # the two factors e are alike
            terms.append(Term(row(index), row(x), second, third))
    return _counted(terms)


def source_terms(indices: list[Index], index: Index) -> Array:
    """One derivative of the flux a e, less the term in which only e is differentiated."""
    row = indices.index
    return _counted([Term(0, row(of_a), row(of_e)) for of_a, of_e in leibniz(index, 2) if of_a])


def _counted(terms: list[Term]) -> Array:
    """Each distinct term, followed by how often it occurs."""
    return np.array([(*term, count) for term, count in Counter(terms).items()])
