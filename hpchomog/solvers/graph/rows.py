"""What a node holds: one number, or four that are computed at once. Kernels that use these serve both.

An array with one axis has a number for each node. One with four columns has a vector: a velocity and a pressure.
"""

from llvmlite import ir
from numba import types

from hpchomog.jit.simd import INDEX, Call, Vector, instruction

COMPONENTS = 4
HELD = -1  # as the ground of a component: it stays at zero
_ROW = Vector(types.float32, COMPONENTS)


def _address(call: Call) -> ir.Value:
    if call.kinds[0].ndim == 1:
        call.check_bounds(1)
        return call.element()
    node = call.integer(1)
    rest = call.builder.mul(node, node.type(COMPONENTS - 1))
    call.check_bounds(COMPONENTS, rest)
    kind = call.context.get_value_type(Vector(call.kinds[0].dtype, COMPONENTS))
    return call.builder.bitcast(call.builder.gep(call.element(), [rest]), kind.as_pointer())


@instruction(lambda array, node: array.dtype if array.ndim == 1 else _ROW)
def row(call: Call) -> ir.Value:
    """row(array, node)"""
    value = call.builder.load(_address(call), align=1)
    is_converted = call.kinds[0].ndim > 1 and isinstance(call.kinds[0].dtype, types.Integer)
    return call.builder.sitofp(value, call.context.get_value_type(_ROW)) if is_converted else value


@instruction(lambda *_: types.none)
def set_row(call: Call) -> ir.Value:
    """set_row(array, node, value)"""
    dtype = call.kinds[0].dtype
    if call.kinds[0].ndim == 1:
        value = call.context.cast(call.builder, call.values[2], call.kinds[2], dtype)
    else:
        value = call.vector(2, dtype)
    call.builder.store(value, _address(call), align=1)
    return call.context.get_dummy_value()


@instruction(lambda *_: _ROW)
def row_of(call: Call) -> ir.Value:
    """row_of(first, second, third, fourth)"""
    vector = call.context.get_value_type(_ROW)(None)
    for place, (value, kind) in enumerate(zip(call.values, call.kinds, strict=True)):
        single = call.context.cast(call.builder, value, kind, types.float32)
        vector = call.builder.insert_element(vector, single, INDEX(place))
    return vector


@instruction(lambda one, other: one)
def difference(call: Call) -> ir.Value:
    """difference(one, other) stays whole. A plain one is merged into the sum around it, and loses its digits."""
    return call.builder.fsub(*call.values, flags=["nsz"])  # Numba adds its own flags only where there are none


@instruction(lambda ground, value: value)
def unless_held(call: Call) -> ir.Value:
    """unless_held(ground, value) is zero in the components that are held. A single number never is."""
    ground, value = call.values
    if not isinstance(call.result, Vector):
        return value
    return call.builder.select(call.builder.fcmp_ordered("<", ground, ground.type(None)), value.type(None), value)
