"""Vectors of eight numbers, for kernels. LLVM maps them to whatever registers the processor has.

A lattice's rows are too short for the loops that the compiler vectorizes by itself, and those take long to compile.
Vectors have the arithmetic operators, `abs`, `min` and `max`, and `<` and `>`, which give masks. A plain number
stands for a vector of equal ones, and single precision meets double in double. A result never depends on its lane.

Numba lacks all this, so each `instruction` writes its own LLVM code, with the help of `Call`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel.manager import DataModelManager
    from numba.core.typing import Signature

LANES = 8
INDEX = ir.IntType(32)


_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_COMPARISONS = {"lt": "<", "gt": ">"}
# The upper 32 bits of a positive double are about _OCTAVE (log₂ x + _BIAS).
_OCTAVE = 1 << 20
_BIAS = 1023

Instruction = Callable[..., Any]


class Vector(types.Type):
    def __init__(self, dtype: types.Type, lanes: int = LANES) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


class Call:
    """One use of an instruction, while its code is generated."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence) -> None:
        self.context = context
        self.builder = builder
        self.kinds = signature.args
        self.result = signature.return_type
        self.values = values
        self.lanes = next((kind.lanes for kind in (*self.kinds, self.result) if isinstance(kind, Vector)), LANES)

    def vector(self, argument: int, dtype: types.Type) -> ir.Value:
        kind, value = self.kinds[argument], self.values[argument]
        if not isinstance(kind, Vector):
            return self.spread(self.context.cast(self.builder, value, kind, dtype))
        if kind.dtype == dtype:
            return value
        convert = self.builder.fpext if dtype == types.float64 else self.builder.fptrunc
        return convert(value, self.context.get_value_type(Vector(dtype, self.lanes)))

    def integer(self, argument: int) -> ir.Value:
        return self.context.cast(self.builder, self.values[argument], self.kinds[argument], types.intp)

    def spread(self, value: ir.Value) -> ir.Value:
        empty = ir.Constant(ir.VectorType(value.type, self.lanes), ir.Undefined)
        return self.shuffle([self.builder.insert_element(empty, value, INDEX(0)), empty], [0] * self.lanes)

    def shuffle(self, pair: Sequence[ir.Value], lanes: Sequence[int]) -> ir.Value:
        return self.builder.shuffle_vector(*pair, ir.VectorType(INDEX, len(lanes))(list(lanes)))

    def element(self) -> ir.Value:
        """The address in the array that is the first argument, taken as flat, at the index that is the second."""
        assert self.kinds[0].is_c_contig, "its strides are not followed"
        return self.builder.gep(self._array().data, [self.integer(1)])

    def check_bounds(self, count: ir.Value | int, offset: ir.Value | int = 0) -> None:
        """Under NUMBA_BOUNDSCHECK: that the array has up to a vector of elements, from `offset` after `element` on."""
        if not self.context.enable_boundscheck:
            return
        builder, start = self.builder, self.integer(1)
        count, offset = (start.type(each) if isinstance(each, int) else each for each in (count, offset))
        first = builder.add(start, builder.sext(offset, start.type))
        lanes = builder.select(self.is_whole(count), count.type(LANES), count)
        last = builder.add(first, builder.sub(lanes, lanes.type(1)))
        with builder.if_then(builder.icmp_signed(">=", last, first)):
            for index in (first, last):
                cgutils.do_boundscheck(self.context, builder, index, self._array().nitems)

    def address(self) -> ir.Value:
        """Of the vector that begins at that `element`."""
        vector = self.context.get_value_type(Vector(self.kinds[0].dtype))
        return self.builder.bitcast(self.element(), vector.as_pointer())

    def first_lanes(self, count: ir.Value) -> ir.Value:
        lanes = ir.VectorType(INDEX, LANES)(list(range(LANES)))
        return self.builder.icmp_signed("<", lanes, self.spread(self.builder.trunc(count, INDEX)))

    def is_whole(self, count: ir.Value) -> ir.Value:
        return self.builder.icmp_signed(">=", count, count.type(LANES))

    def llvm(self, name: str, result: ir.Type, dtype: types.Type, *arguments: ir.Value) -> ir.Value:
        """Call one of LLVM's own functions. LLVM completes its name."""
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.v{self.lanes}f{dtype.name.removeprefix('float')}"
        )
        return self.builder.call(function, arguments)

    def _array(self) -> cgutils.Structure:
        return self.context.make_array(self.kinds[0])(self.context, self.builder, self.values[0])


