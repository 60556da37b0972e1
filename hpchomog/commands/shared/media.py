"""The options that describe a lattice and its random medium, and the defaults that an earlier run gives them."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

import numpy as np
from numpy import ndarray as Array

from hpchomog.calibration.calibrated import CalibratedPlug
from hpchomog.commands.shared.results import Earlier, Result, load, rounded
from hpchomog.errors import InputError, flag
from hpchomog.model import units
from hpchomog.model.lattice import AXES, BOUNDARIES, Lattice, axis_number
from hpchomog.model.law_properties import moments
from hpchomog.model.law_text import ParsedLaw, parse_law
from hpchomog.model.laws import Law, describe
from hpchomog.model.medium import (
    COORDINATION,
    CORRELATION,
    CORRELATIONS,
    LEAST_CORRELATION,
    SHORTEST_CORRELATION,
    AxisLaw,
    Medium,
    on_axis,
    threshold_coordination,
)
from hpchomog.model.noise import sampled_medium
from hpchomog.model.rock import Model, Volume
from hpchomog.model.transport import Geometry, Quantity
from hpchomog.options import Amount, Count, NameOrNumber, Notes, Option, Options, amount, as_path, one_of, raw, whole
from hpchomog.runs.store import Json

if TYPE_CHECKING:
    from hpchomog.model.laws import FrozenDistribution
    from hpchomog.model.noise import Sampler

TYPICAL_RADIUS = 0.1  # spacings; gives a porosity near 10 %
MOST_PERIODS = 10  # a correlation length of this many lattices gives a uniform field
_SITES = re.compile(r"0*[1-9][0-9]{0,11}")
_LENGTH = re.compile(r"[\d.].*[^\W\d]")  # from a digit to a letter

Size: TypeAlias = "Option[int | str | Sequence[int | str] | Array, object]"
AnyLaw: TypeAlias = "Option[str | Law | FrozenDistribution, object]"
EarlierRun: TypeAlias = "Option[str | os.PathLike[str] | Result | CalibratedPlug, object]"


def axis(value: object, name: str) -> int:
    return axis_number(value)


class FlowOptions(Options):
    heading = "lattice"
    boundary: Option[str, str] = Option(
        "|".join(BOUNDARIES), "a core holder is sealed", one_of(BOUNDARIES), default="periodic"
    )
    axis: Option[str | int, int] = Option("x|y|z", "the direction of the flow; or 0, 1 or 2", axis, default="x")


class SpacingOptions(Options):
    heading = FlowOptions.heading
    spacing: Option[str, float | None] = Option(
        "LENGTH",
        "of a channel, such as 64um. Lengths then carry m, cm, mm, um or nm, and permeabilities m2, um2, D or mD",
        amount(units.LENGTH),
        stored=True,
    )


class SizeOptions(FlowOptions):
    heading = FlowOptions.heading
    size: Size = Option("NxN", "sites along each axis, as 8x8x8 or 250x61; or lengths, as 25mm for a cube", raw)
    dim: Count = Option("1|2|3", "the axes that one --size stands for; without it a number is a chain", whole(least=1))

    def lattice(self, spacing: float | None) -> Lattice:
        if self.size is None:
            raise InputError("give the lattice's --size, such as 16x16x16")
        shape = shape_of(self.size, self.dim, spacing)
        if len(shape) == 1 and not self.dim and (spacing or "data" in self):
            (sites,) = shape
            self.notes.warn(
                f"--size {sites} is a 1D chain of {sites} channels, not a block of rock. "
                f"For a cube give --size {sites}x{sites}x{sites}; if a chain is meant, add --dim 1"
            )
        return Lattice(shape, self.boundary, self.axis)


def shape_of(size: object, dim: int | None, spacing: float | None) -> tuple[int, ...]:
    """From `--size` and `--dim`."""
    if dim and dim > 3:
        raise InputError(f"--dim must be 1, 2 or 3, not {dim}")
    parts = _parts(size)
    if 1 <= len(parts) <= 3 and _LENGTH.fullmatch(parts[-1]):
        shape, dim_of_one = _sites_in(parts, spacing), dim or 3
    elif 1 <= len(parts) <= 3 and all(_SITES.fullmatch(part) for part in parts):
        shape, dim_of_one = tuple(map(int, parts)), dim or 1
    else:
        raise InputError(
            f"--size must be one to three whole numbers from 1 up, such as 250x61, or lengths such as 25mm, "
            f"not {size!r}"
        )
    if len(shape) == 1:
        shape *= dim_of_one
    if dim and len(shape) != dim:
        raise InputError(f"--size {size} has {len(shape)} axes, but --dim is {dim}")
    return shape


def _parts(value: object) -> list[str]:
    """Of a list, or of text such as 4x4x1."""
    items = value if isinstance(value, list | tuple | np.ndarray) else re.split("[xX×]", str(value))
    return [str(item).strip() for item in items]


def _metres(part: str, last: str, name: str, zero: bool = False) -> float:
    """In `25x25x50mm` the unit of the `last` part serves all three."""
    number, unit = units.split(part, name)
    return units.quantity(f"{number!r} {unit or units.split(last, name)[1]}", name, units.LENGTH, zero=zero)


def _sites_in(parts: list[str], spacing: float | None) -> tuple[int, ...]:
    lengths = [_metres(part, parts[-1], "--size") for part in parts]
    if spacing is None:
        raise InputError(f"--size {'x'.join(parts)} is a length, so it needs the length of a channel: --spacing 50um")
    if not all(spacing <= length <= 1e12 * spacing for length in lengths):
        raise InputError(f"--size {'x'.join(parts)} must be from 1 to 1e12 spacings of {units.as_flag(spacing)}")
    return tuple(round(length / spacing) for length in lengths)


class ParsedMedium(NamedTuple):
    medium: Medium
    missing: tuple[str, ...]  # parameters that were left out, and hold only a stand-in


class MediumOptions(SpacingOptions):
    heading = "medium"
    model: EarlierRun = Option(
        "RUN.h5", "an earlier run, whose medium, lattice and --compute-size are the defaults", raw, role="input"
    )
    sample: NameOrNumber = Option("NAME", "which plug of that run, or which rock type, if it has several")
    law: AnyLaw = Option("FAMILY:NAME=X,...", "of the channels, such as weibull:scale=8um,shape=1.5", raw)
    law_y: AnyLaw = Option("LAW", "of the channels along y; parameters that it leaves out follow --law", raw)
    law_z: AnyLaw = Option("LAW", "the same along z", raw)
    quantity: Option[str, Quantity] = Option(
        "|".join(Quantity), "what the laws describe", one_of(list(Quantity)), default="radius"
    )
    correlation: Option[float | str | Sequence[float | str], object] = Option(
        "L|LxLxL", "the distance over which radii are alike, in spacings or with a unit", raw, default=0
    )
    coordination: Amount = Option("Z", "open channels for each pore; by default all, which is 6 in 3D", amount())

    def with_model(self) -> tuple[Self, Earlier | None]:
        """These options with all of `--model` but its law as their defaults, and that earlier run."""
        if self.model is None:
            if "sample" in self:
                raise InputError(
                    "--sample names a plug of a calibration or a rock type, so it needs that run as --model"
                )
            return self, None
        earlier = earlier_run(self.model, self.sample, self.notes)
        model = earlier.model
        spacing = self.spacing or model.spacing
        if spacing and not model.spacing and "law" not in self and "radii" not in self:
            raise InputError("the model's radii are in lattice units; leave out --spacing, or give a --law with units")
        # A correlation length keeps its metres under another spacing.
        rescaling = model.spacing / spacing if spacing and model.spacing else 1.0
        lengths = model.medium.correlations(model.lattice.dim if model.medium.axis_correlations else 1)
        defaults: dict[str, object] = {
            "spacing": f"{model.spacing!r} m" if model.spacing else None,
            "boundary": model.lattice.boundary,
            "axis": model.lattice.axis,
            "quantity": model.medium.quantity,
            "correlation": [length * rescaling if length > LEAST_CORRELATION else 0 for length in lengths],
            "coordination": model.medium.coordination,
        }
        if "size" not in self:
            defaults |= {"size": model.lattice.shape, "dim": model.lattice.dim, "compute_size": model.compute_size}
        return self.over(defaults), earlier

    def parsed_law(self, earlier: Earlier | None) -> ParsedLaw:
        if earlier and self.law is None:
            return ParsedLaw(earlier.model.medium.law)
        inherited = self._inherited(earlier)
        typed = "weibull" if self.law is None else self.law
        return parse_law(typed, bool(self.spacing), inherited.law if inherited else None)

    def parsed_medium(self, law: ParsedLaw, lattices: Collection[Lattice], earlier: Earlier | None) -> ParsedMedium:
        inherited = self._inherited(earlier)
        dim = max(lattice.dim for lattice in lattices)
        axis_laws = {axis: each for axis, each in inherited.axis_laws.items() if axis < dim} if inherited else {}
        missing = law.missing
        for number, typed in ((1, self.law_y), (2, self.law_z)):
            if typed is None:
                continue
            if number >= dim:
                raise InputError(f"{flag(on_axis('law', number))} is for an axis that the lattice does not have")
            own, left_out, following = parse_law(typed, bool(self.spacing), law.law)
            axis_laws[number] = AxisLaw(own, own=tuple(name for name in own.parameters if name not in following))
            missing += tuple(on_axis(name, number) for name in left_out)
        cell = earlier.model.medium.cell if earlier and self.quantity is Quantity.CELL else None
        if cell and any(lattice.dim != len(cell.sides) for lattice in lattices):
            raise InputError(f"the model's cells have {len(cell.sides)} axes, and so must the --size")
        medium = Medium(
            law.law,
            coordination=coordination_of(self.coordination, lattices),
            quantity=self._checked_quantity(),
            axis_laws=axis_laws,
            geometry=earlier.model.medium.geometry if earlier and self.spacing else Geometry.TUBES,
            cell=cell,
        )
        for name in self.given.keys() & {"radii", "mercury"}:
            medium.require_radii(flag(name))
        return ParsedMedium(medium.with_parameters(self._correlation_parameters(lattices)), missing)

    def _inherited(self, earlier: Earlier | None) -> Medium | None:
        """The earlier medium, if its laws are in the same units."""
        return earlier.model.medium if earlier and bool(earlier.model.spacing) == bool(self.spacing) else None

    def _checked_quantity(self) -> Quantity:
        quantity = self.quantity
        if self.spacing and quantity is not Quantity.RADIUS:
            raise InputError(f"{quantity.plural} are in lattice units, and so is the result; leave out --spacing")
        if quantity is Quantity.CELL:
            for name in sorted(self.given.keys() & {"law_y", "law_z", COORDINATION}):
                raise InputError(f"{flag(name)} describes channels, and a cell has one value for all directions")
        return quantity

    def _correlation_parameters(self, lattices: Collection[Lattice]) -> dict[str, float]:
        """In spacings, by name. An axis whose length is that along x has none of its own, and follows it in a fit."""
        parts = _parts(self.correlation)
        dim = max(lattice.dim for lattice in lattices)
        if len(parts) not in (1, dim):
            raise InputError(
                f"--correlation takes one length, or one for each of the {dim} axes, not {self.correlation!r}"
            )
        longest_side = max(max(lattice.shape) for lattice in lattices)
        lengths = [self._correlation_length(part, parts[-1], longest_side) for part in parts]
        if any(lengths):
            lengths = [length or LEAST_CORRELATION for length in lengths]  # which leaves nothing of it but rounding
        named = zip(CORRELATIONS, lengths, strict=False)
        return {name: length for name, length in named if name == CORRELATION or length != lengths[0]}

    def _correlation_length(self, part: str, last: str, longest_side: int) -> float:
        advice = ""
        if self.spacing and any(units.split(each, "--correlation")[1] for each in (part, last)):
            length = _metres(part, last, "--correlation", zero=True) / self.spacing
        else:
            length = units.number(part, "--correlation", zero=True)
            if self.spacing and length < SHORTEST_CORRELATION:
                advice = f". A result gives it in metres: write {units.as_flag(length)}, or pass the result as --model"
        said = f"--correlation is {length:.3g} spacings"
        if length and not LEAST_CORRELATION <= length <= MOST_PERIODS * longest_side:
            allowed = f"0, or from {LEAST_CORRELATION} spacings up to {MOST_PERIODS} times the lattice"
            raise InputError(f"{said}; it must be {allowed}{advice}")
        if 0 < length < SHORTEST_CORRELATION * (1 - 1e-9):  # a fit may end on that very bound
            self.notes.warn(f"{said}, which cannot be told from independent radii{advice}")
        return length


class WholeMediumOptions(MediumOptions):
    """For a command that fits nothing, so that every parameter needs a value."""

    heading = MediumOptions.heading
    sampler: Option[Sampler, object] = Option(
        None,
        "in place of a law: sampler(rng, size) gives conductances of the shape (d, *size)",
        raw,
        rivals=("law", "law_y", "law_z", "radii", "model", "correlation", "coordination", "compute_size"),
    )

    def medium(
        self, lattices: list[Lattice], seed: int, earlier: Earlier | None, law: ParsedLaw | None = None
    ) -> Medium:
        """A `law` takes the place of `--law`."""
        if self.sampler is not None:
            if not callable(self.sampler):
                raise InputError("sampler must be a function of a generator and a size, which only Python can give")
            if self.spacing:
                raise InputError("conductances are in lattice units, and so is the result; leave out --spacing")
            if "quantity" in self and self.quantity is not Quantity.CONDUCTANCE:
                raise InputError("a sampler gives conductances; leave out quantity")
            return sampled_medium(self.sampler, lattices[0], seed)
        if law is None and self.law is None and earlier is None:
            example = "weibull:scale=8um,shape=1.5" if self.spacing else "weibull:scale=1,shape=15"
            raise InputError(f"give a --law, such as {example}, or an earlier run as --model")
        parsed = self.parsed_medium(law or self.parsed_law(earlier), lattices, earlier)
        if parsed.missing:
            raise incomplete(parsed, list(parsed.missing), self.spacing)
        return parsed.medium

    def model_on(
        self, lattices: list[Lattice], seed: int, earlier: Earlier | None, law: ParsedLaw | None = None
    ) -> Model:
        """That medium on the last lattice, with all else that an earlier run has found of the rock."""
        medium = self.medium(lattices, seed, earlier, law)
        model = Model(medium, self.spacing, lattices[-1])
        if earlier is None:
            return model
        before = earlier.model
        has_its_law = law is None and self.law is None and medium.quantity is before.medium.quantity
        if has_its_law and self.spacing == before.spacing:  # then the unit and the porosity of its data hold too
            model = dataclasses.replace(before, medium=medium, lattice=lattices[-1], compute_size=None)
        return dataclasses.replace(model, volume=volume_of(None, medium.geometry, before.volume), tail=before.tail)


def coordination_of(coordination: float | None, lattices: Collection[Lattice]) -> float | None:
    """None if every channel is open."""
    if coordination is None or all(coordination == 2 * lattice.dim for lattice in lattices):
        return None
    for dim in {lattice.dim for lattice in lattices}:
        if dim == 1:
            raise InputError("--coordination must be 2 in a 1D chain, where one closed channel stops all flow")
        if coordination >= 2 * dim:
            raise InputError(f"--coordination is {coordination:g}, but a pore has only {2 * dim} channels in {dim}D")
        if coordination <= threshold_coordination(dim):
            raise InputError(
                f"--coordination {coordination:g} is not above the percolation threshold of a {dim}D lattice, "
                f"{threshold_coordination(dim):.3g}, so nothing would flow; rock has about 3 to 6"
            )
    return coordination


def incomplete(parsed: ParsedMedium, absent: list[str], spacing: float | None) -> InputError:
    """The error for a medium that needs values for the parameters `absent`, with an example that can be typed."""
    _, axis = parsed.medium.locate(absent[0])
    law = parsed.medium.law_along(axis)
    missing = [name for name in law.parameters if on_axis(name, axis) in parsed.missing]
    needed = [name for name in missing if on_axis(name, axis) in absent]
    if spacing:
        law = law.with_parameters(**{name: TYPICAL_RADIUS * spacing for name in missing if name in law.lengths})
    example = describe(
        law, bool(spacing), only=[name for name in law.parameters if name in needed or name not in missing]
    )
    return InputError(f"the law needs a value for {' and '.join(needed)}, as in {flag(on_axis('law', axis))} {example}")


def volume_of(typed: Volume | None, geometry: Geometry, default: Volume = Volume.CHANNELS) -> Volume:
    """Only tubes can hold the volume themselves."""
    if geometry.shape.in_pores is None:
        return typed or default
    if typed is Volume.CHANNELS:
        raise InputError(f"with the geometry {geometry} the pores hold the volume; leave out --volume")
    return Volume.PORES


def earlier_run(run: object, sample: str | None, notes: Notes) -> Earlier:
    """From a result, a plug of one, or the file that holds one."""
    if isinstance(run, CalibratedPlug):
        if run.origin is None:
            raise InputError(f"there is no result for sample {run.sample}: {run.error}")
        notes.sources.append(f"sample {run.sample}: the model, with {run.law}")
        return Earlier(run.origin.seed, run.origin.model, run)
    if isinstance(run, Result):
        name = f"an earlier {run.inputs['command']}"
        earlier = run.as_model(sample, name, notes)
    else:
        path = as_path(run, "the earlier run")
        name = path.name
        earlier = load(path).as_model(sample, name, notes)
    if earlier.plug:
        name += f", sample {earlier.plug.sample}"
    notes.sources.append(f"{name}: the model, with {describe(earlier.model.medium.law, bool(earlier.model.spacing))}")
    return earlier


def law_in_words(model: Model) -> str:
    medium = model.medium
    return f"the sampler {medium.sampler.name}" if medium.sampler else describe(medium.law, bool(model.spacing))


def lattice_inputs(lattices: Sequence[Lattice]) -> Json:
    return {
        "size": [list(lattice.shape) for lattice in lattices],
        "boundary": [lattice.boundary for lattice in lattices],
        "axis": [lattice.axis for lattice in lattices],
    }


def medium_inputs(medium: Medium) -> Json:
    found: Json = {
        "law": _law_inputs(medium.law),
        "correlation": medium.correlation,
        "coordination": medium.coordination,
        "quantity": medium.quantity.value,
        "geometry": medium.geometry.value,
        "cell": list(medium.cell.sides) if medium.cell else None,
        "sampler": rounded(medium.sampler.checksum, 12) if medium.sampler else None,
    }
    for number in range(1, len(AXES)):
        own = medium.axis_laws.get(number)
        found[on_axis("law", number)] = _law_inputs(own.law, own.own) if own else None
        found[on_axis(CORRELATION, number)] = medium.axis_correlations.get(number)
    return found


def _law_inputs(law: Law, only: tuple[str, ...] | None = None) -> list[object]:
    """Some radii tell apart two laws of one name."""
    radii = [*law.radius(np.linspace(-3, 3, 7)), *moments(law)]
    return [describe(law, physical=False, only=only), *(rounded(radius, 8) for radius in radii)]
