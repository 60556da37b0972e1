"""One periodic Gaussian field with covariance exp(−Σ (x_i − y_i)²/(2 L_i²)), taken at the edges' midpoints.

The covariance is a product over the axes. Along one axis its spectrum is G(κ) = exp(−L²κ²/2); let `even` and `odd`
sum G(k + 2πm) over even and odd m. Points a whole number of spacings apart then have the spectrum even + odd, and
those half a spacing off have e^(ik/2) (even − odd). With ρ_i the ratio of the two along axis i, and A² the product of
the first kind,

    ĝ_i = A (ρ_i ẑ_0 + √(1 − |ρ_i|²) ẑ_i)

has exactly that covariance at every L, from d + 1 white noises z. A smooth field needs only z_0, and only its longest
waves. On a split lattice each rank makes its own planes of the same field.

Each factor is a product over the axes too. So where an axis has few sites, or few waves that matter, small matrices
take the place of the Fourier transform.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.jet import Index, Jet
from hpchomog.model.noise import Noise

if TYPE_CHECKING:
    from hpchomog.solvers.slab import Slab

NEGLIGIBLE = 1e-10  # an amplitude, beside that of the longest wave
CUT_OFF = 2 * math.sqrt(-math.log(NEGLIGIBLE))  # the Lκ at which the amplitude exp(−L²κ²/4) has fallen so far
# Along an axis; with more, the fast Fourier transform beats a matrix product.
FEW_SITES = 24
FEW_WAVES = 64
LARGEST_MATRIX = 1 << 18  # entries


class Factors(NamedTuple):
    """Of one axis: for each wave number, or as matrices."""

    amplitude: Jet  # its factor of A
    shared: Jet  # that times ρ_i
    own: Jet  # that times √(1 − |ρ_i|²)


class Correlation:
    """Fields have the shape (realizations, edges). They are jets, since they move with `log_lengths`, the ln L_i."""

    def __init__(
        self,
        shape: tuple[int, ...],
        log_lengths: Sequence[Jet],
        components: int | None = None,
        slab: Slab | None = None,
    ) -> None:
        """With fewer `components` than axes, only the edges along the first axes get a value. Collective."""
        self._shape = shape
        slab = slab if slab and slab.size > 1 else None
        self._planes = slab.rows(shape[0]) if slab else range(shape[0])
        highest_k = [CUT_OFF / math.exp(log_length) for log_length in log_lengths]
        self._is_smooth = max(highest_k) < np.pi  # then `odd` is negligible
        highest = [int(k * sites / (2 * np.pi)) for k, sites in zip(highest_k, shape, strict=True)]
        waves = [2 * each + 1 for each in highest]
        has_few = self._is_smooth and all(
            m <= min(FEW_WAVES, LARGEST_MATRIX / n) for m, n in zip(waves, shape, strict=True)
        )
        factors = [_factors(*each) for each in zip(shape, log_lengths, strict=True)]
        components = components or len(shape)
        self._map: _ByMatrices | _ByTransforms
        if len(shape) > 1 and has_few:
            self._map = _ByMatrices(factors, components, list(map(_long_waves, shape, highest)), slab)
        elif len(shape) > 1 and max(shape) <= FEW_SITES and not slab:
            self._map = _ByMatrices(factors, components)
        else:
            self._map = _ByTransforms(factors, components, AllModes(shape, slab))

    def white(self, noise: Noise, members: range, copy: int = 0) -> Array:
        """The white noise that `colour` needs for these realizations. That of a finer lattice lends its long waves."""
        dim = len(self._shape)
        unneeded = dim if self._is_smooth else 0
        if noise.shape == self._shape:
            return noise.normal(members, copy, dim + 1, self._planes, unneeded)
        white = noise.normal(members, copy, dim + 1, range(noise.shape[0]), unneeded)
        fine = white.reshape(*white.shape[:2], *noise.shape)
        coarse = fine[tuple(map(slice, (*white.shape[:2], *self._shape)))].copy()
        coarse[:, -1] = _coarsened(fine[:, -1], self._shape)
        return coarse.take(self._planes, axis=2).reshape(*white.shape[:2], len(self._planes), -1)

    def colour(self, white: Array) -> Jet:
        """g, from white noise with d + 1 components. The last is shared, and a smooth field needs no other."""
        needed = slice(-1 if self._is_smooth else 0, None)
        return self._map.colour(self._by_component(white)[:, needed]).map(_flat)

    def covary(self, field: Jet) -> Jet:
        """The covariance matrix of g, applied to a field on the edges."""
        return self._map.covary(field.map(self._by_component)).map(_flat)

    def _by_component(self, field: Array) -> Array:
        return field.reshape(len(field), -1, len(self._planes), *self._shape[1:])


def _flat(field: Array) -> Array:
    return field.reshape(len(field), -1)


def _factors(sites: int, log_length: Jet) -> Factors:
    """In the order of `fftfreq`."""
    parts = tuple((index, float(part)) for index, part in log_length.parts.items())
    return _cached_factors(sites, parts, log_length.order)


@lru_cache(maxsize=1)  # the axes are often alike
def _cached_factors(sites: int, log_length: tuple[tuple[Index, float], ...], order: int) -> Factors:
    k = 2 * np.pi * np.fft.fftfreq(sites)
    log_even, log_odd = _log_aliases(k, Jet(dict(log_length), order))
    log_ratio = log_odd - log_even
    ratio = log_ratio.exp()
    log_spectrum = log_even + (ratio + 1).log()
    log_spectrum -= log_spectrum.exp().map(np.mean).log()  # unit variance, also when L nears the period
    amplitude = (log_spectrum * 0.5).exp()
    common = amplitude / (ratio + 1)
    return Factors(amplitude, common * (1 - ratio) * np.exp(0.5j * k), common * (log_ratio * 0.5).exp() * 2)


def _log_aliases(k: Array, log_length: Jet) -> tuple[Jet, Jet]:
    """ln Σ_m G(k + 2πm) over even m and over odd m, free of underflow."""
    pairs = math.ceil(2 / math.exp(log_length)) + 1  # beyond these, G is below exp(−300)

    def log_sum(first: int) -> Jet:
        m = np.arange(first, 2 * pairs + 1, 2)
        exponents = (log_length * 2).exp() * (-0.5 * (k + 2 * np.pi * m[:, None]) ** 2)
        largest = exponents.value.max(axis=0)
        return (exponents - largest).exp().map(partial(np.sum, axis=0)).log() + largest

    return log_sum(-2 * pairs), log_sum(1 - 2 * pairs)


def _long_waves(sites: int, highest: int) -> Array:
    """Hartley's orthonormal waves, in columns. The `highest` wave number is below half of the sites."""
    phases = 2 * np.pi / sites * np.outer(np.arange(sites), np.arange(-highest, highest + 1))
    return (np.cos(phases) + np.sin(phases)) / math.sqrt(sites)


