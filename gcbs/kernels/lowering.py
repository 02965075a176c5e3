"""Lanes inside numba's kernels. There, too, a function on lanes writes its own instructions."""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from gcbs.kernels import LANES, functions, lanes, noise
from gcbs.kernels.lanes import ADDRESS, WHOLE, Array, Value

_ELEMENTS = {types.float32: ir.FloatType(), types.float64: lanes.REAL, types.uint32: ir.IntType(32)}
_ON_LANES = (
    *(lanes.like, lanes.if_less, lanes.across),
    *(functions.exp, functions.log, functions.power),
    *(noise.next_word, noise.draw, noise.draw_gaussian, noise.pair_up),
)


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.code = dtype, ir.VectorType(_ELEMENTS[dtype], LANES)
        super().__init__(f"Lanes({dtype})")


class RowsType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.code = dtype, ADDRESS
        super().__init__(f"Rows({dtype})")


@register_model(LanesType)
@register_model(RowsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.code)


def _define(function: Any, result: Callable[..., Any], emit: Any, *patterns: Any) -> None:
    """Teach numba the type of a function's result, and how to write its code."""

    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            kinds = tuple(map(types.unliteral, kinds))
            return (found := result(*kinds)) and found(*kinds)

    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(emit)


def _share(function: Any, *patterns: Any) -> None:
    """Make a function on lanes available to numba's kernels."""

    def write(builder: Any, kinds: Any, codes: Any) -> Any:
        values: list[Any] = [Value(builder, code) for code in codes]
        for k, kind in enumerate(kinds):
            if isinstance(kind, RowsType):
                dtype = np.dtype(kind.dtype.name)
                values[k] = Array(values[k], dtype, (LANES,), LANES * dtype.itemsize, None)
            elif kind == types.boolean:
                values[k] = Value(builder, builder.zext(codes[k], WHOLE))
        return function(*values)

    def result(*kinds: Any) -> Any:
        if not any(isinstance(kind, LanesType | RowsType) for kind in kinds):
            return None
        numbers = {types.boolean: ir.IntType(1), types.int64: WHOLE, **_ELEMENTS}
        codes = [numbers.get(kind) or kind.code for kind in kinds]
        trial = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), codes), "trial")
        found = write(ir.IRBuilder(trial.append_basic_block()), kinds, trial.args)
        if found is None:
            return types.none
        return next(kind for kind in map(LanesType, _ELEMENTS) if kind.code == found.code.type)

    def emit(context: Any, builder: Any, signature: Any, codes: Any) -> Any:
        found = write(builder, signature.args, codes)
        return context.get_dummy_value() if found is None else found.code

    _define(function, result, emit, *patterns)


def _data(context: Any, builder: Any, signature: Any, codes: Any) -> Any:
    """Return the address of the first argument, which is an array."""
    array = context.make_array(signature.args[0])(context, builder, codes[0])
    return builder.bitcast(array.data, ADDRESS)


def _call(context: Any, builder: Any, signature: Any, codes: Any) -> Any:
    slots = _data(context, builder, signature, codes)
    for k, code in enumerate(codes[1:], 1):
        slot = builder.gep(slots, [WHOLE(8 * k)])
        builder.store(code, builder.bitcast(slot, code.type.as_pointer()))
    function = ir.FunctionType(ir.VoidType(), [ADDRESS]).as_pointer()
    builder.call(builder.load(builder.bitcast(slots, function.as_pointer())), [slots])
    return context.get_dummy_value()


@cache
def teach(rows: Callable[..., Any], call: Callable[..., Any]) -> None:
    """Teach numba, once, the functions on lanes and the two that only its kernels can run."""
    _define(rows, lambda array: RowsType(array.dtype) if array.layout == "C" else None, _data)
    _define(call, lambda *kinds: types.none, _call)
    for function in _ON_LANES:
        _share(function)
    _share(abs, (LanesType,))
    _share(operator.getitem, (RowsType, types.Integer))
    _share(operator.setitem, (RowsType, types.Integer, types.Any))
    sides = (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)
    for operation in (operator.add, operator.iadd, operator.sub, operator.mul, operator.truediv):
        _share(operation, *sides)
