"""The quantities that the readers look for, and the names that laboratories give them.

Each pattern is matched against the plain words of a name: lower case, no accents, no punctuation.
"""

import re
from dataclasses import dataclass

from hpchomog.labdata.meaning import units
from hpchomog.labdata.meaning.mentions import BRACKETS, mentions, without_units
from hpchomog.labdata.meaning.units import Dimension, Unit
from hpchomog.labdata.meaning.words import any_of, fold, words
from hpchomog.model import units as model_units


@dataclass(frozen=True)
class Quantity:
    """How to know a column of this quantity by its name."""

    noun: str
    names: tuple[re.Pattern[str], ...]  # a column with an earlier name is preferred to one with a later name
    unlike: re.Pattern[str]  # names of other things
    dimension: Dimension | None = None  # None if the unit is not checked by dimension
    usual_units: tuple[str, ...] = ()  # for advice
    doubtful: re.Pattern[str] | None = None  # names of other things, unless they come with a unit of this one

    def rank(self, name: str) -> int | None:
        """The place in `names` of the pattern that `name` matches, or None if it does not name this quantity."""
        plain = words(name)
        if self._names_another(name):
            return None
        return next((rank for rank, pattern in enumerate(self.names) if pattern.search(plain)), None)

    def is_named(self, name: str) -> bool:
        """Whether the words of `name` say that it is this quantity."""
        return self.rank(name) is not None

    def stated_unit(self, name: str) -> Unit | None:
        """The unit that `name` states. It may be of another dimension than this quantity's."""
        found = mentions(name)
        for mention in found:
            is_lone_letter = len(mention.text) == 1 and not mention.certain
            if is_lone_letter and not self.is_named(name[: name.rindex(mention.text)]):
                continue
            if mention.unit.dimension == self.dimension:
                return mention.unit
        stated = next((mention.unit for mention in found if mention.certain), None)
        return stated and (self._unit_beside_remark(name, stated) or stated)

    def _unit_beside_remark(self, name: str, foreign: Unit) -> Unit | None:
        """The mD of `k mD (API)`. But `MD (m)` is a depth, and `k_mD (%)` an error."""
        if foreign.dimension in (units.LENGTH, units.SPEED, units.RATIO):
            return None
        outside = BRACKETS.sub(" ", name)
        own = (mention for mention in mentions(outside) if mention.certain and mention.unit.dimension == self.dimension)
        return next((mention.unit for mention in own if self.is_named(outside)), None)

    def has_unit(self, name: str) -> bool:
        """Whether `name` states a unit of this quantity."""
        unit = self.stated_unit(name)
        return unit is not None and unit.dimension == self.dimension

    def has_foreign_unit(self, name: str) -> bool:
        """Whether `name` states a unit that this quantity cannot have."""
        unit = self.stated_unit(name)
        return unit is not None and self.dimension not in (None, unit.dimension)

    def rules_out(self, name: str) -> bool:
        """Whether the words or the unit of `name` say that it is something else."""
        return self._names_another(name) or self.has_foreign_unit(name)

    def _names_another(self, name: str) -> bool:
        if self.unlike.search(words(name)):
            return True
        if self.doubtful is None or not self.doubtful.search(words(name)):
            return False
        return not any(mention.certain and mention.unit.dimension == self.dimension for mention in mentions(name))


_POROSITY = r"poro[sz]|porowat|\bporo?\b|\bphi|^c?por[hvc]?\b|пористост|孔隙度|孔隙率|空隙率|간극률|공극률"
_DEPTH = r"depth|\bdept\b|d[ie]{2}pte|tiefe|teufe|profond|profund|\btvd|глубин|深度"
_DENSITY = r"densit|dicht|плотност|密度"
_ERROR = r"\b(std|sd|err|error|uncertainty)\b"
_NOT_A_MEASUREMENT = rf"{_ERROR}|\b(ratio|id|index)\b"
_OTHER_CORE_DATA = f"{_POROSITY}|{_DEPTH}|{_DENSITY}|{_NOT_A_MEASUREMENT}"

