"""A file for each kind of entry, with its config keys, tasks, table and functions."""
