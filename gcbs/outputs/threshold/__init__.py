"""The static threshold."""
