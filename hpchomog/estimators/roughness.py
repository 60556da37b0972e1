"""How abruptly K responds to the g of one edge, by effective-medium theory.

`coupled` averages squared slopes in g. Where channels close, or a law has a gap, a few edges have a very steep slope,
and a lattice needs many edges before their average settles.
"""

import math

import numpy as np
from numpy import ndarray as Array

from hpchomog.estimators.task import MediumTables, tabulate
from hpchomog.model.closure import PERCOLATION_THRESHOLD
from hpchomog.model.laws.knots import KNOTS, SMALLEST_RADIUS, STEP
from hpchomog.model.medium import Medium

TRIAL_LEVELS = 200  # of c, which is needed only roughly
TRIAL_MARGIN = 5  # in ln c, beyond the range of the conductances


def roughness(medium: Medium, dim: int) -> float:
    """E[b'⁴] / Var(b)², where K responds to an edge of conductance a as b = a / (a + c).

    The level c is such that the mean of b is the percolation threshold. Of several laws, the roughest counts.
    """
    tables = tabulate(medium, dim)
    return max(_of_law(tables, law.knots[()], dim) for law in tables.laws)


def _of_law(tables: MediumTables, logs: Array, dim: int) -> float:
    g = KNOTS - (float(tables.closure.table_shift(None, order=0)) if tables.closure.open_share < 1 else 0.0)
    weights = np.exp(-(g**2) / 2) * STEP / math.sqrt(2 * math.pi)
    weights[0] += 1 - weights.sum()  # the closed channels below the table
    response = _response(logs, tables.quantity.exponent(), weights, PERCOLATION_THRESHOLD[max(dim, 2)])
    variance = weights @ (response - weights @ response) ** 2
    slopes = np.diff(response) / STEP
    return float(weights[1:] @ slopes**4 / variance**2) if variance else math.inf


def _response(log_radii: Array, power: float, weights: Array, mean: float) -> Array:
    log_conductances = power * log_radii
    of_open = log_conductances[log_radii > math.log(2 * SMALLEST_RADIUS)]
    trials = np.linspace(of_open.min() - TRIAL_MARGIN, of_open.max() + TRIAL_MARGIN, TRIAL_LEVELS)
    responses = (1 + np.tanh((log_conductances - trials[:, None]) / 2)) / 2
    return responses[np.argmin(np.abs(responses @ weights - mean))]
