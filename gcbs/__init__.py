"""Stochastic resonance in globally coupled bistable systems.

The public interface is the names in `__all__`, which docs/usage.md describes. Submodules are
internal.
"""

from importlib.util import find_spec
from typing import Any

__version__ = "1.3.0"
FORMAT_VERSION = 1


def __getattr__(name: str) -> Any:
    # Loaded on demand, so that a workflow job imports only what it runs. Python also asks here
    # before it imports a submodule.
    if name == "__all__" or (
        name.isidentifier() and name[0] != "_" and not find_spec(f"gcbs.{name}")
    ):
        from gcbs.api import PUBLIC

        if name == "__all__":
            return sorted(PUBLIC)
        if name in PUBLIC:
            return PUBLIC[name]
    raise AttributeError(f"module 'gcbs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
