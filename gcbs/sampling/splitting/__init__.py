"""Rare hops between wells, from a weighted ensemble of walkers. docs/methods.md has the method."""
