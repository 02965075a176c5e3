"""Equilibrium and noise-free theory: numbers that need no sampling."""