def _declare(function: object, result: Callable[..., types.Type | None]) -> None:
    """`result` gives the type that `function` returns from those of its arguments, or None if it is not for vectors."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, kinds: tuple[types.Type, ...], keywords: object) -> Signature | None:
            returned = result(*kinds)
            return None if returned is None else templates.signature(returned, *kinds)

    templates.infer_global(function, types.Function(templates.infer(Template)))


def instruction(result: Callable[..., types.Type | None]) -> Callable[[Callable[[Call], ir.Value]], Instruction]:
    """The decorated function generates the code. Its docstring shows the arguments that kernels give."""

    def define(generate: Callable[[Call], ir.Value]) -> Instruction:
        _declare(generate, result)
        lower_builtin(generate, types.VarArg(types.Any))(lambda *state: generate(Call(*state)))
        return generate

    return define


# --- The instructions


def _widest(*kinds: types.Type) -> Vector | None:
    vectors = [kind for kind in kinds if isinstance(kind, Vector) and kind.dtype != types.boolean]
    return max(vectors, key=lambda kind: kind.dtype == types.float64, default=None)


@instruction(lambda array, *_: Vector(array.dtype))
def load(call: Call) -> ir.Value:
    """load(array, start[, count[, fill]]). Lanes from `count` on get `fill` or zero, and their memory is not read."""
    builder = call.builder
    address = call.address()
    if len(call.values) == 2:
        call.check_bounds(LANES)
        return builder.load(address, align=4)
    dtype = call.result.dtype
    kind = call.context.get_value_type(call.result)
    fill = call.vector(3, dtype) if len(call.values) > 3 else kind(None)
    count = call.integer(2)
    call.check_bounds(count)
    loaded = cgutils.alloca_once(builder, kind)
    with builder.if_else(call.is_whole(count), likely=True) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=4), loaded)
        with part:
            builder.store(
                call.llvm("masked.load", kind, dtype, address, INDEX(4), call.first_lanes(count), fill), loaded
            )
    return builder.load(loaded)


@instruction(lambda *_: types.none)
def store(call: Call) -> ir.Value:
    """store(array, start, vector, count) writes the first `count` lanes, in the array's precision."""
    builder = call.builder
    dtype = call.kinds[0].dtype
    address, value, count = call.address(), call.vector(2, dtype), call.integer(3)
    call.check_bounds(count)
    with builder.if_else(call.is_whole(count), likely=True) as (whole, part):
        with whole:
            builder.store(value, address, align=4)
        with part:
            call.llvm("masked.store", ir.VoidType(), dtype, value, address, INDEX(4), call.first_lanes(count))
    return call.context.get_dummy_value()


@instruction(lambda value, array: Vector(array.dtype, getattr(value, "lanes", LANES)))
def like(call: Call) -> ir.Value:
    """like(value, array) is a vector in the array's precision."""
    return call.vector(0, call.result.dtype)


@instruction(lambda value: Vector(types.float64, getattr(value, "lanes", LANES)))
def double(call: Call) -> ir.Value:
    return call.vector(0, types.float64)


@instruction(_widest)
def where(call: Call) -> ir.Value:
    """where(mask, one, other), as in NumPy."""
    dtype = call.result.dtype
    return call.builder.select(call.values[0], call.vector(1, dtype), call.vector(2, dtype))


@instruction(lambda count: Vector(types.boolean))
def first_lanes(call: Call) -> ir.Value:
    """first_lanes(count) is the mask of so many lanes."""
    return call.first_lanes(call.integer(0))


@instruction(lambda mask: types.boolean)
def some(call: Call) -> ir.Value:
    """some(mask) tells whether it holds in any lane."""
    bits = call.builder.bitcast(call.values[0], ir.IntType(call.lanes))
    return call.builder.icmp_unsigned("!=", bits, bits.type(0))


@instruction(lambda vector, number: vector.dtype)
def lane(call: Call) -> ir.Value:
    return call.builder.extract_element(call.values[0], call.integer(1))


@instruction(lambda value: getattr(value, "dtype", value))
def total(call: Call) -> ir.Value:
    """The sum of the lanes. A plain number is its own."""
    (value,) = call.values
    if not isinstance(call.kinds[0], Vector):
        return value
    while width := value.type.count // 2:
        halves = (call.shuffle([value, value], range(start, start + width)) for start in (0, width))
        value = call.builder.fadd(*halves)
    return call.builder.extract_element(value, INDEX(0))


@instruction(lambda one, other: types.UniTuple(one, 2))
def unzip(call: Call) -> ir.Value:
    """The even and the odd ones of the sixteen numbers in two vectors."""
    parts = [call.shuffle(call.values, range(start, 2 * LANES, 2)) for start in (0, 1)]
    return call.context.make_tuple(call.builder, call.result, parts)


