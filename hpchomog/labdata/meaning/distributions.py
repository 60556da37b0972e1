"""Names of columns that spread an amount over sizes, such as `dV/dlogD` or `pdf`."""

import numpy as np
from numpy.typing import NDArray

from hpchomog.labdata.meaning.words import any_of, words

CUMULATIVE = any_of(r"\bcum|\bcdf\b|kumul|undersize|oversize|passing|累[计积積]")

DERIVATIVE = any_of(r"\bd ?[vns] ?d ?(log|ln|lg|[rdw]\b)")
_DENSITY = any_of(DERIVATIVE.pattern, r"\b(pdf|diff|differential)\b|(probability|number) density")
_PER_LOGARITHM = any_of(r"(\b|d)(log|ln|lg)")


def is_density(name: str) -> bool:
    """Whether a column holds an amount per unit of size, or per unit of its logarithm."""
    return bool(_DENSITY.search(words(name)))


def bin_widths(name: str, sizes: NDArray[np.float64]) -> NDArray[np.float64]:
    """The widths by which to multiply the density `name`, up to a common factor. Bins meet half way."""
    scale = np.log(sizes) if _PER_LOGARITHM.search(words(name)) else sizes
    order = np.argsort(scale)
    widths = np.ones_like(scale)
    if len(scale) > 1:
        widths[order] = np.gradient(scale[order])
    return widths
