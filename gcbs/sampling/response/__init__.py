"""Q_u and Q_l from realizations, with their sampling and step errors."""
