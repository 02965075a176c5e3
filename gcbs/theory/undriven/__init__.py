"""The stationary states and the oscillations of a deterministic system without a drive."""
