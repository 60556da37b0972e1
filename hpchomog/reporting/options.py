"""A run's stored inputs as the flags that a person would type."""

from hpchomog.errors import flag
from hpchomog.model import units
from hpchomog.model.laws.records import parameters_in
from hpchomog.model.transport import CURRENT
from hpchomog.results.base import Result
from hpchomog.results.fit import FitResult
from hpchomog.results.plain import Json
from hpchomog.results.sampled import SampledResult
from hpchomog.results.text import Row

AS_STORED = ("coordination", "volume", "observe", "estimator", "compute_size", "method", "seed")


def as_typed(result: Result) -> list[Row]:
    inputs = result.inputs
    found = []
    for number, shape in enumerate(inputs["size"]):
        of_set = [Row("--size", "x".join(map(str, shape))), Row("--boundary", inputs["boundary"][number])]
        if isinstance(result, FitResult):
            of_set += _observations(result, inputs["observations"][number])
        prefix = f"set {number + 1}: " if len(inputs["size"]) > 1 else ""
        found += [Row(prefix + label, text) for label, text in of_set]
    if result.spacing:
        found.append(Row("--spacing", units.as_flag(result.spacing)))
    if isinstance(result, SampledResult):
        found += _medium(result)
    if family := inputs.get("family"):
        found.append(Row("--law", family.partition(":")[0]))
    if isinstance(result, FitResult):
        found.append(Row("--unknowns", ",".join(inputs["unknowns"])))
        if not inputs["line_search"]:
            found.append(Row("--no-line-search", ""))
    elif inputs["command"] == "forward" and CURRENT in inputs["powers"]:
        found.append(Row("--formation-factor", ""))
    names = [name for name in AS_STORED if name != "method" or isinstance(result, FitResult)]
    return found + [Row(flag(name), str(inputs[name])) for name in names if inputs.get(name) is not None]


def _observations(result: FitResult, stored: Json) -> list[Row]:
    found = []
    for name, value in stored.items():
        if name not in ("count", "weight", "fitted"):
            found.append(Row(flag(name), _typed(value, result.unit_of(name))))
    if stored["count"]:
        found.append(Row("--count", str(stored["count"])))
    if stored["weight"] != 1:
        found.append(Row("weight", f"{stored['weight']:g}"))
    return [*found, Row("--observe", ",".join(stored["fitted"]).replace("_", "-"))]


def _medium(result: SampledResult) -> list[Row]:
    """For a fit, where it started. Parameters that were left out are left out here."""
    inputs = result.inputs
    law = inputs["law"][0]
    given = [
        f"{name}={_typed(float(value), result.model.unit_of(name))}"
        for name, value in parameters_in(law).items()
        if name not in inputs.get("missing", ())
    ]
    found = [Row("--law", f"{law.partition(':')[0]}:{','.join(given)}".rstrip(":"))]
    if length := inputs["correlation"]:
        found.append(Row("--correlation", units.as_flag(length * result.spacing) if result.spacing else f"{length:g}"))
    return found


def _typed(value: float, unit: units.Unit) -> str:
    symbol = "" if unit is units.LATTICE_UNITS else unit.symbol
    return f"{value / unit.size:.6g}{symbol}"
