"""What the name of a column says: the quantity and its unit."""

import re
import unicodedata
from dataclasses import dataclass

from hpchomog.model import units

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_FACTOR = re.compile(r"(?<![a-z\d.])[x×*]? ?(?:10(?:\^|\*\*|(?=-))|1(?:\.0)?e|e(?=-))([-+]?\d{1,2})(?!\d) ?[x×*·]?")
_OTHER = (
    r"poro[sz]|\bporo?\b|\bphi|depth|d[ie]{2}pte|tiefe|profond|densit|dicht"
    r"|\b(std|sd|err|error|uncertainty|ratio|id|index)\b"
)


def fold(text: str) -> str:
    """`text` in lower case, without accents."""
    decomposed = unicodedata.normalize("NFKD", text[:2000].replace("Å", "angstrom").casefold())
    return "".join(c for c in decomposed if not unicodedata.combining(c)).replace("\u03bc", "u")


def words(text: str) -> str:
    """The words of `text`, folded and one space apart."""
    return " ".join(re.findall(r"[^\W_]+", fold(text)))


@dataclass(frozen=True)
class Quantity:
    """How to know a column: by a name that matches `names` and not `unlike`, or by one of `units`."""

    noun: str
    names: str
    units: dict[str, float]
    unlike: str = _OTHER
    second_best: str = "(?!)"  # such a column is chosen only if no other fits

    def excludes(self, name: str) -> bool:
        return bool(re.search(self.unlike, words(name))) or name == "MD"  # measured depth

    def named(self, name: str) -> bool:
        return bool(re.search(self.names, words(name))) and not self.excludes(name)

    def spelled(self, text: str) -> tuple[str, float] | None:
        """The unit that all of `text` spells, and its size. It may start with a power of ten: `10^-3 um2`."""
        text = fold(text).strip().removeprefix("in ")
        factor = _FACTOR.match(text)
        text = text[factor.end() :] if factor else text
        for long, short in (("micro(?!ns?$)", "u"), ("milli", "m"), ("nano", "n"), ("centi", "c"), ("darcies", "d"),
                            ("met(er|re)s?", "m"), ("psia", "psi"), ("bar[as]", "bar"), ("pascals?", "pa"),
                            (r"^sq(?:uare|\.)? ?(.+)", r"\g<1>2")):  # fmt: skip
            text = re.sub(long, short, text)
        if not (unit := units.find_unit(text, self.units)):
            return None
        return (
            (f"1e{factor[1]} {unit}", 10.0 ** int(factor[1]) * self.units[unit]) if factor else (unit, self.units[unit])
        )

    def unit(self, name: str) -> tuple[str, float] | None:
        """The unit in a name such as `k (mD)`, `k_mD`, `k/mD` or `k in mD`."""
        for inside in _BRACKETS.findall(name):
            for part in (inside, *re.split(r"[,;@]", inside)):
                if found := self.spelled(part):
                    return found
        name = _BRACKETS.sub(" ", name[-200:]).strip(" .:")
        if re.search(r"\b(c?m|ft)/", name):  # m/d is metres a day
            return None
        starts = [0, *(gap.end() for gap in re.finditer(r"[\s_,:/.=]+|-(?!\d)", name))]
        for start in starts:  # the longest ending first, so that "milli darcy" is not darcy
            found = self.spelled(name[start:].replace("_", " "))
            # A lone D or m is a unit only after the name of the quantity.
            if found and (len(name) - start > 1 or self.named(name[:start])):
                return found
        inner = (self.spelled(word) for word in re.split(r"[\s_,]+", name)[1:] if len(word) > 1)
        return next(filter(None, inner), None)


def is_transformed(name: str, unit: str) -> bool:
    """Whether the column holds logarithms, or has a multiplier that is not part of `unit`."""
    scaled = _FACTOR.search(fold(name)) or re.search(r"[x×*] ?10+\b|[(\[]10+ ?[a-z]", fold(name))
    return bool(
        re.search(r"^(log|ln\b|lnk\b|lg\b)|\b(log10|log k|ln)\b|log$", words(name)) or (scaled and " " not in unit)
    )


PERMEABILITY = Quantity(
    "permeability",
    r"perm|durchlass|doorlat|klink|^c?k ?([xyz]{1,2}|[hvalgw]|air|gas|inf|abs|eff|hor\w*|ver\w*|max|90)?\d*\b|\bk\b",
    units.PERMEABILITY,
    _OTHER + r"|permit|\brel|\bk (ppm|wt)|temp|area",
)
FORMATION_FACTOR = Quantity("formation factor", r"formati\w* ?(resistivity )?fa[ck]t|facteur|^(f|ff|frf)[xyz]?\b", {})
DIAMETER = r"diam|durchmesser|^(ø|2 ?r)\b|\bdia\b|^d[pt]?\b|\b(pore|throat) d\b"
RADIUS = r"radi[iuo]|rayon|straal|raggio|\brad\b|^r[pt]?\b|\b(pore|throat) r\b"
SIZE = Quantity(
    "radius",
    f"{RADIUS}|{DIAMETER}|size|width|aperture",
    units.LENGTH | {"angstrom": 1e-10},
    _OTHER + "|length",
    second_best=f"^(?!.*({RADIUS}))",
)
PRESSURE = Quantity(
    "pressure",
    r"press|presion|dru[c]?k|^p ?(c|cap|hg|inj)?\b",
    {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "bar": 1e5, "mbar": 1e2, "atm": 101325.0, "psi": 6894.757293168},
)
WETTING = r"^s ?(w|wet|wp|air)\b|(?<!non )\bwetting|water|\bsw\b"
MERCURY = r"hg|mercur|quecksilber|kwik|non ?wetting|^s ?nwp?\b|intru"
INCREMENTAL = r"\b(incr?\b|increment|delta)"
SATURATION = Quantity(
    "saturation",
    rf"{WETTING}|{MERCURY}|satur|sattig|\bsat\b|vol|^[sv]\b|\bcum|\bpv\b",
    {},
    rf"{PRESSURE.names}|diam|radi|\b(diff|dv|log)|area",
    second_best=INCREMENTAL,
)


def is_unit(text: str) -> bool:
    """Whether a cell looks like one of a row of units."""
    common = r"%|frac\w*|percent|pct|v/v|ft|dec|(ml|cc|cm3|mm3)(/g)?|g/(cc|cm3)"
    known = any(quantity.spelled(text) for quantity in (PERMEABILITY, SIZE, PRESSURE))
    return bool(known or _BRACKETS.fullmatch(text) or re.fullmatch(common, fold(text)))