def _coarsened(white: Array, shape: tuple[int, ...]) -> Array:
    """The noise of a coarser lattice that has the same long cosine waves. The map is orthogonal, so it stays white."""
    for axis, (fine, coarse) in enumerate(zip(white.shape[1:], shape, strict=True)):
        if fine <= FEW_WAVES:
            white = along(axis, _cosines(coarse).T @ _cosines(fine)[:coarse], white)
        else:
            from scipy import fft

            white = fft.idct(fft.dct(white, axis=1 + axis, norm="ortho"), n=coarse, axis=1 + axis, norm="ortho")
    return white


@cache
def _cosines(sites: int) -> Array:
    """The orthonormal cosine transform."""
    waves = np.cos(np.pi / sites * np.outer(np.arange(sites), np.arange(sites) + 0.5))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


class _ByMatrices:
    """Fields have the shape (realizations, components, planes, ...).

    With `bases`, which hold the long waves of each axis, the matrices take the coefficients of those. Every rank then
    has all of them.
    """

    def __init__(
        self, factors: list[Factors], components: int, bases: list[Array] | None = None, slab: Slab | None = None
    ) -> None:
        self._components = components
        self._slab = slab
        self._bases = []
        self._matrices = []
        for axis, of_axis in enumerate(factors):
            sites = of_axis.amplitude.value.size
            own = slab.rows(sites) if slab and axis == 0 else range(sites)
            basis = bases[axis] if bases else np.eye(sites)
            convolved = partial(_convolved, np.fft.fft(basis, axis=0), own)
            self._matrices.append(Factors(*(each.map(convolved) for each in of_axis)))
            if bases:
                self._bases.append(basis[own].T)

    def colour(self, white: Array) -> Jet:
        order = self._matrices[0].amplitude.order
        *own, shared = np.ascontiguousarray(white.swapaxes(0, 1))
        for axis, basis in enumerate(self._bases):
            shared = along(axis, basis, shared)
        return self._coloured(Jet.constant(self._total(shared), order), [Jet.constant(each, order) for each in own])

    def covary(self, field: Jet) -> Jet:
        """By the transpose of `colour`, and then that itself."""
        shared, own = [], []
        for i in range(self._components):
            part = field.map(itemgetter(np.s_[:, i])).map(np.ascontiguousarray)
            for axis, matrices in enumerate(self._matrices):
                if axis != i:
                    part = jet_along(axis, matrices.amplitude.map(np.transpose), part)
            shared.append(jet_along(i, self._matrices[i].shared.map(np.transpose), part))
            if not self._bases:
                own.append(jet_along(i, self._matrices[i].own.map(np.transpose), part))
        return self._coloured(sum(shared[1:], shared[0]).map(self._total), own)

    def _coloured(self, shared: Jet, own: list[Jet]) -> Jet:
        shape = len(shared.value), self._components, *(len(each.amplitude.value) for each in self._matrices)
        # A product of stand-ins has the parts that g will have.
        derivatives = math.prod((each.amplitude.map(np.ndim) for each in self._matrices), start=shared.map(np.ndim))
        g = derivatives.map(lambda _: np.empty(shape))
        for i in range(self._components):
            steps = [(axis, each.shared if axis == i else each.amplitude) for axis, each in enumerate(self._matrices)]
            part = shared
            if own:
                part = jet_along(*steps.pop(i), shared) + jet_along(i, self._matrices[i].own, own[i])
            for step in reversed(steps[1:]):  # in this order there are fewest products
                part = jet_along(*step, part)
            jet_along(*steps[0], part, g, i)
        return g

    def _total(self, part: Array) -> Array:
        return self._slab.comm.allreduce(part) if self._slab and self._slab.comm else part


