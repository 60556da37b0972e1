"""Case files: TOML with the flags' names as keys."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from hpchomog.config import options
from hpchomog.errors import InputError
from hpchomog.labdata.text import read_text

LIMIT = 1 << 20
# "C:\data\new.csv" is not valid TOML, or worse is valid with a line feed in it. Take such paths as they are typed.
_PATH = re.compile(rf"""^(\s*(?:{"|".join(options.PATHS)})\s*=\s*)"([^"'\n]*\\[^"'\n]*)\"""", re.MULTILINE)


def read_case(path: Path, command: str) -> dict[str, Any]:
    text = _PATH.sub(lambda match: f"{match[1]}'{match[2]}'", read_text(path, "case file", LIMIT))
    try:
        case = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text, and numbers with units, need quotes") from None
    try:
        case = options.known(case, options.names(command), f"{command} key")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    sets = case.get("samples")
    for table in [case, *(sets if isinstance(sets, list) else [])]:
        for name in options.PATHS:
            if isinstance(table, dict) and isinstance(table.get(name), str):
                table[name] = _beside(path, table[name])
    return case


def _beside(case: Path, text: str) -> Path:
    if re.match(r"[A-Za-z]:[\\/]", text):
        raise InputError(f"{case}: {text} names a Windows drive; give the path relative to the case file")
    return case.parent / os.path.expanduser(re.sub(r"\\+", "/", text))
