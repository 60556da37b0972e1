"""The sets of samples that a fit is given, from figures or tables."""

import os
from typing import Any

import numpy as np
from numpy import ndarray as Array

from hpchomog.config import options as opt
from hpchomog.errors import InputError
from hpchomog.inverse.problem import OBSERVABLES, SampleSet
from hpchomog.labdata import readers
from hpchomog.model import laws, units
from hpchomog.model.lattice import BOUNDARIES, Lattice, parse_size

FIGURES = ("data", "mean", "relvar", "count", "formation_factor")


def lattice_of(given: dict[str, Any]) -> Lattice:
    if "size" not in given:
        raise InputError("give the lattice's --size, such as 64x64")
    if (dim := opt.integer(given, "dim", 1)) and dim > 3:
        raise InputError(f"--dim must be 1, 2 or 3, not {dim}")
    return Lattice(parse_size(given["size"], dim, "--size"), opt.choice(given, "boundary", BOUNDARIES))


def sample_sets(given: dict[str, Any], physical: bool, sources: list[str]) -> list[SampleSet]:
    """Adds a line to `sources` for each column that is read."""
    if "samples" not in given:
        return [_sample_set(given, physical, sources)]
    tables = given["samples"]
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError("samples must be a list of tables: write [[samples]] above each")
    if stray := [name for name in FIGURES if name in given]:
        raise InputError(f"with [[samples]], {stray[0]} belongs inside each set of samples")
    keys, sets = [*opt.LATTICE, "boundary", *opt.OBSERVATIONS, "weight", *opt.FILES], []
    for number, table in enumerate(tables, 1):
        try:
            sets.append(_sample_set(given | opt.known(table, keys, "key"), physical, sources))
        except InputError as error:
            raise InputError(f"set {number} of the samples: {error}") from None
    return sets


def _sample_set(given: dict[str, Any], physical: bool, sources: list[str]) -> SampleSet:
    lattice, count = lattice_of(given), opt.integer(given, "count", 1)
    measured, values, factor_error = {}, None, None
    for name in OBSERVABLES:
        if name in given:
            unit = units.PERMEABILITY if physical and name == "mean" else None
            measured[name] = units.quantity(given[name], opt.flag(name), unit)
    if "data" in given:
        values = _permeabilities(given, physical, sources)
        count, measured["mean"] = values.size, float(values.mean())
        if not values.any():
            raise InputError("every permeability in the data is zero")
        if values.min() < values.max():
            measured["relvar"] = float(np.var(values / values.mean(), ddof=1))
    if "formation_factor_column" in given:
        if not isinstance(given.get("data"), str | os.PathLike) or "formation_factor" in given:
            raise InputError("--formation-factor-column needs a --data file, and takes the place of --formation-factor")
        column = readers.read_formation_factors(given["data"], given["formation_factor_column"], given)
        sources.append(column.summary)
        conductivity = 1 / column.values  # what averages from sample to sample, as permeability does
        measured["formation_factor"] = float(1 / conductivity.mean())
        if conductivity.size > 1:
            factor_error = float(conductivity.std(ddof=1) / conductivity.mean() / np.sqrt(conductivity.size))

    if not measured:
        raise InputError("give observations: --data FILE, or some of --mean, --relvar and --formation-factor")
    fitted = (
        opt.listed(given, "observe", OBSERVABLES, "observation")
        if "observe" in given
        else tuple(n for n in OBSERVABLES if n in measured)
    )
    if count == 1 and "relvar" in fitted:
        raise InputError("one sample only gives no variance: a relative variance needs a count of 2 or more")
    if absent := [name for name in fitted if name not in measured]:
        raise InputError(f"--observe names {absent[0]}, which was not measured")
    if count and "relvar" in fitted and measured["relvar"] > count * (1 + 1e-9):
        raise InputError(f"{count} samples cannot have a relative variance above {count}")
    weight = units.number(given.get("weight", 1), "weight")
    return SampleSet(lattice, measured, fitted, count, weight, factor_error, values)


def _permeabilities(given: dict[str, Any], physical: bool, sources: list[str]) -> Array:
    if isinstance(given["data"], str | os.PathLike):
        column = readers.read_permeabilities(given["data"], given.get("column"), given.get("unit"), physical, given)
        sources.append(column.summary)
        return column.values
    try:
        values = np.array(given["data"], dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError("data must be a file, or a list of permeabilities that are finite and not negative")
    if physical and "unit" not in given:
        raise InputError(f"with a spacing, the data need a unit: one of {', '.join(units.PERMEABILITY)}")
    return values * units.quantity(f"1 {given.get('unit', '')}", "unit", units.PERMEABILITY if physical else None)


def require_identifiable(sets: list[SampleSet], law: laws.Law, unknowns: tuple[str, ...]) -> None:
    """Refuse the fits that can be seen to fail without a solve."""
    fitted = [
        name for _, name in dict.fromkeys((s.lattice, name) for s in sets for name in s.fitted)
    ]  # repeats count once
    if len(fitted) < len(unknowns):
        why = ""
        if flat := next((s for s in sets if s.values is not None and "relvar" not in s.measured), None):
            why = (
                "one sample only gives no variance, so there are "
                if flat.count == 1
                else "equal samples give no variance, so there are "
            )
        raise InputError(
            f"{why}fewer observations ({', '.join(fitted)}) than unknowns ({', '.join(unknowns)}): "
            "add an observation, or fit less with --unknowns"
        )
    scale = laws.multiplier(law)
    if scale in unknowns and set(fitted) == {"relvar"}:
        raise InputError(f"the relative variance does not depend on {scale}: add --mean, or leave it out of --unknowns")
    flat_world = all(sum(n > 1 for n in s.lattice.shape) == 2 and "relvar" not in s.fitted for s in sets)
    if isinstance(law, laws.Lognormal) and "sigma" in unknowns and flat_world:
        raise InputError(
            "in 2D a lognormal lattice has K = median^4 and K2 = median^2 for any sigma: add a relative variance"
        )
