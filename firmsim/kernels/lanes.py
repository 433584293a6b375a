"""Explicit SIMD for numba: a value that holds one number for each of several draws.

numba's own vectoriser gives up on a loop without saying so. Arithmetic on `Lanes` is always
vector code, which LLVM splits to fit the processor's registers. Operators work lane by lane,
a scalar stands for the same value in every lane, and `>>` shifts in zeros. The functions that
do not touch memory also take plain scalars.

Loads and stores index an array as if it were flat, and check no bounds.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
Vector = Any  # a Lanes value or a scalar, inside compiled code


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"Lanes({dtype}, {width})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


register_model(Lanes)(_LanesModel)


def _primitive(typer: Callable[..., Any]) -> Callable[..., Any]:
    """`intrinsic`, with the typing context hidden from callers' type checks."""
    return intrinsic(prefer_literal=True)(typer)  # type: ignore[no-any-return]


def _common(*kinds: Any) -> Any:
    lanes = [kind for kind in kinds if isinstance(kind, Lanes)]
    if any(kind != lanes[0] for kind in lanes):
        raise TypeError(f"cannot mix {lanes}")
    return lanes[0] if lanes else types.unliteral(kinds[0])


def _like(kind: Any, dtype: Any) -> Any:
    return Lanes(dtype, kind.width) if isinstance(kind, Lanes) else dtype


def _is_float(kind: Any) -> bool:
    return isinstance(getattr(kind, "dtype", kind), types.Float)


def _indices(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def _spread(context: Any, builder: Any, value: Any, kind: Any, target: Any) -> Any:
    if isinstance(kind, Lanes):
        return value
    value = context.cast(builder, value, kind, getattr(target, "dtype", target))
    if not isinstance(target, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(target), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _indices([0] * target.width))


def _lanewise(
    emit: Callable[..., Any], common: Any, *, skip: int = 0
) -> Callable[[Any, Any, Any, Any], Any]:
    """Code that spreads scalar operands, all but the first `skip`, and then calls `emit`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = list(zip(values, signature.args, strict=True))[skip:]
        spread = [_spread(context, builder, value, kind, common) for value, kind in pairs]
        return emit(builder, *values[:skip], *spread)

    return generate


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    element = getattr(kind, "element", kind)
    suffix = (f"v{kind.count}" if element is not kind else "") + element.intrinsic_name
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _define(operation: Any, on_floats: str, on_integers: str, compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        if not (isinstance(left, Lanes) or isinstance(right, Lanes)):
            return None
        common = _common(left, right)
        return _like(common, types.boolean) if compares else common

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        common = _common(*signature.args)

        def emit(builder: Any, left: Any, right: Any) -> Any:
            if compares:
                compare = builder.fcmp_ordered if _is_float(common) else builder.icmp_signed
                return compare(on_floats, left, right)
            return getattr(builder, on_floats if _is_float(common) else on_integers)(left, right)

        return _lanewise(emit, common)(context, builder, signature, values)

    type_callable(operation)(lambda context: typer)
    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *pair)(lower)


for _name, _on_floats, _on_integers in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and_", "", "and_"),
    ("or_", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),
):
    _define(getattr(operator, _name), _on_floats, _on_integers)
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _symbol, _symbol, compares=True)


@_primitive
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once where the processor can."""
    common = _common(a, b, c)
    return common(a, b, c), _lanewise(lambda builder, *x: _call(builder, "fmuladd", *x), common)


@_primitive
def sqrt(_: Any, x: Any) -> Any:
    return x(x), _lanewise(lambda builder, x: _call(builder, "sqrt", x), x)


def _choose(symbol: str, builder: Any, a: Any, b: Any) -> Any:
    integers = isinstance(getattr(a.type, "element", a.type), ir.IntType)
    compare = builder.icmp_signed if integers else builder.fcmp_ordered
    return builder.select(compare(symbol, a, b), a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    def typer(_: Any, a: Any, b: Any) -> Any:
        common = _common(a, b)
        return common(a, b), _lanewise(partial(_choose, symbol), common)

    return _primitive(typer)


maximum = _extreme(">")
minimum = _extreme("<")


@_primitive
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    common = _common(a, b)
    common = _like(condition, getattr(common, "dtype", common))
    emit = _lanewise(lambda builder, *x: builder.select(*x), common, skip=1)
    return common(condition, a, b), emit


def _conversion(instruction: str, dtype: Any) -> Callable[..., Any]:
    def typer(_: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            target = context.get_value_type(signature.return_type)
            return getattr(builder, instruction)(values[0], target)

        return _like(x, dtype)(x), generate

    return _primitive(typer)


as_bits = _conversion("bitcast", types.int64)
as_float = _conversion("bitcast", types.float64)
widen = _conversion("zext", types.int64)  # from unsigned 32-bit or 16-bit words
narrow = _conversion("trunc", types.int32)  # the low 32 bits


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    element = builder.gep(array.data, [values[1]])
    return builder.bitcast(element, context.get_value_type(lanes).as_pointer())


@_primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 elements from `index` on."""
    lanes = Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, lanes), align=1)

    return lanes(array, types.intp), generate


@_primitive
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write lanes, or one scalar, from `index` on."""
    if getattr(lanes, "dtype", lanes).bitwidth != array.dtype.bitwidth:
        raise TypeError(f"cannot store {lanes} in {array}")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, lanes), align=1)

    return types.none(array, types.intp, lanes), generate


@_primitive
def item(_: Any, array: Any, index: Any) -> Any:
    """One element, without numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, array.dtype))

    return array.dtype(array, types.intp), generate


@_primitive
def gather(_: Any, array: Any, indices: Any) -> Any:
    """The element at each lane's index."""
    lanes = Lanes(array.dtype, indices.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        vector = ir.Constant(context.get_value_type(lanes), ir.Undefined)
        for lane in map(ir.IntType(32), range(lanes.width)):
            element = builder.load(builder.gep(data, [builder.extract_element(values[1], lane)]))
            vector = builder.insert_element(vector, element, lane)
        return vector

    return lanes(array, indices), generate


@_primitive
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching an element that will soon be changed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, types.int8)
        whole = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, whole(1), whole(3), whole(1)])  # to write, soon, data

    return types.none(array, types.intp), generate


