"""The options that name a laboratory table, and those that say how to read it."""

import dataclasses
from typing import TYPE_CHECKING, cast

from hpchomog.config.given import Given, as_path
from hpchomog.config.paths import paths_in
from hpchomog.errors import InputError, flag, unknown
from hpchomog.labdata.options import ReadingOptions

if TYPE_CHECKING:
    from hpchomog.labdata.readers import Source

MOST_LISTED = 50  # names in a message


def reading_options(given: Given) -> ReadingOptions:
    return ReadingOptions(**{field.name: given.text(field.name) for field in dataclasses.fields(ReadingOptions)})


def table_sources(given: Given, name: str) -> list["Source"]:
    """The paths that an option gives, or the one table in memory, which the reader checks."""
    value = given.get(name)
    return [as_path(path, flag(name)) for path in paths_in(value)] or [cast("Source", value)]


def table_source(given: Given, name: str) -> "Source":
    """The source of an option that takes just one."""
    first, *others = table_sources(given, name)
    if others:
        raise InputError(f"{flag(name)} takes one file here, not {1 + len(others)}")
    return first


def sample_number(sample: str, names: list[str]) -> int:
    """The place of the plug that `--sample` names. Letter case counts only where it tells plugs apart."""
    if sample in names:
        return names.index(sample)
    folded = [name.casefold() for name in names]
    if sample.strip().casefold() not in folded:
        raise unknown("sample", sample, names[:MOST_LISTED])
    return folded.index(sample.strip().casefold())
