"""Figures: a module for each kind of entry, whose `build(recipe)` writes PDF and PNG."""
