"""The options that name a laboratory table, and those that say how to read it."""

import dataclasses
import os
from typing import TYPE_CHECKING, cast

from hpchomog.config.given import Given, as_path
from hpchomog.errors import flag, unknown
from hpchomog.labdata.options import ReadingOptions

if TYPE_CHECKING:
    from hpchomog.labdata.readers import Source

MOST_LISTED = 50  # names in a message


def reading_options(given: Given) -> ReadingOptions:
    return ReadingOptions(**{field.name: given.text(field.name) for field in dataclasses.fields(ReadingOptions)})


def table_source(given: Given, name: str) -> "Source":
    """A path, or numbers in memory, which the reader checks."""
    value = given.get(name)
    return as_path(value, flag(name)) if isinstance(value, str | os.PathLike) else cast("Source", value)


def sample_number(sample: str, names: list[str]) -> int:
    """The place of the plug that `--sample` names. Letter case counts only where it tells plugs apart."""
    if sample in names:
        return names.index(sample)
    folded = [name.casefold() for name in names]
    if sample.strip().casefold() not in folded:
        raise unknown("sample", sample, names[:MOST_LISTED])
    return folded.index(sample.strip().casefold())
