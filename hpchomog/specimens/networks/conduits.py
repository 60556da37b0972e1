"""The conductances of a network of OpenPNM or PoreSpy.

A conduit is a throat in series with each of its pores, up to their centres. Its arrays have a row for each conduit,
and a column for each part: the first pore, the second, and the throat. Its conductance comes from the first of these
that the network has:

1. a fluid's throat.hydraulic_conductance, times that fluid's viscosity;
2. the size factors, which are conductances without the fluid's property;
3. the diameters: pyramids and cuboids for the regions that PoreSpy extracts, and cylinders for other networks.
"""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.model.transport import CURRENT, FLOW, Transport
from hpchomog.specimens.networks.extracted import in_series
from hpchomog.specimens.networks.named_arrays import NamedArrays

DIAMETERS = ("diameter", "inscribed_diameter", "equivalent_diameter")
SIZE_FACTORS = {FLOW: "throat.hydraulic_size_factors", CURRENT: "throat.diffusive_size_factors"}
CONDUCTANCE = "throat.hydraulic_conductance"
WATER = 1e-3  # Pa s
SAME = 1e-4  # the conductances of two fluids, times their viscosities, may differ by rounding
LARGEST_SAMPLE = 1.0  # m; a larger one is more likely to be in voxels or in micrometres
USUAL_THROAT = 0.25  # its diameter over its length, where a file has none
SHORTEST_THROAT = 0.01  # of the distance between its pores' centres, where the pores overlap
# A duct of width d and unit length has the conductance c dⁿ. These are c and n; a slit's is per unit depth.
Duct = dict[Transport, tuple[float, int]]
CYLINDER: Duct = {FLOW: (math.pi / 128, 4), CURRENT: (math.pi / 4, 2)}
CUBOID: Duct = {FLOW: (3 / (8 * math.pi**2), 4), CURRENT: (1, 2)}  # as in OpenPNM, after Akbari et al. (2011)
SLIT: Duct = {FLOW: (1 / 12, 3), CURRENT: (1, 1)}

Resistances = tuple[Array, str]  # of each conduit and part, and their origin in words


