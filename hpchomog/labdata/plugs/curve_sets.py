"""The curves of many samples: one below the other in a long table, or side by side in a wide one."""

from collections.abc import Callable
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata.cells import is_missing
from hpchomog.labdata.curves.axes import Axes, choose_axes, curve_target
from hpchomog.labdata.curves.curve import FEWEST_POINTS, Curve, CurveReader
from hpchomog.labdata.grid import Grid, Row
from hpchomog.labdata.layout.finding import fitting_tables, longest_of_each_sheet, only_table, tables_as_written
from hpchomog.labdata.layout.repeats import continued, titled_blocks
from hpchomog.labdata.meaning.quantities import EXTRUSION, is_measurement
from hpchomog.labdata.meaning.statistics import is_statistic
from hpchomog.labdata.meaning.words import words
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.plugs import names
from hpchomog.labdata.plugs.wide import WideCurves, under_header_of_samples, under_row_of_samples
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.faults import refusal
from hpchomog.labdata.values.tally import Tally, counted


class SampleCurve(NamedTuple):
    """The curve of a sample, or why it has none."""

    name: str
    curve: Curve | None
    fault: str | None = None


class CurveSet(NamedTuple):
    """Curves in their order, and their tables. `named` is false for a single curve that is named after its file."""

    tables: list[Table]
    curves: list[SampleCurve]
    summaries: list[str]
    named: bool = True


def merged(sets: list[CurveSet]) -> CurveSet:
    """The curves of several sheets or files."""
    if len(sets) == 1:
        return sets[0]
    curves = [sample for each in sets for sample in each.curves]
    sources: dict[str, str] = {}
    for each in sets:
        for sample in each.curves:
            source = each.tables[0].source
            if (key := names.sample_key(sample.name)) in sources:
                raise InputError(f"{sources[key]} and {source} both hold sample {sample.name}; give each its own name")
            sources[key] = source
    tables = [table for each in sets for table in each.tables]
    return CurveSet(tables, curves, [line for each in sets for line in each.summaries])


def read_curve_set(grids: list[Grid], file: str, options: FileOptions, known: set[str]) -> CurveSet:
    """All the curves in `grids`. `known` holds the keys of names that other tables use for samples."""
    target = curve_target(options)
    tables = tables_as_written(grids, file, target)
    sheets: dict[str | None, list[Table]] = {}
    for table in fitting_tables(tables, target) or longest_of_each_sheet(tables):
        sheets.setdefault(table.grid.sheet, []).append(table)
    intrusions = {sheet: own for sheet, own in sheets.items() if not EXTRUSION.search(words(str(sheet)))}
    of_curves = {sheet for sheet, own in sheets.items() if any(map(names.holds_curves, own))}
    sets = []
    errors = {}
    for sheet, own in (intrusions or sheets).items():
        # The notes on another plug's sheet are about that plug.
        notes = [grid for grid in grids if grid.sheet == sheet or grid.sheet not in of_curves]
        try:
            sets.append(_sheet_curves(own, notes, options, known))
        except InputError as error:
            errors[sheet] = error
            if sheet in of_curves:
                sets.append(CurveSet(own, [SampleCurve(str(sheet), None, str(error))], []))
    if not any(each.summaries for each in sets):  # so the fault is the whole file's, as a missing unit is
        raise errors[min(errors, key=lambda sheet: sheet not in of_curves)]
    found = merged(sets)
    if not found.named and names.sample_key(found.curves[0].name) not in known:
        found = found._replace(curves=[found.curves[0]._replace(name=PurePath(file).stem)])
    if passed := [repr(grid.sheet) for grid in grids if all(grid.sheet != table.grid.sheet for table in found.tables)]:
        found.summaries.append(f"{file}: no curve is read from {counted(len(passed), 'sheet')}: {', '.join(passed)}")
    return found


def _sheet_curves(tables: list[Table], grids: list[Grid], options: FileOptions, known: set[str]) -> CurveSet:
    if wide := _wide_table(tables, options):
        return _wide_curves(wide, grids, options)
    table = continued(only_table(tables, curve_target(options)), options)
    if not options.numbered_axes() and (blocks := titled_blocks(table)):
        curves = [
            _attempt(title, CurveReader(block, choose_axes(block, options), grids, options).whole_table)
            for title, block in blocks.items()
        ]
        return _curve_set(table, curves, "each beneath its name")
    axes = choose_axes(table, options)
    reader = CurveReader(table, axes, grids, options)
    column = _sample_column(table, reader.cells.body.rows, axes, options, known)
    if column is not None:
        return _long_curves(reader, column)
    curve = reader.whole_table()
    return CurveSet([table], [SampleCurve(table.grid.sheet or "", curve)], [curve.summary], named=False)


