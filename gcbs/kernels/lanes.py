"""One number per realization, as a numba type.

A `Lanes` value is an LLVM vector, so `x - x**3` in a kernel advances LANES realizations at the
processor's full width whether or not a loop would have been vectorized. Plain numbers broadcast,
and take the precision of the lanes that they meet. `rows(array)` indexes a [row, LANES] array by
row, without bounds checks.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from gcbs.kernels import LANES

Lanes = Any
Rows = Any
intrinsic: Any = extending.intrinsic  # its stubs would have callers pass the typing context
_I32 = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class RowsType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Rows({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


@register_model(RowsType)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RowsType) -> None:
        row = manager.lookup(LanesType(kind.dtype)).get_value_type()
        super().__init__(manager, kind, row.as_pointer())


def _convert(context: Any, builder: Any, value: Any, source: Any, target: LanesType) -> Any:
    """`value` as lanes of the target type: broadcast if it is a number, else cast."""
    vector = context.get_value_type(target)
    if source == target:
        return value
    if isinstance(source, LanesType):
        widen = source.dtype.bitwidth < target.dtype.bitwidth
        return (builder.fpext if widen else builder.fptrunc)(value, vector)
    number = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(vector(ir.Undefined), number, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, LANES)(None))


def _operands(context: Any, builder: Any, values: Any, sources: Any, target: Any) -> list[Any]:
    return [_convert(context, builder, *pair, target) for pair in zip(values, sources, strict=True)]


def _widest(*kinds: Any) -> Any:
    lanes = [kind for kind in kinds if isinstance(kind, LanesType)]
    return max(lanes, key=lambda kind: kind.dtype.bitwidth, default=None)


def _define(operators: list[Any], on_floats: str | None, on_integers: str | None) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        result = _widest(a, b)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = _operands(context, builder, args, signature.args, result)
            if isinstance(result.dtype, types.Float):
                # Fused multiply-add is the only liberty: NaN must survive to reveal a blow-up.
                return getattr(builder, str(on_floats))(*operands, flags=("contract",))
            return getattr(builder, str(on_integers))(*operands)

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


def _elementwise(name: str) -> Callable[[Lanes], Lanes]:
    @intrinsic
    def apply(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            symbol = f"llvm.{name}.v{LANES}f{x.dtype.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), args)

        return x(x), emit

    return apply


sqrt = _elementwise("sqrt")
floor = _elementwise("floor")
_fabs = _elementwise("fabs")
overload(abs)(lambda x: (lambda x: _fabs(x)) if isinstance(x, LanesType) else None)


@intrinsic
def like(_: Any, x: Any, value: Any) -> Any:
    """The number `value` in every lane, with the precision of the lanes or rows `x`."""
    result = LanesType(x.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _convert(context, builder, args[1], value, result)

    return result(x, value), emit


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, `otherwise` elsewhere. Integers compare as signed."""
    compared, result = _widest(a, b), _widest(then, otherwise)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = isinstance(compared.dtype, types.Float)
        compare = builder.fcmp_ordered if floats else builder.icmp_signed
        less = compare("<", *_operands(context, builder, args[:2], (a, b), compared))
        return builder.select(
            less, *_operands(context, builder, args[2:], (then, otherwise), result)
        )

    return result(a, b, then, otherwise), emit


@intrinsic
def flip_sign(_: Any, x: Any, word: Any) -> Any:
    """-x in the lanes where the top bit of the 32-bit `word` is set, x elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        width = x.dtype.bitwidth
        bits = ir.VectorType(ir.IntType(width), LANES)
        sign = builder.and_(builder.sext(args[1], bits), bits([-(1 << width - 1)] * LANES))
        return builder.bitcast(builder.xor(builder.bitcast(args[0], bits), sign), args[0].type)

    return x(x, word), emit


@intrinsic
def neighbours(_: Any, table: Any, index: Any) -> Any:
    """table[index] and table[index + 1] in each lane. `index` holds whole numbers, as floats."""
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


@intrinsic
def rows(_: Any, array: Any) -> Any:
    """A C-contiguous array whose last axis holds the lanes, as a flat sequence of rows."""
    result = RowsType(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.bitcast(data, context.get_value_type(result))

    return (result(array), emit) if array.layout == "C" else None


@intrinsic(prefer_literal=True)
def scratch(_: Any, x: Any, count: Any) -> Any:
    """A constant number of unset rows like `x`. They lie on the stack, or in registers if few."""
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

    return LanesType(x.dtype)(x, types.intp), emit


@intrinsic
def _store(_: Any, x: Any, i: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = _convert(context, builder, args[2], value, LanesType(x.dtype))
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
