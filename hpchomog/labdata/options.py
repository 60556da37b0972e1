"""The options that settle what a laboratory file leaves open."""

import re
from dataclasses import dataclass

from hpchomog.errors import InputError, flag


@dataclass(frozen=True)
class ReadingOptions:
    """What the user says about the files. Each field is named as its flag, and None means not given."""

    column: str | None = None
    unit: str | None = None
    formation_factor_column: str | None = None
    decimal: str | None = None
    censored: str | None = None
    negative: str | None = None
    skip_lines: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    radii_column: str | None = None
    radii_unit: str | None = None
    radii_are: str | None = None
    pressure_column: str | None = None
    pressure_unit: str | None = None
    saturation_column: str | None = None
    saturation_unit: str | None = None
    saturation_is: str | None = None
    surface_tension: str | None = None
    contact_angle: str | None = None
    sample_column: str | None = None
    porosity_column: str | None = None
    porosity_unit: str | None = None


class Options:
    """The options as they apply to one file, whose `role` is data, radii or mercury."""

    def __init__(self, given: ReadingOptions, role: str) -> None:
        self.given, self.role = given, role

    def text(self, name: str) -> str | None:
        """The value, if given. In `data:3;mercury:7-9` each part applies to one file."""
        value = getattr(self.given, name, None)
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
