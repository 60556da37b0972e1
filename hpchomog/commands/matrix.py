"""The statistics of the whole homogenized matrix, as results hold them."""

import itertools
from functools import cache

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.response import Response, entry
from hpchomog.model.transport import FLOW
from hpchomog.observables.simulated import SimulatedSamples
from hpchomog.results.parts import MatrixStatistics
from hpchomog.results.plain import as_tuples


def matrix_statistics(samples: SimulatedSamples, dim: int) -> MatrixStatistics:
    @cache
    def covariance(one: Response, other: Response) -> tuple[float, float]:
        found = samples.covariance(one, other)
        return found.value, found.stderr

    means = np.array([(mean.value, mean.stderr) for mean in map(samples.mean_of, _entries(dim))]).T
    pairs = itertools.product(_entries(dim), repeat=2)
    covariances = np.array([covariance(*sorted(pair)) for pair in pairs]).T.reshape(2, *[dim] * 4)
    return MatrixStatistics(
        mean=as_tuples(means[0].reshape(dim, dim)),
        stderr=as_tuples(means[1].reshape(dim, dim)),
        variance=as_tuples(np.einsum("ijij->ij", covariances[0])),
        covariance=as_tuples(covariances[0]),
        covariance_stderr=as_tuples(covariances[1]),
    )


def matrices(samples: SimulatedSamples, dim: int) -> Array:
    """Of each realization."""
    return np.stack([samples.of_each(response) for response in _entries(dim)], axis=1).reshape(-1, dim, dim)


def _entries(dim: int) -> list[Response]:
    return [entry(FLOW, i, j) for i in range(dim) for j in range(dim)]
