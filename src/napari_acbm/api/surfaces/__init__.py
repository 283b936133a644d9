"""From raw satellite views to a surface."""
