"""The curves of many samples: one below the other in a long table, or side by side in a wide one."""

from collections.abc import Callable
from functools import partial
from pathlib import PurePath
from statistics import median
from typing import NamedTuple

from hpchomog.errors import InputError
from hpchomog.labdata.cells import is_missing
from hpchomog.labdata.curves.axes import Axes, choose_axes, curve_target
from hpchomog.labdata.curves.curve import FEWEST_POINTS, Curve, CurveReader
from hpchomog.labdata.grid import Grid, Row
from hpchomog.labdata.layout.finding import fitting_tables, longest_of_each_sheet, only_table, tables_as_written
from hpchomog.labdata.meaning.quantities import is_measurement
from hpchomog.labdata.meaning.statistics import is_statistic
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.plugs.names import given_sample_column, named_sample_columns, sample_key, sample_name
from hpchomog.labdata.plugs.wide import WideCurves, under_header_of_samples, under_row_of_samples
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.faults import refusal
from hpchomog.labdata.values.tally import counted


class SampleCurve(NamedTuple):
    """The curve of a sample, or why it has none."""

    name: str
    curve: Curve | None
    fault: str | None = None


class CurveSet(NamedTuple):
    """The curves of a table, in its order. `named` is false for a single curve that is named after its file."""

    curves: list[SampleCurve]
    summary: str
    named: bool = True


def read_curve_set(grids: list[Grid], file: str, options: FileOptions, known: set[str]) -> CurveSet:
    """All the curves in `grids`. `known` holds the keys of names that other tables use for samples."""
    target = curve_target(options)
    tables = tables_as_written(grids, file, target)
    tables = fitting_tables(tables, target) or longest_of_each_sheet(tables)
    if wide := _wide_table(tables, options):
        return _wide_curves(wide, grids, options)
    table = only_table(tables, target)
    axes = choose_axes(table, options)
    reader = CurveReader(table, axes, grids, options)
    column = _sample_column(table, reader.cells.body.rows, axes, options, known)
    if column is not None:
        return _long_curves(reader, column)
    curve = reader.whole_table()
    return CurveSet([SampleCurve(PurePath(file).stem, curve)], curve.summary, named=False)


def _wide_table(tables: list[Table], options: FileOptions) -> WideCurves | None:
    if options.text("saturation_column") is not None or any(_is_long(table, options) for table in tables):
        return None
    found = [wide for table in tables if (wide := under_row_of_samples(table) or under_header_of_samples(table))]
    return found[0] if len(found) == 1 else None


def _is_long(table: Table, options: FileOptions) -> bool:
    columns = [given_sample_column(table, options), *named_sample_columns(table)]
    return any(column is not None and _groups_points(table.rows, column) for column in columns)


def _sample_column(table: Table, rows: list[Row], axes: Axes, options: FileOptions, known: set[str]) -> int | None:
    """The column of a long table that names the samples: by the option, by its name, or by the names in it."""
    given = given_sample_column(table, options)
    if given is not None:
        return given
    others = [column for column in range(len(table.names)) if column not in axes and _groups_points(rows, column)]
    named = [column for column in named_sample_columns(table) if column in others]
    if named:
        # Of "Core" and "Plug", the finer one tells the curves apart.
        return max(named, key=lambda column: len(_keys(rows, column)))
    unmeasured = [column for column in others if not is_measurement(table.names[column])]
    return next(
        (column for column in unmeasured if 2 * len(_keys(rows, column) & known) > len(_keys(rows, column))), None
    )


def _keys(rows: list[Row], column: int) -> set[str]:
    return {sample_key(name) for name in {sample_name(row, column) for row in rows} if name}


def _groups_points(rows: list[Row], column: int) -> bool:
    """Whether a column has enough rows to each name for it to name curves, and not number their points."""
    return 0 < FEWEST_POINTS * len(_keys(rows, column)) <= len(rows)


def _long_curves(reader: CurveReader, column: int) -> CurveSet:
    if faults := reader.cells.table_faults():
        raise refusal(reader.table, reader.options, faults)
    groups = _rows_by_sample(reader.table, reader.cells.body.rows, column)
    groups = {name: rows for name, rows in groups.items() if len(rows) >= FEWEST_POINTS or not is_statistic(name)}
    readings = {name: reader.cells.read(rows) for name, rows in groups.items()}
    ends = [found.values[:, 1].max() for found in readings.values() if found.rows and not found.faults]
    usual_end = float(median(ends)) if len(ends) > 1 else None
    curves = [_attempt(name, partial(reader.curve, found, usual_end)) for name, found in readings.items()]
    return _curve_set(curves, f"by column {reader.table.label(column)}")


def _rows_by_sample(table: Table, rows: list[Row], column: int) -> dict[str, list[Row]]:
    """The rows under the first spelling of each name. A row with no name goes with the row above it."""
    spellings: dict[str, str] = {}
    groups: dict[str, list[Row]] = {}
    name = ""
    for row in rows:
        if all(map(is_missing, row.cells)):
            continue
        name = sample_name(row, column) or name
        if not name:
            raise InputError(f"{table.source}, {table.grid.place} {row.line}: the row names no sample; give it one")
        groups.setdefault(spellings.setdefault(sample_key(name), name), []).append(row)
    return groups


def _wide_curves(wide: WideCurves, grids: list[Grid], options: FileOptions) -> CurveSet:
    keys = [sample_key(name) for name in wide.samples.values()]
    ends = [max(values) for column in wide.samples if (values := wide.table.glimpse(column))]
    usual_end = median(ends) if len(ends) > 1 else None
    curves = []
    for column, name in wide.samples.items():
        if keys.count(sample_key(name)) > 1:
            raise InputError(f"{wide.table.source}: several columns are of sample {name}; give each its own name")
        reader = CurveReader(wide.table, Axes(wide.pressure, column), grids, options)
        curves.append(_attempt(name, partial(reader.whole_table, usual_end)))
    return _curve_set(curves, "one in each column")


def _attempt(name: str, read: Callable[[], Curve]) -> SampleCurve:
    try:
        return SampleCurve(name, read())
    except InputError as error:
        return SampleCurve(name, None, str(error))


def _curve_set(curves: list[SampleCurve], arrangement: str) -> CurveSet:
    good = [(sample.name, sample.curve) for sample in curves if sample.curve is not None]
    if not good:  # so the fault is the whole file's, as a missing unit is
        raise InputError(curves[0].fault or "")
    name, curve = good[0]
    source, _, details = curve.summary.partition(": ")
    broken = f" and {len(curves) - len(good)} refused" if len(good) < len(curves) else ""
    return CurveSet(
        curves, f"{source}: {counted(len(good), 'curve')} read{broken}, {arrangement}. Sample {name}: {details}"
    )
