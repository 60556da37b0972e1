"""The result of `fit`, and its summary."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from hpchomog.commands.fit import figures
from hpchomog.commands.shared.results import Earlier, Line, Summary, rows, with_interval
from hpchomog.commands.shared.sampled import SampledResult, label_of
from hpchomog.errors import NO_FIT, InputError
from hpchomog.estimators.values import Parameter
from hpchomog.inverse.diagnosis import Stop
from hpchomog.inverse.likelihood.check import Check
from hpchomog.inverse.outcome import Goodness, Match
from hpchomog.model import units
from hpchomog.model.units import counted
from hpchomog.options import Notes
from hpchomog.runs import Json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


NOTABLE_CORRELATION = 0.5  # among many unknowns, the summary names only the pairs beyond this


@dataclass(frozen=True)
class Observed:
    """What was measured on the first set of samples."""

    mean: float | None
    relvar: float | None
    count: int | None
    formation_factor: float | None


@dataclass(frozen=True)
class Step:
    """A point that the optimiser accepted; `objective` is the paper's F, or minus the log-likelihood."""

    parameters: dict[str, float]
    objective: float
    realizations: int


@dataclass(frozen=True)
class Guess:
    """The law from radii or a mercury curve, and what it predicts before any correction."""

    law: str
    quality: str
    matches: tuple[Match, ...]


