"""A 2D or 3D lattice laid out as a checkerboard, in single precision.

Sites are numbered f = origin + Σ x_i stride_i, with a layer of ghosts all round and odd strides. Then f's parity is
the colour (0 red, 1 black), a field is stored as field[f % 2, f // 2], and each neighbour lies at a fixed offset in
the other colour. An axis of odd length gets one more layer, which splits the edges that wrap around into two in
series. That changes no potential, and makes the colouring exact for every size.
"""

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers import stencil
from hpchomog.solvers.slab import Slab

RED, BLACK = 0, 1
NO_GHOSTS = np.empty((2, 0), np.uint32)
NEGLIGIBLE = 1e-22  # of the largest conductance; dropping these keeps single precision clear of subnormals


class Level:
    def __init__(self, shape: tuple[int, ...], pinned: bool, slab: Slab) -> None:
        self.shape, self.pinned, self.slab, self.dim, self.split = shape, pinned, slab, len(shape), slab.size > 1
        self.even = tuple(n + n % 2 for n in shape)
        strides = [1]
        for n in self.even[:0:-1]:
            strides.insert(0, strides[0] * (n + 2) + 1)
        self.strides, self.origin = np.array(strides), sum(strides)
        self.half = strides[0] * (self.even[0] + 2) // 2 + 1
        self.geometry = (self.origin, strides[0], strides[1] if self.dim == 3 else 0)
        self._steps = (strides[0], strides[1] if self.dim == 3 else None)

        self.a = np.zeros((self.dim, 2, self.half), np.float32)
        self.inverse = np.zeros((2, self.half), np.float32)
        self.free = np.zeros((2, self.half), bool)
        natural = np.zeros(2 * self.half, bool)
        self.interior(natural)[int(pinned and slab.rank == 0) : shape[0] + self.splits(0)] = True
        self.free[:] = natural.reshape(-1, 2).T

        # Per axis, the (ghost, source) faces below and above.
        faces = [[self._faces(i, -1, n - 1), self._faces(i, n, 0)] for i, n in enumerate(self.even)]
        self.remote = [[_of_colour(pair, colour) for pair in faces[0]] for colour in (RED, BLACK)]
        local = np.concatenate([pair for both in faces[slab.size > 1 :] for pair in both], axis=1)
        self.ghosts = [_of_colour(local, colour) for colour in (RED, BLACK)]
        self._behind = [self.position(both[0]) for both in faces]
        self._seams = {i: self.position(self._faces(i, n, n - 1)) for i, n in enumerate(shape) if self.splits(i)}

    def splits(self, axis: int) -> bool:
        """Whether the last edges along `axis` are split. An extra layer beside the reservoir joins it instead."""
        return self.shape[axis] % 2 == 1 and not (self.pinned and axis == 0 and self.slab.rank == self.slab.size - 1)

    def interior(self, natural: Array) -> Array:
        """The sites of an array indexed by f, as a d-dimensional view."""
        return np.lib.stride_tricks.as_strided(natural[self.origin :], self.even, self.strides * natural.itemsize)

    def position(self, f: Array) -> Array:
        """Where site f lies in a flattened field."""
        return ((f & 1) * self.half + (f >> 1)).astype(np.uint32)

    def _faces(self, axis: int, *layers: int) -> Array:
        across = sum(np.ix_(*(np.arange(1 if i == axis else n) * self.strides[i] for i, n in enumerate(self.even))))
        return self.origin + np.ravel(across) + np.array(layers)[:, None] * self.strides[axis]

    def load(self, components: list[Array], factor: float) -> None:
        """Take the conductances, times `factor`, from one natural array per axis."""
        for axis, component in enumerate(components):
            flat = self.a[axis].reshape(-1)
            if self.shape[axis] == 1 and (axis or self.slab.size == 1):
                continue  # loops carry no flow
            stencil.pack(self.a[axis], as_3d(component), factor, NEGLIGIBLE, *self.geometry)
            if axis in self._seams:
                extra, last = self._seams[axis]
                flat[last] = flat[extra] = 2 * flat[last]
            ghost, source = self._behind[axis]
            flat[ghost] = self.slab.receive(flat[source], -1) if axis == 0 else flat[source]
        stencil.invert_diagonal(self.inverse, self.a, self.free, self.strides)

    def balance(self, colour: int, out: Array, neighbours: Array, b: Array | None) -> None:
        """Solve the equations of one colour for `out`, given the other colour."""
        stencil.sweep(out, neighbours, b, None, self.a, self.inverse, colour, *self._steps, self.ghosts[colour])
        if self.split:
            self.exchange(colour, out)

    def excess(self, out: Array, red: Array, black: Array, b: Array | None) -> float:
        """out = A x − b on the red sites. Returns this rank's part of red · out."""
        return stencil.sweep(out, black, b, red, self.a, self.inverse, RED, *self._steps, NO_GHOSTS)

    def exchange(self, colour: int, x: Array) -> None:
        """Fill the ghosts that belong to other ranks."""
        if self.split:
            for side, (ghost, source) in zip((-1, 1), self.remote[colour], strict=True):
                x[ghost] = self.slab.receive(x[source], side)


def as_3d(field: Array) -> Array:
    return field.reshape(field.shape[0], -1, field.shape[-1])


def _of_colour(pairs: Array, colour: int) -> Array:
    return np.ascontiguousarray(pairs[:, pairs[0] & 1 == colour] >> 1, dtype=np.uint32)
