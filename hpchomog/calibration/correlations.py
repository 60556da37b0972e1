"""Two empirical formulas for the permeability from a mercury curve, for comparison with the lattice's."""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.units import PERMEABILITY

PSI_TIMES_METRES = (
    2 * 0.485 * np.cos(np.radians(40)) / 6894.757
)  # mercury's pressure in psi, times the radius it enters
WINLAND_SATURATION = 0.35


def swanson(radii: Array, saturation: Array, porosity: float) -> float:
    """k = 399 mD · max(100 φ S/P)^1.691, with P in psi. The result is in m²."""
    apex = np.max(100 * porosity * saturation * radii / PSI_TIMES_METRES)
    return float(399 * apex**1.691 * PERMEABILITY["mD"])


def r35(radii: Array, saturation: Array) -> float:
    """The radius at a saturation of 35 %."""
    return float(np.exp(np.interp(WINLAND_SATURATION, np.maximum.accumulate(saturation), np.log(radii))))


def winland(radii: Array, saturation: Array, porosity: float) -> float:
    """log r₃₅ = 0.732 + 0.588 log k − 0.864 log(100 φ), with r₃₅ in µm and k in mD. The result is in m²."""
    log_k = (np.log10(r35(radii, saturation) / 1e-6) - 0.732 + 0.864 * np.log10(100 * porosity)) / 0.588
    return float(10**log_k * PERMEABILITY["mD"])
