"""From a model to numbers with errors. Read method.py first, and then driver.py."""
