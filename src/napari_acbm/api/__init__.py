"""The public functions: they check input, fit the pair's model and hand over."""
