"""The command line: it parses, runs one command, prints once, and picks the exit status.

What only a command needs is imported once one is named, so that `--version` answers at once.
"""

from __future__ import annotations

import argparse
import atexit
import contextlib
import functools
import gc
import importlib.util
import json
import os
import re
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, cast

from hpchomog import log
from hpchomog.errors import NO_FIT, Error, InputError, Stopped, flag, unknown
from hpchomog.runs import mpi
from hpchomog.runs.signals import StopSignals
from hpchomog.runs.threads import default_to_one_thread
from hpchomog.version import __version__

if TYPE_CHECKING:
    from hpchomog.commands.shared.command import Command
    from hpchomog.commands.shared.results import Output
    from hpchomog.options import Option, Options

STDOUT = 1
STDERR = 2
INTERRUPTED = 130  # the shell's status for Ctrl-C
OBJECTS_BETWEEN_COLLECTIONS = 20_000
UNUSED_OF_NUMPY = ("f2py", "testing")
HEAD_START = 2  # seconds for rank 0 to speak, before another's failure makes the launcher end it


def main(words: list[str] | None = None) -> int:
    signals = StopSignals(until_exit=words is None)  # first of all: a batch system may signal while libraries load
    began = time.perf_counter()
    default_to_one_thread()
    for_json = None
    try:
        with (
            _starting_quickly() if words is None else contextlib.nullcontext(),  # if the process is ours
            contextlib.redirect_stdout(sys.stdout if mpi.launched().rank == 0 else None),
        ):
            chosen, options, as_json = parse(sys.argv[1:] if words is None else words)
        from hpchomog.commands.shared.command import Call

        if as_json:
            for_json = os.dup(STDOUT)
            os.dup2(STDERR, STDOUT)  # for whatever else writes there, PETSc included
        mpi.join_under_srun()
        result = cast("Output | None", chosen.run(options, Call(signals, began, from_shell=True)))
        failure = result.failure() if result else None
        ending = Ending(result, *failure) if failure else Ending(result)
    except Error as error:
        ending = Ending(cast("Output | None", error.result), error.status, str(error))
    except KeyboardInterrupt:
        ending = Ending(None, INTERRUPTED, "interrupted")
    except MemoryError as error:
        ending = Ending(None, Error.status, f"out of memory ({error}); run fewer ranks per node, or a smaller lattice")
    except Exception:
        ending = Ending(None, Error.status, traceback.format_exc().rstrip())
    return _leave_together(ending, for_json)


@contextlib.contextmanager
def _starting_quickly() -> Iterator[None]:
    """While the libraries load. They make 100,000 lasting objects, in which no collection should look for garbage."""
    gc.disable()
    try:
        if sys.argv[1:] != ["--version"]:
            _defer_unused_modules()
        yield
    finally:
        gc.freeze()
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        gc.enable()
        atexit.register(gc.freeze)


