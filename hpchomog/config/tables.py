"""The options that name a laboratory table, and those that say how to read it."""

import dataclasses
import os
from typing import cast

from hpchomog.config.given import Given, as_path
from hpchomog.errors import flag
from hpchomog.labdata.options import ReadingOptions
from hpchomog.labdata.readers import Source


def reading_options(given: Given) -> ReadingOptions:
    return ReadingOptions(**{field.name: given.text(field.name) for field in dataclasses.fields(ReadingOptions)})


def table_source(given: Given, name: str) -> Source:
    """A path, or numbers in memory, which the reader checks."""
    value = given.get(name)
    return as_path(value, flag(name)) if isinstance(value, str | os.PathLike) else cast(Source, value)
