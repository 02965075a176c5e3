"""Q_u, Q_l and the gain against a parameter."""
