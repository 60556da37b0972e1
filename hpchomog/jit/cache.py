"""Compiled kernels on disk, in a form that survives read-only installs, kills, and many writers on unlike processors.

Numba's own cache has an index, which writers spoil for each other, and it trusts what it reads. Here each kernel, for
each signature and processor, is one file that begins with its checksum. A damaged one is simply compiled again.
"""

import contextlib
import hashlib
import os
import pickle
import stat
import tempfile
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numba
import numpy as np

from hpchomog.jit.fingerprint import fingerprint

PACKAGE = Path(__file__).resolve().parent.parent
SUFFIX = ".kernel.nbc"
ABANDONED = 60  # seconds, after which a partial file is taken to be that of a killed writer
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH


class KernelFiles:
    """Takes the place of Numba's IndexDataCacheFile for one function. Its keys hold the signature and the processor."""

    def __init__(self, folder: Path, name: str, function: Callable[..., object], options: str) -> None:
        from numba.core.serialize import dumps  # private to Numba, so the caller must expect an ImportError

        self._dumps = dumps
        self._folder = folder
        self._name = name
        self._function = function
        self._options = options

    def load(self, key: object) -> object | None:
        pickled = self._current(self._path(key))
        return None if pickled is None else pickle.loads(pickled)

    def save(self, key: object, compiled: object) -> None:
        """Any rank may call this. The first to come writes, and the others pass."""
        path = self._path(key)
        partial = path.with_suffix(".partial")
        if self._current(path) is not None:
            return
        with contextlib.suppress(OSError):
            if abs(time.time() - partial.stat().st_mtime) > ABANDONED:
                partial.unlink()
        body = self._stamp + self._dumps(compiled)
        with contextlib.suppress(OSError):  # a full disk costs this entry, and not the run
            with open(partial, "xb") as stream:
                stream.write(hashlib.sha256(body).digest() + body)
            partial.replace(path)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*{SUFFIX}"):
            path.unlink(missing_ok=True)

    @cached_property
    def _stamp(self) -> bytes:
        """Taken at first use, when all that the function refers to has been defined."""
        return fingerprint(self._function)

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(repr((numba.__version__, np.__version__, self._options, key)).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:24]}{SUFFIX}"

    def _current(self, path: Path) -> bytes | None:
        """The kernel in this file, if it is whole and of the present code."""
        body = _checked(path)
        return body.removeprefix(self._stamp) if body and body.startswith(self._stamp) else None


def folder() -> Path | None:
    """The first folder that can hold compiled kernels."""
    if named := vars(numba.config).get("CACHE_DIR"):
        wanted = [Path(named)]
    else:
        users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        wanted = [PACKAGE / "__pycache__", Path(users) / "hpchomog"]
    for candidate in wanted:
        if _usable(candidate, private=False):
            return candidate
    temporary = Path(tempfile.gettempdir()) / f"hpchomog-{os.getuid()}"
    return temporary if _usable(temporary, private=True) else None


def describe() -> str:
    """The folder, and the state of what is in it."""
    found = folder()
    if found is None:
        return "none can be written, so every run compiles"
    files = list(found.glob(f"*/*{SUFFIX}"))
    damaged = sum(_checked(path) is None for path in files)
    remark = f"; {damaged} damaged, which will be compiled again" if damaged else ""
    return f"{found}, {len(files)} kernels{remark}"


def _checked(path: Path) -> bytes | None:
    """What follows the checksum, if that matches."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return body if hashlib.sha256(body).digest() == checksum else None


def _usable(candidate: Path, private: bool) -> bool:
    """The cache holds code, so among other users' files it must be `private`: a real folder that only we write to."""
    try:
        candidate.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        found = candidate.lstat()
        exposed = found.st_uid != os.getuid() or found.st_mode & _OTHERS_WRITE or stat.S_ISLNK(found.st_mode)
        if private and exposed:
            return False
        tempfile.TemporaryFile(dir=candidate).close()
    except OSError:
        return False
    return True