class Conduits:
    def __init__(self, given: NamedArrays) -> None:
        self._given = given
        self._distances = np.linalg.norm(np.diff(given.coordinates[given.ends], axis=1)[:, 0], axis=1)
        if not self._distances.any():
            raise InputError(f"{given.name}: the two pores of every throat lie at one point")
        pore_key, throat_key = self._keys = given.first("pore", *DIAMETERS), given.first("throat", *DIAMETERS)
        of_pores = given.column(pore_key) if pore_key and throat_key else np.full(len(given.coordinates), np.inf)
        in_throat = given.column("throat.length", signed=True) if given.first("throat", "length") else -np.ones(1)
        self.diameters = (of_pores, given.column(throat_key)) if throat_key else None
        self.lengths = _lengths_around_throat(self._distances, of_pores[given.ends], in_throat)
        self.is_flat = not np.ptp(given.coordinates, axis=0).all()
        self.thickness = float(np.median(self._distances[self._distances > 0]))  # that a flat network is given
        self.doubts: list[str] = []

    def conductances(self) -> tuple[dict[Transport, Array], list[str]]:
        """And where they come from."""
        found = {transport: each for transport in SIZE_FACTORS if (each := self._of_geometry(transport))}
        if fluid := self._of_fluid(found.get(FLOW)):
            found[FLOW] = fluid
        if FLOW not in found:
            raise InputError(f"{self._given.name} has neither {SIZE_FACTORS[FLOW]}, hydraulic_conductance nor diameter")
        conductances = {transport: in_series(resistances) for transport, (resistances, _) in found.items()}
        by_origin: dict[str, list[str]] = {}
        for transport, (_, origin) in found.items():
            self._given.require_sound("throat.conductance", conductances[transport])
            by_origin.setdefault(origin, []).append(transport.name.lower())
        return conductances, [f"{' and '.join(names)} from {origin}" for origin, names in by_origin.items()]

    def _of_geometry(self, transport: Transport) -> Resistances | None:
        """The size factor of a part without length is infinite, and that of a pore within another is negative."""
        given, key = self._given, SIZE_FACTORS[transport]
        keys = [key] if given.owners[key] else [f"{key}.{part}" for part in ("pore1", "throat", "pore2")]
        if not all(given.owners[each] for each in keys):
            return self._of_diameters(transport, *self.diameters) if self.diameters else None
        factors = np.column_stack([given.table(each) for each in keys])
        given.require_sound(key, np.minimum(factors.max(axis=1), 1))
        with np.errstate(divide="ignore"):
            return self._in_depth(transport, np.where(factors == 0, np.inf, 1 / factors), key)

    def _of_diameters(self, transport: Transport, of_pores: Array, of_throats: Array) -> Resistances:
        """For PoreSpy's regions, this is the recipe of OpenPNM's example of an extracted network."""
        given = self._given
        pore_key = given.first("pore", "diameter", "equivalent_diameter")
        if not (pore_key and given.first("throat", "total_length") and given.first("throat", "inscribed_diameter")):
            widths = np.column_stack([of_pores[given.ends], of_throats])
            keys = " and ".join(filter(None, self._keys))
            return _tapered(CYLINDER[transport], self.lengths, widths, widths), f"cylinders of {keys}"
        widths = np.column_stack([given.column(pore_key)[given.ends], of_throats])
        lengths = _lengths_between_spheres(given.column("throat.total_length"), widths[:, :2])
        duct, shapes = (SLIT, "trapezoids and rectangles") if self.is_flat else (CUBOID, "pyramids and cuboids")
        resistances = _tapered(duct[transport], lengths, widths, widths[:, 2:])
        return resistances / (self.thickness if self.is_flat else 1), f"{shapes} of {pore_key} and {self._keys[1]}"

    def _of_fluid(self, of_geometry: Resistances | None) -> Resistances | None:
        """A fluid's conductances times its own viscosity, unless the size factors are the safer source."""
        given = self._given
        fluids = given.owners[CONDUCTANCE]
        viscous = list(dict.fromkeys(given.owners["throat.viscosity"] + given.owners["pore.viscosity"]))
        pairs = [(fluid, fluid) for fluid in fluids if fluid in viscous]
        if len(fluids) == len(viscous) == 1:  # OpenPNM 2 keeps the two in different objects
            pairs = [(fluids[0], viscous[0])]
        products = [given.column(CONDUCTANCE, fluid, signed=True) * self._viscosities(owner) for fluid, owner in pairs]
        if products and np.allclose(products, products[0], rtol=SAME, atol=0):
            fluid, product = pairs[0][0], products[0]
        elif not fluids or (of_geometry and of_geometry[1].startswith(SIZE_FACTORS[FLOW])):
            return None
        elif len(fluids) == 1 and not viscous:
            fluid, product = fluids[0], given.column(CONDUCTANCE, signed=True) * WATER
            self.doubts.append("the file has no pore.viscosity, so its conductances are taken as water's, of 1 mPa s")
        else:
            raise InputError(
                f"{given.name}: {', '.join(fluid + CONDUCTANCE for fluid in fluids)} and the viscosities do not give "
                "one permeability; keep the conductance and the viscosity of a single fluid"
            )
        with np.errstate(divide="ignore"):
            resistances, origin = self._in_depth(FLOW, 1 / np.abs(product)[:, None], fluid + CONDUCTANCE)
        if of_geometry:
            parts, _ = of_geometry
            is_outweighed = (product < 0) & (parts < 0).any(axis=1)  # by its negative parts
            resistances[is_outweighed, 0] = 1 / in_series(parts[is_outweighed])
            product[is_outweighed] = 0
        given.require_sound(CONDUCTANCE, product)
        return resistances, origin

    def _viscosities(self, owner: str) -> Array:
        """In each throat."""
        if owner in self._given.owners["pore.viscosity"]:
            return self._given.column("pore.viscosity", owner)[self._given.ends].mean(axis=1)
        return self._given.column("throat.viscosity", owner)

    def _in_depth(self, transport: Transport, resistances: Array, origin: str) -> Resistances:
        """OpenPNM's 2D models are per unit depth, and no file says so. In metres, decades tell them from the others."""
        if self.is_flat and self.thickness < LARGEST_SAMPLE:
            widths = self.diameters[1] if self.diameters else USUAL_THROAT * self._distances
            as_cylinders, as_slits = (c * widths**n for c, n in (CYLINDER[transport], SLIT[transport]))
            with np.errstate(invalid="ignore"):
                measured = in_series(resistances) * self._distances
            if 2 * np.count_nonzero(measured**2 > as_cylinders * as_slits) > np.count_nonzero(measured):
                return resistances / self.thickness, f"{origin}, per unit depth"
        return resistances, origin


def _lengths_around_throat(distances: Array, pore_diameters: Array, in_throat: Array) -> Array:
    """The pores share what the throat leaves. Where `in_throat` is negative, it is the gap between their walls."""
    radii = np.nan_to_num(pore_diameters, posinf=0) / 2
    both = radii.sum(axis=1)
    in_throat = np.where(in_throat < 0, np.maximum(distances - both, SHORTEST_THROAT * distances), in_throat)
    left = np.clip(distances - in_throat, 0, both)
    shares = np.divide(left, both, out=np.zeros_like(both), where=both > 0)
    return np.column_stack([radii * shares[:, None], in_throat])


def _lengths_between_spheres(distances: Array, pore_diameters: Array) -> Array:
    """Pores that overlap meet where their spheres do. If that is beyond one's centre, its length is negative."""
    first, second = pore_diameters.T / 2
    gaps = distances - first - second
    with np.errstate(divide="ignore", invalid="ignore"):
        meeting = (distances**2 + first**2 - second**2) / (2 * distances)
    in_pores = np.where(gaps < 0, [meeting, distances - meeting], [first, second])
    return np.column_stack([*in_pores, np.maximum(gaps, 0)])


def _tapered(duct: tuple[float, int], lengths: Array, wide: Array, narrow: Array) -> Array:
    """The resistance ∫ dx / (c dⁿ) of each part, whose width d goes linearly from `wide` to `narrow`."""
    from scipy.special import exprel  # slow to import

    factor, power = duct
    with np.errstate(divide="ignore", invalid="ignore"):
        taper = np.where(wide == narrow, 0, np.log(wide / narrow))
        per_length = exprel((1 - power) * taper) / exprel(taper) / (factor * narrow**power)
        return np.where(lengths == 0, 0, lengths * np.where(np.minimum(wide, narrow) > 0, per_length, np.inf))
