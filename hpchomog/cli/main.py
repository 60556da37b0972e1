"""The `hpchomog` command: runs one command, prints once, and picks the exit status."""

import contextlib
import json
import os
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from hpchomog.cli.parser import parse
from hpchomog.errors import Error, InputError
from hpchomog.parallel import launch
from hpchomog.parallel.signals import Watch


def main(words: list[str] | None = None) -> int:
    watch = Watch(last=words is None)  # first of all: a batch system may signal while libraries are still loading
    began, words = time.perf_counter(), sys.argv[1:] if words is None else words
    if not launch.threads_asked():
        os.environ.update(dict.fromkeys(launch.THREADS, "1"))
    out, as_json, result, status, message = 1, False, None, 0, ""
    try:
        with contextlib.redirect_stdout(None if launch.launcher()[1] else sys.stdout):
            given = parse(words)
        if as_json := given.pop("json", False):  # whatever else writes there, PETSc included, goes to standard error
            out = os.dup(1)
            os.dup2(2, 1)
        result = _run(given.pop("command"), given.pop("path", None), given, watch, began)
        if getattr(result, "complete", False) and not getattr(result, "converged", True):
            status, message = 3, f"no fit, {result.reason}"
        elif isinstance(result, dict) and result.get("problems"):
            status = 2
    except Error as error:
        result, status, message = error.result, error.status, f"{'' if error.status == 75 else 'error: '}{error}"
    except KeyboardInterrupt:
        status, message = 130, "interrupted"
    except MemoryError as error:
        status, message = 1, f"error: out of memory ({error}); run fewer ranks per node, or see --ranks-per-solve"
    except Exception:
        status, message = 1, f"error: {traceback.format_exc().rstrip()}"

    mpi = sys.modules.get("mpi4py.MPI")
    together = mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1
    if mpi and together:  # a rank that has failed alone would leave the others waiting for ever
        launch.meet(mpi.COMM_WORLD, "" if status in (3, 75) else message.removeprefix("error: "), status)
    if mpi.COMM_WORLD.rank if mpi and together else launch.launcher()[1]:
        time.sleep(2 if status and not together else 0)  # or the launcher may end rank 0 before it has spoken
        return status
    if result is not None:
        _write(out, json.dumps(result if isinstance(result, dict) else result.to_dict()) if as_json else _text(result))
    if message:
        _write(2, f"hpchomog: {message}")
    return status


def _run(command: str, path: str | None, given: dict[str, Any], watch: Watch, began: float) -> Any:
    if command in ("forward", "fit"):
        from hpchomog.api import _sampled

        return _sampled(command, path, None, {"progress": True} | given, watch, began)
    watch.release(deliver=True)
    if command == "doctor":
        from hpchomog.commands.doctor import examine

        return examine()
    if command == "solve":
        from hpchomog.commands import solve
        from hpchomog.parallel import checks

        return solve.solve_file(Path(path or ""), given, checks.world())
    if launch.launcher()[1]:
        return None
    if command == "guess":
        from hpchomog.commands.guess import guess_file

        return guess_file(given)
    try:
        from hpchomog.reporting.report import write_report
    except ModuleNotFoundError as error:
        raise InputError(
            f"a report needs {error.name}: `pip install matplotlib`, or install the extra [plots]"
        ) from None
    return write_report(Path(path or ""), given.get("output"), given.get("format", "png"))


def _text(result: Any) -> str:
    if not isinstance(result, dict):
        return str(result)
    from hpchomog.reporting.summary import length_unit, table, with_error

    if "problems" in result:
        return table([*result["found"].items(), *(("problem", p) for p in result["problems"] or ["none found"])])
    if "page" in result:
        return table([("page", result["page"]), *(("figure", name) for name in result["figures"])])
    rows = [("law", result["law"]), *(("read", source) for source in result["sources"])]
    for name, found in result["parameters"].items():
        factor, unit = length_unit(result["law"], name)
        rows.append((name, with_error(found["value"] * factor, found["stderr"] * factor) + unit))
    return table([*rows, ("fit", result["quality"]), *(("warning", warning) for warning in result["warnings"])])


def _write(descriptor: int, text: str) -> None:
    """A reader that has closed its pipe has all that it wanted."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with contextlib.suppress(BrokenPipeError), open(descriptor, "wb", closefd=False) as stream:
        stream.write(f"{text}\n".encode(encoding, "backslashreplace"))
