"""No output may be one of the command's inputs, or another of its outputs, however the paths are spelt."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from hpchomog.config.given import Given, as_path
from hpchomog.config.options import INPUTS, OUTPUTS
from hpchomog.errors import InputError, flag


def require_distinct(given: Given, subject: object, noun: str) -> None:
    """`subject` is the command's positional argument, and `noun` what messages call it."""
    taken = [(noun, as_path(subject, noun))] if _is_path(subject) else []
    taken += _inputs(given.values)
    for name in OUTPUTS:
        if output := given.path(name):
            for what, path in taken:
                if _same_file(output, path):
                    raise InputError(f"{flag(name)} {output} is the same file as {what}; choose another {flag(name)}")
            taken.append((flag(name), output))


def paths_in(value: object) -> list[object]:
    """The paths that the value of an option gives: one, a list of them, or none if it holds numbers."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    return items if all(map(_is_path, items)) else []


def _inputs(values: Mapping[str, object]) -> Iterator[tuple[str, Path]]:
    for name in INPUTS:
        for path in paths_in(values.get(name)):
            yield flag(name), as_path(path, flag(name))
    sets = values.get("samples")
    for table in sets if isinstance(sets, list | tuple) else ():
        if isinstance(table, Mapping):
            yield from _inputs(table)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:  # one of them is yet to be written
        return os.path.realpath(one) == os.path.realpath(other)