_DIRECTION_OR_FLUID = r"[xyz]{1,2}|[hvalgw]|air|gas|inf|abs|eff|hor\w*|ver\w*|max|90"
PERMEABILITY = Quantity(
    "permeability",
    names=(
        any_of(
            r"perm(?!ian|anen)|klink",
            r"durchlass|doorlat|przepuszczal|propustnost|gecirgen",
            r"проницаем|проникн|διαπερατ|渗透率|滲透率|浸透率|透水|투과|투수",
            rf"^c?k ?({_DIRECTION_OR_FLUID})?\d*\b|\bk\b",
            r"^ck[hv][agl]\b",  # core permeability in well logs: horizontal or vertical, to air, gas or liquid
        ),
        any_of(r"^conductivity$"),  # of the blocks of an image, which a fit takes in lattice units
    ),
    unlike=any_of(
        _OTHER_CORE_DATA,
        r"permit|\brel|temp|^t k$|area|modulus|mobilit",
    ),
    doubtful=any_of(
        r"\bk (ppm|wt|th|u)\b|\b(th|u) k\b",
        r"thermal|potass|kalium|feldsp|\bk f?spar",
        r"anisotrop|\bk ?v (to |over )?k ?h\b|\bk ?h (to |over )?k ?v\b|\bk[xyz] k[xyz]\b",
    ),
    dimension=units.AREA,
    usual_units=tuple(model_units.PERMEABILITY),
)
HYDRAULIC_CONDUCTIVITY = any_of(r"hydraul\w* cond|渗透系数|透水係数")

FORMATION_FACTOR = Quantity(
    "formation factor",
    names=(
        any_of(r"formati\w* ?(resistivity )?fa[ck]t|resistivity factor|facteur|地层因[素子]", r"^(f|ff|frf)[xyz]?\b"),
    ),
    unlike=any_of(_OTHER_CORE_DATA, r"exponent|inverse"),
    dimension=units.RATIO,
)

POROSITY = Quantity(
    "porosity",
    names=(any_of(rf"\bplug\b.*(?:{_POROSITY})"), any_of(_POROSITY, r"^[φϕ]")),  # the plug's, before a chip's
    unlike=any_of(_DEPTH, _DENSITY, _NOT_A_MEASUREMENT, r"perm|porosimet|\btype\b"),
    dimension=units.RATIO,
)

DEPTH = Quantity("depth", names=(any_of(_DEPTH, r"^md\b"),), unlike=any_of(_ERROR, "shift"), dimension=units.LENGTH)

RADIUS = any_of(
    r"radi[eiuo]|rayon|straal|raggio|\braio\b|promien|радиус|半径|半徑|반경",
    r"\b(eq)?rad\b|^r([cpt]|\d+)?\b|\b(pore|throat) r\b|inscribed ?r\b",
    r"^r ?(eq|eff|h|hyd|min|max|mean|ins|throat|pore)\b",
)
_DIAMETER = r"diam|durchmesser|srednica|диаметр|直径|直徑|직경|^(ø|2 ?r)\b|\bdia\b|^d[pt]?\b|\b(pore|throat) d\b"
_IMAGE_DIAMETER = r"\b(ecd|esd|deq)\b|feret(?! ?(x|y|angle))"  # of the equivalent circle or sphere, or the caliper's
DIAMETER = any_of(_DIAMETER, _IMAGE_DIAMETER)
SIZE = Quantity(
    "radius",
    names=(RADIUS, any_of(_DIAMETER, r"size|width|aperture|孔径"), any_of(_IMAGE_DIAMETER)),
    unlike=any_of(_OTHER_CORE_DATA, r"length|^md\b|^d[vn] d"),
    dimension=units.LENGTH,
    usual_units=tuple(units.LENGTHS),
)

_PRESSURE = r"press|suction|presion|druc?k|cisnienie|давлени|压力|壓力|圧力|압력|^p ?(c|cap|hg|inj)?\b"
PRESSURE = Quantity(
    "pressure",
    names=(any_of(_PRESSURE),),
    unlike=any_of(_OTHER_CORE_DATA),
    dimension=units.PRESSURE,
    usual_units=tuple(units.PRESSURES),
)

WETTING_PHASE = any_of(r"^s ?(w|wet|wp|air)\b|\bsw\b", r"(?<!non )\bwetting|water")
MERCURY = any_of(r"hg|mercur|quecksilber|kwik|ртут|汞|水銀")
INTRUDED_PHASE = any_of(MERCURY.pattern, r"non ?wetting|^s ?nwp?\b|intru")
EXTRUSION = any_of(r"extrusion|imbibition|withdrawal")
INCREMENTAL = any_of(r"\b(incr?\b|increment|delta)")
SHARE_OF_PORES = any_of(r"satur|sattig|\bsat\b|^s\b|насыщен|饱和度|飽和[度率]")
_FILLING = "|".join([WETTING_PHASE.pattern, INTRUDED_PHASE.pattern, SHARE_OF_PORES.pattern, r"vol|^v\b|\bcum|\bpv\b"])
SATURATION = Quantity(
    "saturation",
    names=(re.compile(rf"^(?!.*(?:{INCREMENTAL.pattern})).*(?:{_FILLING})"), any_of(_FILLING), any_of(r"\bbv ?occ")),
    unlike=any_of(_PRESSURE, r"diam|radi|\b(diff|dv|log)|area"),
)

