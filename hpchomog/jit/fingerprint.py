"""A digest of all that goes into a compiled kernel.

Numba builds a kernel's global constants, and the kernels that it calls, into its machine code. So those count as much
as its own text, in whatever file they stand. The digest is of the loaded code, which an upgrade on disk cannot change.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from enum import EnumType
from functools import cache
from types import CodeType, FunctionType, ModuleType

import numpy as np

from hpchomog.jit import simd
from hpchomog.jit.instructions import Call


def fingerprint(function: Callable[..., object]) -> bytes:
    return _digest(function) + _of_vectors()


@cache
def _of_vectors() -> bytes:
    """Kernels use this code through operators and arguments, and so without naming it."""
    return _digest(simd.operate, *filter(inspect.isfunction, vars(Call).values()))


def _digest(*functions: Callable[..., object]) -> bytes:
    seen: set[FunctionType] = set()
    parts = [part for function in functions for part in _parts(function, (), seen)]
    return hashlib.sha256(repr(parts).encode()).digest()


def _parts(value: object, names: tuple[str, ...], seen: set[FunctionType]) -> Iterator[object]:
    """`names` are those that the code which refers to `value` uses, and so may look up in a module."""
    value = inspect.unwrap(value) if callable(value) else value
    if isinstance(value, FunctionType) and _is_ours(value.__module__):
        if value not in seen:
            seen.add(value)
            yield value.__defaults__
            yield from _code_parts(value.__code__, value.__globals__, seen)
    elif isinstance(value, ModuleType) and _is_ours(value.__name__):
        yield from _named_parts(vars(value), names, seen)
    elif isinstance(value, EnumType):
        yield from value
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, ModuleType) or callable(value):  # a library's, whose version the cache knows
        yield getattr(value, "__name__", type(value).__name__)
    else:
        yield value


def _code_parts(code: CodeType, namespace: dict[str, object], seen: set[FunctionType]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _code_parts(constant, namespace, seen) if isinstance(constant, CodeType) else [constant]
    yield from _named_parts(namespace, code.co_names, seen)


def _named_parts(namespace: dict[str, object], names: tuple[str, ...], seen: set[FunctionType]) -> Iterator[object]:
    for name in names:
        if name in namespace:
            yield from _parts(namespace[name], names, seen)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "hpchomog"
