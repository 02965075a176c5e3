"""Spectra: the mean response, the two parts of the correlation function, and P(ω)."""
