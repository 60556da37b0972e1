"""The options that name a laboratory's table. Those that say how to read it are in labdata/options.py."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, TypeAlias, cast

from hpchomog.errors import InputError, flag, unknown
from hpchomog.inverse.guess import GuessedLaw, from_radii
from hpchomog.labdata.options import TableOptions
from hpchomog.model.laws import Law
from hpchomog.options import Option, file, paths_in

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from hpchomog.labdata import readers

MOST_LISTED = 50  # names in a message

# A file, or its numbers: a list, an array or a pandas Series.
Source: TypeAlias = "Option[str | os.PathLike[str] | ArrayLike, readers.Source | None]"


def source(value: object, name: str) -> readers.Source:
    """Reads an option that takes one table."""
    first, *others = sources(value, name)
    if others:
        raise InputError(f"{flag(name)} takes one file here, not {1 + len(others)}")
    return first


def sources(value: object, name: str) -> list[readers.Source]:
    """The paths that an option gives, or the one table in memory, which the reader checks."""
    return [file(path, name) for path in paths_in(value)] or [cast("readers.Source", value)]


class PoreOptions(TableOptions):
    heading = "medium"
    radii: Source = Option(
        "FILE", "measured radii, from which to guess the law", source, rivals=("mercury",), role="input"
    )
    mercury: Source = Option("FILE", "a mercury curve, from which to guess the law", source, role="input")

    def guess(self, family: Law, physical: bool | None) -> tuple[GuessedLaw, bool]:
        """The law, and whether its lengths are in metres. If `physical` is None, the file decides that."""
        from hpchomog.calibration.matching import from_mercury
        from hpchomog.labdata import readers  # slow to import

        if self.radii is not None:
            radii = readers.read_radii(self.radii, physical, self.reading)
            self.notes.sources.append(radii.summary)
            return from_radii(family, radii.values, radii.weights, radii.count), radii.physical
        assert self.mercury is not None
        curve = readers.read_mercury(self.mercury, self.reading)
        self.notes.sources.append(curve.summary)
        return from_mercury(family, curve), True


def sample_number(sample: str, names: list[str]) -> int:
    """The place of the plug that `--sample` names. Letter case counts only where it tells plugs apart."""
    if sample in names:
        return names.index(sample)
    folded = [name.casefold() for name in names]
    if sample.strip().casefold() not in folded:
        raise unknown("sample", sample, names[:MOST_LISTED])
    return folded.index(sample.strip().casefold())
