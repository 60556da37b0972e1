"""What one cell of a table holds: a number in either decimal convention, a missing value, or text."""

import re
import unicodedata
from typing import NamedTuple

Cell = str | float  # a float comes from a workbook, where there is no convention to settle

_MISSING = re.compile(r"-*|[.?_/]|#?n[/.]?a\.?|nan|null|none|missing|n[/.]m\.?|not (measured|available)", re.I)
_UNDETECTED = re.compile(r"[<>≤≥]=? ?[a-z.]+|b\.?d\.?l\.?|n\.?d\.?|trace", re.I)
_PLAIN = re.compile(r"[0-9]{1,15}|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}|[0-9]+[eE][-+]?[0-9]+)")
_NUMBER = re.compile(
    r"(?P<bound>[<>≤≥]?)=? ?(?P<sign>[-+]?)(?P<digits>[.,]?[0-9](?:[0-9.,']| (?=[0-9]))*)"
    r"(?:(?:[eEdD]| ?[x×*·] ?10\^?)(?P<exponent>[-+]?[0-9]+))?"
    r" ?(?P<unit>%|[µμumnckM]?(?i:m\^?2?|d|pa|bar|psia?|darcys?|microns?))?"
)
_TYPOGRAPHY = str.maketrans("−–—‐’", "----'", "\u200b\u200e\u200f\u2060")


class Number(NamedTuple):
    """The value with a decimal point and with a decimal comma; None where the text cannot be read that way."""

    point: float | None
    comma: float | None
    bound: str = ""  # "<" in "<0.01"
    unit: str = ""


def tidy(text: str) -> str:
    """`text` with plain spaces and signs, and without the marks that make a spreadsheet keep it as text."""
    if not text.isascii():
        text = re.sub(r"(?<=\d)(?=[⁻⁰¹²³⁴-⁹])", "^", text).replace("Âµ", "µ").replace("Â²", "²")
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    text = " ".join(text.split())
    return (text[2:-1] if text.startswith('="') and text.endswith('"') else text).strip("'\" ")


def parse(cell: Cell) -> Number | None:
    """The number in a tidy cell, if it holds one."""
    if not isinstance(cell, str):
        return Number(cell, cell)
    if _PLAIN.fullmatch(cell):
        return Number(float(cell), None if "." in cell else float(cell))
    if len(cell) > 80 or not (match := _NUMBER.fullmatch(cell)):
        return None
    point, comma = _value(match, ".", ","), _value(match, ",", ".")
    return None if point is None and comma is None else Number(point, comma, match["bound"], match["unit"] or "")


def _value(match: re.Match[str], decimal: str, thousands: str) -> float | None:
    whole, _, fraction = match["digits"].partition(decimal)
    if not whole.isdigit() and whole:
        if match["exponent"] or not re.fullmatch(rf"[1-9]\d{{0,2}}([{thousands}' ])\d{{3}}(\1\d{{3}})*", whole):
            return None
        whole = re.sub(r"\D", "", whole)
    if fraction and not fraction.isdigit():
        return None
    return float(f"{match['sign']}{whole}.{fraction}e{match['exponent'] or 0}")


def is_missing(cell: Cell) -> bool:
    """Whether the cell is blank, or a usual mark for a value that was not measured."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def is_undetected(cell: Cell) -> bool:
    """Whether the cell is censored with no figure for the limit, as `<LOD` is."""
    return isinstance(cell, str) and cell != "nD" and bool(_UNDETECTED.fullmatch(cell))  # nD is the nanodarcy


def is_text(cell: Cell) -> bool:
    """Whether the cell could be a name."""
    return not (is_missing(cell) or is_undetected(cell) or parse(cell))
