"""The mean response, the correlations and the spectrum of S, from simulated realizations."""
