"""Numba's settings, and a cache that survives read-only installs and many ranks at once."""

import contextlib
import fcntl
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_config: Any = numba.config
PACKAGE = Path(__file__).resolve().parent.parent


class _Announcement(event.Listener):
    """Says once that the wait is for the compiler. Loading from the cache raises no such event."""

    silent = False

    def on_start(self, event: Any) -> None:
        if not self.silent and event.data["dispatcher"].py_func.__module__.startswith("hpchomog"):
            self.silent = True
            print("hpchomog: compiling kernels for this machine; later runs reuse them", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


announcement = _Announcement()
event.register("numba:compile", announcement)


def cache_folder() -> str | None:
    """The first folder that can hold compiled kernels."""
    if _config.CACHE_DIR:
        wanted = [Path(_config.CACHE_DIR)]
    else:
        wanted = [
            PACKAGE / "__pycache__",
            Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hpchomog",
        ]
    shared = Path(tempfile.gettempdir()) / f"hpchomog-{os.getuid()}"
    for folder in [*wanted, shared]:
        try:
            folder.mkdir(mode=0o700 if folder == shared else 0o777, parents=True, exist_ok=True)
            found = folder.lstat()
            # The cache holds code, so under /tmp it must be a real folder that nobody else can write to.
            if folder == shared and (
                found.st_uid != os.getuid() or found.st_mode & 0o022 or stat.S_ISLNK(found.st_mode)
            ):
                continue
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


_FOLDER = cache_folder()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. Sums may be reordered and fused, but NaN and infinity keep their meaning."""
    theirs, _config.CACHE_DIR = _config.CACHE_DIR, _FOLDER or ""
    try:
        options: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "nogil": True}
        compiled = numba.njit(cache=_FOLDER is not None, **options)(function)
    finally:
        _config.CACHE_DIR = theirs
    if hasattr(compiled, "_cache"):
        compiled._cache.save_overload = _guarded(compiled._cache.save_overload)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel in the same file."""
    return numba.njit(inline="always")(function)


class _Role:
    writer = True


def only_read() -> None:
    """Leave writing the cache to another rank: Numba's index files are not safe for several writers."""
    _Role.writer, announcement.silent = False, True


def _guarded(save: Callable[..., None]) -> Callable[..., None]:
    def guarded(*arguments: Any) -> None:
        if not _Role.writer:
            return
        # A full disk, or another job that is saving just now, costs this entry and not the run.
        with contextlib.suppress(OSError), open(f"{_FOLDER}/saving.lock", "a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if isinstance(error, BlockingIOError):
                    raise
            save(*arguments)

    return guarded
