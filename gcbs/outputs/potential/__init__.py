"""Effective potentials."""