@instruction(lambda even, odd: types.UniTuple(even, 2))
def interleave(call: Call) -> ir.Value:
    """The inverse of `unzip`."""
    lanes = [place // 2 + place % 2 * LANES for place in range(2 * LANES)]
    parts = [call.shuffle(call.values, half) for half in (lanes[:LANES], lanes[LANES:])]
    return call.context.make_tuple(call.builder, call.result, parts)


@instruction(lambda doubles: Vector(types.float32))
def rough_log2(call: Call) -> ir.Value:
    """Of positive doubles, to within 0.1."""
    builder = call.builder
    words = builder.bitcast(call.values[0], ir.VectorType(INDEX, 2 * LANES))
    singles = call.context.get_value_type(call.result)
    upper = builder.sitofp(call.shuffle([words, words], range(1, 2 * LANES, 2)), singles)
    return builder.fsub(builder.fmul(upper, singles([1 / _OCTAVE] * LANES)), singles([float(_BIAS)] * LANES))


@instruction(lambda array, start, rows: types.UniTuple(Vector(array.dtype), 2))
def gather_pairs(call: Call) -> ir.Value:
    """gather_pairs(array, start, places) are the doubles at start + places, and those that follow them."""
    builder = call.builder
    base = call.element()
    places = builder.fptosi(call.values[2], ir.VectorType(INDEX, LANES))
    pairs = []
    for number in (*range(0, LANES, 2), *range(1, LANES, 2)):
        place = builder.extract_element(places, INDEX(number))
        call.check_bounds(2, place)
        address = builder.gep(base, [place])
        pairs.append(builder.load(builder.bitcast(address, ir.VectorType(ir.DoubleType(), 2).as_pointer()), align=8))
    while len(pairs) > 2:
        pairs = [call.shuffle(two, range(2 * two[0].type.count)) for two in zip(pairs[::2], pairs[1::2], strict=True)]
    parts = [call.shuffle(pairs, [n - n % 2 + n % 2 * LANES + which for n in range(LANES)]) for which in (0, 1)]
    return call.context.make_tuple(builder, call.result, parts)


@instruction(lambda vector: vector)
def floor(call: Call) -> ir.Value:
    return call.llvm("floor", call.values[0].type, call.result.dtype, *call.values)


@instruction(lambda array, index: array.dtype)
def flat(call: Call) -> ir.Value:
    """flat(array, index) is that element of the flat array. A constant length of its rows then costs no register."""
    call.check_bounds(1)
    return call.builder.load(call.element())


@instruction(lambda array, index: types.none)
def prefetch(call: Call) -> ir.Value:
    """prefetch(array, index) asks for that element of the flat array to be cached. It need not exist."""
    address = call.builder.bitcast(call.element(), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, INDEX, INDEX, INDEX])
    to_read, in_every_cache, as_data = map(INDEX, (0, 3, 1))
    function = call.builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
    call.builder.call(function, [address, to_read, in_every_cache, as_data])
    return call.context.get_dummy_value()


@instruction(lambda place: types.intp)
def next_place(call: Call) -> ir.Value:
    """next_place(place) is that of the next vector.

    It hides the step from LLVM, which would give each of a stencil's arrays its own pointer, and run out of registers.
    """
    following = call.builder.add(call.integer(0), call.context.get_constant(types.intp, LANES))
    return call.builder.asm(ir.FunctionType(following.type, [following.type]), "", "=r,0", [following], False)


# --- The operators


def _operate(name: str, call: Call) -> ir.Value:
    dtype = _widest(*call.kinds).dtype  # type: ignore[union-attr]
    operands = [call.vector(argument, dtype) for argument in range(len(call.values))]
    if name == "abs":
        return call.llvm("fabs", operands[0].type, dtype, *operands)
    if name in _COMPARISONS:
        return call.builder.fcmp_ordered(_COMPARISONS[name], *operands)
    if name in ("min", "max"):
        return call.builder.select(call.builder.fcmp_ordered("<" if name == "min" else ">", *operands), *operands)
    return getattr(call.builder, _ARITHMETIC[name])(*operands, flags=["contract"])


def _overload(function: object, name: str) -> None:
    """Only for vectors, so that numbers keep their own meaning of `function`."""

    def result(*kinds: types.Type) -> Vector | None:
        widest = _widest(*kinds)
        return Vector(types.boolean, widest.lanes) if widest and name in _COMPARISONS else widest

    _declare(function, result)
    generate = partial(_operate, name)
    for kinds in [(Vector,)] if name == "abs" else [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]:
        lower_builtin(function, *kinds)(lambda *state: generate(Call(*state)))


for _name in (*_ARITHMETIC, *_COMPARISONS):
    _overload(getattr(operator, _name), _name)
for _name in _ARITHMETIC:
    _overload(getattr(operator, f"i{_name}"), _name)
for _function in (abs, min, max):
    _overload(_function, _function.__name__)
