"""A folder for each kind of entry: its config keys, tasks, table and figure."""
