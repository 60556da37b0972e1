"""The sites that a lattice's boundary pins, and the edges that it cuts."""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.lattice import Lattice


def is_pinned(lattice: Lattice, sites: Array) -> Array:
    """For sites that are numbered in natural order."""
    found = np.zeros(sites.shape, bool)
    stride = lattice.sites
    for length, pinned in zip(lattice.shape, lattice.pinned, strict=True):
        stride //= length
        if pinned:
            found |= sites // stride % length == 0
    return found


def clear_cut_edges(lattice: Lattice, field: Array, has_last_plane: bool = True) -> None:
    """Set them to zero in a contiguous field, which may hold only some planes of the first axis."""
    by_axis = field.reshape(lattice.dim, -1, *lattice.shape[1:])
    for axis in lattice.cut_axes:
        if axis or has_last_plane:
            np.moveaxis(by_axis[axis], axis, 0)[-1] = 0
