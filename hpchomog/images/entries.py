"""The files behind a path: the one that it names, or those in a folder or a zip archive."""

import contextlib
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from hpchomog.errors import InputError
from hpchomog.labdata.text import unreadable
from hpchomog.model.units import GB

_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError, OSError, ValueError)


class Entry(NamedTuple):
    name: str
    open: Callable[[], IO[bytes]]  # as a real file, which can be mapped


@contextlib.contextmanager
def entries_of(path: Path, room: float) -> Iterator[list[Entry]]:
    """In the order of the numbers in their names, and without hidden ones. `room` is the memory, in bytes."""
    if path.is_dir():
        yield _in_order([Entry(file.name, partial(_open, file)) for file in path.iterdir() if file.is_file()])
    elif path.is_file() and zipfile.is_zipfile(path):
        with _blamed_on(path.name):
            archive = zipfile.ZipFile(path)
        with archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            require_room(path.name, max((member.file_size for member in members), default=0), room)
            yield _in_order([Entry(member.filename, partial(_unpack, archive, member)) for member in members])
    else:
        yield [Entry(path.name, partial(_open, path))]


def require_room(name: str, needed: float, room: float) -> None:
    if needed > room:
        raise InputError(f"{name} would unpack to {needed / GB:,.1f} GB, and there is {room / GB:.1f} GB of memory")


def _in_order(entries: list[Entry]) -> list[Entry]:
    """slice2 comes before slice10."""

    def key(entry: Entry) -> list[str | int]:
        return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"(\d+)", entry.name.lower()))]

    return sorted((entry for entry in entries if not PurePosixPath(entry.name).name.startswith(".")), key=key)


def _open(path: Path) -> IO[bytes]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} must be a regular file, not a pipe or a device")
        return path.open("rb")
    except OSError as error:
        raise unreadable(path, "medium", error) from None


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """Into a file without a name, which goes when it is closed or the process dies."""
    with _blamed_on(member.filename), contextlib.ExitStack() as on_failure, archive.open(member) as packed:
        unpacked = on_failure.enter_context(tempfile.TemporaryFile())
        shutil.copyfileobj(packed, unpacked)
        unpacked.seek(0)
        on_failure.pop_all()
        return unpacked


@contextlib.contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except _ZIP_DAMAGE as error:
        raise InputError(f"cannot unpack {name}: {error}") from None
