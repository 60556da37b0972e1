"""Options as they were typed, with one way to check and convert each kind of value."""

import errno
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from hpchomog.config.options import RIVALS, options_of
from hpchomog.errors import InputError, flag, unknown
from hpchomog.model import units

LARGEST_INTEGER = 2**63 - 1


class Given:
    """The options that are set. Each reader returns None for one that is not."""

    def __init__(self, values: Mapping[str, object]) -> None:
        self.values = values

    @classmethod
    def checked(cls, values: Mapping[str, object], kind: type, noun: str = "option") -> "Given":
        """Refuses names that are not in `kind`, a class of options.py, and rivals. Dashes count as underscores."""
        allowed = options_of(kind)
        found: dict[str, object] = {}
        for key, value in values.items():
            name = str(key).replace("-", "_")
            if name not in allowed:
                raise unknown(noun, key, allowed)
            if name in found:
                raise InputError(f"the {noun} {key} is given twice")
            if value is not None:
                found[name] = value
        for left, right in RIVALS:
            if left & found.keys() and right & found.keys():
                raise InputError(f"give {flag(min(left))} or {flag(min(right & found.keys()))}, not both")
        return cls(found)

    def over(self, defaults: Mapping[str, object]) -> "Given":
        """These options, and those `defaults` that neither they nor their rivals replace."""
        beaten: set[str] = set()
        for left, right in RIVALS:
            if left & self.values.keys():
                beaten |= right
            if right & self.values.keys():
                beaten |= left
        kept = {name: value for name, value in defaults.items() if name not in beaten and value is not None}
        return Given({**kept, **self.values})

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def get(self, name: str, default: object = None) -> object:
        return self.values.get(name, default)

    def text(self, name: str) -> str | None:
        """A list becomes its items between commas."""
        value = self.get(name)
        if isinstance(value, list | tuple):
            return ",".join(map(str, value))
        return None if value is None else str(value)

    def integer(self, name: str, least: int) -> int | None:
        if name not in self:
            return None
        text = str(self.get(name)).strip()
        try:
            value = int(text) if text.isdecimal() else float(text)
            if value == int(value) and least <= value <= LARGEST_INTEGER:
                return int(value)
        except (ValueError, OverflowError):
            pass
        raise InputError(f"{flag(name)} must be a whole number, {least} or more, not {text}")

    def quantity(self, name: str, allowed_units: dict[str, float] | None = None) -> float | None:
        """A positive number, in SI units if it carries one of `allowed_units`."""
        return units.quantity(self.get(name), flag(name), allowed_units) if name in self else None

    def seconds(self, name: str, default: float) -> float:
        return units.seconds(self.get(name), flag(name)) if name in self else default

    def switch(self, name: str, default: bool = False) -> bool:
        value = self.get(name, default)
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false here, not {value!r}")
        return value

    def choice(self, name: str, choices: Iterable[str]) -> str:
        """In any letter case. The first choice is the default."""
        choices = list(choices)
        value = str(self.get(name, choices[0])).strip().lower()
        if value not in choices:
            raise unknown(name, self.get(name), choices)
        return value

    def some_of(self, name: str, choices: Iterable[str], noun: str) -> tuple[str, ...] | None:
        """A list, or names between commas. They come back in the order of `choices`."""
        text = self.text(name)
        if text is None:
            return None
        choices = list(choices)
        by_lower_case = {choice.lower(): choice for choice in choices}
        chosen = set()
        for item in text.split(","):
            item = item.strip().replace("-", "_")
            if item.lower() not in by_lower_case:
                raise unknown(noun, item, choices)
            chosen.add(item if item in choices else by_lower_case[item.lower()])
        return tuple(choice for choice in choices if choice in chosen)

    def path(self, name: str) -> Path | None:
        return as_path(self.get(name), flag(name)) if name in self else None


def as_path(value: object, what: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not Path(value).name or "\0" in str(value):
        raise InputError(f"{what} must be the path of a file, not {value!r}")
    try:
        os.stat(value)
    except OSError as error:  # any other fault is for the reader or the writer to name
        if error.errno in (errno.ENAMETOOLONG, errno.ELOOP):
            raise InputError(f"{what} cannot be {value}: {error.strerror}") from None
    return Path(value)
