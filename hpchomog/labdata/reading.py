"""The options that settle what a laboratory file leaves open."""

import re
from collections.abc import Mapping

from hpchomog.errors import InputError, flag


class Options:
    """The options as they apply to one file, whose `role` is data, radii or mercury."""

    def __init__(self, given: Mapping[str, object], role: str) -> None:
        self.given, self.role = given, role

    def text(self, name: str) -> str | None:
        """The value, if given. In `data:3;mercury:7-9` each part applies to one file."""
        value = self.given.get(name)
        if value is None:
            return None
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        parts = re.split(r"(?:^|[;,])\s*(data|radii|mercury):", text)
        mine = [part for role, part in zip(parts[1::2], parts[2::2], strict=True) if role == self.role]
        return ",".join(filter(None, map(str.strip, [parts[0], *mine]))) or None

    def choice(self, name: str, *choices: str) -> str | None:
        text = self.text(name)
        if text is None:
            return None
        aliases = {".": "point", "dot": "point", ",": "comma", "%": "percent", "radius": "radii"}
        choice = (aliases | {"diameter": "diameters"}).get(text.lower(), text.lower())
        if choice not in choices:
            raise InputError(f"{flag(name)} must be {', '.join(choices[:-1])} or {choices[-1]}, not {text!r}")
        return choice

    def skipped(self) -> list[range]:
        ranges = []
        for item in filter(str.strip, (self.text("skip_lines") or "").split(",")):
            match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", item)
            if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
                raise InputError(f"--skip-lines takes line numbers from 1 up, such as 12,30-32, not {item!r}")
            ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1))
        return ranges
