"""The ways a run can end without a result, each with its exit status."""

import difflib
from collections.abc import Iterable

NO_FIT = 3  # the exit status of a fit that has ended without a solution


class Error(Exception):
    """A failure whose message is all the user needs. `result` holds what had been computed, if anything."""

    status = 1

    def __init__(self, message: str = "", result: object = None) -> None:
        super().__init__(message)
        self.result = result


class InputError(Error, ValueError):
    """The user's options or files are at fault."""

    status = 2


class SolverError(Error, RuntimeError):
    """A corrector solve did not reach its accuracy."""


class Stopped(Error):
    """A signal or the time limit ended the run early."""

    status = 75


def flag(name: str) -> str:
    """An option's name as messages give it: `--skip-lines` for `skip_lines`."""
    return "--" + name.replace("_", "-")


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    choices = list(choices)
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {kind} {name!r}; {hint}")
