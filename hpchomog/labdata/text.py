"""Text files as editors, spreadsheets and instruments save them."""

import codecs
import os
import re
from pathlib import Path

from hpchomog.errors import InputError

FilePath = str | os.PathLike[str]

WESTERN = "cp1252"  # digits and µ are the same bytes in all the Windows code pages 1250 to 1258

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INSPECTED_BYTES = 4096
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08]")
_OTHER_LINE_END = re.compile(r"\r{1,2}\n|[\r\x85\u2028\u2029]")


def unreadable(path: FilePath, what: str, error: Exception) -> InputError:
    """The error for a file that cannot be opened."""
    if os.path.isdir(path):
        return InputError(f"the {what} {path} is a directory, not a file")
    if isinstance(error, FileNotFoundError):
        return InputError(f"the {what} {path} does not exist")
    return InputError(f"cannot read the {what} {path}: {getattr(error, 'strerror', None) or error}")


def read_bytes(path: FilePath, what: str, limit: int) -> bytes:
    """The content of a file or pipe of at most `limit` bytes; `what` names it in messages."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, what, error) from None
    if len(content) > limit:
        raise InputError(f"the {what} {path} is larger than the limit of {limit / 1e6:.3g} MB")
    return content


def decode(content: bytes, path: FilePath, what: str, code_page: str = WESTERN) -> str:
    """The text in `content`, with no byte-order mark and plain line ends. `code_page` serves if it is not Unicode."""
    encoding = _unicode_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"the {what} {path} is damaged or cut short: it is not valid {encoding.upper()}") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode(code_page, errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if _CONTROL_CHARACTER.search(text):
        raise InputError(f"the {what} {path} is not a text file")
    return _OTHER_LINE_END.sub("\n", text)


def _unicode_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte beside every digit and Latin letter.
    even = content[0:_INSPECTED_BYTES:2]
    odd = content[1:_INSPECTED_BYTES:2]
    if max(even.count(0), odd.count(0)) <= len(even) / 2:
        return "utf-8"
    return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"


def read_text(path: FilePath, what: str, limit: int) -> str:
    """The text of a file of at most `limit` bytes, whatever its encoding and line ends."""
    return decode(read_bytes(path, what, limit), path, what)
