"""One explicit vector instruction. Left to itself, LLVM keeps this loop scalar, since the rows might overlap."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8


def _add_product(typing: Any, out: Any, i: Any, x: Any, j: Any, y: Any, k: Any) -> Any:
    """out[i] += x[j] * y[k], for contiguous arrays of doubles with LANES columns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row = ir.VectorType(ir.DoubleType(), LANES)
        rows = []
        for n in (0, 2, 4):
            data = context.make_array(signature.args[n])(context, builder, values[n]).data
            index = context.cast(builder, values[n + 1], signature.args[n + 1], types.intp)
            rows.append(builder.gep(builder.bitcast(data, row.as_pointer()), [index]))
        total, left, right = (builder.load(pointer, align=8) for pointer in rows)
        product = builder.fmul(left, right, flags=["contract"])
        builder.store(builder.fadd(total, product, flags=["contract"]), rows[0], align=8)

    return types.void(out, i, x, j, y, k), generate


add_product: Any = intrinsic(_add_product)
