"""Rectifying from matches alone: features, ties, their geometry, and its warps."""
