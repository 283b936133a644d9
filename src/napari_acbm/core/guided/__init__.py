"""The default method: one module for each step, and `_cell`, which calls them in turn."""
