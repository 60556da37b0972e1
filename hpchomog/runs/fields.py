"""Fields of a lattice on their way into a stored run: from the slabs of many ranks, and on to ParaView."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import Error, InputError
from hpchomog.outputs import require_replaceable, writing
from hpchomog.runs import store
from hpchomog.runs.mpi import from_root
from hpchomog.runs.ranks import serving
from hpchomog.solvers.slab import Slab

FIELDS_KIND = "an XDMF file that hpchomog wrote"
FIELDS_ALONE = {"inputs": {"command": "fields"}}  # marks a file that holds nothing else


@dataclass(frozen=True)
class _SplitArray:
    """Stands for a whole array in `store`, which asks for a few planes at a time."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[tuple[str, slice]], Array]

    def __getitem__(self, planes: slice) -> Array:
        return self.fetch((self.name, planes))


def with_whole(slab: Slab, parts: dict[str, Array], use: Callable[[dict[str, Array]], object]) -> None:
    """Collective. The first rank calls `use` with the whole arrays, of which it holds no more than it slices."""
    comm = slab.comm
    if comm is None:
        use(parts)
        return
    counts = slab.gather(len(next(iter(parts.values()))))
    first = sum(counts[: slab.rank])

    def send(request: tuple[str, slice]) -> list[Array]:
        name, planes = request
        return comm.gather(parts[name][max(planes.start - first, 0) : max(planes.stop - first, 0)]) or []

    def fetch(request: tuple[str, slice]) -> Array:
        return np.concatenate(send(from_root(comm, request)))

    whole = {name: _SplitArray(name, (sum(counts), *a.shape[1:]), a.dtype, fetch) for name, a in parts.items()}
    serving(slab, lambda: use(cast(dict[str, Array], whole)), send)


def write_fields(
    path: Path, slab: Slab, parts: dict[str, Array], shape: tuple[int, ...], sides: Sequence[float]
) -> None:
    """Collective. An XDMF file, and its data in a file of their own. A vector field has the shape (axis, *cell)."""

    def write(arrays: dict[str, Array]) -> None:
        try:
            store.write(data_of(path), store.StoredRun(FIELDS_ALONE, arrays))
            write_xdmf(data_of(path), arrays, shape, sides, FIELDS_KIND, path)
        except OSError as error:
            raise Error(f"cannot write {path}: {error.strerror}") from None

    for name, part in parts.items():
        if part.ndim > len(shape):
            parts[name] = np.stack([*part, np.zeros_like(part[0])][2::-1], axis=-1)  # as x, y and z
    with_whole(slab, parts, write)


def require_free(path: Path) -> None:
    """Call before a computation whose fields `write_fields` is to write."""
    require_replaceable([path], FIELDS_KIND, "--fields")
    try:
        store.resume(data_of(path), FIELDS_ALONE["inputs"])
    except InputError:
        raise InputError(f"{data_of(path)} exists and does not hold fields; choose another --fields") from None


def data_of(path: Path) -> Path:
    return path.with_suffix(".fields.h5")


def xdmf_of(run: Path) -> Path:
    """Only HDF5's own ending is replaced, so that run.1 and run.2 get one each."""
    return run.with_name(f"{run.stem if run.suffix.lower() in ('.h5', '.hdf5') else run.name}.xdmf")


def write_xdmf(
    run: Path,
    arrays: Mapping[str, Array],
    shape: tuple[int, ...],
    spacing: float | Sequence[float],
    kind: str,
    path: Path | None = None,
) -> None:
    """Beside a run that holds these arrays. Each site is a cell. XDMF's x is the fastest index, so ours is its z."""
    from xml.etree import ElementTree as xml

    cells = (*shape, 1, 1)[:3]
    root = xml.Element("Xdmf", Version="2.0")
    grid = xml.SubElement(xml.SubElement(root, "Domain"), "Grid", Name="lattice", GridType="Uniform")
    xml.SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=" ".join(str(n + 1) for n in cells))
    geometry = xml.SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    for values in (np.zeros(3), np.resize(spacing, 3)):
        xml.SubElement(geometry, "DataItem", Dimensions="3", Format="XML").text = " ".join(map(str, values))

    # VTK's reader drops leading spaces and non-ASCII letters, and takes what precedes a colon for a storage domain.
    file = f"FILE:./{run.name}" if ":" in run.name else f"./{run.name}"
    for name, array in arrays.items():
        components = array.shape[len(shape) :]
        form = "Vector" if components else "Scalar"
        attribute = xml.SubElement(grid, "Attribute", Name=name, AttributeType=form, Center="Cell")
        size = " ".join(map(str, cells + components))
        precision = str(array.dtype.itemsize)
        item = xml.SubElement(
            attribute, "DataItem", Dimensions=size, NumberType="Float", Precision=precision, Format="HDF"
        )
        item.text = f"{file}:/arrays/{name}"
    xml.indent(root)
    with writing(path or xdmf_of(run), kind) as stream:
        xml.ElementTree(root).write(stream, encoding="utf-8", xml_declaration=True)
