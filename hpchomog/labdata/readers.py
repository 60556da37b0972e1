"""Laboratory files: tables of samples, lists of radii and mercury curves."""

import os
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpchomog.errors import InputError, flag
from hpchomog.labdata import headers, mercury
from hpchomog.labdata.mercury import Curve
from hpchomog.labdata.options import Options, ReadingOptions
from hpchomog.labdata.tables import Table, read_table
from hpchomog.labdata.text import FilePath
from hpchomog.labdata.values import Reader

__all__ = [
    "Column",
    "Curve",
    "read_formation_factors",
    "read_mercury",
    "read_permeabilities",
    "read_radii",
    "read_plugs",
    "Plug",
    "PlugTable",
    "Source",
]

Source = FilePath | ArrayLike


@dataclass(frozen=True, eq=False)
class Column:
    """Values in SI units if `physical`, and otherwise in lattice units or with none."""

    values: np.ndarray
    physical: bool
    summary: str
    weights: np.ndarray | None = None
    count: float | None = None


@dataclass(frozen=True, eq=False)
class Plug:
    """One sample: its mercury curve, and what was measured on it, in SI units."""

    name: str
    curve: Curve | None = None
    permeability: float | None = None
    porosity: float | None = None
    formation_factor: float | None = None
    fault: str | None = None


@dataclass(frozen=True, eq=False)
class PlugTable:
    """The plugs in file order, and a line on each file that was read."""

    plugs: tuple[Plug, ...]
    summaries: tuple[str, ...]


def read_plugs(curves: Source, plugs: Source | None, options: ReadingOptions) -> PlugTable:
    """Mercury curves, joined with the measurements on their plugs."""
    if plugs is not None:
        raise InputError("a table of plugs cannot be read yet")
    curve = read_mercury(curves, options)
    return PlugTable((Plug(os.path.splitext(os.path.basename(_path(curves)))[0], curve),), (curve.summary,))


def read_mercury(source: Source, options: ReadingOptions) -> Curve:
    """The intrusion curve of one sample."""
    return mercury.read_mercury(_path(source), options)


def _path(source: Source) -> FilePath:
    if not isinstance(source, str | os.PathLike):
        raise InputError("give the path of a file")
    return source


def _listed_permeabilities(source: Source, physical: bool, options: ReadingOptions) -> Column:
    try:
        values = np.array(source, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError("data must be a file, or a list of permeabilities that are finite and not negative")
    unit = headers.PERMEABILITY.spelled(options.unit or "")
    if physical != bool(unit):
        raise InputError("with --spacing the data need a unit, and without it they take none")
    return Column(values * (unit[1] if unit else 1), physical, f"{values.size} values read")


def read_permeabilities(source: Source, physical: bool, options: ReadingOptions) -> Column:
    """The permeabilities of a table of samples."""
    if not isinstance(source, str | os.PathLike):
        return _listed_permeabilities(source, physical, options)
    given = Options(options, "data")
    reader, index, values = _read(_path(source), headers.PERMEABILITY, given, "column", positive=False)
    return _in_units(reader, index, values, headers.PERMEABILITY, "unit", physical)


def read_formation_factors(source: Source, options: ReadingOptions) -> Column:
    """The formation factors of a table of samples."""
    given = Options(options, "data")
    reader, index, values = _read(
        _path(source), headers.FORMATION_FACTOR, given, "formation_factor_column", positive=True
    )
    reader.unit(index, headers.FORMATION_FACTOR, "")
    table = reader.table
    return Column(values, False, f"{table.source}: column {table.label(index)}, {reader.tally(len(values), 'value')}")


def read_radii(source: Source, physical: bool | None, options: ReadingOptions) -> Column:
    """A list of radii. If `physical` is None, they are physical when the file or an option gives a unit."""
    given = Options(options, "radii")
    reader, index, values = _read(_path(source), headers.SIZE, given, "radii_column", positive=True)
    table = reader.table
    for other in table.numeric:
        weights = re.search(
            r"\b(counts?|freq\w*|pdf|cdf|probability|cumulative|fraction|percent)\b|%", table.names[other].lower()
        )
        if weights and given.text("radii_column") is None:
            raise InputError(
                f"{table.source} looks like a histogram (column {table.label(other)}), not a list of radii; "
                f"if each row is one channel, give --radii-column {index + 1}"
            )
    if _holds_diameters(table, index, given):
        return _in_units(reader, index, values / 2, headers.SIZE, "radii_unit", physical, " (diameters, halved)")
    return _in_units(reader, index, values, headers.SIZE, "radii_unit", physical)


def _read(
    path: FilePath, quantity: headers.Quantity, options: Options, option: str, positive: bool
) -> tuple[Reader, int, np.ndarray]:
    table = read_table(path, quantity, options, option)
    index, reader = table.choose(quantity, options, option), Reader(table, options)
    values, rows = reader.read([index], positive)
    reader.refuse_unlabelled_total(values[:, 0], rows)
    return reader, index, values[:, 0]


def _holds_diameters(table: Table, index: int, options: Options) -> bool:
    name, told = headers.words(table.names[index]), options.choice("radii_are", "radii", "diameters")
    radius, diameter = bool(re.search(headers.RADIUS, name)), bool(re.search(headers.DIAMETER, name))
    where = f"{table.source}: column {table.label(index)}"
    if radius != diameter:
        stated = "diameters" if diameter else "radii"
        if told not in (None, stated):
            raise InputError(f"{where} holds {stated}, not {told}; drop --radii-are or correct the header")
        return diameter
    context = f"{name} {headers.words(table.preamble)} {headers.words(table.source)}"
    if told is None and (radius or re.search(r"size|width|aperture", name) or re.search("diam|durchmesser", context)):
        raise InputError(f"{where} may hold diameters; give --radii-are radii or --radii-are diameters")
    return told == "diameters"


def _in_units(
    reader: Reader,
    index: int,
    values: np.ndarray,
    quantity: headers.Quantity,
    option: str,
    physical: bool | None,
    note: str = "",
) -> Column:
    unit = reader.unit(index, quantity, option)
    where = f"{reader.table.source}: column {reader.table.label(index)}"
    if unit and physical is False:
        raise InputError(f"{where} is in {unit[0]}, so the lattice needs a length: give --spacing, such as 64um")
    # Something in brackets is probably a unit, so it is not passed over in favour of lattice units.
    bracket = re.search(r"[(\[](?!-|lattice|l\.?u\b|dimensionless)", reader.table.names[index], re.I)
    if not unit and (physical or (physical is None and bracket)):
        raise InputError(f"{where} states no known unit; give {flag(option)} one of {', '.join(quantity.units)}")
    name, size = unit or ("lattice units", 1.0)
    return Column(values * size, bool(unit), f"{where}{note} in {name}, {reader.tally(len(values), 'value')}")
