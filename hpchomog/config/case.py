"""Case files: TOML with the flags' names as keys."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path

from hpchomog.config.given import Given, as_path
from hpchomog.config.options import PATHS
from hpchomog.config.paths import paths_in, require_distinct
from hpchomog.errors import InputError
from hpchomog.labdata.text import read_text

LARGEST_FILE = 1 << 20  # bytes
# "C:\data\new.csv" is not valid TOML, or worse is valid with a line feed in it. Such paths are taken as they are typed.
_PATH_SETTING = re.compile(
    rf"""
    ^ \s* (?:{"|".join(PATHS)}) \s* = \s*
    (?: "[^"\n]*" | \[ (?: "[^"\n]*" | [\s,] )* \] )   # one path, or a list of them
    """,
    re.MULTILINE | re.VERBOSE,
)
_QUOTED = re.compile(r'"([^"]*)"')


def with_case(case: object, keywords: Mapping[str, object], kind: type) -> Given:
    """The `keywords`, over the case file if there is one. `kind` is the command's class in options.py."""
    given = Given.checked(keywords, kind)
    if case is not None:
        given = given.over(_read(as_path(case, "the case file"), kind))
    require_distinct(given, case, "the case file")
    return given


def _read(path: Path, kind: type) -> dict[str, object]:
    text = read_text(path, "case file", LARGEST_FILE)
    text = _PATH_SETTING.sub(lambda setting: _QUOTED.sub(_as_typed, setting[0]), text)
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
            table.update({name: _located(path, value) for name, value in table.items() if name in PATHS})
    return case


def _as_typed(quoted: re.Match[str]) -> str:
    path = quoted[1]
    return f"'{path}'" if "\\" in path and "'" not in path else quoted[0]


def _located(case: Path, value: object) -> object:
    """A path or a list of paths, relative to the case file. Numbers stay as they are."""
    paths = [_beside(case, str(text)) for text in paths_in(value)]
    if not paths:
        return value
    return paths if isinstance(value, list) else paths[0]


def _beside(case: Path, text: str) -> Path:
    if re.match(r"[A-Za-z]:[\\/]", text):
        raise InputError(f"{case}: {text} names a Windows drive; give the path relative to the case file")
    return case.parent / os.path.expanduser(re.sub(r"\\+", "/", text))
