"""Runs as HDF5 files; docs/reference.md gives the layout.

A file is never changed in place: a whole new one takes its name. So a kill or a full disk leaves the last one whole,
and readers need no lock. A large array is written and checked piece by piece, and is read only where it is used.

h5py is imported where it is used, since that takes longer than most small runs do.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import mmap
import platform
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, BinaryIO, cast

import numpy as np
from numpy import ndarray as Array

from hpchomog.errors import InputError
from hpchomog.outputs import replacing
from hpchomog.runs import Json
from hpchomog.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    import h5py

    from hpchomog.estimators.task import TaskRecord

# Another processor or release retraces a fit's points only to rounding, which its linear algebra amplifies. Parameters
# that differ by less than this share are one point; no Monte Carlo error is that small.
SAME_POINT = 1e-6
SAME_FIGURE = 1e-10  # figures that are computed from a file, such as its mean, depend on the processor's rounding
OWN_ATTRIBUTES = 3  # of the file: its format, its version and its checksum
MOST_COMPRESSION = 1000  # a dataset that claims to be larger than this many times its bytes is not read
PIECE = 1 << 24  # bytes; a larger array is never held whole
PAGE = 4096  # bytes; such an array begins on one, so that its numbers are aligned in a map
# What h5py, json and the results raise for a file that is not what it should be.
DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)


def library_versions() -> dict[str, str]:
    import h5py

    found = {"hpchomog": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version}
    for name in ("numpy", "scipy", "numba", "h5py", "mpi4py", "petsc4py"):
        if name in sys.modules:
            found[name] = sys.modules[name].__version__
    if mpi := sys.modules.get("mpi4py.MPI"):
        first_line = mpi.Get_library_version().strip("\0").splitlines()[0]
        found["mpi"] = " ".join(first_line.split())
    return found


@dataclass(frozen=True)
class StoredRun:
    texts: Json  # by dataset: the `command`, its `inputs`, its `result`, and any `model` or `models`
    arrays: dict[str, Array]
    evaluations: Sequence[tuple[TaskRecord, Array]] = ()
    versions: dict[str, str] = field(default_factory=library_versions)
    is_annotated: bool = False  # whether someone has added HDF5 attributes, which the checksum does not cover


class Evaluation:
    """The rows of one task's first realizations."""

    def __init__(self, task: TaskRecord) -> None:
        self.task = task
        self.count = 0
        self.is_wanted = False  # whether this invocation has asked for it
        self._pieces: list[Array] = []

    def add(self, rows: Array) -> None:
        self._pieces.append(rows)
        self.count += len(rows)

    def rows(self) -> Array:
        """A signal may call this at any moment, also within `add`."""
        if len(self._pieces) > 1:
            self._pieces[:] = [np.concatenate(self._pieces)]
        return self._pieces[0]


class Evaluations:
    """Every row that a run has computed.

    A job is a deterministic function of its inputs and these rows. So resuming is running it again from the start:
    what is here costs nothing, and the digits are those of an unbroken run.
    """

    def __init__(self, stored: Iterable[tuple[TaskRecord, Array]] = ()) -> None:
        self._by_kind: dict[str, list[Evaluation]] = {}
        for task, rows in stored:
            alike = self._alike(task)
            alike.append(Evaluation(task))
            alike[-1].add(rows)

    def __iter__(self) -> Iterator[Evaluation]:
        return (each for alike in self._by_kind.values() for each in alike if each.count)

    def of(self, task: TaskRecord) -> Evaluation:
        """An empty one, if the task is new."""
        alike = self._alike(task)
        point = task["parameters"]
        for evaluation in alike:
            other = evaluation.task["parameters"]
            if all(math.isclose(point[name], other.get(name, math.nan), rel_tol=SAME_POINT) for name in point):
                return evaluation
        alike.append(Evaluation(task))
        return alike[-1]

    def _alike(self, task: TaskRecord) -> list[Evaluation]:
        """Those that match in all but their parameters. Without variables, the order of the derivatives is moot."""
        ignored = {"parameters"} if task["variables"] else {"parameters", "order"}
        kind = repr(sorted((key, value) for key, value in task.items() if key not in ignored))
        return self._by_kind.setdefault(kind, [])


