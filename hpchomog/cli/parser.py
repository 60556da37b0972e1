"""The command line's grammar."""

import argparse
import re
from typing import NamedTuple, NoReturn

from hpchomog.cli.commands import COMMANDS, Command
from hpchomog.config.options import HEADINGS, INPUTS, PATHS, Option, options_of
from hpchomog.errors import InputError, flag, unknown
from hpchomog.version import __version__

REPEATABLE = {("calibrate", "mercury")}  # the commands and options that take several files


class Parsed(NamedTuple):
    command: Command
    subject: str | None
    keywords: dict[str, object]  # those options that were given
    as_json: bool


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(words: list[str]) -> Parsed:
    parser = _Parser(
        prog="hpchomog",
        description="Permeability of random channel lattices.",
        epilog=f"example:\n  {COMMANDS['fit'].example}\n\nEach command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpchomog {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(
            name,
            help=command.purpose,
            usage=_usage(name, command),
            description=f"{command.purpose}\n\nexample:\n  {command.example}",
            prog=f"hpchomog {name}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )
        if name in words:  # building the others would only delay the start
            _add_arguments(subparser, command)

    namespace, rest = parser.parse_known_args(_attach_values(_repeat_flags(words)))
    keywords = vars(namespace)
    name = keywords.pop("command")
    command = COMMANDS[name]
    if rest and rest[0].startswith("--"):
        raise unknown(f"{name} option", rest[0].partition("=")[0], map(flag, [*_options(command), "json"]))
    if rest:
        parser.error(f"cannot place the argument {rest[0]!r}")
    for option in keywords.keys() & INPUTS:
        keywords[option] = _files(name, option, keywords[option])
    if "progress" in _options(command):
        keywords.setdefault("progress", True)
    subject = keywords.pop("subject", None)
    as_json = keywords.pop("json", False)
    return Parsed(command, subject, keywords, as_json)


def _files(command: str, option: str, paths: list[str]) -> str | list[str]:
    """The file that an option gives, or the files of one that may be repeated."""
    if len(paths) > 1 and (command, option) not in REPEATABLE:
        raise InputError(f"{command} takes one {flag(option)}, and {len(paths)} are given")
    return paths if len(paths) > 1 else paths[0]


def _options(command: Command) -> dict[str, Option]:
    return options_of(command.options) if command.options else {}


def _usage(name: str, command: Command) -> str:
    subject = command.subject
    if subject is None:
        return f"hpchomog {name} [options]"
    return f"hpchomog {name} {f'[{subject.name}]' if subject.optional else subject.name} [options]"


def _add_arguments(parser: argparse.ArgumentParser, command: Command) -> None:
    if subject := command.subject:
        parser.add_argument("subject", metavar=subject.name, nargs="?" if subject.optional else None, help=subject.help)
    parser.add_argument(
        "--json", action="store_true", help="one JSON object on standard output, and nothing else there"
    )
    groups = {heading: parser.add_argument_group(heading) for heading in HEADINGS}
    for name, option in _options(command).items():
        group = groups.get(option.heading, parser)
        text = option.help.replace("%", "%%")
        if option.is_switch:
            group.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=text)
        elif name in INPUTS:
            group.add_argument(flag(name), action="append", metavar="FILE", help=text)
        else:
            group.add_argument(flag(name), metavar="FILE" if name in PATHS else "X", help=text)


def _repeat_flags(words: list[str]) -> list[str]:
    """`--mercury A B` stands for `--mercury A --mercury B`, as `*.csv` needs. A case file may still follow."""
    flags = [flag(option) for command, option in REPEATABLE if words[:1] == [command]]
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
