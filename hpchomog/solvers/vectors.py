"""What every form of conjugate gradients does with its vectors. Unlike BLAS, these start no threads."""

from numpy import ndarray as Array

from hpchomog.jit.compiler import kernel


@kernel
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for m in range(x.size):
        total += x[m] * y[m]
    return total


@kernel
def turn(p: Array, z: Array, beta: float) -> None:
    for m in range(p.size):
        p[m] = z[m] + beta * p[m]


@kernel
def advance(x: Array, r: Array, p: Array, q: Array, alpha: float) -> None:
    """Over the length of p; q is A p."""
    for m in range(p.size):
        x[m] += alpha * p[m]
        r[m] -= alpha * q[m]
