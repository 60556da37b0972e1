"""The code page of a table that is not in Unicode.

A header is too short for letter statistics. But only its known words and units matter, so the code page is the one
in which most of them appear.
"""

import re
from itertools import islice

from hpchomog.errors import InputError
from hpchomog.labdata.meaning import quantities
from hpchomog.labdata.meaning.units import parse_unit
from hpchomog.labdata.text import WESTERN

# In a tie, the earlier one is taken.
_CODE_PAGES = (
    WESTERN,
    "gb18030",  # simplified Chinese, with GBK
    "cp1251",  # Cyrillic
    "cp932",  # Japanese
    "cp950",  # traditional Chinese
    "cp949",  # Korean
    "cp1250",  # Central European
    "cp1253",  # Greek
    "cp1254",  # Turkish
    "cp850",  # Western, under DOS
    "cp866",  # Cyrillic, under DOS
    "koi8-r",
    "mac-roman",
)
_INSPECTED_BYTES = 100_000
_INSPECTED_LINES = 50


def code_page(content: bytes, given: str | None) -> str:
    """The code page that --encoding gives, or else the one in which `content` makes most sense."""
    if given is not None:
        return _checked(given)
    lines = (line for line in content[:_INSPECTED_BYTES].splitlines() if not line.isascii())
    telling = b"\n".join(islice(lines, _INSPECTED_LINES))
    if not telling or _is_utf8(telling):
        return WESTERN
    return max(_CODE_PAGES, key=lambda page: _known_words(telling.decode(page, errors="replace")))


def _checked(encoding: str) -> str:
    try:
        b"0".decode(encoding, errors="replace")
    except (LookupError, ValueError):
        raise InputError(f"--encoding must be a code page, such as cp1251 or gbk, not {encoding!r}") from None
    return encoding


def _is_utf8(content: bytes) -> bool:
    return "\ufffd" not in content.decode(errors="replace")


def _known_words(text: str) -> int:
    foreign = {word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii() and len(word) > 1}
    return sum(_is_known(word) for word in foreign)


def _is_known(word: str) -> bool:
    return parse_unit(word) is not None or any(quantity.is_named(word) for quantity in quantities.ALL)
