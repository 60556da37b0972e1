"""How a fit ended."""

import enum
from dataclasses import dataclass


class Stop(enum.Enum):
    """The values begin a result's `reason`."""

    CONVERGED = "converged"
    UNREACHABLE = "unreachable"  # no parameters give these observations
    NOT_CONVERGED = "not converged"  # some may, but the optimiser has not found them
    UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Verdict:
    stop: Stop
    explanation: str = ""

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED

    def __str__(self) -> str:
        return f"{self.stop.value}: {self.explanation}" if self.explanation else self.stop.value


CONVERGED = Verdict(Stop.CONVERGED)
UNFINISHED = Verdict(Stop.UNFINISHED)
