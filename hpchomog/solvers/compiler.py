"""Numba's settings."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from hpchomog import log
from hpchomog.solvers import cache

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,  # only Python calls a kernel, and an entry for C would be compiled as well
}
_SETTINGS = vars(numba.config)  # Numba makes them at run time
_FOLDER = cache.folder()


def kernel(function: Function) -> Function:
    """Compile on first use. Sums may be reordered and fused, but NaN and infinity keep their meaning."""
    compiled = numba.njit(**_OPTIONS)(function)
    if _FOLDER and not _SETTINGS["DISABLE_JIT"]:
        with contextlib.suppress(RuntimeError), _our_folder():  # Numba's error if it can write nowhere
            compiled.enable_caching()
            _use_our_files(compiled)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A part of a kernel in the same file."""
    return cast(Function, numba.njit(inline="always")(function))


def keep_quiet() -> None:
    """Leave it to another rank to say that kernels are being compiled."""
    _announcer.is_due = False


def _use_our_files(compiled: object) -> None:
    """Numba has no public way to choose how its cache is stored."""
    theirs = vars(compiled)["_cache"]
    about = vars(theirs)["_impl"]
    files = cache.KernelFiles(Path(theirs.cache_path), about.filename_base, about.locator.get_source_stamp())
    vars(theirs)["_cache_file"] = files
    about.locator.ensure_cache_path = lambda: None  # it is there, and Numba's test of it fails on a full disk


@contextlib.contextmanager
def _our_folder() -> Iterator[None]:
    """Point Numba at our folder for a while. Other packages keep their own."""
    theirs = _SETTINGS["CACHE_DIR"]
    _SETTINGS["CACHE_DIR"] = str(_FOLDER)
    try:
        yield
    finally:
        _SETTINGS["CACHE_DIR"] = theirs


class _Announcer(event.Listener):
    """Says once that the wait is for the compiler. The cache raises no such event."""

    is_due = True

    def on_start(self, event: event.Event) -> None:
        if self.is_due and event.data["dispatcher"].py_func.__module__.startswith("hpchomog"):
            self.is_due = False
            log.say("compiling kernels for this machine; later runs reuse them")

    def on_end(self, event: event.Event) -> None:
        pass


_announcer = _Announcer()
event.register("numba:compile", _announcer)
