"""Curves and measurements, joined by the names of their samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpchomog.errors import InputError
from hpchomog.labdata.curves.curve import Curve
from hpchomog.labdata.formats.sources import Source, read_grids, source_name
from hpchomog.labdata.grid import Grid, Row, within_memory
from hpchomog.labdata.meaning.quantities import DEPTH, FORMATION_FACTOR, PERMEABILITY, POROSITY
from hpchomog.labdata.options import FileOptions, ReadingOptions
from hpchomog.labdata.plugs.curve_sets import CurveSet, SampleCurve, merged, read_curve_set
from hpchomog.labdata.plugs.in_rows import as_long_table
from hpchomog.labdata.plugs.names import require_sample_column, sample_key
from hpchomog.labdata.plugs.plug_rows import Measured, PlugRows, find_plug_table, require_plug_table

_QUOTED_NAMES = 3


@dataclass(frozen=True, eq=False)
class Plug:
    """One sample. A measurement that is absent, missing or at fault is None.

    Attributes
    ----------
    permeability
        In m².
    porosity
        As a fraction.
    depth
        In metres.
    fault
        Why this plug cannot be used, with its name and the line. A plug with no fault has a curve.
    """

    name: str
    curve: Curve | None = None
    permeability: float | None = None
    porosity: float | None = None
    formation_factor: float | None = None
    fault: str | None = None
    depth: float | None = None


@dataclass(frozen=True, eq=False)
class PlugTable:
    """The plugs in the order of their curves, then those that have none; and lines that say what was read."""

    plugs: tuple[Plug, ...]
    summaries: tuple[str, ...]


@within_memory()
def read_plugs(mercury: Sequence[Source], data: Source | None, options: ReadingOptions) -> PlugTable:
    """Mercury curves, with what was measured on their plugs.

    A fault that concerns one plug is recorded in it and costs the others nothing. One of a whole file is raised.

    Parameters
    ----------
    mercury
        Each holds a curve or a table of many, or is a workbook with such sheets.
    data
        A table of permeabilities, porosities and formation factors. With None, those in `mercury` are taken, if any.
    options
        What the user says about the sources.
    """
    curve_options = FileOptions(options, "mercury", one_of_several=data is not None)
    plug_options = replace(curve_options, role="data")
    files = [(_grids(source, curve_options), source_name(source, curve_options)) for source in mercury]
    if data is not None:
        table = require_plug_table(_grids(data, plug_options), source_name(data, plug_options), plug_options)
        rows = PlugRows(table, plug_options)
        sets = [read_curve_set(grids, file, curve_options, rows.possible_keys()) for grids, file in files]
        return _joined(merged(sets), rows, ", ".join(file for _, file in files))
    sets = [read_curve_set(grids, file, curve_options, known=set()) for grids, file in files]
    merged(sets)  # which refuses a name that comes twice
    tables = [_with_own_rows(curves, *file, plug_options) for curves, file in zip(sets, files, strict=True)]
    plugs = tuple(plug for each in tables for plug in each.plugs)
    return PlugTable(plugs, tuple(line for each in tables for line in each.summaries))


def _grids(source: Source, options: FileOptions) -> list[Grid]:
    return [as_long_table(grid) for grid in read_grids(source, options)]


def _with_own_rows(curve_set: CurveSet, grids: list[Grid], file: str, options: FileOptions) -> PlugTable:
    # The report of a single curve has figures that the instrument derived from it, and they are no measurements.
    reports = {sample.name for sample in curve_set.curves if len(curve_set.tables) > 1}
    grids = [grid for grid in grids if grid.sheet not in reports and any(map(Row.has_value, grid.rows))]
    table = find_plug_table(grids, file, options) if curve_set.named and grids else None
    if table is not None:
        return _joined(curve_set, PlugRows(table, options), file)
    require_sample_column([(table, replace(options, role="mercury")) for table in curve_set.tables])
    return PlugTable(tuple(_plug(sample, None) for sample in curve_set.curves), tuple(curve_set.summaries))


def _joined(curve_set: CurveSet, rows: PlugRows, curve_file: str) -> PlugTable:
    curve_options = replace(rows.options, role="mercury")
    require_sample_column([*((table, curve_options) for table in curve_set.tables), (rows.table, rows.options)])
    curves = {sample_key(sample.name): sample for sample in curve_set.curves}
    measured = rows.by_sample(set(curves), None if curve_set.named else curve_set.curves[0].name)
    if not curves.keys() & measured.keys():
        raise _no_name_in_common(curve_set, list(measured.values()), curve_file, rows.table.source)
    plugs = [_plug(sample, measured.get(key)) for key, sample in curves.items()]
    summaries = [*curve_set.summaries, *(measurement.summary for measurement in rows.measurements)]
    for key, row in measured.items():
        if key in curves:
            continue
        if row.is_sample:
            plugs.append(_plug(SampleCurve(row.name, None, f"{row.place}: {curve_file} has no curve for it"), row))
        else:
            called = f"called {row.name!r}" if row.name else "with no name"
            summaries.append(f"{row.place}: the row {called} is not taken for a sample, and is left out")
    return PlugTable(tuple(plugs), tuple(summaries))


def _no_name_in_common(curve_set: CurveSet, measured: list[Measured], curve_file: str, plug_file: str) -> InputError:
    with_curve = ", ".join(repr(sample.name) for sample in curve_set.curves[:_QUOTED_NAMES])
    with_row = ", ".join(repr(row.name) for row in measured[:_QUOTED_NAMES])
    advice = "give --sample-column" if curve_set.named else "name the curve's file after its sample"
    return InputError(
        f"{curve_file} and {plug_file} have no sample in common: one has {with_curve}, and the other {with_row}; "
        f"use the same names in both, or {advice}"
    )


def _plug(sample: SampleCurve, measured: Measured | None) -> Plug:
    values = measured.values if measured else {}
    faults = [fault for fault in (sample.fault, measured and measured.fault) if isinstance(fault, str)]
    return Plug(
        sample.name,
        sample.curve,
        permeability=values.get(PERMEABILITY),
        porosity=values.get(POROSITY),
        formation_factor=values.get(FORMATION_FACTOR),
        depth=values.get(DEPTH),
        fault=". Also ".join(faults) or None,
    )
