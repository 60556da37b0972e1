"""How a function becomes a command, for Python and for the command line; and case files, which hold its options."""

from __future__ import annotations

import functools
import importlib
import inspect
import os
import pkgutil
import re
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

from hpchomog import commands
from hpchomog.errors import InputError, flag, unknown
from hpchomog.options import File, Option, Options, as_path, file, paths_in
from hpchomog.runs.mpi import launched
from hpchomog.runs.signals import StopSignals

P = ParamSpec("P")
Given = TypeVar("Given", bound=Options)
Returned = TypeVar("Returned")

LARGEST_CASE = 1 << 20  # bytes


class Call(NamedTuple):
    """The circumstances of one call."""

    signals: StopSignals
    began: float  # by `time.perf_counter`
    from_shell: bool = False  # then only rank 0 has a use for the result

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began


class Command(NamedTuple):
    function: Callable[[Any, Call], Any]
    options: type[Options]
    example: str
    saves: bool  # whether a signal makes it save and stop
    collective: bool  # or else the command line runs it on rank 0 alone

    @property
    def purpose(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]

    def run(self, options: Options, call: Call) -> object:
        try:
            if not self.saves:
                call.signals.pass_on()
            if call.from_shell and not self.collective and launched().rank != 0:
                return None
            return self.function(options, call)
        finally:
            call.signals.release()


_COMMANDS: dict[str, Command] = {}


def command_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(commands.__path__) if module.name != "shared"]


def command_named(name: str) -> Command:
    """Imports its module, and no other command's."""
    if name not in command_names():
        raise unknown("command", name, command_names())
    importlib.import_module(f"{commands.__name__}.{name}")
    return _COMMANDS[name]


def command(
    kind: Callable[P, Given], example: str, saves: bool = False, collective: bool = True
) -> Callable[[Callable[[Given, Call], Returned]], Callable[P, Returned]]:
    """Makes `function(options, call)` the command of its module's name, and returns the function that users call."""
    options = cast(type[Options], kind)

    def declare(function: Callable[[Given, Call], Returned]) -> Callable[P, Returned]:
        declared = Command(function, options, example, saves, collective)
        _COMMANDS[function.__module__.rpartition(".")[2]] = declared
        own = dict(sorted(options.declared().items(), key=lambda item: not item[1].subject))
        signature = inspect.Signature([_parameter(option) for option in own.values()])

        @functools.wraps(function)
        def public(*subject: P.args, **keywords: P.kwargs) -> Returned:
            named = {name: keywords.pop(name) for name, option in own.items() if option.subject and name in keywords}
            bound = signature.bind(*subject, **named)
            given = options(**bound.arguments, **keywords)
            return cast(Returned, declared.run(given, Call(StopSignals(), time.perf_counter())))

        parameters = "".join(map(_documented, own.values()))
        docstring = inspect.getdoc(function) or ""
        public.__doc__ = docstring.replace("Returns\n", f"Parameters\n----------\n{parameters}\nReturns\n", 1)
        vars(public)["__signature__"] = signature
        return public

    return declare


def _parameter(option: Option[Any, Any]) -> inspect.Parameter:
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD if option.subject else inspect.Parameter.KEYWORD_ONLY
    is_required = option.subject and not str(option.form).startswith("[")
    return inspect.Parameter(option.name, kind, default=inspect.Parameter.empty if is_required else None)


def _documented(option: Option[Any, Any]) -> str:
    """Its entry in a docstring, which names keywords in place of flags."""
    description = re.sub(r"--([a-z-]+)", lambda match: f"`{match[1].replace('-', '_')}`", option.description)
    return f"{option.name}\n    {description}\n"


class CaseOptions(Options, kw_only=False):
    case: File = Option(
        "[CASE.toml]",
        "a TOML file with these options as keys, and paths relative to it. The options that are given override it",
        lambda value, name: as_path(value, "the case file"),
        role="input",
        subject="the case file",
    )


