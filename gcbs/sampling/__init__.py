"""From a model to numbers with errors."""
