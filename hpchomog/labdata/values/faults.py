"""Faults in single lines, and the one refusal that lists them all."""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from hpchomog.errors import InputError
from hpchomog.labdata.options import FileOptions
from hpchomog.labdata.table import Table

LEAVE_OUT = ""  # the remedy of a fault that only the user can correct, or else skip

_DESCRIBED_FAULTS = 5  # of each kind; the others are given by their line alone
_LISTED_RANGES = 300


class Fault(NamedTuple):
    """What is wrong in a line, and what to do about it."""

    line: int
    what: str
    remedy: str = LEAVE_OUT
    last_line: int | None = None  # if the lines that follow go with it
    proviso: str = ""  # when the remedy is the right one


def refusal(table: Table, options: FileOptions, faults: Iterable[Fault]) -> InputError:
    """One error for all of `faults`, with the advice for each kind once."""
    by_remedy: dict[str, list[Fault]] = {}
    for fault in sorted(faults, key=lambda fault: fault.line):
        by_remedy.setdefault(fault.remedy, []).append(fault)
    parts = []
    for remedy, alike in by_remedy.items():
        advice = remedy or _how_to_leave_out(table, options, alike)
        parts.append(f"{described(alike, table.grid.place)}; {advice}")
    return InputError(f"{table.source}, " + ". Also ".join(parts))


def described(faults: list[Fault], place: str) -> str:
    text = "; ".join(f"{place} {fault.line}: {fault.what}" for fault in faults[:_DESCRIBED_FAULTS])
    others = faults[_DESCRIBED_FAULTS:]
    if not others:
        return text
    ranges = _ranges(others)
    listed = ",".join(ranges[:_LISTED_RANGES]) + (" and more" if len(ranges) > _LISTED_RANGES else "")
    return f"{text}; and likewise {place}{'s' if len(others) > 1 else ''} {listed}"


def _how_to_leave_out(table: Table, options: FileOptions, faults: list[Fault]) -> str:
    ranges = _ranges(faults)
    single = len(ranges) == 1 and "-" not in ranges[0]
    them = "it" if single else "them"
    if table.grid.place != "line" or len(ranges) > _LISTED_RANGES:
        return f"correct {them} or delete {them}"
    lines = ",".join(ranges)
    skip = options.skip_flag(lines)
    advice = f"correct {them}, or leave {them} out with {skip}"
    advice += "".join(dict.fromkeys(fault.proviso for fault in faults))
    if ":" not in skip:
        advice += f" (put {options.role}: before the numbers if the command reads another file too)"
    return advice


def _ranges(faults: list[Fault]) -> list[str]:
    """The lines of the faults, as --skip-lines takes them."""
    lines = sorted({line for fault in faults for line in range(fault.line, (fault.last_line or fault.line) + 1)})
    runs = ([line for _, line in run] for _, run in groupby(enumerate(lines), key=lambda pair: pair[1] - pair[0]))
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
