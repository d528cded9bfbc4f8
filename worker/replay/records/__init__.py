"""From rows to the records that the worker's topics would have held."""
