"""Tables: a module for each kind of entry, whose `build(recipe)` writes Parquet and CSV."""
