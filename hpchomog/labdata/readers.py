"""The readers of laboratory files, and what they return."""

from hpchomog.labdata.curves import Curve, read_mercury
from hpchomog.labdata.plugs import Plug, PlugTable, read_plugs
from hpchomog.labdata.radii import Radii, read_radii
from hpchomog.labdata.samples import Samples, read_formation_factors, read_samples
from hpchomog.labdata.sources import Source

__all__ = [
    "Curve",
    "Plug",
    "PlugTable",
    "Radii",
    "Samples",
    "Source",
    "read_formation_factors",
    "read_mercury",
    "read_plugs",
    "read_radii",
    "read_samples",
]
