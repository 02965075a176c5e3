"""The folder of compiled kernels, which all jobs share so that each kernel is compiled once."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path


def fetch(name: str, compile: Callable[[], bytes]) -> bytes:
    """Return the kernel of this name. It is compiled and stored if no folder has it."""
    compiled = cache(compile)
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
