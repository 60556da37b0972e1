"""Case files: TOML with the flags' names as keys."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path

from hpchomog.config.given import Given, as_path
from hpchomog.config.options import PATHS
from hpchomog.config.paths import require_distinct
from hpchomog.errors import InputError
from hpchomog.labdata.text import read_text

LARGEST_FILE = 1 << 20  # bytes
# "C:\data\new.csv" is not valid TOML, or worse is valid with a line feed in it. Such paths are taken as they are typed.
_PATH_WITH_BACKSLASH = re.compile(
    rf"""
    ^(?P<key> \s* (?:{"|".join(PATHS)}) \s* = \s* )
    " (?P<path> [^"'\n]* \\ [^"'\n]* ) "
    """,
    re.MULTILINE | re.VERBOSE,
)


def with_case(case: object, keywords: Mapping[str, object], kind: type) -> Given:
    """The `keywords`, over the case file if there is one. `kind` is the command's class in options.py."""
    given = Given.checked(keywords, kind)
    if case is not None:
        given = given.over(_read(as_path(case, "the case file"), kind))
    require_distinct(given, case, "the case file")
    return given


def _read(path: Path, kind: type) -> dict[str, object]:
    text = _PATH_WITH_BACKSLASH.sub(r"\g<key>'\g<path>'", read_text(path, "case file", LARGEST_FILE))
    try:
        parsed = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text, and numbers with units, need quotes") from None
    try:
        case = dict(Given.checked(parsed, kind, "key").values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    sets = case.get("samples")
    for table in [case, *sets] if isinstance(sets, list) else [case]:
        if isinstance(table, dict):
            paths = {name: value for name, value in table.items() if name in PATHS and isinstance(value, str)}
            table.update({name: _beside(path, value) for name, value in paths.items()})
    return case


def _beside(case: Path, text: str) -> Path:
    if re.match(r"[A-Za-z]:[\\/]", text):
        raise InputError(f"{case}: {text} names a Windows drive; give the path relative to the case file")
    return case.parent / os.path.expanduser(re.sub(r"\\+", "/", text))
