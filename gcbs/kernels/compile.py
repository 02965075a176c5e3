"""Kernels that numba compiles: the loops that all equations share, each once for a precision.

They reach a model's step through `call`. numba is imported only to compile, because its import
would be most of a short job.
"""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels.cache import address

Function = Callable[..., Any]
# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# Where numba's calling convention puts a result and an exception.
_UNUSED = ctypes.create_string_buffer(64), ctypes.create_string_buffer(64)
_unregistered: list[Function] = []


def jitable(function: Function) -> Function:
    """Mark a function as part of a numba kernel."""
    _unregistered.append(function)
    return function


def rows(array: Any) -> Any:
    """In a numba kernel, return the rows of an array whose last axis holds the lanes."""


def call(bound: np.ndarray, *first: Any) -> None:
    """In a numba kernel, run what `tracing.bound` gave, with these as its first arguments.

    They are floats, and then rows.
    """


def kernel(function: Function) -> Function:
    """Return the function as numba compiles it, on first use for each kind of arguments.

    These are numbers, arrays and tuples of them. It returns nothing, and releases the interpreter's
    lock while it runs. Nothing can interrupt it, so a call should be short.
    """

    def run(*arguments: Any) -> None:
        flat: list[Any] = []
        start = address(function, _flatten(arguments, flat), partial(_compile, function, arguments))
        if _callable(start, tuple(map(type, flat)))(*_UNUSED, *flat):
            raise AssertionError(f"the kernel {function.__name__} failed")

    return run


def _flatten(value: Any, flat: list[Any]) -> Any:
    """Append the value to `flat` as numba's functions take it, and return its type."""
    if isinstance(value, (float, int)):  # A tuple is quicker than a union, at every call.
        flat.append(value)
        return "float" if isinstance(value, float) else type(value).__name__
    if isinstance(value, tuple):
        return type(value).__name__, *[_flatten(item, flat) for item in value]
    assert isinstance(value, np.ndarray), f"a kernel cannot take a {type(value)}"
    assert value.flags.c_contiguous, "kernels index their arrays as contiguous"
    flat += 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
    return value.dtype, value.ndim


@cache
def _callable(start: int, types: tuple[type, ...]) -> Any:
    kinds = [ctypes.c_double if issubclass(one, float) else ctypes.c_int64 for one in types]
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *kinds)(start)


def _compile(function: Function, arguments: tuple[Any, ...]) -> bytes:
    import numba
    from numba.extending import register_jitable

    from gcbs.kernels import lowering

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise GcbsError("NUMBA_DISABLE_JIT is set, but the kernels must be compiled. Unset it.")
    lowering.teach(rows, call)
    while _unregistered:
        register_jitable(forceinline=True, **_OPTIONS)(_unregistered.pop())
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher.compile(signature := tuple(map(numba.typeof, arguments)))
    result = dispatcher.overloads[signature]
    return f"{result.fndesc.llvm_func_name}\n".encode() + result.library._get_compiled_object()
