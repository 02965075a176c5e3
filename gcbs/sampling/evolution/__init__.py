"""The ensemble in time, from a chosen start."""
