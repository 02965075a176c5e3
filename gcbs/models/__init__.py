"""The equations of motion. A model's module has `system(point)`, and an entry in the registry."""
