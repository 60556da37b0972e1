"""Networks of OpenPNM and PoreSpy, read from their named arrays, and written as an .npz file.

Lengths are taken as metres. No file states where its sample ends. That is found from the boundary pores, the layers of
pores or PoreSpy's voxels.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray as Array

from hpchomog.outputs import writing
from hpchomog.specimens.networks.conduits import LARGEST_SAMPLE, SIZE_FACTORS, Conduits
from hpchomog.specimens.networks.extracted import ExtractedNetwork, Reservoirs
from hpchomog.specimens.networks.named_arrays import NamedArrays, in_space

if TYPE_CHECKING:
    from hpchomog.specimens.networks.lattice_network import LatticeNetwork

OVERFULL = 2  # a porosity that no overlap of pores and throats explains

NAMED_FACES = [("left", "right"), ("front", "back"), ("bottom", "top")]
FACES = [("xmin", "xmax"), ("ymin", "ymax"), ("zmin", "zmax"), *NAMED_FACES]
ADDED_FACES = [(f"{low}_boundary", f"{high}_boundary") for low, high in FACES]  # by OpenPNM's `add_boundary_pores`
DISTINCT = 1e-6  # of the sample's side: coordinates that are nearer lie in one layer
LAYER_GAP = 0.2  # of the median throat: an empty stretch that parts two layers of scattered pores

KIND = "a network that hpchomog exported for OpenPNM"


def read_openpnm(name: str, arrays: Mapping[str, object], phase: float | None = None) -> ExtractedNetwork:
    """`phase` is the pore space's value of pore.phase, if the user names it."""
    given = NamedArrays(name, arrays, phase)
    conduits = Conduits(given)
    conductances, sources = conduits.conductances()
    volumes = _volumes(given)
    box, labelled, is_boundary = _sample(given, volumes is not None and volumes[0] == 0, conduits.thickness)
    if volumes:
        volumes = volumes[0] * ~is_boundary, volumes[1]
        is_overfull = sum(map(np.sum, volumes)) > OVERFULL * np.ptp(box, axis=0).prod()
        if conduits.is_flat and (is_overfull or given.first("pore", "region_volume")):
            volumes = volumes[0] * conduits.thickness, volumes[1] * conduits.thickness
            sources.append("volumes per unit depth")
    if (longest := np.ptp(box, axis=0).max()) > LARGEST_SAMPLE:
        conduits.doubts.append(f"lengths are taken as metres, which makes the sample {longest:.3g} m long")
    diameters = conduits.diameters
    counts = f"{len(given.coordinates):,} pores and {len(given.ends):,} throats"
    if given.solid_pores:
        counts += f", without the {given.solid_pores:,} pores of other phases"
    if is_boundary.any():
        counts += f"; {np.count_nonzero(is_boundary):,} boundary pores only mark the faces"
    return ExtractedNetwork(
        name=name,
        pores=len(given.coordinates),
        coordinates=np.clip(given.coordinates, *box),
        box=box,
        ends=given.ends,
        lengths=conduits.lengths.sum(axis=1),
        conductances=conductances,
        volumes=volumes,
        radii=diameters and (np.where(is_boundary, np.inf, diameters[0] / 2), diameters[1] / 2),
        labelled=labelled,
        source="; ".join([counts, *sources]),
        doubts=tuple(conduits.doubts),
    )


def _volumes(given: NamedArrays) -> tuple[Array, Array] | None:
    """Of the pores and of the throats. OpenPNM takes an overlap off the throat's, which can make that negative."""
    of_pores, of_throats = np.zeros(len(given.coordinates)), np.zeros(len(given.ends))
    if key := given.first("pore", "region_volume"):  # PoreSpy's regions hold every voxel of the pore space
        return given.column(key), of_throats
    if key := given.first("pore", "volume"):
        of_pores = given.column(key)
    if throat_key := given.first("throat", "volume"):
        of_throats = given.column(throat_key, signed=True)
    return (of_pores, of_throats) if key or throat_key else None


