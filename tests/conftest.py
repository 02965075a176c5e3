import os

# Before numpy loads: tests run side by side, and each should keep to one core.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
