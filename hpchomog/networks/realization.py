"""One realization of a medium."""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.correlation import Correlation
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.noise import Noise


def realization(medium: Medium, lattice: Lattice, seed: int) -> Array:
    """The medium's quantity, in the shape (d, N1, ..., Nd); 0 for closed channels. A run's first, for its seed."""
    noise = Noise(lattice, seed, stream=0)
    if medium.correlation:
        log_lengths = [Jet.constant(math.log(length), order=0) for length in medium.correlations(lattice.dim)]
        correlation = Correlation(lattice.shape, log_lengths)
        g = correlation.colour(correlation.white(noise, range(1))).value
    else:
        g = noise.normal(range(1), 0, lattice.dim, range(lattice.shape[0]))
    closure = medium.closure(lattice.dim)
    by_axis = enumerate(g.reshape(lattice.dim, *lattice.shape))
    return np.array([closure.radius(medium.law_along(axis), its_g) for axis, its_g in by_axis])
