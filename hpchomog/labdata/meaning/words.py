"""Names reduced to plain words, so that case, accents and punctuation do not matter."""

import re
import unicodedata
from functools import lru_cache

_LONGEST_NAME = 2000


@lru_cache(4096)
def fold(text: str) -> str:
    """`text` in lower case, without accents, and with `u` for µ."""
    lower = text[:_LONGEST_NAME].replace("Å", "angstrom").casefold()
    letters = (letter for letter in unicodedata.normalize("NFKD", lower) if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", "".join(letters)).replace("\u03bc", "u")


def words(text: str) -> str:
    """The words of `text`, folded and one space apart."""
    return " ".join(re.findall(r"[^\W_]+", fold(text)))


def any_of(*patterns: str) -> re.Pattern[str]:
    """A pattern that matches where one of `patterns` does."""
    return re.compile("|".join(f"(?:{pattern})" for pattern in patterns))


@lru_cache(4096)
def label_shape(label: str) -> str:
    """What the labels of one series have in common: `P1`, `P12b` and `Q3` all have the shape `a#`."""
    numbered = re.sub(r"\d+(?:[.,]\d+)?[a-z]{0,2}(?![a-z])", "#", label.lower())
    return re.sub(r"(?<![a-z])[a-z](?![a-z])", "a", numbered)
