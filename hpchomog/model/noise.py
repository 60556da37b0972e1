"""Standard normals that depend on the seed, the realization and the position, never on the rank."""

import numpy as np
from numpy import ndarray as Array

from hpchomog.model.lattice import Lattice

CHUNK = 1 << 16  # numbers drawn from one stream: many small lattices, or some planes of a large one


def batch_size(lattice: Lattice) -> int:
    """How many consecutive realizations share a stream."""
    return max(1, min(512, CHUNK // (lattice.dim * lattice.sites)))


class Noise:
    def __init__(self, lattice: Lattice, seed: int, stream: int) -> None:
        self.lattice, self.seed, self.stream = lattice, seed, stream
        self.batch = batch_size(lattice)

    def _generator(self, batch: int, *key: int) -> np.random.Generator:
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=(self.stream, batch, *key)))
        )

    def normal(self, members: range, copy: int, components: int, rows: range) -> Array:
        """Shape (members, components, rows, sites of a plane). `members` lie in one batch."""
        batch, skipped = divmod(members.start, self.batch)
        planes = self.lattice.shape[0]
        plane = self.lattice.sites // planes
        if self.batch > 1:
            drawn = self._generator(batch, copy).standard_normal((skipped + len(members), components, planes, plane))
            return np.ascontiguousarray(drawn[skipped:, :, rows.start : rows.stop])
        out, thickness = np.empty((1, components, len(rows), plane)), max(1, CHUNK // plane)
        for component in range(components):
            for chunk in range(rows.start // thickness, -(-rows.stop // thickness)):
                generator, first = self._generator(batch, copy, component, chunk), chunk * thickness - rows.start
                if first < 0:
                    generator.standard_normal((-first, plane))  # another rank's planes
                generator.standard_normal(out=out[0, component, max(first, 0) : first + thickness])
        return out

    def uniform(self, members: range) -> Array:
        """One number in [0, 1) for each realization."""
        batch, skipped = divmod(members.start, self.batch)
        return self._generator(batch, 2).random(skipped + len(members))[skipped:]
