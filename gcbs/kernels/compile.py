"""Compiling a kernel, and calling it.

numba makes the machine code. It is kept as an object file and called directly, so a job that finds
its kernel in the cache is spared numba's import, which would be most of a short job.
"""

import ctypes
import logging
import os
import threading
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from gcbs.digest import code_digest, fingerprint
from gcbs.errors import GcbsError
from gcbs.kernels import cache as kernel_cache

Function = Callable[..., Any]
# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_log = logging.getLogger(__name__)
_lock = threading.Lock()
_unregistered: list[Function] = []


class _Thread(threading.local):
    stop: threading.Event | None = None  # once it is set, the thread's kernels refuse to start


this_thread = _Thread()


def jitable(function: Function) -> Function:
    """Mark a function as part of a kernel. Python can still call it, so theory can share it."""
    _unregistered.append(function)
    return function


class Kernel:
    """`function(*parts, *arguments)`, compiled on first use for each kind of arguments.

    `parts` are jitable functions, such as a model's step. Arguments are numbers, arrays and tuples
    of them. A kernel returns nothing, and releases the interpreter lock while it runs. Nothing can
    interrupt it, so a call should be short.
    """

    def __init__(self, function: Function, *parts: Function) -> None:
        self._functions = function, *parts

    def __call__(self, *arguments: Any) -> None:
        if this_thread.stop and this_thread.stop.is_set():
            raise KeyboardInterrupt
        flat: list[Any] = []
        key = self._functions, _flatten(arguments, flat)
        if key not in _loaded:
            with _lock:
                if key not in _loaded:
                    _loaded[key] = _link(_fetch(*key, arguments), flat)
        if _loaded[key](*_UNUSED, *flat):
            raise AssertionError(f"an assertion failed in the kernel {self._functions[0].__name__}")


_loaded: dict[Any, Any] = {}
# Where numba's calling convention puts a result and an exception.
_UNUSED = ctypes.create_string_buffer(64), ctypes.create_string_buffer(64)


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


def _link(compiled: bytes, flat: list[Any]) -> Any:
    from llvmlite import binding as llvm

    symbol, _, code = compiled.partition(b"\n")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    kinds = [ctypes.c_double if isinstance(value, float) else ctypes.c_int64 for value in flat]
    signature = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *kinds)
    function: Any = signature(engine.get_function_address(symbol.decode()))
    function.engine = engine  # which owns the code
    return function


@cache
def _compiler() -> list[Any]:
    """Return all that decides which machine code a source gives."""
    from llvmlite import binding as llvm

    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_NUM_THREADS", None)
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name()
    features = llvm.get_host_cpu_features().flatten()
    return [version("numba"), code_digest(__name__), settings, processor, features]


def _fetch(functions: tuple[Function, ...], kind: Any, arguments: tuple[Any, ...]) -> bytes:
    # A function that was written from a user's equations is in no module: it carries its source.
    code = [(code_digest(f.__module__), f.__name__, getattr(f, "source", "")) for f in functions]
    name = f"{functions[-1].__module__}-{fingerprint([code, repr(kind), _compiler()])}"
    return kernel_cache.fetch(name, lambda: _compile(functions, arguments))


def _compile(functions: tuple[Function, ...], arguments: tuple[Any, ...]) -> bytes:
    """Return the name of the compiled function, a line break, and its object file."""
    import numba
    from numba.extending import register_jitable

    from gcbs.kernels import lowering  # noqa: F401  (it teaches numba the lanes)

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise GcbsError("NUMBA_DISABLE_JIT is set, but the kernels must be compiled. Unset it.")
    _log.info("compiling %s", functions[-1].__module__)
    function, *parts = functions
    register = register_jitable(forceinline=True, **_OPTIONS)
    while _unregistered:
        register(_unregistered.pop())
    if parts:
        function = _bound(register(function), parts, len(arguments))
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher.compile(signature := tuple(map(numba.typeof, arguments)))
    result = dispatcher.overloads[signature]
    return f"{result.fndesc.llvm_func_name}\n".encode() + result.library._get_compiled_object()


def _bound(function: Function, parts: list[Function], count: int) -> Function:
    """Return `functools.partial(function, *parts)`, in a form that numba compiles."""
    scope = {f"part{k}": part for k, part in enumerate(parts)}
    arguments = ", ".join(f"a{k}" for k in range(count))
    source = f"lambda {arguments}: run({', '.join(scope)}, {arguments})"
    return eval(source, scope | {"run": function, "__name__": __name__})