@dataclass(frozen=True)
class Family:
    """The best law of one family. `aic` is Akaike's criterion, and `p_value` that of its check."""

    law: str
    log_likelihood: float
    aic: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class FitResult(SampledResult):
    """The parameters that give the observations. It also has the attributes of `Result`.

    To go on with the fitted rock, pass this result as ``model=``. `law` alone leaves out the rest of the model.

    Attributes
    ----------
    converged : bool
    reason : str
        Begins with ``converged``, ``inadequate``, ``unreachable``, ``not converged`` or ``unfinished``, and says
        what to try.
    check : Check or None
        Whether the law describes the samples, if there are any: `gap`, `p_value` and `adequate`.
    parameters : dict of Parameter
        By name. Lengths are in metres if there is a spacing.
    law : str
        The fitted law as ``law=`` takes it, to six digits.
    matches : tuple
        Each observation beside what the fitted law predicts.
    rock_types : tuple of dict
        The scale and `share` of each, finest first, if there are several. ``sample=2`` picks one for ``model=``.
    assumptions, warnings : tuple of str
    """

    converged: bool
    reason: str
    method: str
    iterations: int
    observed: Observed
    parameters: dict[str, Parameter]
    parameter_correlation: tuple[tuple[float, ...], ...] | None = None
    radius: dict[str, Parameter] | None = None
    samples_to_halve: int | None = None
    goodness: Goodness | None = None
    guess: Guess | None = None
    matches: tuple[Match, ...] = ()
    history: tuple[Step, ...] = ()
    objective: str = "moments"
    log_likelihood: float | None = None
    censored: int = 0
    effective_count: float | None = None
    check: Check | None = None
    comparison: tuple[Family, ...] = ()
    anisotropy: dict[str, Parameter] | None = None
    rock_types: tuple[dict[str, Parameter], ...] = ()
    assumptions: tuple[str, ...] = ()

    @property
    def law_label(self) -> str:
        if self.rock_types:
            return "law of type 1"
        if not self.converged:
            return "best law found" if self.is_inadequate else "last law tried"
        return "corrected law" if self.guess else "fitted law"

    @property
    def is_inadequate(self) -> bool:
        return self.reason.startswith(Stop.INADEQUATE.value)

    def failure(self) -> tuple[int, str] | None:
        return (NO_FIT, f"no fit, {self.reason}") if self.complete and not self.converged else None

    def records(self) -> tuple[str | None, list[Json]]:
        return "parameter", [{"parameter": name, **found} for name, found in self.to_dict()["parameters"].items()]

    def summary(self) -> Summary:
        ending = "converged" if self.converged or self.is_inadequate else "stopped"
        method = self.method if self.objective == "moments" else "Newton on the likelihood"
        optimiser = Line("optimiser", f"{method}, {ending} after {counted(self.iterations, 'iteration')}")
        return Summary(
            answer=self._answer_rows(),
            alerts=[*self.alert_rows(), *rows("assumed", self.assumptions)],
            inputs=[*rows("read", self.sources), self.lattice_row()],
            checks=[*self._guess_rows(), *self._agreement_rows(), *self._family_rows(), *self.size_error_rows()],
            effort=[optimiser, *self.effort_rows(f"{self.estimator} estimator")],
        )

    def as_model(self, sample: str | None, name: str, notes: Notes) -> Earlier:
        if self.is_inadequate:
            notes.warn(f"the model does not describe the samples that it was fitted to ({name})")
        elif not self.converged:
            notes.warn(f"the model is only the last one tried by a fit that has not converged ({name})")
        if not self.rock_types:
            return super().as_model(sample, name, notes)
        numbers = [str(number) for number in range(1, len(self.rock_types) + 1)]
        if sample not in numbers:
            raise InputError(f"{name} has {len(numbers)} rock types; pick one with --sample {' or '.join(numbers)}")
        first, chosen = (next(iter(self.rock_types[number].values())).value for number in (0, numbers.index(sample)))
        medium = self.model.medium
        medium = medium.with_parameters({scale: medium.parameters[scale] * chosen / first for scale in medium.scales})
        return Earlier(self.seed, dataclasses.replace(self.model, medium=medium))

    def drawings(self) -> Mapping[str, Callable[[Self], Figure | None]]:
        return {
            "distributions": figures.plot_distributions,
            "cumulative": figures.plot_cumulative,
            "observations": figures.plot_observations,
            "confidence": figures.plot_confidence,
            "likelihood": figures.plot_likelihood,
            "newton": figures.plot_path,
        }

    @property
    def objective_label(self) -> str:
        return "misfit F" if self.objective == "moments" else "−ln likelihood"

    def tables(self) -> dict[str, list[list[str]]]:
        shown = {name: self.model.unit_of(name) for name in (self.history[0].parameters if self.history else ())}
        table = [["step", *(unit.label(name) for name, unit in shown.items()), self.objective_label, "realizations"]]
        for number, step in enumerate(self.history):
            values = [f"{step.parameters[name] / unit.size:.6g}" for name, unit in shown.items()]
            table.append([str(number), *values, f"{step.objective:.5g}", f"{step.realizations:,}"])
        if "membership" not in self.arrays:
            return {"Steps of the optimiser": table}
        chances = [["sample", *(f"type {number}" for number in range(1, len(self.rock_types) + 1))]]
        for label, row in zip(self.arrays["labels"], self.arrays["membership"], strict=True):
            chances.append([label.decode(), *(f"{chance:.2f}" for chance in row)])
        return {"Steps of the optimiser": table, "Each sample's chance of each rock type": chances}

    def _answer_rows(self) -> list[Line]:
        found = [Line("no fit", self.reason)] if self.failure() else []
        if self.check and self.converged:
            found.append(Line("adequate", f"the law describes the samples ({self.check})"))
        if not self.history:
            return found
        if not self.failure() or self.is_inadequate:
            of_types = self.model.medium.scales if self.rock_types else ()
            for name, parameter in self.parameters.items():
                if name not in of_types:
                    found.append(Line(name, with_interval(parameter, self.model.unit_of(name))))
        for number, rock_type in enumerate(self.rock_types, start=1):
            for name, parameter in rock_type.items():
                found.append(Line(f"type {number} {name}", with_interval(parameter, self.model.unit_of(name))))
        for axis, ratio in (self.anisotropy or {}).items():
            found.append(Line(f"{self.quantity} {axis} / x", with_interval(ratio, units.NO_UNIT)))
        found += self.medium_rows(self.law_label)
        for name, moment in (self.radius or {}).items():
            found.append(Line(f"{self.quantity} {name}", with_interval(moment, self.model.radius_unit)))
        if self.samples_to_halve:
            found.append(Line("more samples", f"about {self.samples_to_halve} in all would halve the intervals"))
        return found

    def _guess_rows(self) -> list[Line]:
        if not self.guess:
            return []
        predictions = rows("guess predicts", map(self._show_match, self.guess.matches))
        return [Line("guessed law", self.guess.law), Line("", self.guess.quality), *predictions]

    def _agreement_rows(self) -> list[Line]:
        found = rows("law predicts", map(self._show_match, self.matches))
        if self.effective_count:
            bounds = f", {self.censored} of them bounds" if self.censored else ""
            count = sum(observations["count"] or 0 for observations in self.inputs["observations"])
            worth = f"worth about {self.effective_count:,.0f} independent ones"
            found.append(Line("samples", f"{count:,}{bounds}, {worth}"))
        if fit := self.goodness:
            text = f"chi-square {fit.chi2:.3g} on {counted(fit.freedom, 'degree')} of freedom, p = {fit.p_value:.2g}"
            found.append(Line("goodness of fit", f"{text}, of these figures alone"))
        names = list(self.parameters)
        for i, coefficients in enumerate(self.parameter_correlation or ()):
            for j in (j for j in range(i) if len(names) == 2 or abs(coefficients[j]) > NOTABLE_CORRELATION):
                text = f"the errors of {names[j]} and {names[i]} have the correlation {coefficients[j]:+.2f}"
                found.append(Line("trade-off", text))
        return found

    def _family_rows(self) -> list[Line]:
        best = min((family.aic for family in self.comparison), default=0)
        texts = (
            f"{each.law}: AIC {each.aic - best:.1f} above the best, p = {each.p_value:.2g}" for each in self.comparison
        )
        return rows("family", texts)

    def _show_match(self, match: Match) -> str:
        where = "" if match.size == self.size else f" on {match.size}"
        where += "" if match.axis == self.axis else f" along {match.axis}"
        measured = self.unit_of(match.name).show(match.observed, digits=6)
        return f"{label_of(match.name)}{where} {self.show(match.name, match.predicted)}; measured {measured}"
