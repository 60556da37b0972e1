"""Random numbers that depend on the seed, the realization and the position, never on the rank."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy import ndarray as Array
from numpy.typing import ArrayLike

from hpchomog.errors import InputError
from hpchomog.model.lattice import Lattice, as_field
from hpchomog.model.laws import Discrete
from hpchomog.model.medium import Medium, SamplerMark
from hpchomog.model.transport import Quantity

CHUNK = 1 << 16  # numbers drawn from one generator: many small lattices, or some planes of a large one
LARGEST_BATCH = 512  # realizations
UNIFORM_KEY = 2  # keys 0 and 1 are those of the two copies of the field
SAMPLER_KEY = 3

Sampler = Callable[[np.random.Generator, tuple[int, ...]], ArrayLike]  # a user's: from a shape to the conductances
QUANTILES = (np.arange(256) + 0.5) / 256  # that stand for its law, where only the contrast or a picture is needed


def batch_size(lattice: Lattice) -> int:
    """How many consecutive realizations share a generator."""
    return max(1, min(LARGEST_BATCH, CHUNK // (lattice.dim * lattice.sites)))


class Noise:
    """Different `stream`s of one seed are independent."""

    def __init__(self, lattice: Lattice, seed: int, stream: int) -> None:
        self.shape = lattice.shape
        self._seed = seed
        self._stream = stream
        self._batch_size = batch_size(lattice)
        self._plane_sites = lattice.sites // lattice.shape[0]

    def normal(
        self,
        members: range,
        copy: int,
        components: int,
        planes: range,
        first: int = 0,
        allocate: Callable[[tuple[int, ...]], Array] = np.empty,
    ) -> Array:
        """Shape (members, components from the `first` on, planes, sites of a plane). Each `copy` is independent."""
        if self._batch_size > 1:
            drawn = allocate((len(members), components, self.shape[0], self._plane_sites))
            for batch, skipped, rows in self._batches(members):
                self._fill(drawn[rows], (batch, copy), skipped * drawn[0].size)
            return np.ascontiguousarray(drawn[:, first:, planes.start : planes.stop])
        out = allocate((len(members), components - first, len(planes), self._plane_sites))
        for member, field in zip(members, out, strict=True):
            for component in range(first, components):
                self._fill_planes(field[component - first], planes, key=(member, copy, component))
        return out

    def uniform(self, members: range, count: int) -> Array:
        """So many numbers in [0, 1) for each realization."""
        out = np.empty((len(members), count))
        for batch, skipped, rows in self._batches(members):
            out[rows] = self._generator(batch, UNIFORM_KEY).random((skipped + len(out[rows]), count))[skipped:]
        return out

    def sampled(self, sampler: Sampler, member: int) -> Array:
        """The conductances that a user's function draws for one realization."""
        a = as_field(sampler(self._generator(member, SAMPLER_KEY), self.shape))
        expected = (len(self.shape), *self.shape)
        if a.shape != expected:
            raise InputError(f"the sampler must return conductances of the shape {expected}, not {a.shape}")
        if not (a.min() >= 0 and a.max() < np.inf):
            raise InputError(f"in realization {member} the sampler's conductances are negative, infinite or NaN")
        return a

    def _batches(self, members: range) -> Iterator[tuple[int, int, slice]]:
        """Each that holds some of the `members`: its number, its realizations before them, and their rows."""
        size = self._batch_size
        for batch in range(members.start // size, math.ceil(members.stop / size)):
            first = batch * size - members.start
            yield batch, max(-first, 0), slice(max(first, 0), first + size)

    def _fill_planes(self, out: Array, planes: range, key: tuple[int, ...]) -> None:
        thickness = max(1, CHUNK // self._plane_sites)
        for chunk in range(planes.start // thickness, math.ceil(planes.stop / thickness)):
            first = chunk * thickness - planes.start
            of_other_ranks = max(-first, 0) * self._plane_sites
            self._fill(out[max(first, 0) : first + thickness], (*key, chunk), of_other_ranks)

    def _fill(self, out: Array, key: tuple[int, ...], skipped: int) -> None:
        from hpchomog.model.ziggurat import fill_normal  # the rest of the model does without Numba

        fill_normal(self._bits(key), out, skipped)

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.Generator(self._bits(key))

    def _bits(self, key: tuple[int, ...]) -> np.random.SFC64:
        return np.random.SFC64(np.random.SeedSequence(self._seed, spawn_key=(self._stream, *key)))


def sampled_medium(sampler: Sampler, lattice: Lattice, seed: int) -> Medium:
    """Draws the first realization twice, since a run can be shared out and resumed only if that gives the same."""
    first, again = (Noise(lattice, seed, stream=0).sampled(sampler, member=0) for _ in range(2))
    if not np.array_equal(first, again):
        raise InputError("the sampler must take all its random numbers from the generator that it is given")
    values = np.quantile(first, QUANTILES, method="inverted_cdf")
    checksum = float(np.average(first.ravel(), weights=2 + np.sin(np.arange(first.size))))  # feels the arrangement too
    mark = SamplerMark(getattr(sampler, "__name__", type(sampler).__name__), checksum)
    return Medium(Discrete(values, np.ones_like(values)), quantity=Quantity.CONDUCTANCE, sampler=mark)
