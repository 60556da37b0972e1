"""The conductances of a 2D or 3D lattice on the checkerboard of `layout.py`, in single precision."""

import numpy as np
from numpy import ndarray as Array

from hpchomog.solvers.stencil import sweeps
from hpchomog.solvers.stencil.layout import Layout
from hpchomog.solvers.stencil.slab import ABOVE, BELOW, Slab

RED = 0
BLACK = 1
NO_GHOSTS = np.empty((2, 0), np.uint32)
NEGLIGIBLE = 1e-22  # scaled conductances below this are dropped, which keeps single precision clear of subnormals


class Level(Layout):
    """This rank's planes, whose `shape` is given. Pairs of sites are arrays of two rows: ghosts, and their sources."""

    def __init__(self, shape: tuple[int, ...], pinned: tuple[bool, ...], slab: Slab) -> None:
        super().__init__(shape)
        self.pinned = pinned
        self.slab = slab
        self.split = slab.size > 1

        strides = self.strides.tolist()
        middle = strides[1] if self.dim == 3 else None
        self.geometry = (self.origin, strides[0], middle or 0)  # for `sweeps.pack` and `unpack`
        self._steps = (strides[0], middle)  # for `sweeps.sweep`

        self.a = np.zeros((self.dim, 2, self.half), np.float32)  # signs are the forest's marks, and count for nothing
        self.inverse = np.zeros((2, self.half), np.float32)  # 1/Σ a on the free sites that have an open edge, else 0
        self.free = self._free_sites()
        self._find_ghosts()

    def _free_sites(self) -> Array:
        """Those that are neither ghosts nor pinned."""
        layers = [slice(int(self.has_pinned_layer(axis)), n + self.splits(axis)) for axis, n in enumerate(self.shape)]
        natural = np.zeros(2 * self.half, bool)
        self.interior(natural)[tuple(layers)] = True
        return np.ascontiguousarray(natural.reshape(-1, 2).T)

    def _find_ghosts(self) -> None:
        below = [self._layers(axis, -1, n - 1) for axis, n in enumerate(self.even)]
        above = [self._layers(axis, n, 0) for axis, n in enumerate(self.even)]
        local_axes = range(1 if self.split else 0, self.dim)
        local = np.concatenate([side[axis] for axis in local_axes for side in (below, above)], axis=1)
        # By colour: the pairs within this rank, and those whose ghosts are filled from the ranks below and above.
        self.ghosts = [_of_colour(local, colour) for colour in (RED, BLACK)]
        self.remote = [[_of_colour(side[0], colour) for side in (below, above)] for colour in (RED, BLACK)]
        # By axis: the edges that enter from below, and the two halves of those that are split.
        self._entering = [self.position(pairs).astype(np.intp) for pairs in below]
        self._seams = {
            axis: self.position(self._layers(axis, n, n - 1)).astype(np.intp)
            for axis, n in enumerate(self.shape)
            if self.splits(axis)
        }

    def _layers(self, axis: int, *layers: int) -> Array:
        """The f of the sites in each of these layers across `axis`."""
        offsets = [np.arange(n) * stride for n, stride in zip(self.even, self.strides, strict=True)]
        offsets[axis] = offsets[axis][:1]
        within = np.ravel(sum(np.ix_(*offsets)))
        return self.origin + within + np.array(layers)[:, None] * self.strides[axis]

    def has_pinned_layer(self, axis: int) -> bool:
        """Whether this rank's first layer across `axis` is pinned."""
        return self.pinned[axis] and (axis > 0 or self.slab.rank == 0)

    def splits(self, axis: int) -> bool:
        """Whether the last edges along `axis` are split. An extra layer beside a pinned one joins it instead."""
        beside_pinned = self.pinned[axis] and (axis > 0 or self.slab.rank == self.slab.size - 1)
        return self.shape[axis] % 2 == 1 and not beside_pinned

    def load(self, components: list[Array], factor: float) -> None:
        """Take the conductances, times `factor`, from one natural array per axis."""
        for axis, component in enumerate(components):
            if self.shape[axis] == 1 and (axis or not self.split):
                continue  # loops carry no flow
            sweeps.pack(self.a[axis], as_3d(component), factor, NEGLIGIBLE, *self.geometry)
            flat = self.a[axis].reshape(-1)
            if axis in self._seams:
                extra, last = self._seams[axis]
                flat[last] = flat[extra] = 2 * flat[last]
        self.copy_entering()
        sweeps.invert_diagonal(self.inverse, self.a, self.free, self.strides)

    def drop_entering(self) -> None:
        """Leave each edge in `a` only once, at its tail."""
        for a, (ghost, _) in zip(self.a, self._entering, strict=True):
            a.reshape(-1)[ghost] = 0

    def copy_entering(self) -> None:
        """Copy the edges that enter from below, from their tails to the ghosts."""
        for axis, (ghost, source) in enumerate(self._entering):
            flat = self.a[axis].reshape(-1)
            flat[ghost] = self.slab.receive(flat[source], BELOW) if axis == 0 else flat[source]

    def balance(self, colour: int, out: Array, neighbours: Array, b: Array | None) -> None:
        """Solve the equations of one colour for `out`, given the other colour: out = (b + Σ a neighbours) / Σ a."""
        sweeps.sweep(out, neighbours, b, None, self.a, self.inverse, colour, *self._steps, self.ghosts[colour])
        if self.split:
            self.exchange(colour, out)

    def excess(self, out: Array, red: Array, black: Array, b: Array | None) -> float:
        """out = A x − b on the red sites, where x is `red` and `black`. Returns this rank's part of red · out."""
        return sweeps.sweep(out, black, b, red, self.a, self.inverse, RED, *self._steps, NO_GHOSTS)

    def exchange(self, colour: int, x: Array) -> None:
        """Fill the ghosts that belong to other ranks."""
        if self.split:
            for side, (ghost, source) in zip((BELOW, ABOVE), self.remote[colour], strict=True):
                x[ghost] = self.slab.receive(x[source], side)


def as_3d(field: Array) -> Array:
    """A 2D field gets a middle axis of length one."""
    return field.reshape(field.shape[0], -1, field.shape[-1])


def _of_colour(pairs: Array, colour: int) -> Array:
    """The pairs of one colour, as indices into that colour's half of a field."""
    chosen = pairs[:, pairs[0] % 2 == colour]
    return np.ascontiguousarray(chosen // 2, dtype=np.uint32)
