"""The output file of a run, from which the same command goes on."""

import math
import tempfile
from pathlib import Path

from hpchomog.errors import InputError
from hpchomog.results.plain import Json
from hpchomog.storage import store
from hpchomog.storage.evaluations import SAME_POINT
from hpchomog.storage.store import StoredRun

SAME_FIGURE = 1e-10  # figures that are computed from a file, such as its mean, depend on the processor's rounding


def resume(path: Path, inputs: Json) -> StoredRun | None:
    """The run that `path` holds, if any. Refuses a file that is not of these inputs."""
    if not path.exists() or not path.stat().st_size:
        return None
    run = store.read(path)
    stored = run.result.inputs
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
        store.write(path, run)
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