def resolved(options: Given) -> Given:
    """The options as a command uses them: checked, laid over their case file, and with no output among the inputs."""
    options = options.checked()
    if isinstance(options, CaseOptions) and options.case:
        options = options.over(_read_case(options.case, type(options)))
    declared = options.declared()
    require_distinct(options, _input_files(declared, options.given))
    typed = {name: value for name, value in options.given.items() if not declared[name].subject and name != "comm"}
    options.as_typed = {flag(name): _as_text(value, is_file=bool(declared[name].role)) for name, value in typed.items()}
    return options


def require_distinct(options: Options, inputs: Iterable[tuple[str, Path]]) -> None:
    """No output may be one of these named inputs, or another output, however the paths are spelt."""
    taken = list(inputs)
    for name, option in options.declared().items():
        if option.role == "output" and name in options:
            output = file(options.given[name], name)
            for what, path in taken:
                if _same_file(output, path):
                    raise InputError(f"{flag(name)} {output} is the same file as {what}; choose another {flag(name)}")
            taken.append((flag(name), output))


def _input_files(declared: Mapping[str, Option[Any, Any]], given: Mapping[str, object]) -> Iterator[tuple[str, Path]]:
    for table in _tables(given):
        for name, option in declared.items():
            what = option.subject or flag(name)
            if option.role in ("input", "inputs"):
                yield from ((what, as_path(path, what)) for path in paths_in(table.get(name)))


def _tables(given: Mapping[str, object]) -> list[Any]:
    """The options themselves, and each set of samples among them."""
    sets = given.get("samples")
    return [given, *(table for table in (sets if isinstance(sets, list | tuple) else ()) if isinstance(table, dict))]


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:  # one of them is yet to be written
        return os.path.realpath(one) == os.path.realpath(other)


def _as_text(value: object, is_file: bool = False) -> str:
    """A report may be passed on, so it shows a file without its folder, and data in memory only by their kind."""
    if is_file:
        return " ".join(Path(path).name for path in paths_in(value)) or type(value).__name__
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_as_text(item, is_file=key == 'data')}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ("; " if value and isinstance(value[0], Mapping) else ",").join(map(_as_text, value))
    return getattr(value, "__name__", None) or str(value)


def _read_case(path: Path, kind: type[Options]) -> dict[str, object]:
    from hpchomog.labdata.text import read_text  # slow to import

    files = [name for name, option in kind.declared().items() if option.role]
    # "C:\data\new.csv" is not valid TOML, or worse is valid with a line feed in it. So paths are taken as typed.
    settings = re.compile(rf"""^\s*(?:{"|".join(files)})\s*=\s*(?:"[^"\n]*"|\[(?:"[^"\n]*"|[\s,])*\])""", re.MULTILINE)
    content = read_text(path, "case file", LARGEST_CASE)
    content = settings.sub(lambda setting: re.sub(r'"([^"]*)"', _literally, setting[0]), content)
    try:
        parsed = tomllib.loads(content)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text, and numbers with units, need quotes") from None
    try:
        for key in parsed.keys() & {"case", "comm"}:
            raise InputError(f"a case file has no key {key}")
        case = kind(**parsed).checked("key").given
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for table in _tables(case):
        for name in table.keys() & files:
            if paths := [_beside(path, str(typed)) for typed in paths_in(table[name])]:
                table[name] = paths if isinstance(table[name], list) else paths[0]
    return case


def _literally(quoted: re.Match[str]) -> str:
    path = quoted[1]
    return f"'{path}'" if "\\" in path and "'" not in path else quoted[0]


def _beside(case: Path, typed: str) -> Path:
    if re.match(r"[A-Za-z]:[\\/]", typed):
        raise InputError(f"{case}: {typed} names a Windows drive; give the path relative to the case file")
    return case.parent / os.path.expanduser(re.sub(r"\\+", "/", typed))
