"""Q_u, Q_l and the phase lag, from the Fourier integrals of many realizations."""
