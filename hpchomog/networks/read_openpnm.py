"""A network from the named arrays of OpenPNM or PoreSpy. Lengths are taken as metres."""

from collections.abc import Mapping

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.model.transport import CURRENT, FLOW, Transport
from hpchomog.networks.extracted import ExtractedNetwork, Reservoirs, as_ends, in_series, require_sound, resistances

FACE_LABELS = [
    [("xmin", "xmax"), ("left", "right")],
    [("ymin", "ymax"), ("front", "back")],
    [("zmin", "zmax"), ("bottom", "top")],
]
DIAMETERS = ("diameter", "inscribed_diameter", "equivalent_diameter")
SIZE_FACTORS = {FLOW: "hydraulic_size_factors", CURRENT: "diffusive_size_factors"}
WATER = 1e-3  # Pa s
SHORTEST_THROAT = 0.01  # of the distance between its pores' centres, where the pores overlap
LARGEST_SAMPLE = 1.0  # m; a larger one is more likely to be in voxels or in micrometres
DISTINCT = 1e-6  # of the sample's side: coordinates that are nearer lie in one layer


class _Properties:
    """Checks each array as it is asked for."""

    def __init__(self, name: str, arrays: Mapping[str, object]) -> None:
        self.name = name
        self._arrays = arrays
        self.coordinates = self._required("pore.coords", widths=(2, 3))
        conns = self._required("throat.conns", widths=(2,))
        self.ends = as_ends(name, conns, range(len(self.coordinates)), first=0)
        self.counts = {"pore": len(self.coordinates), "throat": len(conns)}

    def table(self, noun: str, *keys: str) -> Array | None:
        """The first of these that the network has, with a row for each pore or throat."""
        key = next((key for key in keys if f"{noun}.{key}" in self._arrays), None)
        if key is None:
            return None
        values = self._numbers(f"{noun}.{key}")
        if len(values) not in (1, self.counts[noun]):
            raise InputError(f"{self.name}: {noun}.{key} has {len(values):,} rows, for {self.counts[noun]:,} {noun}s")
        # OpenPNM's size factor of a part without length is infinite.
        require_sound(self.name, noun, 0, {key: np.minimum(values, 1) if key in SIZE_FACTORS.values() else values})
        return np.broadcast_to(values, (self.counts[noun], values.shape[1]))

    def column(self, noun: str, *keys: str) -> Array | None:
        table = self.table(noun, *keys)
        return None if table is None else table[:, 0]

    def _required(self, key: str, widths: tuple[int, ...]) -> Array:
        if key not in self._arrays:
            raise InputError(f"{self.name} has no {key}, as plain numbers")
        values = self._numbers(key)
        if values.shape[1] not in widths or not np.isfinite(values).all():
            raise InputError(f"{self.name}: each row of {key} must have {widths[-1]} numbers")
        return values

    def _numbers(self, key: str) -> Array:
        try:
            values: Array = np.atleast_1d(np.ma.filled(np.ma.asarray(self._arrays[key], float), np.nan))
            return values.reshape(len(values), -1)
        except (ValueError, TypeError):
            raise InputError(f"{self.name}: {key} must be an array of numbers, and not empty") from None


def read_openpnm(name: str, arrays: Mapping[str, object]) -> ExtractedNetwork:
    given = _Properties(name, arrays)
    coordinates = np.pad(given.coordinates, [(0, 0), (0, 3 - given.coordinates.shape[1])])
    if not np.ptp(coordinates, axis=0).any():
        raise InputError(f"{name}: all pores lie at one point")
    distances = np.linalg.norm(np.diff(coordinates[given.ends], axis=1)[:, 0], axis=1)
    radii = _pair(given, *DIAMETERS, absent=np.inf)
    radii = radii and (radii[0] / 2, radii[1] / 2)
    parts = _parts(given, distances, radii)
    conductances, sources, doubts = _conductances(given, parts, radii)
    volumes = _pair(given, "volume", absent=0.0)
    labelled = _labelled(given, coordinates)
    is_marker = np.bincount(given.ends.ravel(), minlength=len(coordinates)) <= 1
    box = _box(
        coordinates,
        labelled,
        is_marker & (volumes is not None and volumes[0] == 0),
        thickness=float(np.median(distances)),
    )
    if np.ptp(box, axis=0).max() > LARGEST_SAMPLE:
        doubts.append(f"lengths are taken as metres, which makes the sample {np.ptp(box, axis=0).max():.3g} m long")
    source = f"{len(coordinates):,} pores and {len(distances):,} throats; {'; '.join(sources)}"
    return ExtractedNetwork(
        name=name,
        pores=len(coordinates),
        coordinates=coordinates,
        box=box,
        ends=given.ends,
        lengths=parts.sum(axis=1),
        conductances=conductances,
        volumes=volumes,
        radii=radii,
        labelled=labelled,
        source=source,
        doubts=tuple(doubts),
    )


