"""Compiling a kernel once, for all the jobs that share a cache folder."""

import fcntl
import os
import pickle
import shutil
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from gcbs.digest import code_digest, fingerprint

# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}

# Part of a kernel. It stays a plain function too, so theory and tests run the same equations.
jitable: Callable[[Any], Any] = register_jitable(forceinline=True, **_OPTIONS)


class Kernel:
    """A function compiled on first use. It releases the interpreter lock while it runs."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._compiled: dict[object, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> None:
        kind = _kind(args)
        with self._lock:
            if kind not in self._compiled:
                self._compiled[kind] = self._load(tuple(map(numba.typeof, args)))
        self._compiled[kind].entry_point(*args)

    def _load(self, signature: tuple[Any, ...]) -> Any:
        # numba's own key misses edits to functions in other modules, so the folder carries ours.
        module = self._function.__module__
        processor = cpu_target.target_context.codegen().magic_tuple()
        key = fingerprint([code_digest(module), numba.__version__, processor])
        for root in _cache_roots():
            try:
                return self._cached(signature, root / f"{module}-{key}")
            except OSError:  # read-only, full, or a file system without locks
                continue
        return self._compile(signature, None)

    def _cached(self, signature: tuple[Any, ...], folder: Path) -> Any:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if folder.parent.stat().st_uid != os.getuid():
            raise PermissionError(f"{folder.parent} could hold another user's machine code")
        with open(f"{folder}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # released by the system if the job is killed
            try:
                return self._compile(signature, folder)
            except (EOFError, pickle.UnpicklingError):
                shutil.rmtree(folder)
                return self._compile(signature, folder)

    def _compile(self, signature: tuple[Any, ...], folder: Path | None) -> Any:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(self._function)  # type: ignore
        if folder:
            settings: Any = numba.config
            previous, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
            try:
                folder.mkdir(exist_ok=True)
                dispatcher.enable_caching()
            finally:
                settings.CACHE_DIR = previous
            # `compile` would first load the whole compiler, which takes a third of a short job.
            with global_compiler_lock:
                if found := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
                    return found
        dispatcher.compile(signature)
        return dispatcher.overloads[signature]


def _kind(value: Any) -> object:
    """All that numba types an argument by. `numba.typeof` would take a tenth of a short call."""
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return type(value)


def _cache_roots() -> list[Path]:
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    chosen = Path(os.environ.get("GCBS_CACHE") or home / "gcbs")
    return [chosen, Path(tempfile.gettempdir(), f"gcbs-{os.getuid()}")]
