"""The settings of `export`."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from hpchomog.config.earlier import earlier_run
from hpchomog.config.given import Given
from hpchomog.config.lattice import lattice_of
from hpchomog.config.notes import Notes
from hpchomog.config.options import ExportOptions
from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice
from hpchomog.model.rock import Model
from hpchomog.results.calibrate import CalibratedPlug

FIELD_FORMAT = "npy"  # the lattice itself; the others are lists of pores and throats
FORMATS = ("statoil", "openpnm", FIELD_FORMAT, "vtk")
HDF5_MARK = b"\x89HDF"


@dataclass(frozen=True)
class ExportSettings:
    format: str
    output: Path
    model: Model  # with the lattice of the export
    plug: CalibratedPlug | None
    seed: int
    notes: Notes


def export_settings(run: object, keywords: Mapping[str, object]) -> ExportSettings:
    given = Given.checked(keywords, ExportOptions)
    output = given.path("output")
    if output is None or "format" not in given:
        raise InputError(f"give a --format, one of {', '.join(FORMATS)}, and an --output, the file to write")
    file_format = given.choice("format", FORMATS)
    _refuse_to_replace_a_run(output)
    notes = Notes()
    earlier = earlier_run(run, given.text("sample"), notes)
    model = earlier.model
    lattice = model.lattice
    if "size" in given:
        one_number = (given.text("size") or "").strip().isdecimal()
        defaults = {"boundary": lattice.boundary, "dim": lattice.dim if one_number else None}
        lattice = lattice_of(given.over(defaults), model.spacing, notes)
        if lattice.dim != model.lattice.dim:
            raise InputError(f"--size {lattice} has {lattice.dim} axes, and the run's lattice {model.lattice.dim}")
    if file_format != FIELD_FORMAT:
        lattice = Lattice(lattice.shape, "reservoir")
        if model.spacing is None:
            raise InputError(f"{file_format} files are in metres, so the run needs a --spacing; or give --format npy")
        if lattice.shape[0] < 2:
            raise InputError(f"a network needs pores between its two faces, and the lattice {lattice} has none")
    seed = given.integer("seed", least=0)
    return ExportSettings(
        format=file_format,
        output=output,
        model=dataclasses.replace(model, lattice=lattice, compute_size=None),
        plug=earlier.plug,
        seed=earlier.result.seed if seed is None else seed,
        notes=notes,
    )


def _refuse_to_replace_a_run(output: Path) -> None:
    if output.is_file() and os.access(output, os.R_OK):
        with open(output, "rb") as stream:
            if stream.read(len(HDF5_MARK)) == HDF5_MARK:
                raise InputError(f"{output} is an HDF5 file, such as a stored run; choose another --output")
