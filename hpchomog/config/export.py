"""The settings of `export`."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from hpchomog.config.earlier import earlier_run
from hpchomog.config.given import Given
from hpchomog.config.lattice import lattice_of
from hpchomog.config.notes import Notes
from hpchomog.config.options import ExportOptions
from hpchomog.config.paths import require_distinct
from hpchomog.errors import InputError
from hpchomog.model.lattice import AXES
from hpchomog.model.rock import Model
from hpchomog.networks import formats as networks
from hpchomog.results.calibrate import CalibratedPlug
from hpchomog.storage.outputs import by_header, require_replaceable

FIELD_FORMAT = "npy"  # the lattice itself; the others are lists of pores and throats
FORMATS = (*networks.FORMATS, FIELD_FORMAT)
FIELD_KIND = by_header(
    "a field of conductances", rb"\x93NUMPY.{4}\{'descr': '<f8'.*'shape': \((1, \d+|2(, \d+){2}|3(, \d+){3})\)"
)


@dataclass(frozen=True)
class ExportSettings:
    format: str
    output: Path
    files: list[Path]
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
    require_distinct(given, run, "the run")
    writer = networks.FORMATS.get(file_format)
    files = writer.files(output) if writer else [output]
    require_replaceable(files, writer.KIND if writer else FIELD_KIND)
    notes = Notes()
    earlier = earlier_run(run, given.text("sample"), notes)
    model = earlier.model
    lattice = model.lattice
    if "size" in given:
        one_number = (given.text("size") or "").strip().isdecimal()
        defaults = {"boundary": lattice.boundary, "axis": lattice.axis, "dim": lattice.dim if one_number else None}
        lattice = lattice_of(given.over(defaults), model.spacing, notes)
        if lattice.dim != model.lattice.dim:
            raise InputError(f"--size {lattice} has {lattice.dim} axes, and the run's lattice {model.lattice.dim}")
    if file_format != FIELD_FORMAT:
        model.medium.require_radii(f"the {file_format} format")
        lattice = dataclasses.replace(lattice, boundary="sealed" if lattice.rule.cuts_sides else "reservoir")
        if lattice.axis:
            notes.warn(
                f"a network's flow is along its x, so the run's axes x and {AXES[lattice.axis]} have changed places"
            )
        if model.spacing is None:
            raise InputError(f"{file_format} files are in metres, so the run needs a --spacing; or give --format npy")
        if lattice.length < 2:
            raise InputError(f"a network needs pores between its two faces, and the lattice {lattice} has none")
    seed = given.integer("seed", least=0)
    return ExportSettings(
        format=file_format,
        output=output,
        files=files,
        model=dataclasses.replace(model, lattice=lattice, compute_size=None),
        plug=earlier.plug,
        seed=earlier.result.seed if seed is None else seed,
        notes=notes,
    )