SAMPLE = Quantity(
    "sample",
    names=(
        any_of(r"sample|plug|specimen|\bprobe|monster|echantillon|muestra|amostra|campione|образ[ец]|样品|样号|試料"),
        any_of(r"\b(id|name|label|core|rock|no|nr|number|nummer)\b"),
    ),
    unlike=any_of(_POROSITY, _DEPTH, _DENSITY, _PRESSURE, r"perm|mass|weight|vol|length|diam|\b(type|date|well)\b"),
)

ALL = (PERMEABILITY, FORMATION_FACTOR, POROSITY, SIZE, PRESSURE, SATURATION, SAMPLE)

_OTHER_MEASUREMENTS = any_of(
    _DEPTH,
    _DENSITY,
    r"^(md|top|base|bottom)\b",
    r"\b(length|mass|weight|area|time|temp\w*|counts?|frequency|resistivity|gr|coordination)\b",
)
_SUBJECTS = {
    "permeability": r"permeab|^k\b",
    "formation factor": FORMATION_FACTOR.names[0].pattern,
    "porosity": _POROSITY,
    "density": _DENSITY,
    "saturation": r"saturation",
    "radius": r"\bradi(i|us)\b",
    "diameter": r"diameter",
    "other": r"\b(lengths?|areas|mass(es)?|weights?|volumes?|resistivity|coordination|connectivity)",
    "condition": r"\b(depth|pressure)s?$",
}
_REMARKS = any_of(r"remark|comment|\bnotes?\b|descri|litho|facies|\bwell\b|\bzone\b", r"^(run|code|formation|lab)$")
_LOGARITHM = any_of(
    r"^(log|lnk\b)|\b(log|ln|lg) ?(10|2|e)?\b|logarit",
    r"\b(log|ln|lg)(10)?(k|perm|r\b|d\b|md)|(k|perm|permeability)log\b|log10",
)
_NO_LOGARITHM = any_of(r"\b(well|wireline|from|nmr|core) log\b(?! ?(k\b|10))", r"\blog (derived|based|normal)\b")
_MULTIPLIER = any_of(r"[x×*] ?10+\b", r"[(\[]10+ ?[a-z]")


def names_a_measurement(name: str) -> bool:
    """Whether the words of `name` are those of something measured, and not a label or words that we do not know."""
    if any(quantity.is_named(name) for quantity in ALL if quantity is not SAMPLE):
        return True
    return bool(_OTHER_MEASUREMENTS.search(words(name)))


def subjects(title: str) -> set[str]:
    """What a title says that a table holds, as far as that is beyond doubt. `Water zone` and `Top Brent` are places."""
    plain = words(title)
    return {subject for subject, pattern in _SUBJECTS.items() if re.search(pattern, plain)}


def is_measurement(name: str) -> bool:
    """Whether the words or the unit of `name` show that its column holds numbers."""
    return names_a_measurement(name) or any(mention.certain for mention in mentions(name))


def is_label(name: str) -> bool:
    """Whether `name` is that of a column of sample names or remarks."""
    return SAMPLE.is_named(name) or bool(_REMARKS.search(words(name)))


def is_logarithm(name: str) -> bool:
    """Whether `name` says that its column holds logarithms."""
    return bool(_LOGARITHM.search(_NO_LOGARITHM.sub("", words(name))))


def has_loose_multiplier(name: str, unit: Unit | None) -> bool:
    """Whether `name` has a power of ten that is not part of `unit`, and so might multiply or divide."""
    if unit is not None and unit.name.startswith("1e"):
        return False
    return bool(units.POWER_OF_TEN.search(fold(name)) or _MULTIPLIER.search(fold(name)))


def says_nothing(name: str) -> bool:
    """Whether `name` is only a unit, or a word that could head any column."""
    return bool(
        re.fullmatch(
            r"(values?|data|results?|measurements?|units?|x|v1|col(umn)? ?\d*|\d*)", words(without_units(name))
        )
    )
