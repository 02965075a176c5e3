"""What every compiled model is built from: vector arithmetic, noise and time stepping."""

# Realizations that advance together. Four AVX2 registers of floats hide the latency of a
# multiply-add, and leave room for the rest of a stage.
LANES = 32