def _wide_table(tables: list[Table], options: FileOptions) -> WideCurves | None:
    if options.text("saturation_column") is not None or any(_is_long(table, options) for table in tables):
        return None
    found = [wide for table in tables if (wide := under_row_of_samples(table) or under_header_of_samples(table))]
    return found[0] if len(found) == 1 else None


def _is_long(table: Table, options: FileOptions) -> bool:
    columns = [names.given_sample_column(table, options), *names.named_sample_columns(table)]
    return any(column is not None and names.groups_points(table.rows, column) for column in columns)


def _sample_column(table: Table, rows: list[Row], axes: Axes, options: FileOptions, known: set[str]) -> int | None:
    """The column of a long table that names the samples: by the option, by its name, or by the names in it."""
    given = names.given_sample_column(table, options)
    if given is not None:
        return given
    others = [column for column in range(len(table.names)) if column not in axes and names.groups_points(rows, column)]
    named = [column for column in names.named_sample_columns(table) if column in others]
    if named:
        # Of "Core" and "Plug", the finer one tells the curves apart.
        return max(named, key=lambda column: len(names.sample_keys(rows, column)))
    for column in others:
        keys = names.sample_keys(rows, column)
        if 2 * len(keys & known) > len(keys) and not is_measurement(table.names[column]):
            return column
    return None


def _long_curves(reader: CurveReader, column: int) -> CurveSet:
    if faults := reader.cells.table_faults():
        raise refusal(reader.table, reader.options, faults)
    groups = _rows_by_sample(reader.table, reader.cells.body.rows, column)
    groups = {name: rows for name, rows in groups.items() if len(rows) >= FEWEST_POINTS or not is_statistic(name)}
    readings = {name: reader.cells.read(rows) for name, rows in groups.items()}
    ends = [found.values[:, 1].max() for found in readings.values() if found.rows and not found.faults]
    usual_end = _usual(ends)
    curves = [_attempt(name, partial(reader.curve, found, usual_end)) for name, found in readings.items()]
    arrangement = f"by column {reader.table.label(column)}"
    if other_rows := Tally(reader.cells.body.left_out).reasons():
        arrangement += f" (other rows: {other_rows})"
    return _curve_set(reader.table, curves, arrangement)


def _rows_by_sample(table: Table, rows: list[Row], column: int) -> dict[str, list[Row]]:
    """The rows under the first spelling of each name. A row with no name goes with the row above it."""
    spellings: dict[str, str] = {}
    groups: dict[str, list[Row]] = {}
    name = ""
    for row in rows:
        if all(map(is_missing, row.cells)):
            continue
        name = names.sample_name(row, column) or name
        if not name:
            raise InputError(f"{table.source}, {table.grid.place} {row.line}: the row names no sample; give it one")
        groups.setdefault(spellings.setdefault(names.sample_key(name), name), []).append(row)
    return groups


def _wide_curves(wide: WideCurves, grids: list[Grid], options: FileOptions) -> CurveSet:
    keys = [names.sample_key(name) for name in wide.samples.values()]
    ends = [max(values) for column in wide.samples if (values := wide.table.glimpse(column))]
    usual_end = _usual(ends)
    curves = []
    for column, name in wide.samples.items():
        if keys.count(names.sample_key(name)) > 1:
            raise InputError(f"{wide.table.source}: several columns are of sample {name}; give each its own name")
        reader = CurveReader(wide.table, Axes(wide.pressure, column), grids, options)
        curves.append(_attempt(name, partial(reader.whole_table, usual_end)))
    return _curve_set(wide.table, curves, "one in each column")


def _usual(ends: list[float]) -> float | None:
    """The saturation at which most curves end, which shows the unit of one that stops short."""
    return float(np.median(ends)) if len(ends) > 1 else None


def _attempt(name: str, read: Callable[[], Curve]) -> SampleCurve:
    try:
        return SampleCurve(name, read())
    except InputError as error:
        return SampleCurve(name, None, str(error))


def _curve_set(table: Table, curves: list[SampleCurve], arrangement: str) -> CurveSet:
    good = [(sample.name, sample.curve) for sample in curves if sample.curve is not None]
    if not good:  # so the fault is the whole file's, as a missing unit is
        raise InputError(curves[0].fault or "")
    name, curve = good[0]
    tally = f"{counted(len(good), 'curve')} read"
    if len(good) < len(curves):
        tally += f" and {len(curves) - len(good)} refused"
    details = curve.summary.removeprefix(f"{table.source}: ")
    return CurveSet([table], curves, [f"{table.source}: {tally}, {arrangement}. Sample {name}: {details}"])
