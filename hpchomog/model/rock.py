"""The model of a rock, as one run hands it to the next through `--model`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

from hpchomog.model import units
from hpchomog.model.lattice import Lattice
from hpchomog.model.laws import records
from hpchomog.model.medium import CORRELATION, Medium
from hpchomog.model.units import Unit


class ModelRecord(TypedDict):
    law: records.LawRecord
    lengths: list[str]
    correlation: float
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
    lengths: tuple[str, ...] = ()  # further names of lengths: those of a user's law, which is stored as a table

    @property
    def porosity(self) -> float | None:
        return self.medium.porosity(self.lattice.dim, self.spacing) if self.spacing else None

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
        medium=Medium(records.from_record(record["law"]), record["correlation"]),
        spacing=record["spacing"],
        lattice=Lattice(tuple(record["size"]), record["boundary"]),
        compute_size=record["compute_size"],
        lengths=tuple(record["lengths"]),
    )
