"""File formats and the result store. Private."""
