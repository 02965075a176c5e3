"""The density of one variable as a deterministic system: of one unit, or of infinitely many."""
