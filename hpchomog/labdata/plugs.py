"""The curves of many plugs, joined by their names to what was measured on them.

A file, a sheet, a titled block, a group of rows, a column, a pair of columns and a row can each hold one curve. All
become a name with readings of pressure and saturation. A fault that concerns one plug costs the others nothing.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata import names
from hpchomog.labdata.curves import FEWEST_POINTS, Curve, CurveReader, choose_axes, continued, side_by_side
from hpchomog.labdata.grid import Grid, Row, as_text, is_missing, is_text, is_value, rough_value, within_memory
from hpchomog.labdata.layout import find_tables, only_table
from hpchomog.labdata.names import DEPTH, FORMATION_FACTOR, PERMEABILITY, POROSITY, PRESSURE, SAMPLE, SATURATION
from hpchomog.labdata.numbers import ColumnReader, Readings
from hpchomog.labdata.options import FileOptions, ReadingOptions
from hpchomog.labdata.sources import Source, read_grids
from hpchomog.labdata.strays import is_statistic
from hpchomog.labdata.table import Column, Fault, Table
from hpchomog.model.units import NO_UNIT, PERCENT, Unit, counted, permeability_size

_MEASURED = (PERMEABILITY, POROSITY, FORMATION_FACTOR)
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


class _Curves(NamedTuple):
    """The curves of one table. A single one that has no name of its own is not `named`."""

    table: Table
    plugs: list[Plug]
    summary: str
    named: bool = True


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
    for_curves = FileOptions(options, "mercury", one_of_several=data is not None)
    for_plugs = replace(for_curves, role="data")
    table = None if data is None else _plug_table(_grids(data, for_plugs), required=True)
    known = {key for column in table.columns for key in column.keys(table.head)} if table else set()
    files = [_grids(source, for_curves) for source in mercury]
    found = [_file_curves(grids, known) for grids in files]
    every = [curves for sets in found for curves in sets]
    _require_distinct(every)
    summaries = [curves.summary for curves in every if curves.summary]
    for sets, grids in zip(found, files, strict=True):
        if passed := [repr(grid.sheet) for grid in grids if all(grid.sheet != each.table.grid.sheet for each in sets)]:
            summaries.append(
                f"{grids[0].file}: no curve is read from {counted(len(passed), 'sheet')}: {', '.join(passed)}"
            )
    if table is None:
        parts = [_joined(sets, _own_table(sets, grids, for_plugs)) for sets, grids in zip(found, files, strict=True)]
    else:
        parts = [_joined(every, table)]
    summaries += [line for part in parts for line in part.summaries]
    return PlugTable(tuple(plug for part in parts for plug in part.plugs), tuple(summaries))


# Names


def _by_name(rows: list[Row], column: Column, inherit: bool) -> dict[str, list[Row]]:
    """The rows under the first spelling of each name. With `inherit`, one with no name goes with the row above it."""
    spellings: dict[str, str] = {}
    groups: dict[str, list[Row]] = {}
    name = ""
    for row in rows:
        if not all(map(is_missing, row.cells)):
            name = names.sample_name(column.cell(row)) or (name if inherit else "")
            groups.setdefault(spellings.setdefault(names.sample_key(name), name), []).append(row)
    return groups


def _given_sample_column(table: Table) -> Column | None:
    """The column that --sample-column names. Where it names none, it may be meant for the other table."""
    return table.given("sample_column") if table.matching(table.options.text("sample_column") or "\0") else None


def _require_distinct(sets: list[_Curves]) -> None:
    sources: dict[str, str] = {}
    for curves in sets:
        for plug in curves.plugs:
            key, source = names.sample_key(plug.name), curves.table.grid.source
            if key in sources:
                raise InputError(f"{sources[key]} and {source} both hold sample {plug.name}; give each its own name")
            sources[key] = source


# The curves


def _grids(source: Source, options: FileOptions) -> list[Grid]:
    return [_unfolded(grid) for grid in read_grids(source, options)]


def _unfolded(grid: Grid) -> Grid:
    """A grid with a row for each plug, beneath a row of pressures and their name, as one with a row for each point."""
    for position, row in enumerate(grid.rows[1:100], 1):
        columns = (at for at, cell in enumerate(row.cells) if cell != "" and not is_text(cell))
        runs = [[at for _, at in run] for _, run in groupby(enumerate(columns), lambda pair: pair[1] - pair[0])]
        run = max(runs, key=len, default=[0])
        block = range(run[0], run[-1] + 1)
        above, _, *below = (other.within(block) for other in grid.rows[position - 1 : position + 2])
        rises = all(a < b for a, b in pairwise(rough_value(row.at(at)) or 0 for at in block))
        if len(block) < FEWEST_POINTS or not rises or len(above.filled()) != 1 or not PRESSURE.is_named(above.text):
            continue
        left = [f"{as_text(grid.rows[position - 1].at(at))} {as_text(row.at(at))}".strip() for at in range(block.start)]
        if left and not any(map(SAMPLE.is_named, left)) and not names.is_measurement(left[0]):
            left[0] = f"sample {left[0]}".strip()
        titles = [other.text for other in (*below, grid.rows[max(position - 2, 0)].within(block))]
        amount = next(filter(SATURATION.is_named, titles), "saturation")
        plugs = [other for other in grid.rows[position + 1 :] if other.within(block).has_value()]
        if row.at(block.stop) == "" and any(is_value(plug.at(block.stop)) for plug in plugs):
            raise InputError(f"{grid.at(row.line)}: column {block.stop + 1} has no pressure; give it one")
        points = ((plug, [*plug.cells[: block.start], row.at(at), plug.at(at)]) for plug in plugs for at in block)
        rows = [Row.of(plug.line, cells) for plug, cells in points]
        return replace(grid, rows=rows, names=(*left, above.text, amount), separator=grid.separator.strip(", "))
    return grid


def _is_sample_label(text: str) -> bool:
    return SAMPLE.rank(text) == 0 and not names.is_measurement(text)


def _holds_curves(table: Table) -> bool:
    """Whether a table has pressures and saturations, and is no list of plugs with one of each."""
    samples = [column for column in table.columns if _is_sample_label(column.name)]
    lists_plugs = any(2 * len(column.keys(table.head)) > len(table.head) for column in samples)
    return bool(table.candidates(PRESSURE) and table.candidates(SATURATION)) and not lists_plugs


def _file_curves(grids: list[Grid], known: set[str]) -> list[_Curves]:
    """The curves on each sheet. `known` are the keys of the names in the table of plugs."""
    tables = find_tables(grids, PRESSURE, names.PORE_SIZE, fewest_rows=FEWEST_POINTS)
    tables = [table for table in tables if str(table.grid.sheet) not in names.EXTRUSION] or tables
    of_curves = {table.grid.sheet for table in tables if _holds_curves(table)}
    notes = [grid for grid in grids if grid.sheet not in of_curves]  # those on another plug's sheet are about that plug
    sets, errors = [], []
    for table in sorted(tables, key=lambda table: table.grid.sheet not in of_curves):
        try:
            sets.append(_table_curves(continued(table), notes, known))
        except InputError as error:
            errors.append(error)
            if table.grid.sheet in of_curves:
                sets.append(_Curves(table, [Plug(str(table.grid.sheet), fault=str(error))], ""))
    if not any(curves.summary for curves in sets):  # so the fault is the whole file's, as a missing unit is
        raise errors[0] if errors else InputError(f"{grids[0].file} holds no numbers")
    if len(sets) == 1 and not sets[0].named and names.sample_key(sets[0].plugs[0].name) not in known:
        sets[0].plugs[0] = replace(sets[0].plugs[0], name=PurePath(grids[0].file).stem)
    return sets


def _table_curves(table: Table, notes: list[Grid], known: set[str]) -> _Curves:
    """The curves of a table, in whichever arrangement it has."""
    parts: list[tuple[str, CurveReader, Readings]] = []
    arrangement = "side by side"
    for name, axes in _beside_each_other(table):
        reader = CurveReader(*axes, notes)
        parts.append((name, reader, reader.cells.read()))
    if not parts:
        reader = CurveReader(*choose_axes(table), notes)
        groups, arrangement = _beneath_each_other(reader, known)
        if not groups:
            curve = reader.curve(reader.cells.read())
            return _Curves(table, [Plug(table.grid.sheet or "", curve)], curve.summary, named=False)
        if reader.cells.faults:
            raise table.refusal(*reader.cells.faults)
        parts = [(name, reader, reader.cells.read(rows)) for name, rows in groups.items()]
    # Where most curves end shows the unit of one that stops short.
    ends = [readings.values[:, 1].max() for _, _, readings in parts if readings.rows and not readings.faults]
    plugs = []
    for name, reader, readings in parts:
        try:
            plugs.append(Plug(name, reader.curve(readings, float(np.median(ends)) if len(ends) > 1 else None)))
        except InputError as error:
            plugs.append(Plug(name, fault=str(error)))
    start = f"{table.grid.source}: "
    good = [f"Sample {plug.name}: {plug.curve.summary.removeprefix(start)}" for plug in plugs if plug.curve]
    if not good:
        raise InputError(plugs[0].fault or "")
    refused = f" and {len(plugs) - len(good)} refused" if len(good) < len(plugs) else ""
    return _Curves(table, plugs, f"{start}{counted(len(good), 'curve')} read{refused}, {arrangement}. {good[0]}")


def _beside_each_other(table: Table) -> list[tuple[str, tuple[Column, Column]]]:
    """The name and the columns of each curve, if each has a titled pair of columns, or a column of its own."""
    if table.options.text("saturation_column") or _curve_names(table, table.head, set()):
        return []
    pairs = side_by_side(table)
    titles = {title for title, _ in pairs if title and title not in names.EXTRUSION}
    if pairs and len(titles) == len(pairs) and not table.options.text("pressure_column"):
        return [(title, choose_axes(part)) for title, part in pairs]
    pressures = table.candidates(PRESSURE) or table.numeric[:1]
    columns = [column for column in table.numeric if column.index in table.block and column not in pressures]
    trends = {np.sign(column.glimpse[-1] - column.glimpse[0]) for column in columns if len(column.glimpse)} - {0}
    if len(pressures) != 1 or len(columns) < 2 or len(trends) != 1:
        return []
    above = [row for row in table.notes + table.header if _is_sample_label(as_text(pressures[0].cell(row)))]
    choices = [[as_text(column.cell(row)) for column in columns] for row in above]
    choices += [_names_in([column.name for column in columns])] if table.candidates(PRESSURE) else []
    samples = next(filter(all, choices), [])
    return [(name, (pressures[0], column)) for name, column in zip(samples, columns, strict=False)]


def _names_in(headers: list[str]) -> list[str]:
    """The names of the samples, if the headers are such names, alone or within one name of a saturation."""
    is_series = len(set(map(names.label_shape, headers))) == 1 and len(headers[0].split()) < 3 and "(" not in headers[0]
    if not any(map(names.is_measurement, headers)) or (is_series and headers[0] not in names.SUBJECTS):
        return headers
    split = [re.findall(r"[^\s_,]+", header) for header in headers]
    own = [" ".join(word for word in parts if not all(word in other for other in split)) for parts in split]
    are_names = all(re.search(r"\d|\b[A-Z]$", name) and "(" not in name and name not in names.SUBJECTS for name in own)
    return own if are_names and all(map(SATURATION.is_named, headers)) else []


def _beneath_each_other(reader: CurveReader, known: set[str]) -> tuple[dict[str, list[Row]], str]:
    """The rows of each curve, if a column names them or each has a title; and which of the two it is."""
    table, rows = reader.table, reader.cells.rows
    if column := _curve_names(table, rows, known):
        groups = _by_name(rows, column, inherit=True)
        if "" in groups:
            raise table.refusal(Fault(rows[0].line, "the row names no sample", "give it one"))
        return {name: own for name, own in groups.items() if not is_statistic(name)}, f"by column {column.label}"
    starts = {at: text for at, text in reader.cells.breaks.items() if at and any(row.cells for row in text)}
    titles = [_title(text) for text in [[row.within(table.block) for row in table.notes], *starts.values()]]
    blocks = [rows[start:stop] for start, stop in pairwise([0, *starts, len(rows)])]
    pressures = [[rough_value(reader.abscissa.cell(row)) or 0 for row in block] for block in blocks]
    start_again = all(min(later) < max(earlier) for earlier, later in pairwise(pressures))
    are_branches = " ".join(titles) in names.Words(names.EXTRUSION, "cycle")
    are_names = all(titles) and len(set(titles)) == len(titles) > 1 and not are_branches
    return dict(zip(titles, blocks, strict=True)) if start_again and are_names else {}, "each beneath its name"


def _title(rows: list[Row]) -> str:
    """The name of a block, from the text above it: `Sample: 4`, or else its last line."""
    texts = [row.text for row in rows if row.cells]
    notes = (text.partition(":") for text in texts)
    labelled = [name.strip() for label, _, name in notes if name and _is_sample_label(label)]
    return (labelled or texts or [""])[-1]


def _curve_names(table: Table, rows: list[Row], known: set[str]) -> Column | None:
    """The column that names the curves of a long table, so that each name has enough rows for one."""
    keys = {column: column.keys(rows) for column in table.columns if not names.is_measurement(column.name)}
    repeated = [column for column, own in keys.items() if 0 < FEWEST_POINTS * len(own) <= len(rows)]
    repeated = [
        each for each in repeated if SAMPLE.is_named(each.name) or 2 * len(keys[each] & known) > len(keys[each])
    ]
    return _given_sample_column(table) or table.sample_column(repeated, known)


# The measurements


def _plug_table(grids: list[Grid], required: bool) -> Table | None:
    """The table with measurements, if the grids have one. One without curves is preferred."""
    tables = find_tables(grids, *_MEASURED)
    is_named = any(grids[0].options.text(measurand.column_option) for measurand in _MEASURED)
    fitting = [
        table
        for table in tables
        if is_named or any(set(table.candidates(each)) & set(table.numeric) for each in _MEASURED)
    ]
    if required and tables and not fitting:
        doubt = "no column is named as a permeability, a porosity (--porosity-column) or a formation factor"
        raise tables[0].ask(doubt, "column", tables[0].numeric)
    fitting = [table for table in fitting if not _holds_curves(table)] or fitting
    return only_table(fitting, grids[0].file, "measurements") if fitting or required else None


def _own_table(sets: list[_Curves], grids: list[Grid], options: FileOptions) -> Table | None:
    # The report of a single curve has figures that the instrument derived from it, and they are no measurements.
    reports = {curves.table.grid.sheet for curves in sets if not curves.named}
    grids = [replace(grid, options=options) for grid in grids if grid.sheet not in reports]
    return _plug_table(grids, required=False) if grids and (sets[0].named or len(sets) > 1) else None


def _joined(sets: list[_Curves], table: Table | None) -> PlugTable:
    """The curves with the measurements in `table`, and then its samples that have no curve."""
    tables = [curves.table for curves in sets] + ([table] if table else [])
    if not any(map(_given_sample_column, tables)):
        for each in tables:
            each.given("sample_column")  # which refuses one that is in no table
    plugs = {names.sample_key(plug.name): plug for curves in sets for plug in curves.plugs}
    if table is None:
        return PlugTable(tuple(plugs.values()), ())
    files = ", ".join(dict.fromkeys(curves.table.grid.file for curves in sets))
    measurements = _measurements(table)
    rows = sorted({row.line: row for each in measurements for row in each.rows}.values())
    is_single = len(plugs) == 1 and not sets[0].named
    if is_single and rows and (sum(map(Row.has_value, rows)) == 1 or _holds_curves(table)):
        groups = {sets[0].plugs[0].name: rows}
    elif column := _given_sample_column(table) or table.sample_column(table.columns, plugs.keys()):
        groups = _by_name(rows, column, inherit=_holds_curves(table))
    else:
        raise table.ask("it is not clear which column names the samples", "sample_column")
    if not plugs.keys() & set(map(names.sample_key, groups)):
        ours, theirs = [plug.name for plug in plugs.values()][:_QUOTED_NAMES], list(groups)[:_QUOTED_NAMES]
        what = f"have no sample in common: one has {ours}, and the other {theirs}"
        advice = "name the curve's file after its sample" if is_single else "give --sample-column"
        raise InputError(f"{files} and {table.grid.source} {what}; use the same names in both, or {advice}")
    summaries = [each.summary for each in measurements if each.measurand is not DEPTH]
    for name, own in groups.items():
        key, place = names.sample_key(name), table.grid.at(own[0].line)
        if key in plugs or (name and not is_statistic(name) and any(map(Row.has_value, own))):
            plug = plugs.get(key) or Plug(name, fault=f"{place}: {files} has no curve for it")
            plugs[key] = _measured(plug, own, measurements, table)
        else:
            called = f"called {name!r}" if name else "with no name"
            summaries.append(f"{place}: the row {called} is not taken for a sample, and is left out")
    return PlugTable(tuple(plugs.values()), tuple(summaries))


class _Measurement(NamedTuple):
    """A column of measurements: its values in SI units and its faults, by line."""

    measurand: names.Measurand
    rows: list[Row]
    values: dict[int, float]
    faults: dict[int, Fault]
    summary: str


def _measurements(table: Table) -> list[_Measurement]:
    found = []
    # One that changes along the curves belongs to their points, as the porosity that mercury has filled does.
    most_values = len(table.head) / FEWEST_POINTS if _holds_curves(table) else math.inf
    for measurand in _MEASURED:
        if (column := table.find(measurand)) and len(column.keys(table.head)) <= most_values:
            found.append(_measurement(column, measurand))
    for column in table.depth_columns[:1]:
        with suppress(InputError):  # no result rests on a depth
            found.append(_measurement(column, DEPTH)._replace(faults={}))
    return found


def _measurement(column: Column, measurand: names.Measurand) -> _Measurement:
    reader = ColumnReader(column, positive=True)
    if reader.faults:
        raise column.table.refusal(*reader.faults)
    readings = reader.read()
    faults = {fault.line: fault for fault in readings.faults}
    values = {row.line: float(value) for row, value in zip(readings.rows, readings.values[:, 0], strict=True)}
    if measurand is POROSITY:
        unit = _porosity_unit(column, readings)
        word = "percentage" if unit is PERCENT else "fraction"
        too_large = ((line, value) for line, value in values.items() if value * unit.size >= 1)
        faults |= {line: Fault(line, f"a porosity of {value:g} is too much for a {word}") for line, value in too_large}
    else:
        stated = column.unit(measurand, readings.rows)
        unit = column.required(measurand, stated) if values and measurand is not FORMATION_FACTOR else NO_UNIT
    good = {line: value for line, value in values.items() if line not in faults}
    in_si = {line: value * permeability_size(unit) for line, value in good.items()}
    return _Measurement(
        measurand, reader.rows, in_si, faults, readings.summary(column, unit, np.array([*good.values()]))
    )


def _porosity_unit(column: Column, readings: Readings) -> Unit:
    """Percent or none. Percentages are never guessed from the size of the values."""
    stated = POROSITY.stated_unit(column.name)
    if stated and stated.dimension != "ratio":
        raise InputError(f"{column} has a unit that a porosity cannot have; choose another column")
    told = column.table.options.choice("porosity_unit", "fraction", "percent")
    if told or "%" in column.units_in_cells(readings.rows):
        return NO_UNIT if told == "fraction" else PERCENT
    values = readings.values[np.isfinite(readings.values)]
    is_percent = names.says_percent(column.name) or (stated and stated.symbol == "%")
    # A spreadsheet may only show fractions as percentages.
    if len(values) and (values.max() < 1 if is_percent else np.median(values) > 1):
        what = f"reaches {values.max():g}, which does not suit a {'percentage' if is_percent else 'fraction'}"
        raise InputError(f"{column} {what}; give --porosity-unit percent or --porosity-unit fraction")
    return PERCENT if is_percent else NO_UNIT


def _measured(plug: Plug, rows: list[Row], measurements: list[_Measurement], table: Table) -> Plug:
    """`plug` with the values in its rows, which must agree."""
    found: dict[names.Measurand, float] = {}
    faults: list[Fault] = []
    for measurand, _, values, own_faults, _ in measurements:
        lines = [row.line for row in rows if row.line in values]
        own = [own_faults[row.line] for row in rows if row.line in own_faults]
        for line in lines if measurand is not DEPTH else ():
            if not math.isclose(values[line], values[lines[0]]):
                own.append(Fault(line, f"the sample has another {measurand.noun} on {table.grid.place} {lines[0]}"))
        if lines and not own:
            found[measurand] = values[lines[0]]
        faults += own
    messages = [plug.fault, str(table.refusal(*dict.fromkeys(faults))) if faults else None]
    return replace(
        plug,
        permeability=found.get(PERMEABILITY),
        porosity=found.get(POROSITY),
        formation_factor=found.get(FORMATION_FACTOR),
        depth=found.get(DEPTH),
        fault=". Also ".join(filter(None, messages)) or None,
    )
