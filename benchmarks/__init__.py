"""Measurements of speed and accuracy. `make bench` and `make validate` run them."""
