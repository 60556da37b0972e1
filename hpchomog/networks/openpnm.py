"""An .npz file for OpenPNM 3, which loads it with `openpnm.io.network_from_porespy(dict(numpy.load(file)))`."""

import zipfile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpchomog.networks.network import Network
from hpchomog.storage.atomic import replacing
from hpchomog.storage.outputs import FileKind


def _is_ours(stream: BinaryIO) -> bool:
    """Neither OpenPNM nor PoreSpy has this label."""
    try:
        return "throat.periodic.npy" in zipfile.ZipFile(stream).namelist()
    except zipfile.BadZipFile:
        return False


KIND = FileKind("a network that hpchomog exported for OpenPNM", _is_ours)


def files(output: Path) -> list[Path]:
    return [output]


def write(output: Path, network: Network) -> None:
    arrays = {
        "pore.coords": network.coordinates,
        "pore.left": network.is_inlet,
        "pore.right": network.is_outlet,
        "pore.diameter": 2 * network.pore_radii,
        "pore.volume": network.pore_volumes,
        "throat.conns": network.ends,
        "throat.periodic": network.is_periodic,
        "throat.diameter": 2 * network.throat_radii,
        "throat.length": np.full(len(network.ends), network.spacing),
        "throat.volume": network.throat_volumes,
        "throat.hydraulic_size_factors": np.pi * network.throat_radii**4 / (8 * network.spacing),
        "throat.diffusive_size_factors": np.pi * network.throat_radii**2 / network.spacing,
    }
    with replacing(output) as stream:
        np.savez_compressed(stream, **arrays)
