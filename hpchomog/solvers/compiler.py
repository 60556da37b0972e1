"""Numba's settings, and a cache that survives read-only installs and many ranks at once."""

import contextlib
import fcntl
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., object])

PACKAGE = Path(__file__).resolve().parent.parent
_FASTMATH = {"reassoc", "contract", "nsz"}
_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH
_SETTINGS = vars(numba.config)  # Numba makes them at run time


def kernel(function: Function) -> Function:
    """Compile on first use. Sums may be reordered and fused, but NaN and infinity keep their meaning."""
    with _our_cache():
        compiled = numba.njit(cache=_FOLDER is not None, fastmath=_FASTMATH, error_model="numpy", nogil=True)(function)
    if cache := getattr(compiled, "_cache", None):  # there is none under NUMBA_DISABLE_JIT
        cache.save_overload = _guarded(cache.save_overload)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A part of a kernel in the same file."""
    return cast(Function, numba.njit(inline="always")(function))


def only_read() -> None:
    """Leave writing the cache to another rank: Numba's index files are not safe for several writers."""
    _role.writes = False
    _role.announces = False


def cache_folder() -> str | None:
    """The first folder that can hold compiled kernels."""
    if _SETTINGS["CACHE_DIR"]:
        wanted = [Path(_SETTINGS["CACHE_DIR"])]
    else:
        users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        wanted = [PACKAGE / "__pycache__", Path(users) / "hpchomog"]
    for folder in wanted:
        if _usable(folder, private=False):
            return str(folder)
    temporary = Path(tempfile.gettempdir()) / f"hpchomog-{os.getuid()}"
    return str(temporary) if _usable(temporary, private=True) else None


def _usable(folder: Path, private: bool) -> bool:
    """The cache holds code, so among other users' files it must be `private`: a real folder that only we write to."""
    try:
        folder.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        found = folder.lstat()
        exposed = found.st_uid != os.getuid() or found.st_mode & _OTHERS_WRITE or stat.S_ISLNK(found.st_mode)
        if private and exposed:
            return False
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@contextlib.contextmanager
def _our_cache() -> Iterator[None]:
    """Point Numba at our folder for a while. Other packages keep their own."""
    theirs = _SETTINGS["CACHE_DIR"]
    _SETTINGS["CACHE_DIR"] = _FOLDER or ""
    try:
        yield
    finally:
        _SETTINGS["CACHE_DIR"] = theirs


def _guarded(save: Callable[..., None]) -> Callable[..., None]:
    def guarded(*arguments: object) -> None:
        if not _role.writes:
            return
        # A full disk, or another job that is saving just now, costs this entry and not the run.
        with contextlib.suppress(OSError), open(f"{_FOLDER}/saving.lock", "a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return
            except OSError:
                pass  # this file system has no locks
            save(*arguments)

    return guarded


class _Role(event.Listener):
    """This rank's part in compiling. It says once that the wait is for the compiler; the cache raises no such event."""

    writes = True
    announces = True

    def on_start(self, event: event.Event) -> None:
        if self.announces and event.data["dispatcher"].py_func.__module__.startswith("hpchomog"):
            self.announces = False
            print("hpchomog: compiling kernels for this machine; later runs reuse them", file=sys.stderr, flush=True)

    def on_end(self, event: event.Event) -> None:
        pass


_role = _Role()
event.register("numba:compile", _role)
_FOLDER = cache_folder()
