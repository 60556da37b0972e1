"""The radii of one realization."""

import math

from numpy import ndarray as Array

from hpchomog.model.correlation import Correlation
from hpchomog.model.jet import Jet
from hpchomog.model.lattice import Lattice
from hpchomog.model.medium import Medium
from hpchomog.model.noise import Noise


def realization_radii(medium: Medium, lattice: Lattice, seed: int) -> Array:
    """Of the shape (d, N1, ..., Nd), and zero for closed channels. A run with this seed has it as its first."""
    noise = Noise(lattice, seed, stream=0)
    planes = range(lattice.shape[0])
    if medium.correlation:
        correlation = Correlation(lattice.shape, Jet.constant(math.log(medium.correlation), order=0))
        g = correlation.colour(correlation.white(noise, range(1))).value
    else:
        g = noise.normal(range(1), 0, lattice.dim, planes)
    return medium.closure(lattice.dim).radius(medium.law, g.reshape(lattice.dim, *lattice.shape))
