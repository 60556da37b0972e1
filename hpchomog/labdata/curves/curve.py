"""An intrusion curve from the rows of a table."""

from dataclasses import dataclass, replace

import numpy as np

from hpchomog.errors import InputError
from hpchomog.labdata.curves.axes import Axes, is_size
from hpchomog.labdata.curves.branch import Points, intrusion, second_cycle
from hpchomog.labdata.curves.saturation import SaturationColumn, filled_share
from hpchomog.labdata.curves.wetting import Wetting, WettingSearch
from hpchomog.labdata.grid import Grid
from hpchomog.labdata.meaning.quantities import PRESSURE, SIZE
from hpchomog.labdata.meaning.units import Unit
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.sizes import holds_diameters
from hpchomog.labdata.table import Table
from hpchomog.labdata.values.column_unit import column_unit, no_unit, units_in_cells
from hpchomog.labdata.values.faults import refusal
from hpchomog.labdata.values.reading import ColumnReader, Readings
from hpchomog.labdata.values.summary_labels import RowLabels
from hpchomog.labdata.values.tally import Floats, spread

FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False)
class Curve:
    """The intrusion branch by rising pressure (Pa): Washburn radii (m), and the share of the volume that is filled."""

    pressures: Floats
    radii: Floats
    saturation: Floats
    summary: str
    pressure_unit: tuple[str, float] = ("Pa", 1.0)  # the file's own, and its size in Pa


class CurveReader:
    """Reads the curves in two columns of a table. `grids` are all the sheets of its file."""

    def __init__(self, table: Table, axes: Axes, grids: list[Grid], options: FileOptions) -> None:
        self.table = table
        self.axes = axes
        self.options = options
        self.wettings = WettingSearch(table, list(axes), grids, options)
        self.against_size = is_size(table, axes.abscissa)
        self.against_diameter = self.against_size and holds_diameters(table, axes.abscissa, options)
        self.cells = ColumnReader(table, list(axes), options)

    def whole_table(self, usual_end: float | None = None) -> Curve:
        """The curve of a table that holds just one."""
        return self.curve(self.cells.read_all(), usual_end)

    def curve(self, readings: Readings, usual_end: float | None = None) -> Curve:
        """The curve in `readings`. `usual_end` is the saturation at which the table's other curves end."""
        self.cells.require_values(readings, RowLabels(self.table, readings.rows, self.axes.abscissa).faults())
        unit = self._unit(readings)
        wetting = self.wettings.wetting(readings.rows)
        percent_signs = "%" in units_in_cells(readings.rows, self.axes.amount)
        column = SaturationColumn(self.table, self.axes.amount, self.options, percent_signs)

        points = self._intrusion(column.cumulative(self._points(readings, unit, wetting)))
        kind = column.kind(points)
        amount_unit = column.unit(points, usual_end)
        above_zero = points.pressures > 0
        saturation = filled_share(points.amounts, kind, amount_unit)[above_zero]
        pressures = points.pressures[above_zero]
        radii = wetting.washburn_constant / pressures

        readings.tally.left_out["on the extrusion branch"] = len(readings.rows) - len(points.lines)
        readings.tally.left_out["at zero pressure"] = len(points.lines) - len(pressures)
        summary = (
            f"{self.table.source}: {self._abscissa_noun()} column {self.table.label(self.axes.abscissa)} in "
            f"{unit.name}, {kind} saturation column {column.label} as {amount_unit}, "
            f"{wetting}; radii: {spread(radii * 1e6, 'um')}; "
            f"last saturation {saturation[-1]:.3g}; {readings.tally.sentence(len(radii), 'point')}"
        )
        curve = Curve(pressures, radii, saturation, summary)
        return curve if self.against_size else replace(curve, pressure_unit=(unit.name, unit.size))

    def _abscissa_noun(self) -> str:
        if not self.against_size:
            return "pressure"
        return "diameter" if self.against_diameter else "radius"

    def _unit(self, readings: Readings) -> Unit:
        quantity = SIZE if self.against_size else PRESSURE
        # The one --unit of `guess` arrives as the pressure's, whatever the column holds.
        as_radii = self.against_size and self.options.text("pressure_unit") is None
        option = "radii_unit" if as_radii else "pressure_unit"
        unit = column_unit(self.table, readings.rows, self.axes.abscissa, quantity, self.options, option)
        if unit is None:
            raise no_unit(self.table, self.axes.abscissa, quantity, option)
        return unit

    def _points(self, readings: Readings, unit: Unit, wetting: Wetting) -> Points:
        pressures = readings.values[:, 0] * unit.size
        if self.against_size:
            radii = pressures / 2 if self.against_diameter else pressures
            # Instruments write a size of 0 where the pressure is 0.
            pressures = np.divide(wetting.washburn_constant, radii, out=np.zeros_like(radii), where=radii > 0)
        return Points(pressures, readings.values[:, 1], np.array([row.line for row in readings.rows]))

    def _intrusion(self, points: Points) -> Points:
        if fault := second_cycle(points):
            raise refusal(self.table, self.options, [fault])
        kept = intrusion(points)
        if len(np.unique(kept.pressures[kept.pressures > 0])) < FEWEST_POINTS or np.ptp(kept.amounts) == 0:
            raise InputError(
                f"{self.table.source}, from {self.table.grid.place} {points.lines[0]}: a curve needs at least "
                f"{FEWEST_POINTS} pressures above 0, and a saturation that changes"
            )
        return kept
