"""The options that settle what a laboratory file leaves open."""

import re
from collections.abc import Mapping

from ..errors import InputError

OPTIONS = {
    "decimal": "point or comma: the decimal mark, where a number such as 1,234 reads two ways",
    "censored": "drop, limit, half or zero: what to do with a value such as <0.01",
    "negative": "drop or zero: what to do with a negative value (drop also leaves out radii of 0)",
    "skip_lines": "numbers of the lines to leave out, such as 12,30-32; data:12 limits this to one file",
    "sheet": "name or number of the sheet in a workbook",
    "radii_column": "name or number of the column of radii",
    "radii_unit": "unit of the radii: m, cm, mm, um or nm",
    "radii_are": "radii or diameters: what the column holds, where its header does not say",
    "pressure_column": "name or number of the column of mercury pressures",
    "pressure_unit": "unit of the pressures: Pa, kPa, MPa, bar, atm or psi",
    "saturation_column": "name or number of the column of saturations or intruded volumes",
    "saturation_unit": "fraction, percent or volume",
    "saturation_is": "mercury, wetting or incremental: what the column holds, where its header and trend leave doubt",
    "surface_tension": "surface tension of mercury in N/m (default 0.485)",
    "contact_angle": "contact angle of mercury in degrees (default 140)",
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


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
