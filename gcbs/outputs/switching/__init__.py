"""Switching: the rate of passages between two levels, and the residence times."""
