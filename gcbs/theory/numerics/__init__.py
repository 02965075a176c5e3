"""Time steps, fixed points and extrapolation, for any deterministic system."""
