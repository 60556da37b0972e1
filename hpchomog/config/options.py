"""Every option, once: flags, keys of case files and keyword arguments all come from here. Imports nothing heavy."""

from collections.abc import Iterable, Mapping
from typing import Any

from hpchomog.errors import InputError, flag, unknown

LATTICE = {
    "size": "sites along each axis: 250x61, or 256 with --dim",
    "dim": "1, 2 or 3",
}
SETTING = {
    "boundary": "periodic (default) or reservoir",
    "spacing": "length of a channel, such as 64um; lengths and permeabilities then carry units",
}
SOLVER = {
    "solver": "auto (default), petsc or builtin",
    "petsc_options": 'options for PETSc, such as "-pc_type hypre -log_view"',
    "ranks_per_solve": "ranks that share one lattice (default 1)",
    "output": "HDF5 file for the result; the same command again resumes from it",
}
SAMPLING = {
    "law": "weibull:scale=1,shape=15, lognormal:median=1,sigma=0.3, gamma:..., truncated-weibull:..., two-valued:...",
    "correlation": "correlation length of the radii, in spacings or with a unit",
    "realizations": "a fixed number of realizations",
    "precision": "target for the relative Monte Carlo standard error",
    "estimator": "auto (default), sample, coupled or chain",
    "compute_size": "compute on a smaller lattice with this many sites along its longest axis, and measure the error",
    "seed": "default 0",
    "checkpoint_every": "seconds between checkpoints (default 60)",
    "time_limit": "save and exit with 75 after this long: 3600, 55min or 00:55:00",
    "progress": "show progress on standard error",
}
OBSERVATIONS = {
    "data": "table of measured permeabilities",
    "column": "the table's column, by name or number",
    "unit": "the column's unit, such as m2, mD, D or um2",
    "mean": "measured mean permeability",
    "relvar": "measured relative variance",
    "count": "number of samples behind these figures",
    "formation_factor": "measured formation factor",
    "formation_factor_column": "the table's column of formation factors",
    "observe": "which of mean, relvar and formation-factor to fit (default: all that are given)",
}
FIT = {
    "unknowns": "what to fit, such as scale,correlation (default: the law's parameters)",
    "method": "gauss-newton (default), or the paper's newton",
    "line_search": "choose the length of newton's steps (default), or take them whole",
    "max_iterations": "default 100",
}
PORES = {
    "radii": "table of measured radii",
    "mercury": "mercury intrusion curve",
}
FILES = {
    "decimal": "point or comma: the decimal mark, where a number such as 1,234 reads two ways",
    "censored": "drop, limit, half or zero: what to do with a value such as <0.01",
    "negative": "drop or zero: what to do with a negative value (drop also leaves out radii of 0)",
    "skip_lines": "numbers of the lines to leave out, such as 12,30-32; data:12 limits this to one file",
    "sheet": "name or number of the sheet in a workbook",
    "radii_column": "name or number of the column of radii",
    "radii_unit": "unit of the radii: m, cm, mm, um or nm",
    "radii_are": "radii or diameters: what the column holds, where its header does not say",
    "pressure_column": "name or number of the column of mercury pressures",
    "pressure_unit": "unit of the pressures: Pa, kPa, MPa, bar, atm or psi",
    "saturation_column": "name or number of the column of saturations or intruded volumes",
    "saturation_unit": "fraction, percent or volume",
    "saturation_is": "mercury, wetting or incremental: what the column holds, where its header and trend leave doubt",
    "surface_tension": "surface tension of mercury in N/m (default 0.485)",
    "contact_angle": "contact angle of mercury in degrees (default 140)",
}
SWITCHES = {"progress", "line_search"}
PATHS = ("data", "radii", "mercury", "output")
# Giving one side of a pair as a flag sets aside the other side in the case file.
RIVALS = [({"realizations"}, {"precision"}), ({"data"}, {"mean", "relvar", "count"}), ({"radii"}, {"mercury"})]


def groups(command: str) -> dict[str, dict[str, str]]:
    """The options of a command, by heading."""
    if command == "solve":
        return {"lattice": SETTING, "solver and output": SOLVER}
    if command == "guess":
        own = {
            "law": "the family to fit (default weibull)",
            "column": "of the radii or pressures",
            "unit": "of that column",
        }
        return {"input": PORES | own, "reading files": FILES}
    common = {"lattice": LATTICE | SETTING, "law and effort": SAMPLING, "solver and output": SOLVER}
    if command == "forward":
        own = {"radii": "table of measured radii to draw from, in place of --law", "formation_factor": "report it too"}
        return common | {"further": own, "reading files": FILES}
    return common | {"observations": OBSERVATIONS, "fit": FIT | PORES, "reading files": FILES}


def names(command: str) -> list[str]:
    return [name for group in groups(command).values() for name in group] + ["samples"] * (command == "fit")


def known(given: Mapping[str, Any], allowed: Iterable[str], kind: str = "option") -> dict[str, Any]:
    """Those of `given` that are set, with dashes in their names as underscores. Refuses unknown ones."""
    allowed, found = list(allowed), {}
    for key, value in given.items():
        name = str(key).replace("-", "_")
        if name not in allowed:
            raise unknown(kind, key, allowed)
        if name in found:
            raise InputError(f"the {kind} {key} is given twice")
        if value is not None:
            found[name] = value
    for left, right in RIVALS:
        if left & found.keys() and right & found.keys():
            raise InputError(f"give {flag(min(left))} or {flag(min(right & found.keys()))}, not both")
    return found


def override(base: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    beaten = {name for pair in RIVALS for mine, theirs in (pair, pair[::-1]) if mine & given.keys() for name in theirs}
    return {name: value for name, value in base.items() if name not in beaten} | given


def integer(options: Mapping[str, Any], name: str, least: int, default: Any = None) -> Any:
    if name not in options:
        return default
    text = str(options[name]).strip()
    try:
        value = int(text) if text.isdecimal() else float(text)
        if value == int(value) and least <= value < 2**63:
            return int(value)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{flag(name)} must be a whole number, {least} or more, not {text}")


def choice(options: Mapping[str, Any], name: str, choices: tuple[str, ...]) -> str:
    """The first choice is the default."""
    if (value := options.get(name, choices[0])) not in choices:
        raise unknown(name, value, choices)
    return value


def switch(options: Mapping[str, Any], name: str, default: bool) -> bool:
    if not isinstance(value := options.get(name, default), bool):
        raise InputError(f"{name} must be true or false here, not {value!r}")
    return value


def listed(options: Mapping[str, Any], name: str, choices: Iterable[str], kind: str) -> tuple[str, ...]:
    """Some of `choices`, as a list or between commas; in the order of `choices`."""
    value, choices = options[name], list(choices)
    items = [
        str(item).strip().replace("-", "_")
        for item in (value if isinstance(value, list | tuple) else str(value).split(","))
    ]
    for item in items or [""]:
        if item not in choices:
            raise unknown(kind, item, choices)
    return tuple(item for item in choices if item in items)
