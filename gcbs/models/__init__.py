"""The equations of motion. A model builds a `System` at a point, and has a line in the registry."""
