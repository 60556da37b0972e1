"""Fonts for users' text in any script. Matplotlib's own has only the Latin, Greek and Cyrillic ones, and a few more."""

import contextlib
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

USUAL = "DejaVu Sans"
STAND_IN = "\N{WHITE SQUARE}"
PLACEHOLDERS = "Last Resort"  # a font that has a box for every character


def can_draw(text: str) -> bool:
    return all(map(_family_with, text))


def make_drawable(figure: Figure) -> None:
    """Give each text the installed fonts that it needs, and a stand-in for a character that none has."""
    for text in figure.findobj(Text):
        families = {character: _family_with(character) for character in text.get_text()}
        if any(family != USUAL for family in families.values()):
            text.set_text("".join(character if families[character] else STAND_IN for character in text.get_text()))
            text.set_fontfamily(list(dict.fromkeys([USUAL, *filter(None, families.values())])))


@cache
def _family_with(character: str) -> str | None:
    if character == "\n":
        return USUAL
    if not character.isprintable():
        return None
    installed = sorted({font.name for font in font_manager.fontManager.ttflist if _is_plain(font)})
    return next((family for family in (USUAL, *installed) if ord(character) in _characters(family)), None)


def _is_plain(font: font_manager.FontEntry) -> bool:
    return font.style == "normal" and font.weight == 400 and not font.name.startswith(PLACEHOLDERS)


@cache
def _characters(family: str) -> frozenset[int]:
    with contextlib.suppress(OSError, RuntimeError, ValueError):  # the font has gone, or is a bitmap
        path = font_manager.findfont(font_manager.FontProperties(family=[family]), fallback_to_default=False)
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()
