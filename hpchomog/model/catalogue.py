"""The laws that `--law` knows by name."""

from typing import Any

import numpy as np

from hpchomog.errors import InputError, unknown
from hpchomog.model import laws, units

# Each continuous law with its parameters. The values only hold the place of those that a fit finds itself.
FAMILIES: dict[str, laws.Law] = {
    law.name: law
    for law in (
        laws.Weibull(scale=1, shape=4),
        laws.Lognormal(median=1, sigma=0.3),
        laws.Gamma(scale=1, shape=10),
        laws.TruncatedWeibull(scale=1, shape=2, min=0, max=1),
    )
}


def parse_law(spec: Any, physical: bool) -> tuple[laws.Law, tuple[str, ...]]:
    """The law that `spec` stands for, and the parameters that it leaves out."""
    if isinstance(spec, laws.Law):
        law = spec
    elif hasattr(getattr(spec, "dist", None), "pdf"):
        law = laws.Scipy(spec)
    elif isinstance(spec, str):
        return _parse_text(spec, physical)
    else:
        raise InputError("law must be text, a hpchomog.Law, or a frozen continuous scipy.stats distribution")
    laws.require_valid(law)
    return law, ()


def _parse_text(text: str, physical: bool) -> tuple[laws.Law, tuple[str, ...]]:
    name, _, rest = text.partition(":")
    name = name.strip().lower()
    if name == "two-valued":
        given = _parameters(rest, name, ("low", "high", "fraction"), ("low", "high"), physical)
        low, high, fraction = given.get("low"), given.get("high"), given.get("fraction", 0.5)
        if low is None or high is None or fraction > 1:
            raise InputError("two-valued needs the radii low and high, and a fraction of high ones between 0 and 1")
        return laws.Discrete(name, np.array([low, high]), np.array([1 - fraction, fraction]), **given), ()
    if name not in FAMILIES:
        raise unknown("law", name, [*FAMILIES, "two-valued"])
    family = FAMILIES[name]
    given = _parameters(rest, name, tuple(family.parameters), family.lengths, physical)
    if isinstance(family, laws.TruncatedWeibull):
        if not given.setdefault("min", 0.0) < given.get("max", 0.0):
            raise InputError("truncated-weibull needs a max, above its min")
        family = family._replace(scale=(given["max"] - given["min"]) / 3)
    law = family._replace(**given)
    laws.require_valid(law)
    return law, tuple(key for key in family.parameters if key not in given)


def _parameters(
    text: str, law: str, names: tuple[str, ...], lengths: tuple[str, ...], physical: bool
) -> dict[str, float]:
    given: dict[str, float] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"write the parameters of {law} as name=value, with decimal points: cannot read {item!r}")
        if key not in names:
            raise unknown(f"{law} parameter", key, names)
        if key in given:
            raise InputError(f"the {law} parameter {key} is given twice")
        unit = units.LENGTH if physical and key in lengths else None
        given[key] = units.quantity(value, f"the law's {key}", unit, zero=key in ("min", "low", "fraction"))
    return given