def write(path: Path, run: StoredRun) -> None:
    """Raises OSError, and leaves the old file, if the new one cannot be written.

    Of an array it needs only the `shape`, the `dtype`, and slices along the first axis.
    """
    texts = run.texts | {"versions": run.versions, "tasks": [task for task, _ in run.evaluations]}
    datasets = {name: np.array(json.dumps(value).encode()) for name, value in texts.items()}
    datasets |= {f"arrays/{name}": array for name, array in run.arrays.items()}
    datasets |= {f"evaluations/{number}": rows for number, (_, rows) in enumerate(run.evaluations)}
    with replacing(path) as stream:
        _write_datasets(_Shield(stream), datasets)


def read(path: Path) -> StoredRun:
    """Of any format version, as the present one has it."""
    from hpchomog.runs import migration  # slow to import

    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with stream, reading(path):
        version, datasets, is_annotated = _read_datasets(path, stream)
        texts = {name: json.loads(array.item()) for name, array in datasets.items() if "/" not in name}
        arrays = {name.removeprefix("arrays/"): array for name, array in datasets.items() if name.startswith("arrays/")}
        texts = migration.upgraded(version, texts, arrays)
        evaluations = [(task, datasets[f"evaluations/{number}"]) for number, task in enumerate(texts.pop("tasks"))]
        return StoredRun(texts, arrays, evaluations, texts.pop("versions"), is_annotated)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong with the content of this file is one message."""
    try:
        yield
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a run of hpchomog ({error})") from None


def pieces(array: Array) -> Iterator[tuple[slice | EllipsisType, Array]]:
    """Each run of planes, and its values."""
    if not array.shape:
        yield ..., np.asarray(array)
        return
    step = max(1, PIECE // (array.dtype.itemsize * math.prod(array.shape[1:]) or 1))
    for first in range(0, array.shape[0], step):
        planes = slice(first, first + step)
        yield planes, np.ascontiguousarray(array[planes])


def excerpt(array: Array, index: tuple[slice | int, ...]) -> Array:
    """A copy of a part. If the array was left on the disk, the pages that this has touched are given back."""
    part = np.array(array[index])
    if isinstance(array.base, np.memmap) and array.base.mode == "r":
        cast(mmap.mmap, array.base.base).madvise(mmap.MADV_DONTNEED)
    return part


class _Shield:
    """A stream that keeps its faults from HDF5, which does not recover from a failed write."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream.raw  # type: ignore[attr-defined]  # so that no fault is left for a later seek
        self._fault: OSError | None = None

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, content: memoryview) -> None:
        left = memoryview(content)
        with self._noting_fault():
            while left:
                left = left[self._stream.write(left) :]

    def truncate(self, size: int) -> None:
        with self._noting_fault():
            self._stream.truncate(size)

    def raise_fault(self) -> None:
        if self._fault:
            raise self._fault

    @contextlib.contextmanager
    def _noting_fault(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._fault = error


def _write_datasets(shield: _Shield, datasets: dict[str, Array]) -> None:
    """Version 1.8 structures carry checksums."""
    import h5py

    with h5py.File(shield, "w", libver=("v108", "v108"), alignment_threshold=PIECE, alignment_interval=PAGE) as file:

        def put(name: str, planes: slice | EllipsisType, values: Array) -> None:
            written[name][planes] = values
            shield.raise_fault()

        written = {name: file.create_dataset(name, array.shape, array.dtype) for name, array in datasets.items()}
        file.attrs["format"] = np.bytes_("hpchomog")
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["sha256"] = np.bytes_(_digest(datasets, put))
    shield.raise_fault()


def _read_datasets(path: Path, stream: BinaryIO) -> tuple[int, dict[str, Array], bool]:
    import h5py

    from hpchomog.runs import migration

    try:
        opened = h5py.File(stream, "r")
    except OSError:
        opened = h5py.File(migration.with_matching_checksum(stream), "r")
    with opened as file:
        if file.attrs.get("format") != b"hpchomog":
            raise ValueError("it lacks the format's mark")
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this hpchomog reads up to {FORMAT_VERSION}; upgrade it"
            )
        names: list[str] = []
        file.visit(names.append)
        found = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        for dataset in found.values():
            if dataset.external or dataset.nbytes > MOST_COMPRESSION * dataset.id.get_storage_size():
                raise ValueError("it refers to data that it does not hold")
        large = {name: dataset for name, dataset in found.items() if _can_map(dataset)}
        datasets = {name: dataset[...] for name, dataset in found.items() if name not in large}
        if _digest(datasets | large) != file.attrs["sha256"]:
            raise ValueError("its checksum does not match")
        for name, dataset in large.items():
            datasets[name] = np.asarray(np.memmap(stream, float, "r", dataset.id.get_offset(), dataset.shape))
        is_annotated = len(file.attrs) > OWN_ATTRIBUTES or any(file[name].attrs for name in names)
    return version, datasets, is_annotated