def _convolved(transforms: Array, rows: range, spectrum: Array) -> Array:
    """These rows of a circulant matrix, times the columns whose Fourier `transforms` are given."""
    return np.fft.ifft(spectrum[:, None] * transforms, axis=0).real[rows.start : rows.stop].copy()


class _ByTransforms:
    """The same, by fast Fourier transforms."""

    def __init__(self, factors: list[Factors], components: int, fourier: AllModes) -> None:
        self._fourier = fourier
        self._components = range(components)
        self._factors = [Factors(*(each.map(partial(self._along, i)) for each in f)) for i, f in enumerate(factors)]

    def colour(self, white: Array) -> Jet:
        *own, shared = self._fourier.forward(white).swapaxes(0, 1)
        return self._coloured(shared, own)

    def covary(self, field: Jet) -> Jet:
        parts = [
            field.map(itemgetter(np.s_[:, i])).map(self._fourier.forward) * self._across(i) for i in self._components
        ]
        shared = [self._factors[i].shared.map(np.conj) * parts[i] for i in self._components]
        return self._coloured(sum(shared[1:], shared[0]), [self._factors[i].own * parts[i] for i in self._components])

    def _coloured(self, shared: Jet | Array, own: Sequence[Jet | Array]) -> Jet:
        components = []
        for i in self._components:
            spectrum = self._factors[i].shared * shared
            if own:
                spectrum += self._factors[i].own * own[i]
            components.append((spectrum * self._across(i)).map(self._fourier.backward))
        first = components[0]
        return Jet({i: np.stack([each.parts[i] for each in components], 1) for i in first.parts}, first.order)

    def _across(self, axis: int) -> Jet:
        """The other axes' factors of A."""
        one = Jet.constant(1.0, self._factors[0].amplitude.order)
        return math.prod((each.amplitude for other, each in enumerate(self._factors) if other != axis), start=one)

    def _along(self, axis: int, values: Array) -> Array:
        """Values for each wave number of one axis, shaped to multiply a real transform."""
        later_axes = len(self._fourier.shape) - 1 - axis
        return values[self._fourier.modes[axis]].reshape(-1, *[1] * later_axes)