def _sample(given: NamedArrays, is_empty: Array | bool, thickness: float) -> tuple[Array, dict[int, Reservoirs], Array]:
    """Its box, its reservoirs, and which pores only mark a face. A flat sample gets `thickness`.

    A boundary pore has one throat, and a label that says so or else no volume.
    """
    labelled = _labelled(given)
    is_boundary = np.any([given.label(name) for name in ("boundary", *np.ravel(ADDED_FACES))], axis=0)
    for faces in labelled.values():
        is_boundary |= (faces.inlet | faces.outlet) & is_empty
    is_boundary &= np.bincount(given.ends.ravel(), minlength=len(given.coordinates)) <= 1
    if _is_in_its_image(given):
        labelled, is_boundary = _without_false_faces(given, labelled, is_boundary)
        box = _of_image(given, labelled, is_boundary)
    else:
        box = _of_layers(np.column_stack([_layered(along, thickness) for along in given.coordinates.T]), is_boundary)
    is_flat = np.ptp(given.coordinates, axis=0) == 0
    box[:, is_flat] = given.coordinates[0, is_flat] + np.array([[-0.5], [0.5]]) * thickness
    return box, labelled, is_boundary


def _labelled(given: NamedArrays) -> dict[int, Reservoirs]:
    """Programs disagree on which axis `front` and `left` belong to, so the pores' places decide."""
    found: dict[int, Reservoirs] = {}
    spans = np.ptp(given.coordinates, axis=0)
    for pair in ADDED_FACES + FACES:
        one, other = map(given.label, pair)
        if one.any() and other.any() and not (one & other).any():
            apart = given.coordinates[other].mean(axis=0) - given.coordinates[one].mean(axis=0)
            axis = int(np.divide(np.abs(apart), spans, out=np.zeros(3), where=spans > 0).argmax())
            inlet, outlet = (one, other) if apart[axis] > 0 else (other, one)
            found.setdefault(axis, Reservoirs(inlet, outlet, f"pore.{pair[0]} and pore.{pair[1]}"))
    return found


def _layered(along: Array, throat_length: float) -> Array:
    """Coordinates moved to the middles of their layers, if gaps part them into thin ones, as in a shaken lattice."""
    ordered = np.sort(along)
    gaps = np.flatnonzero(np.diff(ordered) > LAYER_GAP * throat_length)
    lows, highs = ordered[np.r_[0, gaps + 1]], ordered[np.r_[gaps, -1]]
    if not gaps.size or (highs - lows).max() >= throat_length:
        return along
    return ((lows + highs) / 2)[highs.searchsorted(along)]


def _of_layers(coordinates: Array, is_boundary: Array) -> Array:
    """The sample reaches half a layer of pores beyond the outermost, unless those are boundary pores."""
    box = np.array([coordinates.min(axis=0), coordinates.max(axis=0)])
    for axis, along in enumerate(coordinates.T):
        apart = DISTINCT * np.ptp(along)
        inner = np.sort(along if is_boundary.all() else along[~is_boundary])
        layer = np.ptp(inner) / max(np.count_nonzero(np.diff(inner) > apart), 1)
        for face, outwards in enumerate((-1, 1)):
            if not is_boundary[np.abs(along - box[face, axis]) <= apart].all():
                box[face, axis] += outwards * layer / 2
    return box


def _is_in_its_image(given: NamedArrays) -> bool:
    """Whether PoreSpy made the network, and its pores have not been moved since."""
    if not all(given.owners[key] for key in ("throat.global_peak", "pore.local_peak", "pore.geometric_centroid")):
        return False
    centroids = given.table("pore.geometric_centroid")
    are_points = max(centroids.shape[1], given.table("throat.global_peak").shape[1]) <= 3
    return are_points and np.allclose(in_space(centroids), given.coordinates, atol=0)


