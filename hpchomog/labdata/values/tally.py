"""The account that a summary gives of every row."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass
class Tally:
    """How many rows were left out and how many values were replaced, by reason."""

    left_out: Counter[str] = field(default_factory=Counter)
    replaced: Counter[str] = field(default_factory=Counter)

    def sentence(self, count: int, noun: str) -> str:
        """Such as `3 values read, 1 left out (1 missing)`."""
        reasons = ", ".join(f"{number} {reason}" for reason, number in self.left_out.items() if number)
        parts = [
            f"{counted(count, noun)} read",
            f"{self.left_out.total()} left out ({reasons})" if reasons else "none left out",
            *(f"{number} {how}" for how, number in self.replaced.items()),
        ]
        return ", ".join(parts)


def counted(count: int, noun: str) -> str:
    """Such as `1 value` or `2 values`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def spread(values: Floats, unit: str, weights: Floats | None = None) -> str:
    """The least, median and greatest value, in which a misread shows at a glance."""
    if weights is None:
        median = np.median(values)
    else:
        order = np.argsort(values)
        median = values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
    text = f"least {values.min():.5g}, median {median:.5g}, greatest {values.max():.5g}"
    return f"{text} × {unit}" if unit[:1].isdigit() else f"{text} {unit}".strip()
