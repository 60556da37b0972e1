"""Mercury porosimetry: from a table of pressures and saturations to the intrusion curve against radius."""

import math
import re
from dataclasses import dataclass

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata import headers
from hpchomog.labdata.headers import PRESSURE, SATURATION
from hpchomog.labdata.numbers import Cell, parse
from hpchomog.labdata.options import Options, ReadingOptions
from hpchomog.labdata.tables import Table, read_table
from hpchomog.labdata.text import FilePath
from hpchomog.labdata.values import Reader
from hpchomog.model import units

_FULL = 1.05  # measured saturations overshoot a little
_DIP = 0.1  # of the whole rise; digitising errors are smaller


@dataclass(frozen=True, eq=False)
class Curve:
    """The intrusion branch by rising pressure (Pa): Washburn radii (m), and the share of the volume that is filled."""

    pressures: np.ndarray
    radii: np.ndarray
    saturation: np.ndarray
    summary: str


def read_mercury(path: FilePath, options: ReadingOptions) -> Curve:
    """The intrusion curve in `path`, with the radii r = 2 γ |cos θ| / P."""
    given = Options(options, "mercury")
    tension, angle = _wetting(given)
    table = read_table(path, PRESSURE, given, "pressure_column")
    (first, second), reader = _columns(table, given), Reader(table, given)
    values, rows = reader.read([first, second])
    if not (unit := reader.unit(first, PRESSURE, "pressure_unit")):
        raise InputError(
            f"{table.source}: column {table.label(first)} states no known unit; "
            f"give --pressure-unit one of {', '.join(PRESSURE.units)}"
        )
    pressures, amounts, lines = values[:, 0] * unit[1], values[:, 1], np.array([row.line for row in rows])
    kind = given.choice("saturation_is", "mercury", "wetting", "incremental")
    if kind == "incremental" or (not kind and re.search(headers.INCREMENTAL, headers.words(table.names[second]))):
        kind, step = "incremental", -1 if pressures[0] == pressures.max() else 1
        amounts = np.cumsum(amounts[::step])[::step]
    kept = _intrusion(reader, pressures, amounts, lines)
    reader.left_out["on the extrusion branch"] = len(pressures) - len(kept)
    pressures, amounts, lines = pressures[kept], amounts[kept], lines[kept]
    if len(np.unique(pressures[pressures > 0])) < 4 or np.ptp(amounts) == 0:
        raise InputError(f"{table.source}: a curve needs at least 4 pressures above 0, and a saturation that changes")
    kind = _phase(reader, second, amounts, lines, kind)
    scale = _scale(reader, second, amounts, lines)
    if scale == "volume":
        saturation = (amounts.max() - amounts if kind == "wetting" else amounts) / amounts.max()
    else:
        share = amounts / (100 if scale == "percent" else 1)
        saturation = np.maximum(1 - share, 0) if kind == "wetting" else share
    finite = pressures > 0
    reader.left_out["at zero pressure"] = int(np.sum(~finite))
    summary = (
        f"{table.source}: pressure column {table.label(first)} in {unit[0]}, {kind} saturation column "
        f"{table.label(second)} as {scale}, {tension:g} N/m and {angle:g} degrees, "
        f"{reader.tally(int(finite.sum()), 'point')}"
    )
    radii = 2 * tension * abs(math.cos(math.radians(angle))) / pressures[finite]
    return Curve(pressures[finite], radii, saturation[finite], summary)


def _wetting(options: Options) -> tuple[float, float]:
    tension, suffix = units.split(options.text("surface_tension") or 0.485, "--surface-tension")
    tension *= {"": 1, "n/m": 1, "mn/m": 1e-3, "dyn/cm": 1e-3, "dyne/cm": 1e-3}.get(suffix.lower(), 0)
    if not 0 < tension < 2:
        text = options.text("surface_tension")
        raise InputError(f"--surface-tension is in N/m, such as 0.485 (or write 485mN/m), not {text!r}")
    angle, suffix = units.split(options.text("contact_angle") or 140, "--contact-angle")
    if suffix not in ("", "°", "deg", "degrees") or not (angle == 0 or math.pi < angle <= 180) or abs(angle - 90) < 1:
        raise InputError(
            f"--contact-angle is in degrees, up to 180 and away from 90, such as 140, not {angle:g}{suffix}"
        )
    return tension, angle


