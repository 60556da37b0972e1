"""Labels that mark a row as a summary of other rows."""

import re

from hpchomog.labdata.meaning.words import words

_KIND = r"grand|arith\w*|geo\w*|harm\w*|overall|weighted"
_PLAIN_WORDS = (
    r"(sub ?)?tota+le?s?|summe|gesamt\w*|means?|averages?|avg|gemiddelde?|mittel(w\w*)?|moyenne|promedio|mediane?"
)
_LONGER_WORDS = r"minimum|maximum|variance|st ?dev|std dev|standard deviation|durchschnitt|geomean"
_OTHER_SCRIPTS = r"среднее|итого|всего|平均值?|合计|总计|合計"
# These are also names of wells and samples, so they count only at the start of a label.
_SHORT_WORDS = r"sum|somm[ea]|som|suma|media|min|max|count|sd|std"
# And these are also facies, methods and remarks.
_LONE_WORDS = re.compile(r"sem|cv|range|mode|lowest|highest|slope|intercept|dykstra parsons|cut ?off|\d\d ci")
_PERCENTILE = re.compile(r"[pdr] ?(10|16|25|35|50|75|84|90|95)|(\d\d) ?%", re.IGNORECASE)
_QUARTILES = {"q1": 25, "q3": 75}

_UNMISTAKABLE = f"{_PLAIN_WORDS}|{_LONGER_WORDS}|{_OTHER_SCRIPTS}"
_STATISTIC = re.compile(rf"(({_KIND}) )?({_UNMISTAKABLE}|{_SHORT_WORDS})(?P<rest>( [a-z]+)*)")
_MENTION = re.compile(rf"(?<![a-z])({_UNMISTAKABLE})(?![a-z])")
_FOOTNOTE = re.compile(r"(source|notes?|date|printed|page)\b", re.IGNORECASE)


def is_statistic(label: str, alone: bool = False) -> bool:
    """Whether a label starts with the name of a statistic. With `alone`, no words may follow it."""
    match = _STATISTIC.fullmatch(words(label.split("(")[0]))
    return match is not None and not (alone and match["rest"])


def may_be_statistic(label: str) -> bool:
    """Whether a label is a statistic if it stands beneath the samples, as `Range` and `SEM` are."""
    return bool(_LONE_WORDS.fullmatch(words(label.split("(")[0]))) or is_statistic(label)


def percentile_in(label: str) -> int | None:
    """The percentile that a label such as `P90`, `D50` or `Q3` may stand for. These are also names of samples."""
    match = _PERCENTILE.fullmatch(label)
    return int(match[1] or match[2]) if match else _QUARTILES.get(label.lower())


def mentions_statistic(label: str) -> bool:
    """Whether a label has the name of a statistic anywhere, as `Core 1 average` has."""
    return is_statistic(label) or bool(_MENTION.search(words(label)))


def is_footnote(label: str) -> bool:
    """Whether a label starts a line such as `Source: laboratory 3`."""
    return bool(_FOOTNOTE.match(label)) and (": " in label or not label[-1].isdigit())
