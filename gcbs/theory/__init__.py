"""Equilibrium and Fokker-Planck theory: numbers that need no sampling."""
