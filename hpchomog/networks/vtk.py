"""A VTK file for ParaView: pores are points, and throats are lines. A name that ends in .vtp gets the XML form."""

import base64
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree as xml

import numpy as np
from numpy import ndarray as Array

from hpchomog.networks.network import Network
from hpchomog.storage.atomic import replacing


def write(path: Path, network: Network) -> list[Path]:
    of_pores = {"pore_radius": network.pore_radii, "pore_volume": network.pore_volumes}
    of_throats = {"radius": network.throat_radii, "volume": network.throat_volumes, "periodic": network.is_periodic}
    with replacing(path) as stream:
        write_form = _write_xml if path.suffix.lower() == ".vtp" else _write_legacy
        write_form(stream, network, of_pores, of_throats)
    return [path]


def _write_legacy(stream: BinaryIO, network: Network, of_pores: dict[str, Array], of_throats: dict[str, Array]) -> None:
    pores = len(network.coordinates)
    throats = len(network.ends)
    stream.write(b"# vtk DataFile Version 3.0\nhpchomog network\nASCII\nDATASET POLYDATA\n")
    np.savetxt(stream, network.coordinates, "%.9g", header=f"POINTS {pores} double", comments="")
    np.savetxt(stream, network.ends, "2 %d %d", header=f"LINES {throats} {3 * throats}", comments="")
    for kind, count, fields in (("POINT_DATA", pores, of_pores), ("CELL_DATA", throats, of_throats)):
        stream.write(f"{kind} {count}\n".encode())
        for name, values in fields.items():
            np.savetxt(stream, values, "%.9g", header=f"SCALARS {name} double 1\nLOOKUP_TABLE default", comments="")


def _write_xml(stream: BinaryIO, network: Network, of_pores: dict[str, Array], of_throats: dict[str, Array]) -> None:
    throats = len(network.ends)
    root = xml.Element("VTKFile", type="PolyData", version="1.0", byte_order="LittleEndian", header_type="UInt64")
    counts = {"NumberOfPoints": str(len(network.coordinates)), "NumberOfLines": str(throats)}
    piece = xml.SubElement(xml.SubElement(root, "PolyData"), "Piece", counts)
    sections = {
        "PointData": of_pores,
        "CellData": of_throats,
        "Points": {"coordinates": network.coordinates},
        "Lines": {"connectivity": network.ends.ravel(), "offsets": 2 * np.arange(1, throats + 1)},
    }
    for tag, fields in sections.items():
        section = xml.SubElement(piece, tag)
        for name, values in fields.items():
            section.append(_data_array(name, values))
    xml.ElementTree(root).write(stream, encoding="utf-8", xml_declaration=True)


def _data_array(name: str, values: Array) -> xml.Element:
    kind, layout = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int64", "<i8")
    components = str(values.size // len(values))
    element = xml.Element("DataArray", type=kind, Name=name, NumberOfComponents=components, format="binary")
    content = values.astype(layout).tobytes()
    element.text = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
    return element
