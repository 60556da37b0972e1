"""Numba's settings."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

from hpchomog import log
from hpchomog.jit import cache

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,  # only Python calls a kernel, and an entry for C would be compiled as well
}
# What a Numba raises that lacks the private names used here, or that can write nowhere.
_NO_CACHE = (AttributeError, ImportError, KeyError, TypeError, RuntimeError)
_SETTINGS = vars(numba.config)  # Numba makes them at run time
_FOLDER = cache.folder()


def kernel(function: Function) -> Function:
    """Compile on first use. Sums may be reordered and fused, but NaN and infinity keep their meaning."""
    return _compiled(function, _OPTIONS)


def lean(function: Function) -> Function:
    """A kernel that makes no arrays. It counts no references to them, so calls are cheap and threads do not collide."""
    return _compiled(function, _OPTIONS | {"_nrt": False})


def inlined(function: Function) -> Function:
    """A part of a kernel."""
    return cast(Function, numba.njit(inline="always")(function))


def keep_quiet() -> None:
    """Leave it to another rank to say that kernels are being compiled."""
    _announcer.is_due = False


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    compiled = None
    if _FOLDER:
        with contextlib.suppress(*_NO_CACHE):
            compiled = _cached(function, options)
    compiled = compiled or numba.njit(**options)(function)
    # Or it would be compiled again for each constant that another kernel passes to it.
    for_types = compiled.get_call_template
    compiled.get_call_template = lambda kinds, keywords: for_types(tuple(map(numba.types.unliteral, kinds)), keywords)
    return cast(Function, compiled)


def _cached(function: Callable[..., object], options: dict[str, Any]) -> Dispatcher:
    """Numba has no public way to choose how its cache is stored. Its own would keep kernels whose constants changed."""
    compiled = numba.njit(**options)(function)
    with _our_folder():
        compiled.enable_caching()
    theirs = vars(compiled)["_cache"]
    about = vars(theirs)["_impl"]
    if not _methods(type(vars(theirs)["_cache_file"])) <= _methods(cache.KernelFiles):
        raise AttributeError("Numba's cache files have methods that ours lack")
    settings = json.dumps(options, default=sorted)
    vars(theirs)["_cache_file"] = cache.KernelFiles(Path(theirs.cache_path), about.filename_base, function, settings)
    about.locator.ensure_cache_path = lambda: None  # it is there, and Numba's test of it fails on a full disk
    return compiled


def _methods(kind: type) -> set[str]:
    return {name for name in dir(kind) if not name.startswith("_")}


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
