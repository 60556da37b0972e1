"""A starting law from a file of radii or a mercury curve."""

from pathlib import Path
from typing import Any

from hpchomog.config import options as opt
from hpchomog.errors import InputError
from hpchomog.inverse import guess
from hpchomog.labdata import readers
from hpchomog.model import laws
from hpchomog.model.catalogue import parse_law


def guess_law(family: laws.Law, given: dict[str, Any], physical: bool | None) -> tuple[guess.Guess, str, bool]:
    """The guess, a line on what was read, and whether its lengths are in metres."""
    if "radii" in given:
        radii = readers.read_radii(given["radii"], physical, given)
        return guess.from_radii(family, radii.values), radii.summary, radii.physical
    curve = readers.read_mercury(given["mercury"], given)
    return guess.from_mercury(family, curve.radii, curve.saturation), curve.summary, True


def guess_file(keywords: dict[str, Any]) -> dict[str, Any]:
    """The object that `hpchomog guess --json` prints."""
    given = opt.known(keywords, opt.names("guess"))
    if not (kind := next((name for name in opt.PORES if name in given), None)):
        raise InputError("give a file: --radii FILE or --mercury FILE")
    given[kind] = Path(given[kind])
    for name in {"column", "unit"} & given.keys():
        given.setdefault(f"{'radii' if kind == 'radii' else 'pressure'}_{name}", given[name])
    text = given.get("law", "weibull")
    with_units = any(item.rstrip().endswith("m") for item in text.split(",") if "=" in item)
    family, _ = parse_law(text, with_units)
    if not family._continuous:
        raise InputError(f"a guess needs a continuous law, and {family.name} is not one")
    found, source, physical = guess_law(family, given, with_units if family._fixed else None)
    if family._fixed and physical != with_units:
        raise InputError("a mercury curve gives radii in metres, so the law's min and max need units")
    return {
        "law": laws.describe(found.law, physical),
        "parameters": {
            name: {"value": value, "stderr": found.stderr.get(name, 0.0)}
            for name, value in found.law.parameters.items()
        },
        "misfit": found.misfit,
        "quality": found.quality,
        "sources": [source],
        "warnings": list(found.warnings),
    }
