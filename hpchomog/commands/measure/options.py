"""The options of `measure`, and which go together."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hpchomog.commands.shared.running import RunOptions
from hpchomog.errors import InputError, flag, unknown
from hpchomog.labdata.options import TextFileOptions
from hpchomog.model import units
from hpchomog.model.lattice import BOUNDARIES, axis_number
from hpchomog.options import (
    Amount,
    File,
    NameOrNumber,
    Option,
    Options,
    Switch,
    Text,
    as_switch,
    duration,
    file,
    one_of,
    raw,
    switch,
    text,
    whole,
)
from hpchomog.solvers.stokes.flow import LEAST_TOLERANCE, TOLERANCE
from hpchomog.specimens.images.stack import Voxel

CELL_UNITS = units.LENGTH | {"ft": 0.3048, "in": 0.0254}
DEFAULT_BOUNDARY = "sealed"
TABLE_ENDING = ".csv"
RUN_ENDINGS = (".h5", ".hdf5")
LOOSEST_TOLERANCE = 0.1


def _whole_numbers(value: object, name: str) -> tuple[int, ...]:
    return tuple(whole(least=1)(part, name) for part in re.split("[xX,×]" if name == "shape" else ",", text(value)))


def _dtype(value: Any, name: str) -> np.dtype:  # noqa: ANN401
    """Little-endian, unless it is written as in >u2."""
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        if np.dtype(value).kind in "biuf":
            return np.dtype(value)
    raise InputError(f"--dtype must be a type of real numbers, such as uint8, uint16, float32 or >u2, not {value!r}")


def _label(value: object, name: str) -> float:
    number, rest = units.split(int(value) if isinstance(value, bool | np.bool_) else value, f"a label in {flag(name)}")
    if rest:
        raise InputError(f"a label in {flag(name)} must be a number, not {value!r}")
    return number


def _label_or_nan(value: object, name: str) -> float:
    return math.nan if str(value).strip().lower() == "nan" else _label(value, name)


def _phases(value: object, name: str) -> dict[float, float]:
    pairs = value.items() if isinstance(value, Mapping) else [item.split("=") for item in str(value).split(",")]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--phases takes a conductivity for each label, as in 0=1,85=0.1, not {value!r}")
    found = {_label(label, name): units.number(k, "a conductivity in --phases", zero=True) for label, k in pairs}
    if len(found) < len(pairs):
        raise InputError("--phases names a label twice")
    if not any(found.values()):
        raise InputError("no label in --phases conducts")
    return found


def _unit(value: object, name: str) -> units.Unit:
    """With its size in m². As in `fit`, a hydraulic conductivity is converted for water at 20 °C."""
    unit = units.parse_unit(str(value))
    if unit is None or unit.dimension not in ("area", "speed"):
        raise unknown("unit of permeability", value, [*units.PERMEABILITY, "m/s"])
    return units.Unit(unit.symbol, units.permeability_size(unit))


def _voxel(value: object, name: str) -> Voxel:
    """The last unit holds for the sides that have none."""
    parts = re.split("[x,×]", text(value).lower())
    _, last_unit = units.split(parts[-1], flag(name))
    typed = [part if units.split(part, flag(name))[1] else part + last_unit for part in parts]
    sides = tuple(units.quantity(part, flag(name), CELL_UNITS if last_unit else None) for part in typed)
    return Voxel(sides, in_metres=bool(last_unit))


def _crop(value: object, name: str) -> list[slice]:
    parts = value if isinstance(value, list | tuple) else [value]
    typed = ",".join(_range_of(part) if isinstance(part, slice) else str(part) for part in parts)
    ranges = [re.fullmatch(r"\s*(-?\d{1,18})?\s*:\s*(-?\d{1,18})?\s*", part) for part in typed.split(",")]
    if not all(ranges):
        raise InputError(f"--crop takes ranges without a step, as in 100:300 or 100:300,0:200,: and not {typed!r}")
    return [slice(*(end and int(end) for end in each.groups())) for each in ranges if each]


def _range_of(part: slice) -> str:
    return ":".join("" if end is None else str(end) for end in (part.start, part.stop, part.step)).removesuffix(":")


def _tolerance(value: object, name: str) -> float:
    tolerance = units.number(value, flag(name))
    if not LEAST_TOLERANCE <= tolerance <= LOOSEST_TOLERANCE:
        raise InputError(f"--tolerance must lie between {LEAST_TOLERANCE:g} and {LOOSEST_TOLERANCE:g}, not {value}")
    return tolerance


Sides: TypeAlias = "Option[float | str | Sequence[float | str], Voxel | None]"
Numbers: TypeAlias = "Option[int | str | Sequence[int], tuple[int, ...] | None]"


class CellOptions(Options):
    heading = "images and grids"
    stokes: Option[bool, bool | None] = Option("", "an image's permeability too, by Stokes flow", switch, stored=True)
    tolerance: Amount = Option("SHARE", f"the relative error allowed to it (default {TOLERANCE:g})", _tolerance)
    crop: Option[str | slice | Sequence[slice | str], list[slice] | None] = Option(
        "A:B,A:B,A:B", "a part, as Python's slices give it; one range holds for all axes", _crop, stored=True
    )
    by_axis: Option[bool, bool | None] = Option(
        "", "the grid has a value for each axis, in an array of 2xNxN or 3xNxNxN", switch, stored=True
    )
    phases: Option[str | Mapping[int, float], dict[float, float] | None] = Option(
        "LABEL=K,...", "a conductivity for each label that conducts", _phases, rivals=("unit",), stored=True
    )
    outside: Amount = Option(
        "LABEL", "what is no part of the sample, as around a round plug", _label_or_nan, stored=True
    )
    voxel: Sides = Option(
        "L|LxLxL", "its side, as 5.345um or 2x1x1um; by default the file's", _voxel, rivals=("cell",), stored=True
    )
    cell: Sides = Option("LxL", "the sides of a grid's cell, such as 25x2.5ft", _voxel, stored=True)
    unit: Option[str, units.Unit | None] = Option(
        "UNIT", "of a grid of permeabilities, as mD or m/s; without it they are conductivities", _unit, stored=True
    )
    shape: Numbers = Option(
        "NxNxN", "of a raw file or a list of values, slowest axis first", _whole_numbers, stored=True
    )
    dtype: Option[str, np.dtype | None] = Option(
        "TYPE", "of a raw file: uint8 by default, uint16, float32 and others; >u2 is big-endian", _dtype, stored=True
    )
    dataset: Text = Option("NAME", "the array to read, where a file or an archive holds several", stored=True)
    refine: Option[int, int] = Option(
        "N", "split each cell into so many along each axis", whole(least=1), 1, stored=True
    )
    bounds: Switch = as_switch("give bounds that hold the value of the continuous medium", stored=True)
    fields: File = Option(
        "FILE.xdmf", "for ParaView: the flow along the first axis that is measured", file, role="output"
    )
    matrix: Switch = as_switch("give the whole matrix, on the periodic or the dirichlet boundary", stored=True)


class _Medium(Options, kw_only=False):
    medium: Option[ArrayLike | Mapping[str, ArrayLike] | os.PathLike[str], object] = Option(
        "MEDIUM",
        "TIFF, slices, zip, .npy, MetaImage, NRRD, HDF5, MATLAB, raw, a table of cells, or a network. In Python also "
        "an array, or the dictionary of OpenPNM or PoreSpy",
        raw,
        role="input",
        subject="the medium",
    )


class MeasureOptions(CellOptions, RunOptions, TextFileOptions, _Medium):
    pore: Amount = Option("LABEL", "the phase that conducts", _label, rivals=("phases", "unit"), stored=True)
    axis: NameOrNumber = Option(
        "0|1|2", "the one axis to measure, for a network x, y or z; by default all", stored=True
    )
    boundary: Option[str, str] = Option(
        "|".join(BOUNDARIES), "a core holder is sealed", one_of(BOUNDARIES), DEFAULT_BOUNDARY, stored=True
    )
    subvolumes: Numbers = Option(
        "N,N", "measure blocks of these sides too; for a network, so many along each axis", _whole_numbers, stored=True
    )
    intrusion: Switch = as_switch("simulate the mercury curve of a network", stored=True)
    output: File = Option(
        "FILE", ".csv for the table of blocks or the mercury curve; .h5 for `report`", file, role="output"
    )
    checkpoint_every: Option[float | str, float] = Option("TIME", "between saves of what is finished", duration, 1)

    @property
    def conductivities(self) -> dict[float, float] | None:
        """Of each label that is named."""
        return self.phases if self.pore is None else {self.pore: 1.0}

    @property
    def block_sizes(self) -> list[int]:
        return sorted(set(self.subvolumes or ()))

    @property
    def table(self) -> Path | None:
        return self.real_output if self.output and self.output.suffix.lower() == TABLE_ENDING else None

    @property
    def stokes_tolerance(self) -> float | None:
        return (self.tolerance or TOLERANCE) if self.stokes else None

    @property
    def solver_name(self) -> str:
        return "petsc" if self.solver == "petsc" or self.solving.petsc_options else "builtin"

    def axes_among(self, axes: list[int], name: str) -> list[int]:
        """Those that are asked for, of the `axes` of the medium with this name."""
        if self.axis is None:
            return axes
        if axis_number(self.axis) not in axes:
            raise InputError(f"{name} does not extend along --axis {self.axis}")
        return [axis_number(self.axis)]

    def require_agreement(self, ranks: int) -> None:
        """As far as that can be known before the medium is opened."""
        self.require_ranks(ranks)
        self.require_output()
        self._require_for_stokes()
        solving = self.solving
        if solving.split and solving.ranks_per_solve != ranks:
            raise InputError(f"`measure` splits its medium over all ranks or none; give --ranks-per-solve {ranks}")
        if solving.split and self.bounds:
            raise InputError("--bounds needs the whole medium on one rank; leave out --ranks-per-solve")
        if solving.petsc_options and solving.solver == "builtin":
            raise InputError("--petsc-options needs PETSc, so it cannot go with --solver builtin")
        if "outside" in self and self.boundary != DEFAULT_BOUNDARY:
            raise InputError("a sample with an --outside has sealed sides; leave out --boundary")
        if self.outside in (self.conductivities or {}):
            raise InputError(f"the label {self.given['outside']} cannot be both --outside and a phase of the sample")
        if self.output and self.output.suffix.lower() not in (TABLE_ENDING, *RUN_ENDINGS):
            raise InputError(
                f"--output must end with .csv, for a table, or with .h5, for `report`; not {self.output.name!r}"
            )
        if self.fields and self.fields.suffix.lower() not in (".xdmf", ".xmf"):
            raise InputError(f"--fields must end with .xdmf, not {self.fields.name!r}")
        if self.table and bool(self.block_sizes) == self.intrusion:
            raise InputError(
                "a .csv file holds either the blocks of --subvolumes, or the curve of --intrusion; "
                "for anything else, end --output with .h5"
            )

    def _require_for_stokes(self) -> None:
        if "tolerance" in self and not self.stokes:
            raise InputError("--tolerance is that of --stokes; conduction is always solved to 1e-8")
        if self.stokes and self.boundary not in ("sealed", "periodic"):
            raise InputError(f"--stokes needs --boundary sealed or periodic, not {self.boundary}")
        if self.stokes and self.bounds:
            raise InputError("--stokes has no --bounds; its two values show what the voxels leave open")
        if self.by_axis and self.conductivities:
            raise InputError("--by-axis is for a grid of values, which has no --pore or --phases")
