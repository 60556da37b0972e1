"""What a node holds: one number, or the three components of a velocity. Kernels that use these serve both.

An array with one axis has a number for each node. One with three columns has a vector, which is computed at once.
"""

import functools

from llvmlite import ir
from numba import types

from hpchomog.jit.simd import INDEX, LANES, Call, Vector, instruction

COMPONENTS = 3
HELD = -1  # as the ground of a component: it stays at zero


def _address(call: Call) -> ir.Value:
    if call.kinds[0].ndim == 1:
        call.check_bounds(1)
        return call.element()
    node = call.integer(1)
    call.check_bounds(COMPONENTS, call.builder.mul(node, node.type(COMPONENTS - 1)))
    first = call.builder.gep(call.element(), [call.builder.mul(node, node.type(COMPONENTS - 1))])
    return call.builder.bitcast(first, ir.VectorType(call.context.get_value_type(call.kinds[0].dtype), 3).as_pointer())


@instruction(lambda array, node: array.dtype if array.ndim == 1 else Vector(types.float32))
def row(call: Call) -> ir.Value:
    """row(array, node). The spare lanes of a vector are zero."""
    value = call.builder.load(_address(call), align=1)
    if call.kinds[0].ndim == 1:
        return value
    value = call.shuffle([value, value.type(None)], [min(lane, COMPONENTS) for lane in range(LANES)])
    is_whole = isinstance(call.kinds[0].dtype, types.Integer)
    return call.builder.sitofp(value, call.context.get_value_type(call.result)) if is_whole else value


@instruction(lambda *_: types.none)
def set_row(call: Call) -> ir.Value:
    """set_row(array, node, value)."""
    dtype = call.kinds[0].dtype
    if call.kinds[0].ndim == 1:
        value = call.context.cast(call.builder, call.values[2], call.kinds[2], dtype)
    else:
        value = call.shuffle([call.vector(2, dtype)] * 2, range(COMPONENTS))
    call.builder.store(value, _address(call), align=1)
    return call.context.get_dummy_value()


@instruction(lambda one, other: one)
def difference(call: Call) -> ir.Value:
    """difference(one, other) stays whole. A plain one is merged into the sum around it, and loses its digits."""
    return call.builder.fsub(*call.values, flags=["nsz"])  # Numba adds its own flags only where there are none


@instruction(lambda value: getattr(value, "dtype", value))
def summed(call: Call) -> ir.Value:
    """summed(value) adds up the components."""
    (value,) = call.values
    if not isinstance(call.kinds[0], Vector):
        return value
    return functools.reduce(
        call.builder.fadd, (call.builder.extract_element(value, INDEX(n)) for n in range(COMPONENTS))
    )


@instruction(lambda array, index: types.none)
def prefetch(call: Call) -> ir.Value:
    """prefetch(array, index) asks for that element of the flat array to be cached. It need not exist."""
    address = call.builder.bitcast(call.element(), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, INDEX, INDEX, INDEX])
    to_read, in_every_cache, as_data = map(INDEX, (0, 3, 1))
    function = call.builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
    call.builder.call(function, [address, to_read, in_every_cache, as_data])
    return call.context.get_dummy_value()


@instruction(lambda ground, value: value)
def unless_held(call: Call) -> ir.Value:
    """unless_held(ground, value) is zero in the components that are held. A single number never is."""
    ground, value = call.values
    if not isinstance(call.result, Vector):
        return value
    return call.builder.select(call.builder.fcmp_ordered("<", ground, ground.type(None)), value.type(None), value)
