"""Stochastic resonance in globally coupled bistable systems.

The public interface is the names in `__all__`, which docs/usage.md describes. Submodules are
internal.
"""

from typing import Any

__version__ = "1.0.0"
FORMAT_VERSION = 1
__all__ = ["GcbsError", "exact", "potential", "read_table", "simulate", "threshold"]


def __getattr__(name: str) -> Any:
    # Loaded on demand, so that a workflow job imports only what it runs.
    if name not in __all__:
        raise AttributeError(f"module 'gcbs' has no attribute {name!r}")
    from gcbs import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
