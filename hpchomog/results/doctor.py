"""The result of `doctor`."""

from dataclasses import dataclass

from hpchomog.errors import InputError
from hpchomog.results.base import Output
from hpchomog.results.text import Row, Summary, rows


@dataclass(frozen=True, kw_only=True)
class DoctorResult(Output):
    """`problems` is empty for a sound installation and launch."""

    found: dict[str, str]
    problems: tuple[str, ...]

    def failure(self) -> tuple[int, str] | None:
        return (InputError.status, "") if self.problems else None

    def summary(self) -> Summary:
        found = [Row(label, text) for label, text in self.found.items()]
        return Summary(rows("problem", self.problems or ["none found"]), inputs=found)
