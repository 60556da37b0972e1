"""What a command may write over: an empty file, or an earlier output of the same kind."""

import contextlib
import errno
import os
import re
import stat
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from hpchomog.errors import InputError
from hpchomog.storage.atomic import PARTIAL

HEADER_BYTES = 1024  # a file of ours shows its kind within these


class FileKind(NamedTuple):
    name: str  # as it follows "is not"
    recognises: Callable[[BinaryIO], bool]


def by_header(name: str, pattern: bytes) -> FileKind:
    """The kind whose first bytes match a regular expression."""
    return FileKind(name, lambda stream: bool(re.match(pattern, stream.read(HEADER_BYTES), re.DOTALL)))


def require_replaceable(paths: Iterable[Path], kind: FileKind, option: str = "--output") -> None:
    """Call before any computing."""
    for path in paths:
        try:
            if not _is_replaceable(path, kind):
                raise InputError(f"{path} exists and is not {kind.name}; move it, or choose another {option}")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; choose another {option}") from None


def _is_replaceable(path: Path, kind: FileKind) -> bool:
    if not os.access(path.parent, os.W_OK):
        os.stat(path.parent)  # says so if it is missing
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    with contextlib.suppress(FileNotFoundError):
        os.stat(f"{path}{PARTIAL}")  # says so if this name is too long
    try:
        found = os.stat(path)
    except FileNotFoundError:
        return True
    if not stat.S_ISREG(found.st_mode):
        return False
    with open(path, "rb") as stream:
        return not found.st_size or kind.recognises(stream)