def _without_false_faces(
    given: NamedArrays, labelled: dict[int, Reservoirs], is_boundary: Array
) -> tuple[dict[int, Reservoirs], Array]:
    """Where no pore reaches a face, snow2 gives its labels to the nearest one. That face is closed.

    A true boundary pore lies on one face alone, and its centre on a half voxel.
    """
    marks = np.zeros((3, 2, is_boundary.size), bool)
    for axis, faces in labelled.items():
        marks[axis] = faces.inlet, faces.outlet
    is_true = marks & is_boundary & (marks.sum(axis=(0, 1)) == 1)
    if (voxel := given.parameter("voxel_size")) is not None:
        halves = (2 * given.coordinates / np.resize(voxel, 3)).T[:, None]
        is_true &= np.isclose(halves, halves.round())
    is_mistaken = marks & ~is_true.any(axis=2, keepdims=True) & given.label("boundary") & is_true.any()
    marks &= ~is_mistaken
    faces_left = {axis: Reservoirs(marks[axis, 0], marks[axis, 1], faces.origin) for axis, faces in labelled.items()}
    return faces_left, is_boundary & (marks.any(axis=(0, 1)) | ~is_mistaken.any(axis=(0, 1)))


def _of_image(given: NamedArrays, labelled: dict[int, Reservoirs], is_boundary: Array) -> Array:
    """Each throat has a voxel as its peak. That of a boundary pore's throat lies just outside the image."""
    peaks = in_space(given.table("throat.global_peak"))
    given.require_sound("throat.global_peak", np.abs(peaks).sum(axis=1))
    voxel = given.parameter("voxel_size")
    if voxel is None:  # OpenPNM does not save it
        steps = np.diff(np.unique(np.append(peaks, given.table("pore.local_peak"))))
        voxel = steps[steps > DISTINCT * steps.sum()].min(initial=steps.sum())
    sides = np.resize(voxel, 3)
    for axis, faces in labelled.items():
        for marks, inwards in ((faces.inlet, 1), (faces.outlet, -1)):
            peaks[(marks & is_boundary)[given.ends].any(axis=1), axis] += inwards * sides[axis]
    inside = np.concatenate([peaks, given.coordinates[~is_boundary]])
    return np.array([inside.min(axis=0) - sides / 2, inside.max(axis=0) + sides / 2])


def write(output: Path, network: LatticeNetwork) -> None:
    """OpenPNM 3 loads it with `openpnm.io.network_from_porespy(dict(numpy.load(file)))`."""
    arrays = {
        "pore.coords": network.coordinates,
        "pore.inlet": network.is_inlet,
        "pore.outlet": network.is_outlet,
        **_faces(network),
        "pore.diameter": 2 * network.pore_radii,
        "pore.volume": network.pore_volumes,
        "pore.clay_volume": network.clay_volumes,
        "throat.conns": network.ends,
        "throat.periodic": network.is_periodic,
        "throat.diameter": 2 * network.throat_radii,
        "throat.length": np.full(len(network.ends), network.spacing),
        "throat.volume": network.throat_volumes,
        **{key: network.conductances(transport) for transport, key in SIZE_FACTORS.items()},
    }
    with writing(output, KIND) as stream:
        np.savez_compressed(stream, **arrays)


def _faces(network: LatticeNetwork) -> dict[str, Array]:
    """The sides are labelled only if they are closed, since a flow between them would take the throats that wrap."""
    first, last = NAMED_FACES[network.axis]
    labels = {f"pore.{first}": network.is_inlet, f"pore.{last}": network.is_outlet}
    for axis, (first, last) in enumerate(NAMED_FACES):
        along = network.coordinates[:, axis]
        if axis != network.axis and np.ptp(along) and not network.is_periodic.any():
            labels[f"pore.{first}"] = network.is_inner & (along == along.min())
            labels[f"pore.{last}"] = network.is_inner & (along == along.max())
    return labels
