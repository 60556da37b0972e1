"""Real Fourier transforms over a lattice, which lies along the last axes of an array."""

import numpy as np
from numpy import ndarray as Array


class AllModes:
    """By the fast Fourier transform. `modes[i]` lists the wave numbers along axis i, in cycles across the lattice."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.modes = [*(np.arange(sites) for sites in shape[:-1]), np.arange(shape[-1] // 2 + 1)]
        self._axes = tuple(range(-len(shape), 0))

    def forward(self, field: Array) -> Array:
        from scipy import fft

        return fft.rfftn(field, axes=self._axes)

    def backward(self, spectrum: Array) -> Array:
        """May overwrite `spectrum`."""
        from scipy import fft

        return fft.irfftn(spectrum, self.shape, self._axes, overwrite_x=True)


class FewModes:
    """The same for the longest waves alone, by one matrix product for each axis.

    Each product is over one field, so that its digits do not depend on how many are transformed together.
    """

    def __init__(self, shape: tuple[int, ...], highest: list[int]) -> None:
        """The `highest` wave number along each axis is below half of its sites."""
        self.shape = shape
        self.modes = [*(np.arange(-m, m + 1) for m in highest[:-1]), np.arange(highest[-1] + 1)]
        waves = [
            np.exp(-2j * np.pi * np.outer(modes, np.arange(sites)) / sites)
            for modes, sites in zip(self.modes, shape, strict=True)
        ]
        self._to_modes = waves[:-1]
        self._to_sites = [wave.conj().T / wave.shape[1] for wave in waves[:-1]]
        # Along the last axis the matrices are real, with real and imaginary parts in turn.
        self._last_to_modes = np.ascontiguousarray(waves[-1].T).view(float)
        with_mirror_image = np.repeat(np.where(self.modes[-1], 2, 1), 2)
        self._last_to_sites = np.ascontiguousarray((self._last_to_modes * with_mirror_image / shape[-1]).T)

    def forward(self, field: Array) -> Array:
        spectrum = self._along_last(field, self._last_to_modes).view(complex)
        for axis, matrix in enumerate(self._to_modes):
            spectrum = self._along(axis, matrix, spectrum)
        return spectrum

    def backward(self, spectrum: Array) -> Array:
        for axis, matrix in reversed(list(enumerate(self._to_sites))):  # in this order there are fewest products
            spectrum = self._along(axis, matrix, spectrum)
        return self._along_last(np.ascontiguousarray(spectrum).view(float), self._last_to_sites)

    def _along(self, axis: int, matrix: Array, array: Array) -> Array:
        place = array.ndim - len(self.shape) + axis
        product = matrix @ array.reshape(*array.shape[: place + 1], -1)
        return product.reshape(*array.shape[:place], -1, *array.shape[place + 1 :])

    def _along_last(self, array: Array, matrix: Array) -> Array:
        rows = array.reshape(*array.shape[: -len(self.shape)], -1, array.shape[-1])
        return (rows @ matrix).reshape(*array.shape[:-1], -1)