def _defer_unused_modules() -> None:
    """SciPy takes every name from NumPy, and would spend a tenth of the start on these. They load on first use."""
    import numpy

    for name in UNUSED_OF_NUMPY:
        if name not in vars(numpy) and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, usage: str) -> None:
        super().__init__(
            prog,
            f"{prog} {usage}",
            description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(words: list[str]) -> tuple[Command, Options, bool]:
    """The command, its options, and whether JSON is asked for."""
    if not words or words[0].startswith("-"):
        _answer_without_command(words)
    from hpchomog.commands.shared.command import command_named

    name, *words = words
    chosen = command_named(name)
    flags = {key: option for key, option in chosen.options.declared().items() if option.form is not None}
    parser = _parser(name, chosen, flags)
    several = [flag(key) for key, option in flags.items() if option.role == "inputs"]
    namespace, rest = parser.parse_known_args(_attach_values(_repeat_flags(words, several)))
    if rest and rest[0].startswith("--"):
        named = [key for key, option in flags.items() if not option.subject]
        raise unknown(f"{name} option", rest[0].partition("=")[0], map(flag, [*named, "json"]))
    if rest:
        parser.error(f"cannot place the argument {rest[0]!r}")

    given = vars(namespace)
    as_json = given.pop("json", False)
    for key, paths in given.items():
        if isinstance(paths, list):
            if len(paths) > 1 and flag(key) not in several:
                raise InputError(f"{name} takes one {flag(key)}, and {len(paths)} are given")
            given[key] = paths if len(paths) > 1 else paths[0]
    return chosen, chosen.options(**given), as_json


def _answer_without_command(words: list[str]) -> NoReturn:
    description = "Permeability of random channel lattices. Each command has its own --help."
    if "-h" in words or "--help" in words:  # the list needs every command's module
        from hpchomog.commands.shared.command import command_named, command_names

        description += "\n\n" + "\n".join(f"  {name:<10} {command_named(name).purpose}" for name in command_names())
    parser = _Parser("hpchomog", description, "COMMAND [options]")
    parser.add_argument("--version", action="version", version=f"hpchomog {__version__}")
    parser.parse_known_args(words)
    parser.error("the first argument must be a COMMAND")


def _parser(name: str, chosen: Command, flags: Mapping[str, Option[Any, Any]]) -> _Parser:
    subject = "".join(f"{option.form} " for option in flags.values() if option.subject)
    description = f"{chosen.purpose}\n\nexample:\n  hpchomog {name} {chosen.example}"
    parser = _Parser(f"hpchomog {name}", description, f"{subject}[options]")
    parser.add_argument(
        "--json", action="store_true", help="one JSON object on standard output, and nothing else there"
    )
    group_of = functools.cache(parser.add_argument_group)
    for key, option in flags.items():
        group = group_of(option.heading) if option.heading else parser
        form = option.form or ""
        description = option.description.replace("%", "%%")
        if option.subject:
            group.add_argument(key, metavar=form.strip("[]"), nargs="?" if form[0] == "[" else None, help=description)
        elif not form:
            group.add_argument(flag(key), action=argparse.BooleanOptionalAction, help=description)
        else:
            action = "append" if option.role in ("input", "inputs") else "store"
            group.add_argument(flag(key), action=action, metavar=form, help=description)
    return parser


def _repeat_flags(words: list[str], flags: list[str]) -> list[str]:
    """`--mercury A B` stands for `--mercury A --mercury B`, as `*.csv` needs. A case file may still follow."""
    repeated: list[str] = []
    for word in words:
        follows_file = len(repeated) > 1 and repeated[-2] in flags
        if follows_file and not word.startswith("-") and not word.lower().endswith(".toml"):
            repeated.append(repeated[-2])
        repeated.append(word)
    return repeated


def _attach_values(words: list[str]) -> list[str]:
    """argparse takes `-log_view` and `-1e-3` for flags unless they follow an equals sign."""
    joined: list[str] = []
    for word in words:
        follows_flag = joined and re.fullmatch(r"--[a-z-]+", joined[-1])
        if follows_flag and re.match(r"-[^-]", word) and word != "-h":
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


class Ending(NamedTuple):
    result: Output | None = None
    status: int = 0
    message: str = ""

    @property
    def is_fault(self) -> bool:
        return self.status not in (0, NO_FIT, Stopped.status, INTERRUPTED)


def _print(ending: Ending, for_json: int | None) -> int:
    """Returns the exit status. `for_json` is the descriptor of a standard output that nothing else can reach."""
    status = ending.status
    if ending.result is not None:
        text = str(ending.result) if for_json is None else json.dumps(ending.result.to_dict())
        try:
            _write(for_json or STDOUT, text)
        except OSError as error:  # the result is still shown
            log.write(f"{text}\n")
            log.say(f"error: cannot write the result to standard output: {error.strerror}")
            status = status or Error.status
    if ending.message:
        log.say(f"error: {ending.message}" if ending.is_fault else ending.message)
    return status


def _leave_together(ending: Ending, for_json: int | None) -> int:
    """Rank 0 prints, and no rank leaves before it has. Returns the job's status, which only rank 0 can tell."""
    if comm := mpi.started_world():
        # A rank that has failed alone would leave the others waiting for ever.
        may_be_alone = ending.is_fault or ending.status == INTERRUPTED
        try:
            mpi.meet(comm, ending.message if may_be_alone else "", ending.status)
            return mpi.from_root(comm, _print(ending, for_json) if comm.rank == 0 else None) or ending.status
        except (Exception, KeyboardInterrupt) as error:
            mpi.abort(comm, *mpi.fault_and_status(error))
    if mpi.launched().rank == 0:
        return _print(ending, for_json)
    if ending.status:
        time.sleep(HEAD_START)
    return ending.status


def _write(descriptor: int, text: str) -> None:
    """A reader that has closed its pipe has all that it wanted."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with contextlib.suppress(BrokenPipeError), open(descriptor, "wb", closefd=False) as stream:
        stream.write(f"{text}\n".encode(encoding, "backslashreplace"))
