"""Results as text for people."""

import math

from hpchomog.model.units import PERMEABILITY
from hpchomog.results import FitResult, ForwardResult, Match, Parameter, Result, SampledResult, SolveResult, Value

LABELS = {"mean": "mean permeability", "relvar": "relative variance", "formation_factor": "formation factor"}


def with_error(value: float, error: float) -> str:
    """Two digits of the error, and the value to the same place."""
    digits = (
        2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) if value and 0 < error < math.inf else 6
    )
    return f"{value:#.{min(max(digits, 2), 12)}g}".replace(".e", "e").rstrip(".") + f" +/- {error:.2g}"


def observable(result: Result, name: str, value: Value | float) -> str:
    physical, millidarcy = name == "mean" and result.spacing, PERMEABILITY["mD"]
    number = value.value if isinstance(value, Value) else value
    text = with_error(number, value.stderr) if isinstance(value, Value) else f"{value:.6g}"
    return text + (f" m2 ({number / millidarcy:.4g} mD)" if physical else "")


def length_unit(law: str, name: str) -> tuple[float, str]:
    """The factor and unit in which to show a parameter of `law`, whose text marks its lengths, or any other length."""
    given = dict(item.partition("=")[::2] for item in law.rpartition(":")[2].split(","))
    return (1e6, " um") if given.get(name, "um" * ("um," in f"{law},")).endswith("um") else (1.0, "")


def parameter(result: SampledResult, name: str, found: Parameter) -> str:
    factor, unit = length_unit(result.law, name)
    text = with_error(found.value * factor, found.stderr * factor) + unit
    if found.interval95 is None:
        return text
    low, high = (end * factor for end in found.interval95)
    digits = max(3, 2 - math.floor(math.log10(max(1 - low / high, 1e-9))))
    ends = [f"{end:.{digits}g}" if 0 < end < math.inf else "no bound" for end in (low, high)]
    return f"{text}   95 %: {ends[0]} to {ends[1]}{unit}"


def rows(result: Result) -> list[tuple[str, str]]:
    """The summary as (label, text) pairs."""
    spacing = f", spacing {result.spacing * 1e6:g} um" if result.spacing else ", lattice units"
    found = [("lattice", f"{result.size}, {result.boundary}{spacing}")]
    if isinstance(result, SolveResult):
        found.append(
            ("permeability", f"{result.permeability:.9g}{' m2' if result.spacing else ''} (to 1e-8 of itself)")
        )
        found += [
            ("" if i else "matrix", " ".join(f"{x:16.8e}" for x in row)) for i, row in enumerate(result.matrix or ())
        ]
        return [*found, ("effort", f"{result.solver} solver, {result.iterations} iterations, {result.seconds:.3g} s")]
    assert isinstance(result, SampledResult)
    found += [("read", source) for source in result.sources]
    if isinstance(result, FitResult):
        found += _fit_rows(result)
    elif isinstance(result, ForwardResult):
        found += _law_rows(result, "law")
        found += [
            (label, observable(result, n, getattr(result, n))) for n, label in LABELS.items() if getattr(result, n)
        ]
    for reduction in result.reductions:
        errors = ", ".join(
            f"{LABELS[n]} {100 * e.value:+.2g} +/- {100 * e.stderr:.2g} %" for n, e in reduction.errors.items()
        )
        found.append(("smaller lattice", f"{reduction.compute_size} stood for {reduction.size}; "
                      f"change since {reduction.check_size}: {errors}"))  # fmt: skip
    timing = result.timing
    found += [
        ("effort", f"{result.realizations:,} realizations, {result.solves:,} solves, {result.estimator} estimator, "
                   f"{result.solver} solver, seed {result.seed}"),
        ("time", f"{result.seconds:.3g} s on {result.ranks} rank{'s' * (result.ranks > 1)}, "
                 f"{timing.core_hours:.2g} core-hours, load imbalance {100 * timing.imbalance:.0f} %"),
        ("by phase", ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in timing.phases.items())),
    ]  # fmt: skip
    unfinished = [] if result.complete else [("unfinished", "these are the figures so far; the same command goes on")]
    return found + [("warning", warning) for warning in result.warnings] + unfinished


def _law_rows(result: SampledResult, label: str) -> list[tuple[str, str]]:
    factor, unit = length_unit(result.law, "correlation")
    return [
        (label, result.law + (f", correlation {result.correlation * factor:.6g}{unit}" if result.correlation else ""))
    ]


def _match(result: FitResult, match: Match) -> str:
    size = f" on {match.size}" if match.size != result.size else ""
    measured = observable(result, match.name, match.observed)
    return f"{LABELS[match.name]}{size} {observable(result, match.name, match.predicted)}; measured {measured}"


def _fit_rows(result: FitResult) -> list[tuple[str, str]]:
    if not result.history:
        return [(result.method, result.reason.partition(":")[0])]
    found = []
    if result.guess:
        found += [("guessed law", result.guess.law), ("", result.guess.quality)]
        found += [("guess predicts", _match(result, match)) for match in result.guess.matches]
    found += _law_rows(
        result, "last law tried" if not result.converged else "corrected law" if result.guess else "fitted law"
    )
    found += [(name, parameter(result, name, value)) for name, value in result.parameters.items()]
    found += [("law predicts", _match(result, match)) for match in result.matches]
    found += [(f"radius {name}", parameter(result, "radius", value)) for name, value in (result.radius or {}).items()]
    names = list(result.parameters)
    for i, row in enumerate(result.parameter_correlation or ()):
        found += [("correlated", f"{names[j]} and {names[i]}: {row[j]:+.2f}") for j in range(i)]
    if result.samples_to_halve:
        found.append(("samples", f"about {result.samples_to_halve} in all would halve the intervals"))
    if fit := result.goodness:
        found.append(
            ("goodness of fit", f"chi-square {fit.chi2:.3g} on {fit.freedom} degrees of freedom, p = {fit.p_value:.2g}")
        )
    return [*found, (result.method, f"{result.reason.partition(':')[0]} after {result.iterations} iterations")]


def summarize(result: Result) -> str:
    return table(rows(result))


def table(pairs: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in pairs)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in pairs)
