"""One periodic Gaussian field with covariance exp(−|x − y|²/(2L²)), taken at the edges' midpoints.

The covariance is a product over the axes. Along one axis its spectrum is G(κ) = exp(−L²κ²/2); let `even` and `odd`
sum G(k + 2πm) over even and odd m. Points a whole number of spacings apart then have the spectrum even + odd, and
those half a spacing off have e^(ik/2) (even − odd). With ρ_i the ratio of the two along axis i, and A² the product of
the first kind,

    ĝ_i = A (ρ_i ẑ_0 + √(1 − |ρ_i|²) ẑ_i)

has exactly that covariance at every L, from d + 1 white noises z.
"""

import math
from functools import partial

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.jet import Jet


class Correlation:
    def __init__(self, shape: tuple[int, ...], log_length: Jet) -> None:
        self.shape, self.axes = shape, tuple(range(-len(shape), 0))
        self.amplitude = Jet({(): 1.0}, log_length.order)
        self.shared, self.own = [], []
        reach = math.ceil(2 / math.exp(log_length.value)) + 1
        for axis, n in enumerate(shape):
            k = 2 * np.pi * np.fft.fftfreq(n)
            even, odd = (_log_aliases(k, np.arange(-2 * reach + m, 2 * reach + 1, 2), log_length) for m in (0, 1))
            ratio = (odd - even).exp()
            whole = even + (ratio + 1).log()
            whole -= whole.exp().map(np.mean).log()  # unit variance, also when L is not small beside the period
            kept = n // 2 + 1 if axis == len(shape) - 1 else n
            along = partial(_along, kept=kept, trailing=len(shape) - 1 - axis)
            self.amplitude *= (whole * 0.5).exp().map(along)
            self.shared.append(((ratio * -1 + 1) / (ratio + 1) * np.exp(0.5j * k)).map(along))
            self.own.append((((odd - even) * 0.5).exp() * 2 / (ratio + 1)).map(along))

    def colour(self, white: Array) -> Jet:
        """g, of shape (realizations, edges), from white noise with d + 1 components."""
        z = self._forward(white.reshape(len(white), -1, *self.shape))
        return self._backward([shared * z[:, -1] + own * z[:, i] for i, shared, own in self._by_axis()], self.amplitude)

    def covary(self, field: Jet) -> Jet:
        """The covariance matrix of g, applied to a field on the edges."""
        spectrum = field.map(lambda part: self._forward(part.reshape(len(part), -1, *self.shape)))
        components = [
            Jet({key: part[:, i] for key, part in spectrum.parts.items()}, field.order) for i in range(len(self.shape))
        ]
        common = sum(shared.map(np.conj) * components[i] for i, shared, _ in self._by_axis())
        mixed = [shared * common + own * own * components[i] for i, shared, own in self._by_axis()]
        return self._backward(mixed, self.amplitude * self.amplitude)

    def _by_axis(self) -> list[tuple[int, Jet, Jet]]:
        return list(zip(range(len(self.shape)), self.shared, self.own, strict=True))

    def _forward(self, field: Array) -> Array:
        from scipy import fft

        return fft.rfftn(field, axes=self.axes)

    def _backward(self, spectra: list[Jet], amplitude: Jet) -> Jet:
        from scipy import fft

        spectra = [spectrum * amplitude for spectrum in spectra]
        stacked = Jet(
            {key: np.stack([s.parts[key] for s in spectra], axis=1) for key in spectra[0].parts}, amplitude.order
        )
        return stacked.map(
            lambda part: fft.irfftn(part, self.shape, self.axes, overwrite_x=True).reshape(len(part), -1)
        )


def _log_aliases(k: Array, shifts: Array, log_length: Jet) -> Jet:
    """ln Σ_m G(k + 2πm), free of underflow."""
    exponents = (log_length * 2).exp() * (-0.5 * (k + 2 * np.pi * shifts[:, None]) ** 2)
    top = exponents.value.max(axis=0)
    return (exponents - top).exp().map(partial(np.sum, axis=0)).log() + top


def _along(part: Array, kept: int, trailing: int) -> Array:
    return part[:kept].reshape(-1, *[1] * trailing)
