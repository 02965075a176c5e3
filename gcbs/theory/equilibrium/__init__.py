"""The undriven units of the paper in equilibrium: potentials and thresholds."""
