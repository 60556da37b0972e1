"""Shows a function's options to `help()` and to notebooks, which do not look inside `**options`."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

from hpchomog.config.options import options_of

F = TypeVar("F", bound=Callable[..., object])
WIDTH = 100


def with_options(kind: type) -> Callable[[F], F]:
    """Adds the options of a class in options.py to the signature, and to the docstring before its examples."""

    def document(function: F) -> F:
        options = options_of(kind)
        entries = [f"{name}\n{_indented(_as_keywords(option.help))}" for name, option in options.items()]
        section = "\n".join(["Other Parameters", "----------------", *entries])
        function.__doc__ = (inspect.getdoc(function) or "").replace("Examples\n", f"{section}\n\nExamples\n")

        signature = inspect.signature(function)
        *named, _ = signature.parameters.values()
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in options]
        vars(function)["__signature__"] = signature.replace(parameters=[*named, *keywords])
        return function

    return document


def _as_keywords(text: str) -> str:
    return re.sub(r"--([a-z-]+)", lambda match: f"`{match[1].replace('-', '_')}`", text)


def _indented(text: str) -> str:
    return textwrap.fill(text, WIDTH, initial_indent="    ", subsequent_indent="    ")
