"""Conductances as a user hands them over."""

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError


def as_field(conductances: object) -> Array:
    if _has_masked(conductances):
        raise InputError("some conductances are masked; say what they are, as with .filled(0) for closed edges")
    try:
        array = np.asarray(conductances)
        if array.dtype.kind in "biuf":
            return np.require(array, float, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
    except ValueError:
        pass
    raise InputError("conductances must be real numbers, in an array of shape (d, N1, ..., Nd)")


def _has_masked(values: object) -> bool:
    """Also within a list of arrays, whose masks NumPy would drop."""
    if isinstance(values, list | tuple):
        return any(_has_masked(item) for item in values if not isinstance(item, int | float))
    return isinstance(values, Array) and hasattr(values, "mask") and bool(np.any(values.mask))
