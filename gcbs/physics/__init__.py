"""What is asked and what is answered. Nothing here imports numba, SciPy or pandas."""
