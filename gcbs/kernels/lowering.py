"""The machine code of lanes.py: its values are LLVM vectors, so no loop has to be vectorized."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import infer, infer_global, make_intrinsic_template
from numba.extending import models, overload, register_model

from gcbs.kernels import LANES, lanes

intrinsic: Any = extending.intrinsic  # its stubs would have callers pass the typing context
_I32 = ir.IntType(32)
# Fused multiply-add is the only liberty: NaN must survive to reveal a blow-up.
_FUSED = ("contract",)
_MANTISSA_AND_BIAS = {32: (23, 127), 64: (52, 1023)}


class LanesType(types.Type):
    def __init__(self, dtype: Any, height: int = 0) -> None:
        self.dtype, self.height = dtype, height  # the height is that of a stack
        super().__init__(f"Lanes({dtype}, {height})")


class RowsType(types.Type):
    def __init__(self, dtype: Any, height: int = 0) -> None:
        self.dtype, self.row = dtype, LanesType(dtype, height)
        super().__init__(f"Rows({dtype}, {height})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        vector = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES)
        super().__init__(
            manager, kind, ir.ArrayType(vector, kind.height) if kind.height else vector
        )


@register_model(RowsType)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RowsType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.row).get_value_type().as_pointer())


def _implements(function: Callable[..., Any], literal: bool = False) -> Callable[[Any], None]:
    """Return a decorator like numba's `intrinsic`, for a function that exists already."""

    def register(typer: Any) -> None:
        name = function.__name__
        template = make_intrinsic_template(function, typer, name, prefer_literal=literal, kwargs={})
        infer_global(function, types.Function(infer(template)))

    return register


def _convert(context: Any, builder: Any, value: Any, source: Any, target: LanesType) -> Any:
    """Return `value` as lanes of the target type: broadcast if it is a number, else cast."""
    vector = context.get_value_type(target)
    if source == target:
        return value
    if target.height:
        parts, plain = [value] * target.height, LanesType(target.dtype)
        if getattr(source, "height", 0):
            parts, source = cgutils.unpack_tuple(builder, value), LanesType(source.dtype)
        parts = [_convert(context, builder, part, source, plain) for part in parts]
        return cgutils.pack_array(builder, parts)
    if isinstance(source, LanesType) and isinstance(source.dtype, types.Integer):
        return builder.uitofp(value, vector)
    if isinstance(source, LanesType):
        widen = source.dtype.bitwidth < target.dtype.bitwidth
        return (builder.fpext if widen else builder.fptrunc)(value, vector)
    number = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(vector(ir.Undefined), number, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, LANES)(None))


def _operands(context: Any, builder: Any, values: Any, sources: Any, target: Any) -> list[Any]:
    return [_convert(context, builder, *pair, target) for pair in zip(values, sources, strict=True)]


def _widest(*kinds: Any) -> Any:
    if not (found := [kind for kind in kinds if isinstance(kind, LanesType)]):
        return None
    dtype = max((kind.dtype for kind in found), key=lambda dtype: dtype.bitwidth)
    return LanesType(dtype, max(kind.height for kind in found))


def _define(operators: list[Any], on_floats: str | None, on_integers: str | None) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        result = _widest(a, b)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = _operands(context, builder, args, signature.args, result)
            if isinstance(result.dtype, types.Integer):
                return getattr(builder, str(on_integers))(*operands)
            operation = partial(getattr(builder, str(on_floats)), flags=_FUSED)
            if not result.height:
                return operation(*operands)
            parts = [cgutils.unpack_tuple(builder, operand) for operand in operands]
            return cgutils.pack_array(builder, list(map(operation, *parts)))

        return result(a, b), emit

    for function in operators:
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _widest(a, b) else None)


_define([operator.add, operator.iadd], "fadd", "add")
_define([operator.sub, operator.isub], "fsub", "sub")
_define([operator.mul, operator.imul], "fmul", "mul")
_define([operator.truediv], "fdiv", None)
_define([operator.xor, operator.ixor], None, "xor")
_define([operator.or_], None, "or_")
_define([operator.lshift], None, "shl")
_define([operator.rshift], None, "lshr")


def _elementwise(name: str) -> Any:
    def typer(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            symbol = f"llvm.{name}.v{LANES}f{x.dtype.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), args)

        return x(x), emit

    return typer


_implements(lanes.sqrt)(_elementwise("sqrt"))
_implements(lanes.floor)(_elementwise("floor"))
_fabs = intrinsic(_elementwise("fabs"))
overload(abs)(lambda x: (lambda x: _fabs(x)) if isinstance(x, LanesType) else None)


@_implements(lanes.is_single)
def _is_single(_: Any, x: Any) -> Any:
    single = x.dtype.bitwidth == 32
    return types.boolean(x), lambda context, *_: context.get_constant(types.boolean, single)


@_implements(lanes.polynomial)
def _polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, args[1])
        total, *lower = _operands(context, builder, numbers, coefficients, x)[::-1]
        for term in lower:
            total = builder.fadd(builder.fmul(total, args[0], flags=_FUSED), term, flags=_FUSED)
        return total

    return x(x, coefficients), emit