def _pair(given: _Properties, *keys: str, absent: float) -> tuple[Array, Array] | None:
    """A property of the pores, and of the throats. One of the two may be `absent`."""
    of_pores, of_throats = (given.column(noun, *keys) for noun in given.counts)
    if of_throats is None and (of_pores is None or absent):
        return None
    return (
        np.full(given.counts["pore"], absent) if of_pores is None else of_pores,
        np.full(given.counts["throat"], absent) if of_throats is None else of_throats,
    )


def _parts(given: _Properties, distances: Array, radii: tuple[Array, Array] | None) -> Array:
    """The lengths within the first pore, the second, and the throat. Each pore counts from its centre to its wall."""
    in_pores = np.zeros(given.ends.shape) if radii is None else np.nan_to_num(radii[0], posinf=0)[given.ends]
    both = in_pores.sum(axis=1)
    in_throat = given.column("throat", "length")
    if in_throat is None:
        in_throat = np.maximum(distances - both, SHORTEST_THROAT * distances)
    left = np.clip(distances - in_throat, 0, both)
    shares = np.divide(left, both, out=np.zeros_like(both), where=both > 0)
    return np.column_stack([in_pores * shares[:, None], in_throat])


def _conductances(
    given: _Properties, parts: Array, radii: tuple[Array, Array] | None
) -> tuple[dict[Transport, Array], list[str], list[str]]:
    """Also where each comes from, and any doubts."""
    found = {}
    origins = {}
    doubts = []
    for transport, key in SIZE_FACTORS.items():
        if (factors := given.table("throat", key)) is not None:
            found[transport] = in_series(resistances(np.ones(1), factors))
            origins[transport] = f"throat.{key}"
        elif radii:
            widths = np.column_stack([radii[0][given.ends], radii[1]])
            found[transport] = in_series(resistances(parts, transport.factor(1) * widths ** int(transport)))
            origins[transport] = "cylinders of the diameters"
    own = given.column("throat", "hydraulic_conductance")
    viscosities = [each for noun in given.counts if (each := given.column(noun, "viscosity")) is not None]
    if own is not None and (viscosities or not origins.get(FLOW, "").startswith("throat.")):
        found[FLOW] = own * (viscosities[0].mean() if viscosities else WATER)
        origins[FLOW] = "throat.hydraulic_conductance"
        if not viscosities:
            doubts.append("the file has no pore.viscosity, so its conductances are taken as those of water, 1 mPa s")
    if FLOW not in found:
        raise InputError(f"{given.name} has neither throat.{SIZE_FACTORS[FLOW]}, hydraulic_conductance nor diameter")
    require_sound(given.name, "throat", 0, {"conductance": np.column_stack(list(found.values()))})
    return found, [f"{transport.name.lower()} from {origin}" for transport, origin in origins.items()], doubts


def _labelled(given: _Properties, coordinates: Array) -> dict[int, Reservoirs]:
    """Programs disagree on which axis `front` and `left` belong to, so the pores' places decide."""
    found = {}
    for pair in reversed([pair for pairs in FACE_LABELS for pair in pairs]):
        faces = [marks > 0 for label in pair if (marks := given.column("pore", label)) is not None and marks.any()]
        if len(faces) == 2 and not (faces[0] & faces[1]).any():
            apart = coordinates[faces[1]].mean(axis=0) - coordinates[faces[0]].mean(axis=0)
            axis = int(np.abs(apart).argmax())
            inlet, outlet = faces if apart[axis] > 0 else faces[::-1]
            found[axis] = Reservoirs(inlet, outlet, f"pore.{pair[0]} and pore.{pair[1]}")
    return found


def _box(coordinates: Array, labelled: dict[int, Reservoirs], is_marker: Array, thickness: float) -> Array:
    """The sample reaches half a layer of pores beyond the outermost, unless those only mark its face.

    Such a marker has one throat and no volume.
    """
    box = np.array([coordinates.min(axis=0), coordinates.max(axis=0)])
    for axis, along in enumerate(coordinates.T):
        faces = labelled.get(axis)
        if faces and is_marker[faces.inlet | faces.outlet].all():
            continue
        gaps = np.count_nonzero(np.diff(np.sort(along)) > DISTINCT * np.ptp(along))
        box[:, axis] += np.array([-0.5, 0.5]) * (np.ptp(along) / gaps if gaps else thickness)
    return box
