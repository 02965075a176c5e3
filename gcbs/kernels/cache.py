"""Machine code: its folder, which all jobs share so that each kernel is compiled once, and loading.

A kernel is kept as an object file and called directly. A job that finds it here needs no compiler.
"""

import fcntl
import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable, Hashable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gcbs.digest import code_digest, fingerprint
from gcbs.waiting import doing

log = logging.getLogger(__name__)
_lock = threading.Lock()
_addresses: dict[Hashable, int] = {}
_engines: list[Any] = []  # which own the code


class _Thread(threading.local):
    stop: threading.Event | None = None  # once it is set, the thread's kernels refuse to start


this_thread = _Thread()


def address(function: Any, kind: Hashable, compile: Callable[[], bytes]) -> int:
    """Return where the machine code of a function begins, for this kind of arguments.

    `compile` returns the name of its symbol, a line break, and its object file.
    """
    if this_thread.stop and this_thread.stop.is_set():
        raise KeyboardInterrupt
    if (key := (function, kind)) not in _addresses:
        with _lock:
            if key not in _addresses:
                name = f"{function.__name__}-{fingerprint([_described(key), _compiler()])}"
                _addresses[key] = _load(_fetch(name, compile))
    return _addresses[key]


def _described(part: Any) -> Any:
    """Return a part of a kernel's key as JSON. A function stands for all the code that it uses."""
    if isinstance(part, tuple):
        return list(map(_described, part))
    is_code = callable(part) and part is not tuple
    return [code_digest(part.__module__), part.__name__] if is_code else repr(part)


@cache
def _compiler() -> list[Any]:
    """Return all else that decides which machine code a source gives."""
    from llvmlite import binding as llvm

    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_NUM_THREADS", None)
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name()
    features = llvm.get_host_cpu_features().flatten()
    code = code_digest("gcbs.kernels.compile", "gcbs.kernels.tracing")
    return [version("numba"), code, settings, processor, features]


@cache
def machine() -> Any:
    """Return LLVM's description of this processor, or of the one that numba is told to use."""
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*_processor(), jit=True)


@cache
def _processor() -> tuple[str, str]:
    """Return its name, and the features that it has beyond those of that name."""
    from llvmlite import binding as llvm

    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    own = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    return name, os.environ.get("NUMBA_CPU_FEATURES", own)


def has_only_avx2() -> bool:
    """Return whether kernels are compiled for AVX2, and not for AVX-512."""
    features = _processor()[1].split(",")
    return "+avx2" in features and "+avx512f" not in features


def _load(compiled: bytes) -> int:
    from llvmlite import binding as llvm

    symbol, _, code = compiled.partition(b"\n")
    # An engine takes its machine with it, so it gets a new one.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine.__wrapped__())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(symbol.decode())


def _fetch(name: str, compile: Callable[[], bytes]) -> bytes:
    """Return the kernel of this name. It is compiled and stored if no folder has it."""

    @cache
    @doing("compiling")
    def compiled() -> bytes:
        log.info("compiling %s", name)
        return compile()

    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    chosen = Path(os.environ.get("GCBS_CACHE") or home / "gcbs")
    for folder in lambda: chosen, lambda: Path(tempfile.gettempdir(), f"gcbs-{os.getuid()}"):
        try:
            return _cached(folder() / name, compiled)
        except OSError:  # read-only, full, or a file system without locks
            continue
    return compiled()


def _cached(stem: Path, compiled: Callable[[], bytes]) -> bytes:
    stem.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if stem.parent.stat().st_uid != os.getuid():
        raise PermissionError(f"{stem.parent} could hold another user's machine code")
    with open(f"{stem}.kernel", "a+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # released by the system if the job is killed
        file.seek(0)
        checksum, content = file.read(32), file.read()
        if hashlib.sha256(content).digest() != checksum:
            content = compiled()
            file.truncate(0)
            file.write(hashlib.sha256(content).digest() + content)
        return content