def _columns(table: Table, options: Options) -> tuple[int, int]:
    """The columns of pressure and of saturation."""
    if options.text("pressure_column") is None and not table.fitting(PRESSURE) and len(table.numeric) == 2:
        if options.text("saturation_column") or len(table.fitting(SATURATION)) == 1:
            second = table.choose(SATURATION, options, "saturation_column")
            return table.choose(PRESSURE, options, "pressure_column", second), second
        # With no names to go by, a column that passes 100 is not a saturation.
        large = [i for i in table.numeric if any(_exceeds(row.at(i), 100 * _FULL) for row in table.rows)]
        if len(large) == 1:
            return large[0], table.choose(SATURATION, options, "saturation_column", large[0])
    first = table.choose(PRESSURE, options, "pressure_column")
    second = table.choose(SATURATION, options, "saturation_column", first)
    if second == first:
        raise InputError(
            f"{table.source}: column {table.label(first)} is the pressure; give another --saturation-column"
        )
    return first, second


def _exceeds(cell: Cell, limit: float) -> bool:
    number = parse(cell)
    return number is not None and all(value is None or value > limit for value in (number.point, number.comma))


def _intrusion(reader: Reader, pressures: np.ndarray, amounts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The indices of the intrusion branch, by rising pressure."""
    moves = np.flatnonzero(np.abs(np.diff(pressures)) > 0.02 * pressures[1:])
    rising = np.diff(pressures)[moves] > 0
    turns = moves[1:][np.diff(rising)]
    kept = np.arange(len(pressures))
    if len(turns) == 1 and rising[0]:
        peak = int(np.argmax(pressures))
        branches = [kept[: peak + 1], kept[peak:][::-1]]
        # Mercury stays trapped on the way out, so that branch keeps closer to the final saturation.
        low = max(pressures[branch].min() for branch in branches)
        change = [abs(np.interp(low, pressures[branch], amounts[branch]) - amounts[peak]) for branch in branches]
        kept = branches[int(change[1] > change[0])]
    elif 0 < len(turns) <= len(moves) / 5:
        back = np.minimum(*(np.abs(np.maximum.accumulate(p) - p).max() for p in (pressures, pressures[::-1])))
        if back > 0.3 * pressures.max():  # otherwise only a few rows are out of order
            start = lines[turns[0] + 1]
            raise reader.fault(start, "the pressure turns back, as with several cycles or samples; keep one "
                                      f"intrusion, for example with --skip-lines {start}-{lines[-1]}")  # fmt: skip
    return kept[np.argsort(pressures[kept], kind="stable")]


def _phase(reader: Reader, index: int, amounts: np.ndarray, lines: np.ndarray, told: str | None) -> str:
    """Whose saturation this is: that of mercury rises with pressure, and that of the wetting phase falls."""
    name, label = headers.words(reader.table.names[index]), reader.table.label(index)
    rises = amounts[-1] >= amounts[0]
    climb = amounts if rises else -amounts
    dips = np.maximum.accumulate(climb) - climb
    if dips.max() > _DIP * np.ptp(amounts):
        at = int(np.argmax(dips > _DIP * np.ptp(amounts)))
        raise reader.fault(
            lines[at],
            f"column {label} turns back to {amounts[at]:g}, so it is not one cumulative curve; "
            f"give --saturation-is incremental if it holds steps, or --skip-lines {lines[at]}",
        )
    trend = "mercury" if rises else "wetting"
    named = "wetting" if re.search(headers.WETTING, name) else "mercury" if re.search(headers.MERCURY, name) else trend
    if told != "incremental" and (told or named) != trend:
        raise InputError(
            f"{reader.table.source}: column {label} {'rises' if rises else 'falls'} with pressure, which a "
            f"{told or named} saturation cannot; if it is the right column, give --saturation-is {trend}"
        )
    return told or trend


def _scale(reader: Reader, index: int, amounts: np.ndarray, lines: np.ndarray) -> str:
    """Whether saturations are fractions, percentages or volumes."""
    name, top = headers.fold(reader.table.names[index]).replace("_", " "), amounts.max()
    scale = told = reader.options.choice("saturation_unit", "fraction", "percent", "volume")
    if told is None:
        if "%" in reader.suffixes[index] or re.search(r"%|percent|pct|pro[cz]ent", name):
            scale = "percent" if top > _FULL else None
        elif re.search(r"frac|v/v|\bdec", name):
            scale = "fraction"
        elif re.search(r"\b(ml|cc|ul|[cm]?m\^?3)\b|vol|intru(?!.*sat)", name) and "sat" not in name:
            scale = "volume"
        else:
            scale = "fraction" if top <= _FULL else "percent" if top > 20 else None
    if scale is None or top > {"fraction": _FULL, "percent": 100 * _FULL, "volume": math.inf}[scale]:
        fault = f"too much for a {scale}" if scale else "which leaves its unit in doubt"
        raise reader.fault(lines[np.argmax(amounts)], f"column {reader.table.label(index)} reaches {top:g}, {fault}; "
                                                      "give --saturation-unit fraction, percent or volume")  # fmt: skip
    return scale
