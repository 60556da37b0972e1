"""What all results share: their summary, their JSON, and their way into a stored run and out of it."""

from __future__ import annotations

import dataclasses
import math
import os
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

from numpy import ndarray as Array

from hpchomog.commands.shared.command import command_named
from hpchomog.commands.shared.figures import styled
from hpchomog.errors import InputError, unknown
from hpchomog.estimators.values import Parameter, Value
from hpchomog.model import units
from hpchomog.model.lattice import AXES, Lattice
from hpchomog.model.units import Unit
from hpchomog.options import Notes, Options
from hpchomog.runs import store
from hpchomog.runs.store import Json, StoredRun

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from hpchomog.calibration.calibrated import CalibratedPlug
    from hpchomog.model.rock import Model

MOST_DIGITS = 12
DIGITS_WITHOUT_ERROR = 6
SPARE_DIGITS = 2  # that a value may have beyond those of its interval

Kind = TypeVar("Kind")
Entries = tuple[tuple[float, ...], ...]


class Line(NamedTuple):
    label: str
    text: str


class Summary(NamedTuple):
    """In the order in which a reader needs it."""

    answer: Sequence[Line]
    alerts: Sequence[Line] = ()
    inputs: Sequence[Line] = ()
    checks: Sequence[Line] = ()
    effort: Sequence[Line] = ()

    def __str__(self) -> str:
        width = max(len(row.label) for section in self for row in section)
        paragraphs = ("\n".join(f"{label:<{width}}  {text}" for label, text in section) for section in self if section)
        return "\n\n".join(paragraphs)


def rows(label: str, texts: Iterable[str]) -> list[Line]:
    return [Line(label, text) for text in texts]


def with_error(found: Value, unit: Unit = units.NO_UNIT, most_digits: int = MOST_DIGITS) -> str:
    """Two digits of the error, and the value to the same place."""
    value = found.value / unit.size
    error = found.stderr / unit.size
    digits = DIGITS_WITHOUT_ERROR
    if 0 < abs(value) < math.inf and 0 < error < math.inf:
        digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    text = f"{value:#.{min(max(digits, 2), most_digits)}g}".replace(".e", "e").rstrip(".")
    return unit.after(units.written_out(f"{text} +/- {error:.2g}"))


def with_interval(found: Parameter, unit: Unit) -> str:
    most_digits = _interval_digits(*found.interval95) + SPARE_DIGITS if found.interval95 else MOST_DIGITS
    return with_error(found, unit, most_digits) + interval(found, unit)


def interval(found: Parameter, unit: Unit) -> str:
    """To follow a value."""
    if found.interval95 is None:
        return ""
    digits = _interval_digits(*found.interval95)
    low, high = (f"{end / unit.size:.{digits}g}" if 0 < end < math.inf else "no bound" for end in found.interval95)
    return f"   95 % interval: {unit.after(units.written_out(f'{low} to {high}'))}"


def _interval_digits(low: float, high: float) -> int:
    """Enough to show the difference of its ends."""
    relative_width = max(1 - low / high, 1e-9) if high else 1
    return max(3, 2 - math.floor(math.log10(relative_width)))


def in_si_too(text: str, value: float, unit: Unit) -> str:
    """Follows a permeability in mD with the same in m²."""
    return f"{text} ({value:.4g} m2)" if unit is units.MILLIDARCY else text


def matrix_rows(matrix: Entries | None, unit: Unit, digits: int) -> list[Line]:
    lines = (" ".join(f"{entry / unit.size:{digits + 6}.{digits - 1}e}" for entry in line) for line in matrix or ())
    return [Line("" if number else "matrix", unit.after(line)) for number, line in enumerate(lines)]


class Earlier(NamedTuple):
    """What a run hands on to `--model` and `export`."""

    seed: int
    model: Model
    plug: CalibratedPlug | None = None  # of a calibration


@dataclass(frozen=True, kw_only=True)
class Output:
    """What any command returns. It prints as the command's summary."""

    def to_dict(self) -> Json:
        """The object that `--json` prints."""
        return cast(Json, _plain(self))

    def to_frame(self) -> pandas.DataFrame:
        """A table in SI units: one row for each plug, axis, size or parameter, or else just one. It needs pandas.

        An estimate has a column for its value, and further ones such as ``mean.stderr``.
        """
        try:
            import pandas
        except ModuleNotFoundError:
            raise InputError("to_frame() needs pandas: `pip install pandas`") from None
        index, records = self.records()
        frame = pandas.json_normalize(records).rename(columns=lambda name: name.removesuffix(".value"))
        # Where some rows lack an estimate, its name now stands over two columns.
        frame = frame.astype(object).T.groupby(level=0, sort=False).first().T.infer_objects()
        return frame.set_index(index) if index else frame

    def plot(self, name: str | None = None) -> Figure:
        """One of the figures of `report`, by its name; by default the first."""
        with styled():
            figures = self.figures_drawn()
        if not figures:
            raise InputError("this result holds nothing to draw")
        if name is not None and name not in figures:
            raise unknown("figure", name, figures)
        if "IPython" in sys.modules:
            from matplotlib import pyplot

            pyplot.close(pyplot.figure())  # starts the backend, without which a notebook shows only a figure's name
        return figures[name or next(iter(figures))]

    def figures_drawn(self) -> dict[str, Figure]:
        """Those for which the result has data. Each has its caption as its label."""
        drawn = {}
        for name, draw in self.drawings().items():
            if figure := draw(self):
                figure.set_label(" ".join((draw.__doc__ or "").split()))
                drawn[name] = figure
        return drawn

    def summary(self) -> Summary:
        raise NotImplementedError

    def drawings(self) -> Mapping[str, Callable[[Any], Figure | None]]:
        """The functions that draw this result, by the figure's name. Their docstrings are the captions."""
        return {}

    def tables(self) -> dict[str, list[list[str]]]:
        """Further tables of a report, by their heading. The first row of each is its header."""
        return {}

    def records(self) -> tuple[str | None, list[Json]]:
        """The rows of `to_frame`, and the key that names them."""
        return None, [self.to_dict()]

    def failure(self) -> tuple[int, str] | None:
        """The exit status and message of a command that has this result and yet did not succeed."""
        return None

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:  # noqa: ANN401 - IPython's
        """Notebooks show this."""
        printer.text(str(self))


