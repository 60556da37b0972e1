"""One explicit vector instruction. Left to itself, LLVM keeps this loop scalar, since the rows might overlap."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature

LANES = 8


def _generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: tuple[ir.Value, ...]) -> None:
    vector = ir.VectorType(ir.DoubleType(), LANES)

    def row(argument: int) -> ir.Value:
        """A pointer into the array that is this argument, at the row that is the next."""
        array = context.make_array(signature.args[argument])(context, builder, values[argument])
        index = context.cast(builder, values[argument + 1], signature.args[argument + 1], types.intp)
        return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [index])

    out, x, y = map(row, (0, 2, 4))
    product = builder.fmul(builder.load(x, align=8), builder.load(y, align=8), flags=["contract"])
    total = builder.fadd(builder.load(out, align=8), product, flags=["contract"])
    builder.store(total, out, align=8)


def _add_product(
    typing: Context,
    out: types.Array,
    i: types.Integer,
    x: types.Array,
    j: types.Integer,
    y: types.Array,
    k: types.Integer,
) -> tuple[Signature, Callable[..., None]]:
    """out[i] += x[j] * y[k], for contiguous arrays of doubles with LANES columns."""
    return types.void(out, i, x, j, y, k), _generate


add_product: Callable[..., None] = intrinsic(_add_product)
