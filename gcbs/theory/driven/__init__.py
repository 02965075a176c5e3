"""The periodic state of a deterministic system, its response and its spectra."""