@dataclass(frozen=True, kw_only=True)
class Result(Output):
    """The result of a run that can be stored. Its attributes are the keys of ``--json``, in SI or lattice units.

    Attributes
    ----------
    size, boundary : str
    axis : str
        Of the flow: ``x``, ``y`` or ``z``.
    spacing : float or None
        In metres; None for lattice units.
    solver : str
    ranks : int
    seconds : float
    arrays : dict of numpy.ndarray
        Larger data, such as the permeability of each realization.
    """

    size: str
    boundary: str
    axis: str = "x"
    spacing: float | None
    solver: str
    ranks: int
    seconds: float
    arrays: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)
    inputs: Json = field(default_factory=dict, repr=False, compare=False)  # all that decided the numbers

    def as_model(self, sample: str | None, name: str, notes: Notes) -> Earlier:
        """For `--model` and `export`. `name` is what messages call this result."""
        raise InputError(f"{name} is of one given medium, and has no law; give a forward, fit or calibrate")

    def stored(self) -> StoredRun:
        texts = {"command": self.inputs["command"], "inputs": self.inputs, "result": self.to_dict()}
        return StoredRun(texts | self.model_records(), self.arrays)

    def model_records(self) -> Json:
        """What a stored run holds beside the JSON."""
        return {}

    @classmethod
    def model_fields(cls, texts: Json) -> dict[str, object]:
        """The fields that `model_records` stored."""
        return {}

    def lattice_row(self) -> Line:
        first, *others = (Lattice(tuple(map(int, size.split("x")))) for size in self.size.split(", "))
        parts = [f"{self.size} sites" if others else first.in_words(), f"{self.boundary} boundary"]
        if self.axis != "x":
            parts.append(f"flow along {self.axis}")
        if self.spacing:
            parts.append(f"spacing {units.MICROMETRE.show(self.spacing)}")
        if self.spacing and not others:
            length = first.shape[AXES.index(self.axis[0])] * self.spacing
            parts.append(f"{units.MILLIMETRE.show(length, digits=3)} along the flow")
        return Line("lattices" if others else "lattice", ", ".join(parts))


def inputs_of(name: str, options: Options, **derived: object) -> Json:
    """All that decides a run's numbers, apart from its effort. A stored run goes on only with the same."""
    return {"command": name, "options": options.as_typed, **options.stored(), **derived}


def rounded(value: float, digits: int) -> float:
    """For stored inputs, since machines differ in their last digits."""
    return float(f"{value:.{digits}g}")


def load(path: str | os.PathLike[str]) -> Result:
    """The result in an output file; that of the last checkpoint, if its run has not ended.

    Parameters
    ----------
    path
        A file that was the `output` of a run, in this release or an earlier one.

    Returns
    -------
    Result
        Of the kind that the run's command returns.

    Examples
    --------
    >>> result = hpchomog.forward(size="8x8", law="weibull:scale=1,shape=4", output="run.h5")
    >>> hpchomog.load("run.h5") == result
    True
    """
    return restored(store.read(Path(path)), Path(path))


def restored(run: StoredRun, path: Path) -> Result:
    texts = run.texts
    with store.reading(path):
        kind = typing.get_type_hints(command_named(texts["command"]).function)["return"]
        return _from_json(kind, texts["result"], arrays=run.arrays, inputs=texts["inputs"], **kind.model_fields(texts))


def as_tuples(array: Array) -> tuple[Any, ...]:
    """An array of any dimension in the frozen form that results hold."""
    return tuple(array.tolist()) if array.ndim == 1 else tuple(map(as_tuples, array))


def _plain(value: object) -> object:
    """Of a dataclass, the fields that take part in comparisons."""
    if dataclasses.is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in dataclasses.fields(value) if each.compare}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None  # JSON has no infinity
    return value


def _from_json(kind: type[Kind], plain: Json, **further: object) -> Kind:
    hints = typing.get_type_hints(kind)
    return kind(**{name: _typed(hints[name], item) for name, item in plain.items() if name in hints}, **further)


def _typed(hint: object, plain: object) -> object:
    if plain is None:
        return math.inf if hint is float else None
    (generic,) = getattr(hint, "__orig_bases__", [hint])  # that of a subclass of tuple[X, ...]
    arguments = typing.get_args(generic)
    if isinstance(hint, types.UnionType):  # X | None
        return _typed(arguments[0], plain)
    if isinstance(plain, list):
        return tuple(_typed(arguments[0], item) for item in plain)
    if isinstance(plain, dict):
        if isinstance(hint, type) and dataclasses.is_dataclass(hint):
            return _from_json(hint, plain)
        return {key: _typed(arguments[1], item) for key, item in plain.items()}
    return plain
