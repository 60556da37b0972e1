"""The distribution that the figure of a `guess` or an `export` shows."""

from typing import NamedTuple

from numpy import ndarray as Array

from hpchomog.model.units import Unit


class Cumulative(NamedTuple):
    quantity: str
    unit: Unit
    values: Array
    shares: dict[str, Array]  # that lie below each value, by the curve's label