class AllModes:
    """The real Fourier transform over a lattice, which lies along the last axes of an array.

    `modes[i]` lists the wave numbers along axis i, in cycles across the lattice. Of a split lattice a rank has some
    planes, and in their transform some of the wave numbers along the second axis. A chain is transformed whole.
    """

    def __init__(self, shape: tuple[int, ...], slab: Slab | None = None) -> None:
        self.shape = shape
        self.modes = [*(np.arange(sites) for sites in shape[:-1]), np.arange(shape[-1] // 2 + 1)]
        self._axes = tuple(range(-len(shape), 0))
        self._slab = slab
        if slab and len(shape) > 1:
            self._second_modes = self.modes[1].size
            self.modes[1] = self.modes[1][slab.rows(self._second_modes)]

    def forward(self, field: Array) -> Array:
        from scipy import fft

        slab, (first, *others) = self._slab, self._axes
        if not slab or not others:
            return fft.rfftn(np.concatenate(slab.gather(field), first) if slab else field, axes=self._axes)
        spectrum = slab.transpose(fft.rfftn(field, axes=others), first, self.shape[0], others[0])
        return fft.fft(spectrum, axis=first, overwrite_x=True)

    def backward(self, spectrum: Array) -> Array:
        """May overwrite `spectrum`."""
        from scipy import fft

        slab, (first, *others) = self._slab, self._axes
        if not slab or not others:
            field = fft.irfftn(spectrum, self.shape, self._axes, overwrite_x=True)
            return field.take(slab.rows(self.shape[0]), first) if slab else field
        spectrum = fft.ifft(spectrum, axis=first, overwrite_x=True)
        spectrum = slab.transpose(spectrum, others[0], self._second_modes, first)
        return fft.irfftn(spectrum, self.shape[1:], others, overwrite_x=True)


# --- A block of a larger medium

LONGEST_WINDOW = 128  # sites; beyond this the matrices cost more than the solves
NUGGET = 1e-8  # of the variance; it keeps the square root smooth in the length
DIFFERENCE_STEP = 1e-3  # in ln L


class Window:
    """The same field in a block that was cut out of a larger medium, so that it is not periodic. On one rank only.

    The covariance is a product over the axes, and so is its square root: one small matrix for each. The midpoints of
    the edges lie on a grid of half spacings. With one of the `components`, the field is that of cells, on whole ones.
    """

    def __init__(self, shape: tuple[int, ...], log_lengths: Sequence[Jet], components: int) -> None:
        self._shape = shape
        self._fineness = fineness = 1 if components == 1 else 2
        self._grid = tuple(fineness * sites for sites in shape)
        self._places: list[tuple[slice, ...]] = [
            (slice(None), *(slice(int(axis == own and fineness == 2), None, fineness) for axis in range(len(shape))))
            for own in range(components)
        ]
        points = [np.arange(size) / fineness for size in self._grid]
        self._roots = [_matrix(_root, *each) for each in zip(points, log_lengths, strict=True)]
        self._covariances = [_matrix(_covariance, *each) for each in zip(points, log_lengths, strict=True)]

    def white(self, noise: Noise, members: range, copy: int = 0) -> Array:
        return noise.normal(members, copy, self._fineness ** len(self._shape), range(self._shape[0]))

    def colour(self, white: Array) -> Jet:
        return self._through(self._roots, Jet.constant(white.reshape(-1, *self._grid), self._roots[0].order))

    def covary(self, field: Jet) -> Jet:
        def on_grid(values: Array) -> Array:
            grid = np.zeros((len(values), *self._grid))
            for component, places in enumerate(self._places):
                grid[places] = values.reshape(len(values), -1, *self._shape)[:, component]
            return grid

        return self._through(self._covariances, field.map(on_grid))

    def _through(self, matrices: list[Jet], grid: Jet) -> Jet:
        for axis, matrix in enumerate(matrices):
            grid = jet_along(axis, matrix, grid)
        return grid.map(lambda part: np.stack([part[places] for places in self._places], 1).reshape(len(part), -1))


def _matrix(function: Callable[[Array, float], Array], points: Array, log_length: Jet) -> Jet:
    """With its derivatives in the length, from differences."""
    lengths = [math.exp(float(log_length) + step) for step in (-DIFFERENCE_STEP, 0, DIFFERENCE_STEP)]
    below, value, above = (function(points, length) for length in lengths)
    slope = (above - below) / (2 * DIFFERENCE_STEP)
    curvature = (above - 2 * value + below) / DIFFERENCE_STEP**2
    return log_length.through(value, slope, curvature)


def _covariance(points: Array, length: float) -> Array:
    return np.exp(-(((points[:, None] - points) / length) ** 2) / 2) + NUGGET * np.eye(points.size)


def _root(points: Array, length: float) -> Array:
    variances, modes = np.linalg.eigh(_covariance(points, length))
    return modes * np.sqrt(variances) @ modes.T


# --- Matrices along one axis of fields of the shape (realizations, N1, ..., Nd). Each product is over one field, so
# that its digits do not depend on how many are mapped together.

SMALL = 32  # rows and columns; BLAS is faster on larger matrices


def along(axis: int, matrix: Array, field: Array) -> Array:
    """The product of a matrix with every line of the field along one axis."""
    return jet_along(axis, Jet.constant(matrix, 0), Jet.constant(field, 0)).value


def jet_along(axis: int, matrix: Jet, field: Jet, out: Jet | None = None, component: int = 0) -> Jet:
    """The same with derivatives, by Leibniz's rule. It can be stored in `out[:, component]`."""
    shape = list(field.value.shape)
    shape[1 + axis] = len(matrix.value)
    parts: dict[Index, Array] = {}
    for (i, left), (j, right) in itertools.product(matrix.parts.items(), field.parts.items()):
        index = tuple(sorted(i + j))
        if len(index) <= field.order:
            adds = index in parts
            if not adds:
                parts[index] = out.parts[index] if out else np.empty((shape[0], 1, *shape[1:]))
            _multiply(axis, 2 * left if i and i == j else left, right, parts[index], component, adds)
    return Jet({index: part[:, component] for index, part in parts.items()}, field.order)


def _multiply(axis: int, matrix: Array, field: Array, out: Array, component: int, adds: bool) -> None:
    from hpchomog.jit import products  # the rest of the model does without Numba

    rows, columns = matrix.shape
    after = math.prod(field.shape[2 + axis :])
    if after > 1:
        left, right = matrix[None, None], field.reshape(len(field), -1, columns, after)
    else:
        left, right = field.reshape(len(field), 1, -1, columns), np.ascontiguousarray(matrix.T)[None, None]
    out = out.reshape(*out.shape[:2], -1, left.shape[2], right.shape[3])
    if max(rows, columns) <= SMALL:
        left, right = (np.ascontiguousarray(each, float).reshape(-1, *each.shape[2:]) for each in (left, right))
        products.multiply(left, right, out, component, adds)
    elif adds:
        out[:, component] += left @ right
    else:
        np.matmul(left, right, out[:, component])
