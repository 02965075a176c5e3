"""Compiling a function on lanes, by running it once on values that write down what is done to them.

All that depends on the equations is compiled in this way, which takes a tenth of a second. numba
would take seconds, and compiles only what every equation shares: see compile.py.
"""

import ctypes
import struct
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import ir

from gcbs.kernels.cache import address, machine
from gcbs.kernels.lanes import ADDRESS, REAL, WHOLE, Array, Value

_WHOLE, _REAL = struct.Struct("q"), struct.Struct("d")


class Fixed(int):
    """A whole number that is built into the kernel, so that Python can count with it."""


def run(function: Callable[..., None], *arguments: Any) -> None:
    """Run the function as machine code, which is compiled once for each kind of arguments.

    Numbers, arrays and tuples of them reach it as lanes.py's values. All else, such as a function
    or a bool, is built in. Nothing can interrupt it, so a call should be short.
    """
    slots = bound(function, *arguments)
    _callable(int(slots[0]))(slots.tobytes())


def bound(function: Callable[..., None], *arguments: Any) -> np.ndarray:
    """Return the address of its machine code, and then the arguments as that code reads them.

    The arrays among them have to outlive the result.
    """
    slots: list[int] = []
    kind = _flatten(arguments, slots)
    start = address(function, kind, partial(_compile, function, arguments))
    return np.array([start, *slots], np.int64)


@cache
def _callable(start: int) -> Any:
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p)(start)  # It releases the interpreter's lock.


def _flatten(value: Any, slots: list[int]) -> Any:
    """Append the value's slots of eight bytes, and return all that is built in about it."""
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous, "kernels index their arrays as contiguous"
        start = ctypes.addressof(ctypes.c_char.from_buffer(value.data)) if value.size else 0
        slots += start, value.strides[0], len(value)
        return value.dtype, value.ndim, value.ndim > 1 and value.shape[-1]
    if type(value) is int:
        slots.append(value)
        return "int"
    if isinstance(value, float):
        slots += _WHOLE.unpack(_REAL.pack(value))
        return "float"
    if isinstance(value, tuple):
        return type(value), *[_flatten(item, slots) for item in value]
    assert not isinstance(value, np.generic), f"a kernel cannot take a {type(value)}"
    return value


def _traced(value: Any, read: Callable[[Any], Value]) -> Any:
    """Return what stands for an argument while it is traced. This mirrors `_flatten`."""
    if type(value) is int or isinstance(value, float):
        return read(WHOLE if type(value) is int else REAL)
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)([_traced(item, read) for item in value])
    if isinstance(value, np.ndarray):
        start, stride, length = read(ADDRESS), read(WHOLE), read(WHOLE)
        if value.ndim > 2:
            return Array(start, value.dtype, (None, value.shape[-1]), stride, length)
        size = value.itemsize * (value.shape[1:] or (1,))[0]
        return Array(start, value.dtype, value.shape[1:], size, length)
    return value


def _compile(function: Callable[..., None], arguments: tuple[Any, ...]) -> bytes:
    from llvmlite import binding as llvm

    kernel = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [ADDRESS]), "kernel")
    kernel.attributes.alignstack = 64  # Else most vectors that are set aside straddle cache lines.
    kernel.attributes.add("nounwind")  # llvmlite writes the alignment only beside an attribute.
    builder = ir.IRBuilder(kernel.append_basic_block())
    offsets: Iterator[int] = iter(range(8, 2**20, 8))

    def read(kind: Any) -> Value:
        slot = builder.gep(kernel.args[0], [WHOLE(next(offsets))])
        return Value(builder, builder.load(builder.bitcast(slot, kind.as_pointer())))

    function(*_traced(arguments, read))
    builder.ret_void()
    module = llvm.parse_assembly(str(kernel.module))
    module.triple, module.data_layout = machine().triple, str(machine().target_data)
    # The lanes are vectors already, and unrolling them further would only take time.
    tuning = llvm.PipelineTuningOptions(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
    passes = llvm.create_pass_builder(machine(), tuning)
    passes.getModulePassManager().run(module, passes)
    return b"kernel\n" + machine().emit_object(module)