@_primitive
def add_into(_: Any, array: Any, index: Any, terms: Any) -> Any:
    """Add a tuple of floats to the elements from `index` on, in one vector operation."""
    lanes = Lanes(types.float64, len(terms))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.Constant(context.get_value_type(lanes), ir.Undefined)
        for lane, term in enumerate(cgutils.unpack_tuple(builder, values[2])):
            vector = builder.insert_element(vector, term, ir.IntType(32)(lane))
        address = _address(context, builder, signature, values, lanes)
        builder.store(builder.fadd(builder.load(address, align=1), vector), address, align=1)

    return types.none(array, types.intp, terms), generate


@_primitive
def count_up(_: Any, width: Any) -> Any:
    """The integers 0, 1, ... in a constant number of lanes."""
    lanes = Lanes(types.int64, width.literal_value)
    return lanes(width), lambda context, *_: ir.Constant(
        context.get_value_type(lanes), list(range(lanes.width))
    )


@_primitive
def interleave(_: Any, a: Any, b: Any) -> Any:
    """a0, b0, a1, b1, ..."""
    order = _indices(lane + side for lane in range(a.width) for side in (0, a.width))
    emit = _lanewise(lambda builder, a, b: builder.shuffle_vector(a, b, order), a)
    return Lanes(a.dtype, 2 * a.width)(a, b), emit


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Combine lanes by halves, so that the rounding is the same on every processor."""

    def typer(_: Any, lanes: Any) -> Any:
        def emit(builder: Any, vector: Any) -> Any:
            while (half := vector.type.count // 2) > 0:
                low = builder.shuffle_vector(vector, vector, _indices(range(half)))
                high = builder.shuffle_vector(vector, vector, _indices(range(half, 2 * half)))
                vector = combine(builder, low, high)
            return builder.extract_element(vector, ir.IntType(32)(0))

        return lanes.dtype(lanes), _lanewise(emit, lanes)

    return _primitive(typer)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
highest = _reduction(partial(_choose, ">"))
lowest = _reduction(partial(_choose, "<"))


@_primitive
def bitmask(_: Any, condition: Any) -> Any:
    """An integer whose bit k says whether the condition holds in lane k."""

    def emit(builder: Any, vector: Any) -> Any:
        return builder.zext(builder.bitcast(vector, ir.IntType(condition.width)), ir.IntType(64))

    return types.int64(condition), _lanewise(emit, condition)


@_primitive
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest set bit."""
    mask = types.unliteral(mask)  # or the result would be taken for that same constant
    return mask(mask), _lanewise(lambda builder, x: builder.cttz(x, ir.IntType(1)(1)), mask)


@_primitive
def reverse_bits(_: Any, x: Any) -> Any:
    """The bits of each integer in the opposite order."""
    return x(x), _lanewise(lambda builder, x: _call(builder, "bitreverse", x), x)
