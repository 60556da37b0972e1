"""The readers of laboratory files, and what they return."""

from hpchomog.labdata.columns import Column
from hpchomog.labdata.curves.curve import Curve
from hpchomog.labdata.formats.sources import Source
from hpchomog.labdata.mercury import read_mercury
from hpchomog.labdata.plugs.join import Plug, PlugTable, read_plugs
from hpchomog.labdata.radii import read_radii
from hpchomog.labdata.samples import read_formation_factors, read_permeabilities

__all__ = [
    "Column",
    "Curve",
    "Plug",
    "PlugTable",
    "Source",
    "read_formation_factors",
    "read_mercury",
    "read_permeabilities",
    "read_plugs",
    "read_radii",
]
