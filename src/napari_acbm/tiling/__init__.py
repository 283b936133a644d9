"""Halos, the `map_overlap` graph, and running its tiles. Private."""