def _can_map(dataset: h5py.Dataset) -> bool:
    """Whether it is large, and lies in the file as it would in memory."""
    return dataset.nbytes > PIECE and dataset.dtype == float and dataset.id.get_offset() is not None


def _digest(datasets: dict[str, Array], put: Callable[..., None] | None = None) -> bytes:
    """`put` is given each piece too, so that none is fetched twice."""
    digest = hashlib.sha256()
    for name, array in sorted(datasets.items()):
        digest.update(f"{name}{array.shape}{array.dtype.str}".encode())
        for planes, values in pieces(array):
            digest.update(values.data)
            if put:
                put(name, planes, values)
    return digest.hexdigest().encode()


def resume(path: Path, inputs: Json) -> StoredRun | None:
    """The run that `path` holds, if any. Refuses a file that is not of these inputs."""
    if not path.exists() or not path.stat().st_size:
        return None
    run = read(path)
    if run.is_annotated:
        raise InputError(f"{path} has attributes that were added to it, and would be lost; choose another --output")
    stored = run.texts["inputs"]
    if stored["command"] != inputs["command"]:
        differing = ["command"]
    else:
        differing = [name for name, value in inputs.items() if not _same_input(name, value, stored.get(name))]
    if differing:
        raise InputError(f"{path} holds a run with other inputs ({', '.join(differing)}); choose another --output")
    return run


def save(path: Path, run: StoredRun) -> str | None:
    """Returns what went wrong, if anything."""
    try:
        write(path, run)
    except OSError as error:
        return f"cannot write {path}: {error.strerror or error}"
    return None


def rescue(name: str, run: StoredRun) -> Path | None:
    """Write a run that its own disk has no room for to the temporary folder."""
    try:
        path = Path(tempfile.mkdtemp(prefix="hpchomog-rescued-")) / name
    except OSError:
        return None
    return None if save(path, run) else path


def _same_input(name: str, ours: object, stored: object) -> bool:
    """A law is its text and some radii. The text of a guessed one may differ in its last digit."""
    if name == "options":  # as they were typed, which is only for the report
        return True
    if name.startswith("law") and isinstance(ours, list) and isinstance(stored, list):
        return ours[0].partition(":")[0] == stored[0].partition(":")[0] and _same(ours[1:], stored[1:], SAME_POINT)
    return _same(ours, stored, SAME_FIGURE)


def _same(ours: object, stored: object, tolerance: float) -> bool:
    if isinstance(ours, float) and isinstance(stored, float):
        return math.isclose(ours, stored, rel_tol=tolerance)
    if isinstance(ours, list) and isinstance(stored, list):
        return len(ours) == len(stored) and all(_same(*pair, tolerance) for pair in zip(ours, stored, strict=True))
    if isinstance(ours, dict) and isinstance(stored, dict):
        return ours.keys() == stored.keys() and all(_same(ours[key], stored[key], tolerance) for key in ours)
    return ours == stored
