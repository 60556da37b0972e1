"""The command line's grammar."""

import argparse
import re
from typing import Any, NoReturn

from hpchomog import __version__
from hpchomog.config import options
from hpchomog.errors import InputError, unknown

COMMANDS = {
    "solve": "one given lattice: K, and the full matrix if periodic",
    "forward": "from a law to the mean and relative variance of K",
    "fit": "from observations to the law's parameters",
    "guess": "a starting law from radii or a mercury curve",
    "report": "tables and figures of a stored run",
    "doctor": "MPI, launcher, PETSc and threads: what was found, what is wrong",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(words: list[str]) -> dict[str, Any]:
    """The command and those options that were given."""
    parser = _Parser(prog="hpchomog", description="Permeability of random channel lattices.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"hpchomog {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command, purpose in COMMANDS.items():
        sub = commands.add_parser(
            command, help=purpose, description=purpose, allow_abbrev=False, argument_default=argparse.SUPPRESS
        )
        _add_options(sub, command)
    found, rest = parser.parse_known_args(_attach_values(words))
    if rest and rest[0].startswith("--"):
        flags = re.findall(r"--[a-z-]+", commands.choices[found.command].format_usage())
        raise unknown(f"{found.command} option", rest[0].partition("=")[0], flags)
    if rest:
        parser.error(f"cannot place the argument {rest[0]!r}")
    return vars(found)


def _add_options(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "--json", action="store_true", help="one JSON object on standard output, and nothing else there"
    )
    if command == "report":
        parser.add_argument("path", metavar="RUN.h5")
        parser.add_argument(
            "--output", metavar="PAGE.html", help="the page, with its figures beside it (default RUN.html)"
        )
        parser.add_argument("--format", choices=("png", "pdf"), help="of the figure files (default png)")
    if command in ("report", "doctor"):
        return
    if command == "solve":
        parser.add_argument("path", metavar="FIELD.npy", help="conductances, of shape (d, N1, ..., Nd)")
    elif command != "guess":
        parser.add_argument("path", metavar="CASE.toml", nargs="?", help="these options as keys; a flag overrides it")
    for heading, members in options.groups(command).items():
        group = parser.add_argument_group(heading)
        for name, text in members.items():
            if name in options.SWITCHES or (command, name) == ("forward", "formation_factor"):
                group.add_argument(options.flag(name), action=argparse.BooleanOptionalAction, help=text)
            else:
                group.add_argument(options.flag(name), metavar="FILE" if name in options.PATHS else "X", help=text)


def _attach_values(words: list[str]) -> list[str]:
    """argparse takes `-log_view` and `-1e-3` for flags unless they follow an equals sign."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[^-]", word) and word != "-h":
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
