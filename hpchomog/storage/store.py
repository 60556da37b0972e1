"""Runs as HDF5 files; docs/reference.md gives the layout.

A file is never changed in place: a whole new one takes its name. So a kill or a full disk leaves the last one whole,
and readers need no lock.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
import platform
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy import ndarray as Array

from hpchomog import __version__
from hpchomog.errors import InputError
from hpchomog.results import KINDS, Result, rebuild

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Run:
    inputs: dict[str, Any]
    result: Result
    evaluations: dict[str, Array]  # each task's key, and its rows so far
    versions: dict[str, str] = dataclasses.field(default_factory=lambda: _versions())


def _versions() -> dict[str, str]:
    found = {"hpchomog": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version}
    for name in ("numpy", "scipy", "numba", "h5py", "mpi4py", "petsc4py"):
        if name in sys.modules:
            found[name] = sys.modules[name].__version__
    if mpi := sys.modules.get("mpi4py.MPI"):
        found["mpi"] = " ".join(mpi.Get_library_version().strip("\0").splitlines()[0].split())
    return found


def _text(value: Any) -> Array:
    return np.array(json.dumps(value).encode())


def _digest(datasets: dict[str, Array]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(datasets):
        digest.update(f"{name}{datasets[name].shape}{datasets[name].dtype.str}".encode())
        digest.update(np.ascontiguousarray(datasets[name]).data)
    return digest.hexdigest().encode()


def write(path: Path, run: Run) -> None:
    """Raises OSError, and leaves the old file, if the new one cannot be written."""
    command = next(name for name, kind in KINDS.items() if isinstance(run.result, kind))
    datasets = {"inputs": _text(run.inputs), "result": _text(run.result.to_dict()), "versions": _text(run.versions)}
    datasets |= {"command": _text(command), "tasks": _text([json.loads(key) for key in run.evaluations])}
    datasets |= {f"arrays/{name}": np.asarray(array) for name, array in run.result.arrays.items()}
    datasets |= {f"evaluations/{number}": rows for number, rows in enumerate(run.evaluations.values())}
    temporary = path.with_name(path.name + ".partial")
    try:
        # Built in memory, since HDF5 does not recover from a failed write. Version 1.8 structures carry checksums.
        with h5py.File(temporary, "w", driver="core", backing_store=False, libver=("v108", "v108")) as file:
            file.attrs.update(
                format=np.bytes_("hpchomog"), format_version=FORMAT_VERSION, sha256=np.bytes_(_digest(datasets))
            )
            for name, array in datasets.items():
                file[name] = array
            file.flush()
            image = file.id.get_file_image()
        with open(temporary, "wb") as out:
            out.write(image)
            out.flush()
            os.fsync(out.fileno())
        os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def read(path: Path) -> Run:
    try:
        with open(path, "rb") as stream:
            return _parse(path, stream)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is damaged, or is not a run of hpchomog ({error})") from None


def resume(path: Path, inputs: dict[str, Any]) -> Run | None:
    """The run that `path` holds, if any. Refuses a file that is not of these inputs."""
    if not path.exists() or not path.stat().st_size:
        return None
    run = read(path)
    if other := [name for name, value in inputs.items() if run.inputs.get(name) != value]:
        differing = "command" if "command" in other else ", ".join(other)
        raise InputError(f"{path} holds a run with other inputs ({differing}); choose another --output")
    return run


def _parse(path: Path, stream: Any) -> Run:
    with h5py.File(stream, "r") as file:
        if file.attrs.get("format") != b"hpchomog":
            raise ValueError("it lacks the format's mark")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this hpchomog reads up to {FORMAT_VERSION}; upgrade it"
            )
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        if any(file[name].external or file[name].nbytes > file[name].id.get_storage_size() * 1000 for name in names):
            raise ValueError("it refers to data that it does not hold")
        datasets = {name: file[name][...] for name in names}
        if _digest(datasets) != file.attrs["sha256"]:
            raise ValueError("its checksum does not match")
    inputs, plain, command, tasks = (
        json.loads(datasets[name].item()) for name in ("inputs", "result", "command", "tasks")
    )
    versions = json.loads(datasets["versions"].item())
    arrays = {name.removeprefix("arrays/"): array for name, array in datasets.items() if name.startswith("arrays/")}
    evaluations = {json.dumps(task, sort_keys=True): datasets[f"evaluations/{n}"] for n, task in enumerate(tasks)}
    return Run(inputs, dataclasses.replace(rebuild(KINDS[command], plain), arrays=arrays), evaluations, versions)
