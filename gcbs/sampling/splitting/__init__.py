"""Rare hops between wells, by splitting weighted copies. docs/methods.md has the method."""
