"""The model of a rock, as one run hands it to the next through `--model`."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws import records
from hpchomog.model.medium import CORRELATION, Medium
from hpchomog.model.units import Unit


class Volume(enum.StrEnum):
    """Where the pore space lies. It decides the mercury curve, and not the flow."""

    CHANNELS = "channels"  # every open channel holds an equal share
    PORES = "pores"  # every pore holds a share in proportion to its open channels


class ModelRecord(TypedDict):
    law: records.LawRecord
    lengths: list[str]
    correlation: float
    coordination: float | None
    volume: str
    spacing: float | None
    size: list[int]
    boundary: str
    compute_size: int | None


@dataclass(frozen=True)
class Model:
    medium: Medium
    spacing: float | None  # in metres; None for lattice units
    lattice: Lattice
    compute_size: int | None = None
    volume: Volume = Volume.CHANNELS
    lengths: tuple[str, ...] = ()  # further names of lengths: those of a user's law, which is stored as a table

    @property
    def porosity(self) -> float | None:
        return self.medium.porosity(self.lattice.dim, self.spacing) if self.spacing else None

    @property
    def coordination(self) -> float:
        return self.medium.coordination or 2.0 * self.lattice.dim

    def unit_of(self, parameter: str) -> Unit:
        """The unit in which people are shown a parameter."""
        if parameter == CORRELATION:
            return units.MICROMETRE if self.spacing else units.SPACINGS
        if parameter in (*self.medium.law.lengths, *self.lengths):
            return units.radius_unit(self.spacing)
        return units.NO_UNIT

    def to_si(self, parameter: str) -> float:
        """The factor from a parameter of the medium to its value in results. Only the correlation length has one."""
        return self.spacing if parameter == CORRELATION and self.spacing else 1.0

    def to_record(self) -> ModelRecord:
        return {
            "law": records.to_record(self.medium.law),
            "lengths": sorted({*self.medium.law.lengths, *self.lengths}),
            "correlation": self.medium.correlation,
            "coordination": self.medium.coordination,
            "volume": self.volume.value,
            "spacing": self.spacing,
            "size": list(self.lattice.shape),
            "boundary": self.lattice.boundary,
            "compute_size": self.compute_size,
        }

    def __reduce__(self) -> tuple[Callable[[ModelRecord], "Model"], tuple[ModelRecord]]:
        """Travel between ranks as a record, since a user's class may not survive pickling."""
        return model_from_record, (self.to_record(),)


def model_from_record(record: ModelRecord) -> Model:
    return Model(
        medium=Medium(records.from_record(record["law"]), record["correlation"], record["coordination"]),
        volume=Volume(record["volume"]),
        spacing=record["spacing"],
        lattice=Lattice(tuple(record["size"]), record["boundary"]),
        compute_size=record["compute_size"],
        lengths=tuple(record["lengths"]),
    )
