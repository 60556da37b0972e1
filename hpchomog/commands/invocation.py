"""One call of a command, from the command line or from Python. Imports nothing heavy."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hpchomog.parallel.signals import StopSignals

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class Invocation:
    subject: object  # the one positional argument: a case file, a field or a run
    keywords: Mapping[str, object]
    comm: MPI.Intracomm | None = None
    signals: StopSignals = field(default_factory=StopSignals)
    began: float = field(default_factory=time.perf_counter)
