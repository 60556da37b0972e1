"""The mercury intrusion curve of one sample."""

from hpchomog.labdata.curves.axes import choose_axes, curve_target
from hpchomog.labdata.curves.curve import Curve, CurveReader
from hpchomog.labdata.formats.sources import Source, read_grids, source_name
from hpchomog.labdata.grid import within_memory
from hpchomog.labdata.layout.finding import find_table
from hpchomog.labdata.layout.repeats import continued
from hpchomog.labdata.options import FileOptions, ReadingOptions


@within_memory()
def read_mercury(source: Source, options: ReadingOptions) -> Curve:
    """The intrusion curve in `source`, with Washburn's radii r = 2 γ |cos θ| / P.

    Parameters
    ----------
    source
        The path of a file, or pressures and saturations in memory: an array of two columns, a pair of columns, a
        DataFrame, or a Series indexed by pressure.
    options
        What the user says about the source.
    """
    given = FileOptions(options, "mercury")
    grids = read_grids(source, given)
    table = continued(find_table(grids, source_name(source, given), curve_target(given)), given)
    return CurveReader(table, choose_axes(table, given), grids, given).whole_table()
