"""The output file of a run, from which the same command goes on."""

import math
from pathlib import Path

from hpchomog.errors import InputError
from hpchomog.results.plain import Json
from hpchomog.storage import store
from hpchomog.storage.evaluations import SAME_POINT
from hpchomog.storage.store import StoredRun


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


def _same_input(name: str, ours: object, stored: object) -> bool:
    """A law is its text and some radii. A guessed one differs in its last digits from one machine to another."""
    if name == "law" and isinstance(ours, list) and isinstance(stored, list):
        same_family = ours[0].partition(":")[0] == stored[0].partition(":")[0]
        radii = zip(ours[1:], stored[1:], strict=True)
        return same_family and all(math.isclose(a, b, rel_tol=SAME_POINT) for a, b in radii)
    return ours == stored
