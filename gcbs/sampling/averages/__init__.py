"""Time averages of the observable: its moments and its density."""
