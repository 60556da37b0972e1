"""Options, each declared once.

    class Effort(Options):
        seed: Option[int, int] = Option("N", "of the random numbers", whole(least=0), default=0)

From that follow the flag, the keyword and its type, the key of a case file, the help, the reference page and the
stored input. `Option[int, int]` says what a user may give, and what `options.seed` then is.
"""

from __future__ import annotations

import contextlib
import copy
import errno
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, Self, TypeAlias, TypeVar, cast, dataclass_transform

import numpy as np

from hpchomog.errors import InputError, flag, unknown
from hpchomog.model import units

LARGEST_INTEGER = 2**63 - 1

Typed = TypeVar("Typed")
Read = TypeVar("Read")
Reader = Callable[[Any, str], Any]  # from what was given, and the option's name, to its value


def raw(value: object, name: str) -> object:
    return value


def text(value: object, name: str = "") -> str:
    """A list becomes its items between commas."""
    return ",".join(map(str, value)) if isinstance(value, list | tuple | range) else str(value)


def whole(least: int) -> Reader:
    def read(value: object, name: str) -> int:
        typed = str(value).strip()
        with contextlib.suppress(ValueError, OverflowError):
            number = int(typed) if typed.isdecimal() else float(typed)
            if number == int(number) and least <= number <= LARGEST_INTEGER:
                return int(number)
        raise InputError(f"{flag(name)} must be a whole number, {least} or more, not {typed}")

    return read


def amount(allowed_units: dict[str, float] | None = None) -> Reader:
    """A positive number, in SI units if it carries one of `allowed_units`."""
    return lambda value, name: units.quantity(value, flag(name), allowed_units)


def duration(value: object, name: str) -> float:
    return units.seconds(value, flag(name))


def switch(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false here, not {value!r}")
    return bool(value)


def one_of(choices: Collection[str]) -> Reader:
    """In any letter case. It gives the choice itself, which may be a member of an enumeration."""

    def read(value: object, name: str) -> str:
        for choice in choices:
            if choice == str(value).strip().lower():
                return choice
        raise unknown(name, value, choices)

    return read


def some_of(names: str, choices: Collection[str], noun: str) -> tuple[str, ...]:
    """Of the `names`, which stand between commas. They come back in the order of `choices`."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    chosen = set()
    for name in names.split(","):
        name = name.strip().replace("-", "_")
        if name.lower() not in by_lower_case:
            raise unknown(noun, name, choices)
        chosen.add(name if name in list(choices) else by_lower_case[name.lower()])
    return tuple(choice for choice in choices if choice in chosen)


def file(value: object, name: str) -> Path:
    return as_path(value, flag(name))


def as_path(value: object, what: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not Path(value).name or "\0" in str(value):
        raise InputError(f"{what} must be the path of a file, not {value!r}")
    try:
        os.stat(value)
    except OSError as error:  # any other fault is for the reader or the writer to name
        if error.errno in (errno.ENAMETOOLONG, errno.ELOOP):
            raise InputError(f"{what} cannot be {value}: {error.strerror}") from None
    return Path(value)


def paths_in(value: object) -> list[str | os.PathLike[str]]:
    """The paths that the value of an option gives: one, a list of them, or none if it holds numbers."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    paths = [item for item in items if isinstance(item, str | os.PathLike)]
    return paths if len(paths) == len(items) else []


@dataclass
class Option(Generic[Typed, Read]):
    """One option of a class of `Options`. A keyword that is None counts as not given."""

    form: str | None  # of its value, for the help. A switch has "", and a keyword that no flag can give None
    help: str
    read: Reader = text
    default: object = None  # as it would be typed
    rivals: tuple[str, ...] = ()  # it excludes these, and as a flag sets them aside in a case file
    role: Literal["input", "inputs", "output"] | None = None  # of a file. Only `inputs` may be several
    subject: str = ""  # what messages call the command's one positional argument, if this is it
    stored: bool = False  # whether a stored run goes on only with the same value
    name: str = field(default="", init=False)
    heading: str = field(default="", init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.heading = vars(owner).get("heading", "")

    def __get__(self, options: Options, owner: type) -> Read:
        value = options.given.get(self.name, self.default)
        return cast(Read, None if value is None else self.read(value, self.name))

    def __set__(self, options: Options, value: Typed | None) -> None:
        raise AttributeError(f"{self.name} cannot be changed")  # type checkers take the keyword's type from here

    @property
    def description(self) -> str:
        has_default = self.default is not None and self.default is not False
        return f"{self.help} (default {'on' if self.default is True else self.default})" if has_default else self.help


def as_switch(help: str, default: bool = False, stored: bool = False) -> Option[bool, bool]:
    return Option("", help, switch, default, stored=stored)


Switch: TypeAlias = Option[bool, bool]
Text: TypeAlias = Option[str, str | None]
NameOrNumber: TypeAlias = Option[str | int, str | None]  # by name or number
Count: TypeAlias = Option[int, int | None]
Amount: TypeAlias = Option[float | str, float | None]  # text carries a unit: "64um"
Listed: TypeAlias = Option[float | str | Sequence[float | str], str | None]
File: TypeAlias = Option[str | os.PathLike[str], Path | None]


@dataclass
class Notes:
    """Filled while the options are read."""

    sources: list[str] = field(default_factory=list)  # a line on each thing that was read
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


@dataclass_transform(kw_only_default=True)
class Options:
    """A group of options, or all those of a command. Nothing is checked until `checked`, or until a value is read."""

    heading: ClassVar[str] = ""  # under which the help lists this group

    def __init_subclass__(cls, kw_only: bool = True) -> None:
        """`kw_only=False` tells type checkers of a positional argument."""

    def __init__(self, **given: object) -> None:
        self.given = given
        self.notes = Notes()
        self.as_typed: dict[str, str] = {}  # by flag, for a report

    @classmethod
    def declared(cls) -> dict[str, Option[Any, Any]]:
        """The command's own options first, and then those of its groups."""
        found: dict[str, Option[Any, Any]] = {}
        for group in cls.__mro__:
            for name, option in vars(group).items():
                if isinstance(option, Option):
                    found.setdefault(name, option)
        return found

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def checked(self, noun: str = "option") -> Self:
        """Refuses unknown names and rivals. Dashes count as underscores."""
        declared = self.declared()
        given: dict[str, object] = {}
        for key, value in self.given.items():
            name = key.replace("-", "_")
            if name not in declared:
                raise unknown(noun, key, declared)
            if name in given:
                raise InputError(f"the {noun} {key} is given twice")
            if value is not None:
                given[name] = value
        for name in given:
            for rival in given.keys() & declared[name].rivals:
                raise InputError(f"give {flag(name)} or {flag(rival)}, not both")
        return self._with(given)

    def over(self, defaults: Mapping[str, object]) -> Self:
        """These options, and those `defaults` that neither they nor their rivals replace."""
        beaten: set[str] = set()
        for name, option in self.declared().items():
            if name in self:
                beaten.update(option.rivals)
            if self.given.keys() & option.rivals:
                beaten.add(name)
        kept = {name: value for name, value in defaults.items() if name not in beaten and value is not None}
        return self._with(kept | self.given)

    def stored(self) -> dict[str, object]:
        """The values of the options that are declared so. One that is no plain number or word stays as it was typed."""
        values = {name: getattr(self, name) for name, option in self.declared().items() if option.stored}
        return {
            name: value if isinstance(value, int | float | str | None) else text(self.given.get(name, ""))
            for name, value in values.items()
        }

    def _with(self, given: dict[str, object]) -> Self:
        other = copy.copy(self)
        other.given = given
        return other
