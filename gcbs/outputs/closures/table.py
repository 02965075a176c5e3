"""The table of a comparison of closures is that of a sweep."""

from gcbs.outputs.sweep.table import table

__all__ = ["table"]
