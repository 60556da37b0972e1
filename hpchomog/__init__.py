"""Permeability of random channel lattices, and the radius law behind measured permeabilities."""

import importlib
from typing import TYPE_CHECKING, Any

from hpchomog.errors import Error, InputError, SolverError, Stopped

if TYPE_CHECKING:
    from hpchomog.api import fit, forward, homogenized_matrix, load, permeability
    from hpchomog.model.laws import Law

__version__ = "1.0.0"
__all__ = [
    "Error",
    "InputError",
    "Law",
    "SolverError",
    "Stopped",
    "fit",
    "forward",
    "homogenized_matrix",
    "load",
    "permeability",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command can limit threads before NumPy loads."""
    if name not in __all__:
        raise AttributeError(f"module 'hpchomog' has no attribute {name!r}")
    return getattr(importlib.import_module(".model.laws" if name == "Law" else ".api", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
