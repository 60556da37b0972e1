"""The options of `fit`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence

from hpchomog.commands.fit.observations import OneOfSeveral, SampleSetOptions
from hpchomog.commands.shared.command import CaseOptions
from hpchomog.commands.shared.media import MediumOptions
from hpchomog.commands.shared.monte_carlo import ComputeSizeOptions
from hpchomog.commands.shared.tables import PoreOptions
from hpchomog.errors import InputError, flag
from hpchomog.estimators.observables import observables
from hpchomog.inverse.likelihood.density import NOISE_RANGE
from hpchomog.inverse.newton import GaussNewton, Newton
from hpchomog.model import units
from hpchomog.options import Listed, Option, Switch, as_switch, one_of, raw, whole

LIKELIHOOD, MOMENTS = OBJECTIVES = "likelihood", "moments"


def _noise(value: object, name: str) -> float:
    number, unit = units.split(value, flag(name))
    if unit not in ("", "%") or not 0 <= number <= (100 if unit else NOISE_RANGE[1]):
        raise InputError(
            f"--noise takes up to 100%, or the standard deviation of ln k up to {NOISE_RANGE[1]:g}, not {value}"
        )
    return number / 100 if unit else number


class FitOptions(SampleSetOptions, MediumOptions, PoreOptions, ComputeSizeOptions, CaseOptions):
    unknowns: Listed = Option(
        "NAME,NAME", "what to fit, such as scale,scale_z,correlation,noise; by default the laws' parameters"
    )
    objective: Option[str, str | None] = Option(
        "|".join(OBJECTIVES), "by default the likelihood for --data, and else the paper's moments", one_of(OBJECTIVES)
    )
    noise: Option[float | str, float] = Option(
        "5%", "the standard deviation of a measurement's ln k", _noise, 0, stored=True
    )
    rock_types: Option[int, int] = Option("N", "that differ only in scale", whole(least=1), default=1, stored=True)
    compare: Switch = as_switch("also fit the other families of laws, and rank them")
    method: Option[str, str] = Option(
        "gauss-newton|newton",
        "for the moments; the second is the paper's",
        one_of(("gauss-newton", "newton")),
        "gauss-newton",
        stored=True,
    )
    line_search: Switch = as_switch("choose the length of newton's steps, or else take them whole", True, stored=True)
    max_iterations: Option[int, int] = Option("N", "of the optimiser", whole(least=1), default=100)
    samples: Option[Sequence[Mapping[str, object]], object] = Option(
        None,
        "several sets of samples, `[[samples]]` in a case file. Each has its own observations, lattice, reading "
        "options and `weight`, with the other options as defaults",
        raw,
    )

    @property
    def optimiser(self) -> GaussNewton | Newton:
        return Newton(self.line_search) if self.method == Newton.name else GaussNewton()

    def of_each_set(self) -> list[SampleSetOptions]:
        """Under [[samples]], a --data serves each set that names its column, in the place of that set's figures."""
        tables = self.samples
        if tables is None:
            return [self]
        if not isinstance(tables, list | tuple) or not tables or not all(isinstance(table, dict) for table in tables):
            raise InputError("samples must be a list of tables: write [[samples]] above each")
        is_shared = all("column" in table and "data" not in table for table in tables)
        for name in sorted(self.given.keys() & {"count", *observables(), *([] if is_shared else ["data"])}):
            raise InputError(f"with [[samples]], {name} belongs inside each set of samples")
        found: list[SampleSetOptions] = []
        for number, table in enumerate(tables, start=1):
            with self.in_set(number):
                own = OneOfSeveral(**{str(key): value for key, value in table.items()}).checked("key")
            if "data" in self:
                own = OneOfSeveral(data=self.data).over(own.given)
            own.notes = self.notes
            found.append(own)
        return found

    @contextlib.contextmanager
    def in_set(self, number: int) -> Iterator[None]:
        """An error names the set, if there are several."""
        try:
            yield
        except InputError as error:
            raise (InputError(f"set {number} of the samples: {error}") if self.samples else error) from None
