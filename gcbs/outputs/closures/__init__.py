"""The error of each closure against the full system."""