@_implements(lanes.two_to)
def _two_to(_: Any, k: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mantissa, bias = _MANTISSA_AND_BIAS[k.dtype.bitwidth]
        floats, bits = args[0].type, ir.VectorType(ir.IntType(k.dtype.bitwidth), LANES)
        # The sum has k + bias in its lowest bits. Unlike a conversion, this is defined for NaN.
        low = builder.bitcast(builder.fadd(args[0], floats([2.0**mantissa + bias] * LANES)), bits)
        return builder.bitcast(builder.shl(low, bits([mantissa] * LANES)), floats)

    return k(k), emit


@_implements(lanes.exponent)
def _exponent(_: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mantissa, bias = _MANTISSA_AND_BIAS[x.dtype.bitwidth]
        bits = ir.VectorType(ir.IntType(x.dtype.bitwidth), LANES)
        unsigned = builder.shl(builder.bitcast(args[0], bits), bits([1] * LANES))
        biased = builder.lshr(unsigned, bits([mantissa + 1] * LANES))
        return builder.sitofp(builder.sub(biased, bits([bias] * LANES)), args[0].type)

    return x(x), emit


@_implements(lanes.across)
def _across(_: Any, x: Any) -> Any:
    def summed(builder: Any, total: Any) -> Any:
        for level in reversed(range(LANES.bit_length() - 1)):
            partners = ir.VectorType(_I32, LANES)([lane ^ 2**level for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
        return total

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not x.height:
            return summed(builder, args[0])
        parts = cgutils.unpack_tuple(builder, args[0])
        return cgutils.pack_array(builder, [summed(builder, part) for part in parts])

    return x(x), emit


@_implements(lanes.stack)
def _stack(_: Any, parts: Any) -> Any:
    return LanesType(parts.dtype.dtype, len(parts))(parts), lambda c, b, s, args: args[0]


@_implements(lanes.part, literal=True)
def _part(_: Any, x: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_value(args[0], index.literal_value)

    return (LanesType(x.dtype)(x, index), emit) if isinstance(index, types.IntegerLiteral) else None


@_implements(lanes.stacks)
def _stacks(_: Any, x: Any, first: Any, example: Any) -> Any:
    result = RowsType(x.dtype, example.height)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.gep(args[0], [args[1]]), context.get_value_type(result))

    return result(x, types.intp, example), emit


@_implements(lanes.like)
def _like(_: Any, x: Any, value: Any) -> Any:
    result = LanesType(x.dtype, getattr(x, "height", 0))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _convert(context, builder, args[1], value, result)

    return result(x, value), emit


@_implements(lanes.if_less)
def _if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    compared, result = _widest(a, b), _widest(then, otherwise)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = isinstance(compared.dtype, types.Float)
        compare = builder.fcmp_ordered if floats else builder.icmp_signed
        less = compare("<", *_operands(context, builder, args[:2], (a, b), compared))
        return builder.select(
            less, *_operands(context, builder, args[2:], (then, otherwise), result)
        )

    return result(a, b, then, otherwise), emit


@_implements(lanes.flip_sign)
def _flip_sign(_: Any, x: Any, word: Any) -> Any:

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        width = x.dtype.bitwidth
        bits = ir.VectorType(ir.IntType(width), LANES)
        sign = builder.and_(builder.sext(args[1], bits), bits([-(1 << width - 1)] * LANES))
        return builder.bitcast(builder.xor(builder.bitcast(args[0], bits), sign), args[0].type)

    return x(x, word), emit


@_implements(lanes.neighbours)
def _neighbours(_: Any, table: Any, index: Any) -> Any:
    result = types.UniTuple(LanesType(table.dtype), 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        indices = builder.fptosi(args[1], ir.VectorType(_I32, LANES))
        pair = ir.VectorType(context.get_value_type(table.dtype), 2).as_pointer()
        parts = []
        for lane in map(_I32, range(LANES)):  # one load fetches both
            address = builder.gep(data, [builder.extract_element(indices, lane)])
            parts.append(builder.load(builder.bitcast(address, pair), align=4))

        def pick(a: Any, b: Any, places: range) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(_I32, len(places))(list(places)))

        while len(parts) > 2:
            both = range(2 * parts[0].type.count)
            parts = [pick(a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        halves = [pick(parts[0], parts[1], range(first, 2 * LANES, 2)) for first in (0, 1)]
        return context.make_tuple(builder, result, halves)

    return (result(table, index), emit) if table.layout == "C" else None


@_implements(lanes.rows)
def _rows(_: Any, array: Any) -> Any:
    result = RowsType(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.bitcast(data, context.get_value_type(result))

    return (result(array), emit) if array.layout == "C" else None


@_implements(lanes.scratch, literal=True)
def _scratch(_: Any, x: Any, count: Any) -> Any:
    result = RowsType(x.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = context.get_value_type(LanesType(x.dtype))
        with builder.goto_entry_block():
            first = builder.alloca(row, count.literal_value)
        first.align = 64
        return first

    return (result(x, count), emit) if isinstance(count, types.IntegerLiteral) else None


@intrinsic
def _load(_: Any, x: Any, i: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.gep(args[0], [args[1]]), align=4)

    return x.row(x, types.intp), emit


@intrinsic
def _store(_: Any, x: Any, i: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = _convert(context, builder, args[2], value, x.row)
        builder.store(row, builder.gep(args[0], [args[1]]), align=4)
        return context.get_dummy_value()

    return types.none(x, types.intp, value), emit


overload(operator.getitem)(
    lambda x, i: (lambda x, i: _load(x, i)) if isinstance(x, RowsType) else None
)
overload(operator.setitem)(
    lambda x, i, value: (
        (lambda x, i, value: _store(x, i, value)) if isinstance(x, RowsType) else None
    )
)
