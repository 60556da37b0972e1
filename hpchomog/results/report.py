"""The result of `report`."""

from dataclasses import dataclass

from hpchomog.results.base import Output
from hpchomog.results.text import Row, Summary, rows


@dataclass(frozen=True, kw_only=True)
class ReportResult(Output):
    """The files of a report.

    Attributes
    ----------
    page : str
        The path of the HTML page, which needs no other file.
    figures : tuple of str
        The paths of its figures.
    """

    page: str
    figures: tuple[str, ...]

    def summary(self) -> Summary:
        return Summary([Row("page", self.page), *rows("figure", self.figures)])
