"""Escapes: first-passage times from a start to a threshold."""
